"""Keeping a fixed number of batch jobs running, by replacing those that end.

Dask's own ``adapt`` knows only jobs of one worker that has connected, and hides a refusal.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

from pipeline.cluster.queues import QueueError
from pipeline.errors import ClusterError, RunError

_MAX_FAILURES = 3
"""The refusals, or jobs that die before they connect, in a row that count as a lasting fault.

Fewer would stop a run for a passing one, and more would delay the message.
"""
_MAX_FRUITLESS_JOBS = 2
"""The jobs that may expire while no task ends anywhere. One alone may be chance."""
_GRACE_SECONDS = 20.0
"""The time that a job's crashed workers get to restart before the job is replaced."""
_MIN_POLL_SECONDS, _MAX_POLL_SECONDS = 2.0, 60.0
"""The range of the interval between queries of the queue, which weighs its load against delay."""
_RETRY_SECONDS = 30.0
"""The pause after a refusal or repeated failed starts, so that the queue is not flooded."""
_SUBMISSIONS_PER_POLL = 20
"""The most jobs submitted at a time: about a second's worth, while results wait to be stored."""
_REVIEW_SECONDS = 0.5
"""The least time between two looks at the jobs, which for thousands take some milliseconds."""


class Queue(Protocol):
    """A batch system, and the scheduler that its jobs connect to."""

    def submit(self, name: str) -> str:
        """Return the new job's id, or raise ``QueueError``."""

    def cancel(self, job_ids: Collection[str]) -> None:
        """End these jobs, if they are still there."""

    def listed(self, job_ids: Collection[str]) -> Collection[str]:
        """Return the ids that still wait or run, or all of them if the queue does not say."""

    def connected(self) -> Collection[str]:
        """Return the names of the jobs that have a worker."""

    def log(self, job_id: str) -> str:
        """Return the end of a job's log."""


@dataclass
class _Job:
    """A submitted job, with the first and last times at which it had a connected worker."""

    job_id: str
    first_seen: float | None = None
    last_seen: float = 0.0


class JobSupervisor:
    """Keeps ``count`` jobs on a queue. Call ``poll`` often while there is work.

    ``lifetime`` is the seconds after which a worker retires, and ``warn`` shows a message.
    """

    def __init__(
        self, queue: Queue, count: int, lifetime: float, warn: Callable[[str], None]
    ) -> None:
        self._queue, self._count, self._lifetime, self._warn = queue, count, lifetime, warn
        self._jobs: dict[str, _Job] = {}
        self._submitted = self._refusals = self._failed_starts = self._fruitless_jobs = 0
        self._polled_at = self._submitted_at = self._progressed_at = self._retry_at = -float("inf")
        self._reviewed_at = -float("inf")

    def poll(self, now: float, has_progressed: bool = False) -> None:
        """Replace the jobs that have ended. Raise ClusterError or RunError if that is futile.

        ``has_progressed`` says whether a task has finished since the last call.
        """
        if has_progressed:
            self._progressed_at, self._fruitless_jobs = now, 0
        if now - self._reviewed_at < _REVIEW_SECONDS:
            return
        self._reviewed_at, connected = now, self._queue.connected()
        for name, job in self._jobs.items():
            if name in connected:
                if job.first_seen is None:
                    job.first_seen, self._failed_starts = now, 0
                job.last_seen = now
        self._reap({name: job for name, job in self._jobs.items() if name not in connected}, now)
        self._top_up(now)

    def _reap(self, absent: dict[str, _Job], now: float) -> None:
        """Cancel and drop those of the jobs without workers that have ended or lost them for good.

        The queue is queried with a back-off: at a quarter of the time since anything last changed.
        """
        latest = max([self._submitted_at, *(job.last_seen for job in absent.values())])
        if not absent or now - self._polled_at < min(
            max((now - latest) / 4, _MIN_POLL_SECONDS), _MAX_POLL_SECONDS
        ):
            return
        self._polled_at, listed = now, self._queue.listed([job.job_id for job in absent.values()])
        ended = [
            self._jobs.pop(name)
            for name, job in absent.items()
            if job.job_id not in listed
            or (job.first_seen is not None and now - job.last_seen > _GRACE_SECONDS)
        ]
        if ended:
            self._queue.cancel({job.job_id for job in ended})
        for job in ended:
            self._record_end(job)

    def _record_end(self, job: _Job) -> None:
        """Count a job that ended without connecting or without progress, and raise at the limit."""
        if job.first_seen is None:
            self._failed_starts += 1
            if self._failed_starts >= _MAX_FAILURES and not self._queue.connected():
                raise ClusterError(
                    f"{self._failed_starts} jobs in a row ended before a worker connected. Check"
                    " cluster.options, such as interface and job_script_prologue."
                    f" {self._queue.log(job.job_id)}"
                )
        elif (
            job.first_seen > self._progressed_at
            and job.last_seen - job.first_seen > self._lifetime / 2
        ):
            self._fruitless_jobs += 1
            if self._fruitless_jobs >= _MAX_FRUITLESS_JOBS:
                raise RunError(
                    f"Workers live for {self._lifetime:g} s, and no task has ended in that time."
                    " Finished work is stored: raise cluster.walltime and run the same command."
                )

    def _top_up(self, now: float) -> None:
        """Submit jobs until there are enough. Raise ClusterError if the queue will take none."""
        wanted = min(self._count, len(self._jobs) + _SUBMISSIONS_PER_POLL)
        while len(self._jobs) < wanted and now >= self._retry_at:
            name = f"vampbench-{self._submitted}"
            try:
                self._jobs[name] = _Job(self._queue.submit(name))
            except QueueError as refusal:
                self._refusals += 1
                if not self._jobs and (not self._submitted or self._refusals >= _MAX_FAILURES):
                    raise ClusterError(
                        f"The queue refused the job: {refusal} Check cluster.account,"
                        " cluster.queue and the job's size."
                    ) from None
                if self._refusals == 1:  # it may be a limit on jobs, or a busy controller
                    self._warn(
                        f"Note: the queue refused a job, which will be tried again: {refusal}"
                    )
                self._retry_at = now + _RETRY_SECONDS
            else:
                self._submitted, self._refusals, self._submitted_at = self._submitted + 1, 0, now
                if self._failed_starts >= _MAX_FAILURES:  # some nodes are broken, but not all
                    self._retry_at = now + _RETRY_SECONDS
