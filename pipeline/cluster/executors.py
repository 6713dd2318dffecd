"""Running a backlog in this process or on Dask, and yielding results as they come."""

import asyncio
import queue
import time
import uuid
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import partial
from typing import Any

from pipeline.cluster import worker
from pipeline.cluster.clusters import Connection
from pipeline.cluster.settings import ClusterSettings
from pipeline.cluster.tasks import Backlog, Task
from pipeline.errors import ClusterError, RunError, describe
from pipeline.simulation.metrics import Columns, Metrics, Predictions
from pipeline.simulation.model import Model

Outcomes = Generator[list[tuple[Task, Columns]], None, None]
"""Yields the tasks that have ended with their results, or none, so that the caller can act."""

_POLL_SECONDS = 0.2
"""The longest wait for a result before the driver does its other work, such as committing."""
_RECOUNT_SECONDS = 1
"""How often the workers are counted. Each count is a round trip to the scheduler."""
_GATHER_SECONDS, _PATIENCE_DECAY = 3, 0.9
"""The usual limit on fetching results, since a dead worker's would block until computed again.

It doubles whenever it is reached, or a slow network would never deliver, and decays with each
success so that it is back after about seven.
"""
_MAX_BATCH = 128
"""The most tasks sent, or results fetched, at a time: under a second's work for the scheduler.

On a large cluster, the first results so size the later tasks, and workers that end together get
new tasks while the results of others are still being fetched.
"""
_BROADCAST_BYTES = 100_000
"""The size from which a model is sent to each worker once, rather than with every task.

A broadcast costs a round trip to every worker, which a small model does not repay.
"""
_CRASHED = "KilledWorker: this task crashed its worker, or ran it out of memory, each time"


def run_inline(
    model: Model, backlog: Backlog, cluster: ClusterSettings, warn: Callable[[list[str]], None]
) -> Outcomes:
    """Run every task in this process, and yield each with its results. ``warn`` gets warnings."""
    here = worker.Worker(model)
    while backlog:
        task = backlog.take(1)
        assert task  # with every result in, nothing is waited for
        answer = here.execute(cluster.threads, task.is_theory, task.cells)
        backlog.record(task, answer.seconds)
        warn(answer.warnings)
        yield [(task, answer.values)]


def run_on_dask(
    connection: Connection,
    model: Model,
    payload: bytes,
    backlog: Backlog,
    cluster: ClusterSettings,
    warn: Callable[[list[str]], None],
) -> Outcomes:
    """Run every task on a Dask cluster, and yield them with their results as they finish.

    ``payload`` is the serialised model, and ``warn`` gets the workers' warnings. Dask itself reruns
    the tasks of a lost worker. A task that keeps killing workers is split into batches, and only
    those that still do so fail.
    """
    from distributed import KilledWorker

    client, supervisor = connection.client, connection.supervisor
    plugin_name = f"vampbench-{uuid.uuid4().hex}"
    # Bound here, because Dask keys a large keyword of map by its name alone, and so would share
    # it between batches, and between sweeps on one scheduler.
    entry = partial(
        worker.entry_point(),
        expected=worker.fingerprint(),
        payload=payload if len(payload) < _BROADCAST_BYTES else plugin_name,
        threads=cluster.threads,
    )
    collector = _Collector(client)
    running: dict[Any, Task] = {}
    workers = _WorkerCounter(client, cluster)

    def submit(tasks: list[Task]) -> list[Any]:
        """Send tasks in one message, which on a large cluster saves most of their cost."""
        return client.map(
            entry,
            [task.is_theory for task in tasks],
            [task.cells for task in tasks],
            key=[f"vampbench-{uuid.uuid4().hex}" for _ in tasks],
        )

    try:
        if len(payload) >= _BROADCAST_BYTES:
            client.register_plugin(worker.broadcast_plugin(payload), name=plugin_name)
        while backlog or running:
            count = workers.count()
            tasks: list[Task] = []
            while len(tasks) < _MAX_BATCH and (
                task := backlog.take(count, len(running) + len(tasks))
            ):
                tasks.append(task)
            for future, task in zip(submit(tasks) if tasks else [], tasks, strict=True):
                running[future] = task
                collector.watch(future)

            answers, ended = collector.collect(wait=len(tasks) < _MAX_BATCH), []
            for future, answer in answers:
                task = running.pop(future)
                future.release()
                if isinstance(answer, KilledWorker) and not task.is_suspect:
                    backlog.isolate(task)
                elif not isinstance(answer, BaseException):
                    backlog.record(task, answer.seconds)
                    warn(answer.warnings)
                    ended.append((task, answer.values))
                elif not isinstance(answer, ImportError):
                    backlog.record(task, None)
                    message = _CRASHED if isinstance(answer, KilledWorker) else describe(answer)
                    ended.append((task, _failure(model, task, message)))
            yield ended
            if unfit := [answer for _, answer in answers if isinstance(answer, ImportError)]:
                raise ClusterError(f"{unfit[0]} Install the same vampbench on every worker.")
            if supervisor and (backlog or running):
                supervisor.poll(
                    time.monotonic(), any(isinstance(each, worker.Answer) for _, each in answers)
                )
    except (ClusterError, RunError):
        raise
    except Exception as error:  # any call to Dask can be the first to meet a closed connection
        if isinstance(error, OSError) or client.status != "running":
            raise _lost_scheduler() from error
        raise
    finally:
        if running and client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))
        if len(payload) >= _BROADCAST_BYTES and client.status == "running":
            with suppress(OSError, ValueError):
                client.unregister_worker_plugin(plugin_name)


