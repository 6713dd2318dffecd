"""Showing and cancelling the batch jobs that a killed run left in the queue."""

from collections.abc import Iterator
from pathlib import Path

from pipeline.cluster.queues import QUEUES, JobGroup, QueueError, is_unique_name
from pipeline.store.jobs import RecordedJobs, recorded_jobs, remove_record


def cancel_leftovers(folder: Path) -> list[str]:
    """Cancel the jobs of the ended runs that a folder has a record of, and return notes on that."""
    notes = []
    for record, jobs in _groups(folder):
        if record.has_ended is False or jobs.missing_program():
            continue
        try:
            count = len(jobs.live())
            if count and not record.has_ended:
                notes.append(f"Note: {_undecided(record, jobs, count)}")
                continue
            if count:
                jobs.clear()
                notes.append(f"Note: cancelled {_counted(jobs, count)}, left by {record.owner}.")
            remove_record(record.path)
        except QueueError as error:
            notes.append(f"Warning: {_unknown(record, jobs, error)}")
    return notes


def job_lines(folder: Path) -> list[str]:
    """Return a line for each run on a folder that has jobs in the queue, or may have."""
    lines = []
    for record, jobs in _groups(folder):
        try:
            count = len(jobs.live())
        except QueueError as error:
            if record.has_ended is not False:
                lines.append(f"Warning: {_unknown(record, jobs, error)}")
            continue
        if count and record.has_ended:
            lines.append(
                f"Left in the queue: {_counted(jobs, count)}, by {record.owner}, which has ended."
                f" The next run on this store cancels them, and so does: {jobs.remedy}"
            )
        elif count and record.has_ended is None:
            lines.append(f"Note: {_undecided(record, jobs, count)}")
        elif count:
            lines.append(f"In the queue: {_counted(jobs, count)}, for {record.owner}.")
    return lines


def _groups(folder: Path) -> Iterator[tuple[RecordedJobs, JobGroup]]:
    """Yield each record with its jobs, unless it has a name that other jobs might have too."""
    for record in recorded_jobs(folder):
        if record.kind in QUEUES and is_unique_name(record.name):
            yield record, QUEUES[record.kind](record.name, record.user)


def _counted(jobs: JobGroup, count: int) -> str:
    """Return the number and the name of some jobs, for a message."""
    return f"{count:,} job{'s' * (count != 1)} named {jobs.name}"


def _undecided(record: RecordedJobs, jobs: JobGroup, count: int) -> str:
    """Return the message for the jobs of a run that may still be going."""
    return (
        f"the queue has {_counted(jobs, count)}, of {record.owner}, which wrote to this store in"
        f" another place. If that run has ended, cancel them with: {jobs.remedy}"
    )


def _unknown(record: RecordedJobs, jobs: JobGroup, error: QueueError) -> str:
    """Return the message for jobs that could not be listed or cancelled."""
    return (
        f"{record.owner} may have left jobs in the queue. {error} If that run has ended, cancel"
        f" them with: {jobs.remedy}"
    )
