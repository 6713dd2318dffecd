"""Starting or joining a Dask cluster, and stopping it again."""

import logging
import shlex
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from pipeline.cluster.settings import ClusterSettings, parse_memory, parse_walltime
from pipeline.errors import (
    ClusterError,
    describe,
)

_LOOPBACK = "127.0.0.1"
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


@contextmanager
def open_client(
    cluster: ClusterSettings, task_bytes: float, tasks: int, logs: Path
) -> Iterator[Any]:
    """Start or join a Dask cluster, and leave nothing of our own running afterwards."""
    import dask
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(_quiet())
        stack.enter_context(dask.config.set({"distributed.scheduler.allowed-failures": 2}))
        try:
            if cluster.kind == "scheduler":
                client = _join(cluster)
            elif cluster.kind == "local":
                workers = cluster.workers or min(cluster.local_workers(task_bytes), tasks)
                client = Client(stack.enter_context(_local(workers)), set_as_default=False)
            else:
                client = Client(
                    stack.enter_context(queue_cluster(cluster, logs)), set_as_default=False
                )
                most = cluster.workers or cluster.processes
                client.cluster.adapt(minimum=most, maximum=most)  # scale() replaces no lost job
        except Exception as error:
            where = cluster.address or cluster.scheduler_file
            raise ClusterError(
                f"Cannot reach the scheduler at {where} ({describe(error)}). Check that it runs,"
                " and that the address and Dask's TLS settings are right."
                if where
                else f"Cannot start cluster={cluster.kind} ({describe(error)}). Check cluster.*."
            ) from error
        with client:
            yield client


def _join(cluster: ClusterSettings) -> Any:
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
        address, scheduler_file=path, timeout=min(cluster.timeout, 15), set_as_default=False
    )


@contextmanager
def _local(workers: int) -> Iterator[Any]:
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
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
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


def queue_cluster(cluster: ClusterSettings, logs: Path) -> Any:
    """Return a Slurm or PBS cluster with no jobs yet."""
    import dask_jobqueue

    lifetime = parse_walltime(cluster.walltime)
    options: dict[str, Any] = {
        "job_name": "vampbench",
        "cores": cluster.processes,
        "processes": cluster.processes,
        "memory": cluster.memory,
        "walltime": cluster.walltime,
        "queue": cluster.queue,
        "account": cluster.account,
        "python": shlex.quote(sys.executable),
        **cluster.options,
    }
    if cluster.kind == "slurm":
        options.setdefault("job_cpu", cluster.cores)
    elif cluster.threads > 1:
        megabytes = parse_memory(cluster.memory) // 2**20
        options.setdefault("resource_spec", f"select=1:ncpus={cluster.cores}:mem={megabytes}MB")
    if shlex.quote(str(logs.resolve())) == str(logs.resolve()):  # a directive cannot be quoted
        options.setdefault("log_directory", str(logs.resolve()))
    options["scheduler_options"] = {
        "dashboard_address": f"{_LOOPBACK}:0",
        "dashboard": False,
        "worker_ttl": f"{lifetime}s",
        **options.get("scheduler_options", {}),
    }
    # A worker that retires before its job expires does not count against the tasks that it held.
    options["worker_extra_args"] = [
        *("--dashboard-address", f"{_LOOPBACK}:0", "--no-dashboard"),
        *("--lifetime", f"{lifetime - min(lifetime // 5, 120)}s"),
        *map(shlex.quote, map(str, options.get("worker_extra_args", []))),
    ]
    kind = dask_jobqueue.SLURMCluster if cluster.kind == "slurm" else dask_jobqueue.PBSCluster
    return kind(**options)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs every lost worker at length. The driver reports what matters."""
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
