"""Starting or joining a Dask cluster, and stopping it again."""

import logging
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.cluster.batch import BatchQueue, queue_cluster
from pipeline.cluster.settings import LOOPBACK, ClusterSettings
from pipeline.cluster.supervisor import JobSupervisor
from pipeline.errors import (
    ClusterError,
    describe,
)

_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
_ALLOWED_FAILURES = 2
"""The workers that may die under a task before Dask fails it. Its default of 3 wastes one more."""
_CONNECT_SECONDS = 15
"""The longest wait for a scheduler to answer. A short one reports a wrong address soon."""


class Connection(NamedTuple):
    """A Dask client and, on a batch queue, that queue and the supervisor of its jobs."""

    client: Any
    queue: BatchQueue | None = None
    supervisor: JobSupervisor | None = None


@contextmanager
def open_client(
    cluster: ClusterSettings, task_bytes: float, tasks: int, logs: Path
) -> Iterator[Connection]:
    """Start or join a Dask cluster, yield the connection, and then stop whatever was started.

    A local cluster gets as many workers as fit in memory at ``task_bytes`` each, and at most
    ``tasks``. Batch jobs write their logs to ``logs``.
    """
    import dask
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(_silence_dask())
        stack.enter_context(
            dask.config.set({"distributed.scheduler.allowed-failures": _ALLOWED_FAILURES})
        )
        queue = supervisor = None
        try:
            if cluster.kind == "scheduler":
                client = _connect(cluster)
            elif cluster.kind == "local":
                workers = cluster.workers or min(cluster.local_workers(task_bytes), tasks)
                client = Client(stack.enter_context(_local_cluster(workers)), set_as_default=False)
            else:
                started = stack.enter_context(queue_cluster(cluster, logs))
                queue = stack.enter_context(closing(BatchQueue(started, cluster.kind, _warn)))
                supervisor = _supervisor(queue, cluster)
                client = Client(started, set_as_default=False)
        except Exception as error:
            where = cluster.address or cluster.scheduler_file
            raise ClusterError(
                f"Cannot reach the scheduler at {where} ({describe(error)}). Check that it runs,"
                " and that the address and Dask's TLS settings are right."
                if where
                else f"Cannot start cluster={cluster.kind} ({describe(error)}). Check cluster.*."
            ) from error
        with client:
            yield Connection(client, queue, supervisor)


def _warn(text: str) -> None:
    """Print a message, unless the terminal has gone."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def _supervisor(queue: BatchQueue, cluster: ClusterSettings) -> JobSupervisor:
    """Return the supervisor of a batch cluster, and warn if its workers are rounded up."""
    if (workers := cluster.jobs * cluster.processes) != (cluster.workers or workers):
        _warn(
            f"Note: a job runs {cluster.processes} workers, so cluster.workers={cluster.workers}"
            f" is rounded up to {workers}."
        )
    return JobSupervisor(queue, cluster.jobs, cluster.lifetime, _warn)


def _connect(cluster: ClusterSettings) -> Any:
    """Return a client of a running scheduler, waiting for its scheduler file if it has one."""
    from distributed import Client

    address, path = cluster.address, cluster.scheduler_file
    if address and "://" not in str(address) and str(address).endswith(".json"):
        address, path = None, address
    deadline = time.monotonic() + cluster.timeout
    while path and not Path(path).is_file():  # dask-mpi writes it a moment after it starts
        if time.monotonic() > deadline:
            raise FileNotFoundError(f"no such file after {cluster.timeout:g} s")
        time.sleep(0.2)
    return Client(
        address,
        scheduler_file=path,
        timeout=min(cluster.timeout, _CONNECT_SECONDS),
        set_as_default=False,
    )


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    """Yield a cluster of single-threaded worker processes that listens on loopback only."""
    import dask
    from distributed import LocalCluster

    # A spawned process imports the main script again, unless that is itself named __main__.
    # Hiding it lets a script call run() with no `if __name__ == "__main__"` guard.
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    config = {
        "distributed.worker.multiprocessing-method": "spawn",
        "distributed.worker.profile.enabled": False,
        "distributed.scheduler.worker-ttl": None,  # a long factorisation can hold the GIL
        "distributed.admin.system-monitor.gil.enabled": False,
    }
    try:
        with (
            tempfile.TemporaryDirectory(prefix="vampbench-", ignore_cleanup_errors=True) as scratch,
            dask.config.set(config),
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                local_directory=scratch,
                silence_logs=logging.CRITICAL,
                preload=[_IGNORE_CTRL_C],  # the driver decides when to stop
            ) as cluster,
        ):
            yield cluster
    finally:
        main.__spec__ = spec


@contextmanager
def _silence_dask() -> Iterator[None]:
    """Switch off Dask's logging, which reports every lost worker at length."""
    roots = ("distributed", "tornado", "asyncio")  # some of their children have their own level
    names = {*roots, *(name for name in logging.root.manager.loggerDict if name.startswith(roots))}
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