class _Collector:
    """Fetches the results of futures as they finish, many in one round trip."""

    def __init__(self, client: Any) -> None:
        self._client, self._finished = client, queue.SimpleQueue[Any]()
        self._patience: float = _GATHER_SECONDS

    def watch(self, future: Any) -> None:
        """Collect this future once it has finished."""
        future.add_done_callback(self._finished.put)

    def collect(self, wait: bool) -> list[tuple[Any, Any]]:
        """Return finished futures with their results or exceptions, perhaps after a short wait.

        A future whose result was lost with its worker is left out, and waited for again.
        """
        try:
            ready = [self._finished.get(timeout=_POLL_SECONDS * wait)]
        except queue.Empty:
            return []
        ready += [self._finished.get() for _ in range(min(self._finished.qsize(), _MAX_BATCH - 1))]
        answers = self._gather([future for future in ready if future.status == "finished"])
        for future in set(ready) - {future for future, _ in answers}:
            if future.status == "error":
                answers.append((future, future.exception()))
            elif future.status == "cancelled":
                raise _lost_scheduler()
            else:
                self.watch(future)
        return answers

    def _gather(self, futures: list[Any]) -> list[tuple[Any, Any]]:
        """Return finished futures with their results, or none if fetching those takes too long."""

        async def gather() -> dict[int, Any]:
            fetch = self._client.gather(dict(enumerate(futures)), errors="skip", asynchronous=True)
            # A late fetch is left to end by itself. Cancelling one that has not yet begun would
            # leave the client unable to gather anything again.
            return await asyncio.shield(fetch)

        try:
            values = self._client.sync(gather, callback_timeout=self._patience) if futures else {}
        except TimeoutError:
            self._patience *= 2
            return []
        self._patience = max(self._patience * _PATIENCE_DECAY, _GATHER_SECONDS)
        return [(futures[k], value) for k, value in values.items() if value is not None]


def _failure(model: Model, task: Task, message: str) -> Columns:
    """Return the results of a task that failed as a whole: failed cells, or pending theory."""
    count = len(task.cells)
    return (
        Predictions.pending(model, count)
        if task.is_theory
        else Metrics.all_failed(model, count, message)
    )


def _lost_scheduler() -> RunError:
    """Return the error for a scheduler that has gone away."""
    return RunError(
        "The Dask scheduler went away or cancelled the tasks. Finished work is stored:"
        " run the same command to go on."
    )


class _WorkerCounter:
    """Counts the cluster's threads, and gives up when there have been none for too long."""

    def __init__(self, client: Any, cluster: ClusterSettings) -> None:
        self._client, self._cluster = client, cluster
        self._count, self._asked, self._seen = 0, 0.0, time.monotonic()

    def count(self) -> int:
        """Return the number of worker threads. Raise RunError after ``timeout`` without any."""
        now = time.monotonic()
        if now - self._asked > (_RECOUNT_SECONDS if self._count else _POLL_SECONDS):
            if self._client.status != "running":
                raise _lost_scheduler()
            self._count, self._asked = sum(self._client.nthreads().values()), now
        if self._count:
            self._seen = now
        elif now - self._seen > self._cluster.timeout:
            raise RunError(
                f"No workers for {self._cluster.timeout:g} s. Start some or, on a queue, read the"
                " jobs' logs; raise cluster.timeout to wait longer. Then run the same command."
            )
        return self._count
