"""The driver: the one process that hands out tasks and writes the stores."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any, Self

import numpy as np

from pipeline.cluster import executors
from pipeline.cluster.clusters import Connection, open_client
from pipeline.cluster.packing import pack
from pipeline.cluster.tasks import Backlog, Task
from pipeline.config.jobs import Job
from pipeline.errors import ClusterError, InputError
from pipeline.simulation.metrics import Columns, Metrics, variable_names
from pipeline.store.schema import Status
from pipeline.store.writer import Request, Writer, open_writer
from pipeline.sweep.interrupts import Interrupts
from pipeline.sweep.progress import Progress, describe_plan, say
from pipeline.sweep.provenance import provenance

_COMMIT_SECONDS = 1.0
_SHOWN_ERRORS = 5


class Driver:
    """Runs jobs one after another on one cluster, which it starts when there is first work."""

    def __init__(self, jobs: Sequence[Job], command: str, client: Any = None) -> None:
        self._task_bytes = max(job.settings.model.task_bytes for job in jobs)
        self._single, self._provenance = len(jobs) == 1, provenance(command)
        self._connection = None if client is None else Connection(client)
        self._is_remote = client is not None or any(job.cluster.kind != "local" for job in jobs)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._interrupts = self._stack.enter_context(Interrupts())
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run_all(self, jobs: Sequence[Job], refuse: Callable[[str], None]) -> tuple[list[Job], int]:
        """Return the jobs that ran, and their failed cells. A refused job stops no other."""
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
        """Compute a job's pending and failed cells. Return how many fail."""
        settings, model = job.settings, job.settings.model
        is_inline = self._connection is None and job.cluster.kind == "inline"
        payload = None if is_inline else pack(model, self._is_remote)
        request = Request(
            axes=settings.axes,
            variables=variable_names(model),
            settings=settings.recorded,
            defaults=settings.defaults,
            provenance=self._provenance,
            paired=model.ensemble.shared,
            fingerprints=settings.fingerprints,
            on_change=job.on_change,
        )
        with ExitStack() as stack:
            with self._interrupts.deferred():
                writer = stack.enter_context(open_writer(job.folder, request))
            for note in writer.notes:
                say(job.folder, note)
            status = np.moveaxis(writer.read("status"), -1, 0)
            cells = np.flatnonzero((status == Status.PENDING) | (status == Status.FAILED))
            backlog = Backlog(model, cells, np.flatnonzero(writer.read("theory_done") == 0))
            say(job.folder, describe_plan(job, len(cells)))
            if not backlog:
                return 0
            outcomes = stack.enter_context(closing(self._execute(job, payload, backlog)))
            progress = stack.enter_context(closing(Progress(len(cells))))
            collector = _Collector(job, writer, self._interrupts)
            stack.callback(collector.commit)  # whatever ends the loop
            for outcome in outcomes:
                if outcome:
                    collector.add(*outcome)
                progress.advance(
                    len(outcome[0].cells) if outcome and not outcome[0].is_theory else 0
                )
                collector.commit_after(0 if is_inline else _COMMIT_SECONDS)  # inline never ticks
        say(job.folder, f"Ran {len(cells):,} cells; {collector.failures:,} failed.")
        return collector.failures

    def _execute(self, job: Job, payload: bytes | None, backlog: Backlog) -> executors.Outcomes:
        if payload is None:
            return executors.run_inline(job.settings.model, backlog, job.cluster)
        if self._connection is None:
            tasks = backlog.most_tasks if self._single else 10**6
            opened = open_client(job.cluster, self._task_bytes, tasks, job.parent / "job-logs")
            self._connection = self._stack.enter_context(opened)
        return executors.run_on_dask(
            self._connection, job.settings.model, payload, backlog, job.cluster
        )


class _Collector:
    """Gathers results, since a commit costs the same for one cell as for thousands."""

    def __init__(self, job: Job, writer: Writer, interrupts: Interrupts) -> None:
        self._job, self._writer, self._interrupts = job, writer, interrupts
        self._waiting: list[tuple[Task, Columns]] = []
        self._committed = 0.0
        self._messages: set[str] = set()
        self.failures = 0

    def add(self, task: Task, metrics: Columns) -> None:
        self._waiting.append((task, metrics))
        if not isinstance(metrics, Metrics):
            return
        grid = self._job.settings.model.grid
        for row in np.flatnonzero(metrics.status == Status.FAILED):
            self.failures += 1
            message = str(metrics.error[row])
            if message not in self._messages and len(self._messages) < _SHOWN_ERRORS:
                self._messages.add(message)
                point = grid.locate(task.cells[row : row + 1])[0]
                place = " ".join(f"{key}={value}" for key, value in point._asdict().items())
                say(
                    self._job.folder,
                    f"Failed: {place} trial={task.cells[row] // grid.points}: {message}",
                )

    def commit_after(self, seconds: float) -> None:
        if self._waiting and time.monotonic() - self._committed >= seconds:
            self.commit()

    def commit(self) -> None:
        with self._interrupts.deferred():
            waiting, self._waiting = self._waiting, []
            for is_theory in (False, True):
                if chosen := [each for each in waiting if each[0].is_theory == is_theory]:
                    cells = np.concatenate([task.cells for task, _ in chosen])
                    values = type(chosen[0][1]).joined([each for _, each in chosen]).variables
                    index = self._job.settings.model.grid.index(cells)
                    self._writer.commit(index[:-1] if is_theory else index, values)
            self._committed = time.monotonic()
