"""The kinds of cluster: their settings, and starting and stopping them."""

import logging
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, fields
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from pipeline.errors import (
    ClusterError,
    InputError,
    check_choice,
    check_number,
    describe,
    did_you_mean,
)
from pipeline.sweep.model import Model

_INTERPRETER_BYTES = 200e6
_SUBMIT = {"slurm": "sbatch", "pbs": "qsub"}
_LOOPBACK = "127.0.0.1"
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


@dataclass(frozen=True)
class ClusterSettings:
    """The config group ``cluster``. conf/cluster/ explains each key."""

    kind: str
    threads: int = 1
    workers: int | None = None
    timeout: float = 120
    address: str | None = None
    scheduler_file: str | None = None
    cores: int = 1
    memory: str = "4GB"
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def check_memory(self, model: Model) -> None:
        """Refuse a size that cannot fit in a worker's memory."""
        if self.kind == "scheduler":
            return
        if self.kind in _SUBMIT:
            available, remedy = _bytes(self.memory) / self.processes, "raise cluster.memory"
        else:
            available, remedy = _machine_bytes() / (self.workers or 1), "use fewer workers"
        if model.task_bytes + _INTERPRETER_BYTES > available:
            raise InputError(
                f"A task at m={model.m}, n={model.n} needs about"
                f" {(model.task_bytes + _INTERPRETER_BYTES) / 1e9:,.1f} GB of memory, and a worker"
                f" has {available / 1e9:,.1f} GB. Lower m and n, {remedy}, or use matrix=dct or"
                " matrix=lazy_gaussian with the VAMP and GAMP solvers."
            )

    @property
    def processes(self) -> int:
        """The workers in one batch job."""
        return max(1, self.cores // self.threads)

    def local_workers(self, task_bytes: float) -> int:
        """Return as many workers as the usable cores and the memory allow."""
        from dask.system import cpu_count

        by_memory = 0.9 * _machine_bytes() // (task_bytes + _INTERPRETER_BYTES)
        return self.workers or max(1, int(min(cpu_count() // self.threads, by_memory)))


def cluster_settings(config: Any) -> ClusterSettings:
    """Check the config of a cluster."""
    if not isinstance(config, Mapping) or "kind" not in config:
        raise InputError(
            "cluster is a group. In an experiment file choose it with"
            " `defaults: [{override /cluster: NAME}]`; a file of your own needs `kind:`."
        )
    known = [each.name for each in fields(ClusterSettings)]
    for key in config:
        if key not in known:
            raise InputError(f"There is no setting cluster.{key}.{did_you_mean(key, known)}")
    cluster = ClusterSettings(**config)
    check_choice("cluster.kind", cluster.kind, ("local", "inline", "scheduler", *_SUBMIT))
    for key in ("threads", "cores", *(["workers"] if cluster.workers is not None else [])):
        check_number(f"cluster.{key}", getattr(cluster, key), at_least=1, whole=True)
    check_number("cluster.timeout", cluster.timeout, above=0)
    if cluster.kind == "scheduler" and bool(cluster.address) == bool(cluster.scheduler_file):
        raise InputError(
            "cluster=scheduler needs either cluster.address=tcp://HOST:PORT or"
            " cluster.scheduler_file=PATH."
        )
    if cluster.kind != "scheduler" and (cluster.address or cluster.scheduler_file):
        raise InputError("An address or a scheduler file needs cluster=scheduler. Add that.")
    if cluster.kind in _SUBMIT:
        _check_queue(cluster)
    return cluster


def _check_queue(cluster: ClusterSettings) -> None:
    for key in ("queue", "account", "walltime", "memory"):  # these go into a job script
        value = getattr(cluster, key)
        if value is not None and shlex.quote(str(value)) != str(value):
            raise InputError(
                f"cluster.{key}={value!r} holds spaces or shell characters. Remove them."
            )
    _bytes(cluster.memory), _seconds(cluster.walltime)
    if find_spec("dask_jobqueue") is None:
        raise InputError(f'cluster={cluster.kind} needs an extra: pip install ".[jobqueue]".')
    if shutil.which(_SUBMIT[cluster.kind]) is None:
        raise InputError(
            f"cluster={cluster.kind} needs the command {_SUBMIT[cluster.kind]}, which is not on"
            " the PATH. Run this on a node that can submit jobs."
        )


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

    lifetime = _seconds(cluster.walltime)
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
        megabytes = _bytes(cluster.memory) // 2**20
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
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _machine_bytes() -> float:
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def _bytes(memory: Any) -> int:
    from dask.utils import parse_bytes

    with suppress(ValueError):
        if isinstance(memory, str):
            return parse_bytes(memory)
    raise InputError(f"cluster.memory={memory!r} is not a size. Write it with a unit, as in 8GB.")


def _seconds(walltime: Any) -> int:
    days, _, clock = str(walltime).rpartition("-")
    with suppress(ValueError):
        hours, minutes, seconds = map(int, clock.split(":"))
        return ((int(days or 0) * 24 + hours) * 60 + minutes) * 60 + seconds
    raise InputError(f'cluster.walltime={walltime!r} must be "HH:MM:SS", in quotes in a YAML file.')
