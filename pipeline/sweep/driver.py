"""The driver: the one process that hands out tasks and writes the stores."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Self

import numpy as np

from pipeline.cluster import executors
from pipeline.cluster.clusters import Connection, open_client
from pipeline.cluster.leftovers import cancel_leftovers
from pipeline.cluster.serialisation import serialise
from pipeline.cluster.tasks import Task
from pipeline.config.cautions import partial_stack_warnings
from pipeline.config.jobs import Job
from pipeline.errors import ClusterError, InputError
from pipeline.simulation.changes import method_revisions
from pipeline.simulation.metrics import Columns, Metrics, variable_names
from pipeline.store.writer import Request, open_writer
from pipeline.sweep.buffer import ResultBuffer
from pipeline.sweep.interrupts import Interrupts
from pipeline.sweep.progress import Progress, announce, describe_end, describe_plan
from pipeline.sweep.provenance import provenance
from pipeline.sweep.schedule import Schedule, make_schedule

_COMMIT_SECONDS = 1.0
"""The time between commits. A commit takes tens of milliseconds; a kill loses what has had none."""


class Driver:
    """Runs jobs one after another on one cluster, which it starts when there is first work."""

    def __init__(self, jobs: Sequence[Job], command: str, client: Any = None) -> None:
        self._task_bytes = max(job.settings.model.task_bytes for job in jobs)
        self._single, self._provenance = len(jobs) == 1, provenance(command)
        self._connection = None if client is None else Connection(client)
        self._is_remote = client is not None or any(job.cluster.kind != "local" for job in jobs)
        self._stack, self._warned = ExitStack(), set[str]()

    def __enter__(self) -> Self:
        self._interrupts = self._stack.enter_context(Interrupts())
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run_all(self, jobs: Sequence[Job], refuse: Callable[[str], None]) -> tuple[list[Job], int]:
        """Run the jobs. Return those that ran, and their number of failures.

        A job that its store refuses is reported to ``refuse``, and stops no other.
        """
        finished, failures = [], 0
        for job in jobs:
            try:
                failures += self.run(job)
                finished.append(job)
            except InputError as error:
                if len(jobs) == 1 or isinstance(error, ClusterError):
                    raise
                refuse(f"{job.folder}: {error}")
        return finished, failures

    def run(self, job: Job) -> int:
        """Compute a job's pending and failed cells. Return how many problems or metrics fail."""
        settings, model = job.settings, job.settings.model
        is_inline = self._connection is None and job.cluster.kind == "inline"
        payload = None if is_inline else serialise(model, self._is_remote, settings.sources)
        request = Request(
            axes=settings.axes,
            variables=variable_names(model) + ["trials_needed", "stopped"] * bool(settings.until),
            settings=settings.recorded,
            defaults=settings.defaults,
            runs=[
                self._provenance
                | {"arguments": job.arguments, "labels": [*model.noises, *model.solvers]}
            ],
            paired=model.ensemble.shared,
            fingerprints=settings.fingerprints,
            revisions=method_revisions(model),
            on_change=job.on_change,
        )
        with ExitStack() as stack:
            with self._interrupts.deferred():
                writer = stack.enter_context(open_writer(job.folder, request))
            for note in [*writer.notes, *cancel_leftovers(job.folder)]:
                announce(job.folder, note)
            schedule = make_schedule(settings, writer, job.cluster.longest_task)
            buffer = ResultBuffer(job, writer, self._interrupts)
            buffer.add(*schedule.stops())
            buffer.commit()
            announce(job.folder, describe_plan(job, schedule.stored, schedule.left))
            short = partial_stack_warnings(model, schedule.fewest_trials)
            for warning in settings.warnings + short:
                announce(job.folder, warning)
            if not schedule.backlog:
                return 0
            outcomes = stack.enter_context(closing(self._execute(job, payload, schedule)))
            progress = stack.enter_context(closing(Progress(schedule.left)))
            stack.callback(buffer.commit)  # whatever ends the loop
            for ended in outcomes:
                with self._interrupts.deferred():
                    _accept(ended, schedule, buffer)
                progress.show(buffer.cells, schedule.left, schedule.describe())
                # Inline, nothing can commit while the next task runs, however long it takes.
                buffer.commit_after(0 if is_inline else _COMMIT_SECONDS)
                if not (schedule.left or schedule.theory_left):
                    break  # what is still running is past its point's end
        failures = buffer.failures, buffer.metric_failures
        announce(job.folder, describe_end(job, buffer.cells, *failures, schedule.describe()))
        for warning in partial_stack_warnings(model, schedule.fewest_trials):
            if warning not in short:
                announce(job.folder, warning)
        return sum(failures)

    def _execute(self, job: Job, payload: bytes | None, schedule: Schedule) -> executors.Outcomes:
        """Return the outcomes of a job's tasks: inline if there is no payload, and else on Dask."""
        backlog, warn = schedule.backlog, partial(self._warn_once, job)
        if payload is None:
            return executors.run_inline(job.settings.model, backlog, job.cluster, warn)
        if self._connection is None:
            tasks = schedule.most_tasks if self._single else 10**6
            opened = open_client(job.cluster, self._task_bytes, tasks, job.parent / "job-logs")
            self._connection = self._stack.enter_context(opened)
            self._stack.callback(self._cancel_jobs)
        if queue := self._connection.queue:
            queue.record.place_in(job.folder)
            announce(job.folder, f"  its jobs in the queue are named {queue.jobs.name}")
        return executors.run_on_dask(
            self._connection, job.settings.model, payload, backlog, job.cluster, warn
        )

    def _warn_once(self, job: Job, messages: list[str]) -> None:
        """Announce those of a worker's warnings that no worker has sent before, for any job."""
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                announce(job.folder, f"Warning: {message}")

    def _cancel_jobs(self) -> None:
        """Cancel the batch jobs, before Dask is shut down and whatever signals come meanwhile."""
        if self._connection and self._connection.queue:
            with self._interrupts.deferred():
                self._connection.queue.close()


def _accept(ended: list[tuple[Task, Columns]], schedule: Schedule, buffer: ResultBuffer) -> None:
    """Pass the results of some tasks to the schedule, and what is to be stored to the buffer.

    They go as one, since the schedule takes about as long for many tasks as for one.
    """
    if solved := [(task.cells, each) for task, each in ended if isinstance(each, Metrics)]:
        cells, parts = zip(*solved, strict=True)
        for kept in schedule.accept(np.concatenate(cells), Metrics.joined(parts)):
            buffer.add(*kept)
        buffer.add(*schedule.stops())
    for task, values in ended:
        if task.is_theory:
            buffer.add(task.cells, values)
            schedule.theory_left -= len(task.cells)
