"""The settings of each kind of cluster, checked before anything starts."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from pipeline.cluster.queues import QUEUES
from pipeline.cluster.sizing import MAX_TASK_SECONDS
from pipeline.errors import (
    InputError,
    check_choice,
    check_number,
    did_you_mean,
)
from pipeline.simulation.model import Model

LOOPBACK = "127.0.0.1"
_INTERPRETER_BYTES = 200e6
"""About the memory that a worker takes for Python and its libraries, before any task."""
_MEMORY_SHARE = 0.9
"""The share of the machine's memory that local workers may fill. The rest is for the driver."""
_RETIREMENT_SECONDS = 120
"""How long before its job expires a worker retires, or a fifth of the walltime if that is less."""
_TASKS_PER_LIFETIME = 10
"""The fewest tasks in a worker's life. It loses half of one on retiring, and so 5% of its work."""


@dataclass(frozen=True)
class ClusterSettings:
    """The config group ``cluster``. conf/cluster/ explains each key."""

    kind: str
    threads: int = 1
    workers: int | None = None
    timeout: float = 120
    cell_timeout: float | None = None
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
        if self.kind in QUEUES:
            available, remedy = parse_memory(self.memory) / self.processes, "raise cluster.memory"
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

    @property
    def jobs(self) -> int:
        """The batch jobs that hold the workers, rounded up."""
        return -(-(self.workers or 1) // self.processes)

    @property
    def lifetime(self) -> int:
        """The seconds after which a worker retires, shortly before its job expires."""
        walltime = parse_walltime(self.walltime)
        return walltime - min(walltime // 5, _RETIREMENT_SECONDS)

    @property
    def longest_task(self) -> float:
        """The most seconds that cells are packed to in one task."""
        if self.kind not in QUEUES:
            return MAX_TASK_SECONDS
        return min(MAX_TASK_SECONDS, self.lifetime / _TASKS_PER_LIFETIME)

    def local_workers(self, task_bytes: float) -> int:
        """Return as many workers as the usable cores and the memory allow."""
        from dask.system import cpu_count

        by_memory = _MEMORY_SHARE * _machine_bytes() // (task_bytes + _INTERPRETER_BYTES)
        return self.workers or max(1, int(min(cpu_count() // self.threads, by_memory)))


def cluster_settings(config: Any) -> ClusterSettings:
    """Validate the config group ``cluster``, and return its settings."""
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
    check_choice("cluster.kind", cluster.kind, ("local", "inline", "scheduler", *QUEUES))
    for key in ("threads", "cores", *(["workers"] if cluster.workers is not None else [])):
        check_number(f"cluster.{key}", getattr(cluster, key), at_least=1, whole=True)
    check_number("cluster.timeout", cluster.timeout, above=0)
    if cluster.cell_timeout is not None:
        check_number("cluster.cell_timeout", cluster.cell_timeout, above=0, below=1e9)
    if cluster.kind == "scheduler" and bool(cluster.address) == bool(cluster.scheduler_file):
        raise InputError(
            "cluster=scheduler needs either cluster.address=tcp://HOST:PORT or"
            " cluster.scheduler_file=PATH."
        )
    if cluster.kind != "scheduler" and (cluster.address or cluster.scheduler_file):
        raise InputError("An address or a scheduler file needs cluster=scheduler. Add that.")
    if cluster.kind in QUEUES:
        _check_queue(cluster)
    return cluster


def _check_queue(cluster: ClusterSettings) -> None:
    """Raise InputError if a batch queue's settings are malformed, or its tools are missing."""
    for key in ("queue", "account", "walltime", "memory"):  # these go into a job script
        value = getattr(cluster, key)
        if value is not None and shlex.quote(str(value)) != str(value):
            raise InputError(
                f"cluster.{key}={value!r} holds spaces or shell characters. Remove them."
            )
    parse_memory(cluster.memory), parse_walltime(cluster.walltime)
    if find_spec("dask_jobqueue") is None:
        raise InputError(f'cluster={cluster.kind} needs an extra: pip install ".[jobqueue]".')
    if program := QUEUES[cluster.kind].missing_program():
        raise InputError(
            f"cluster={cluster.kind} needs the command {program}, which is not on"
            " the PATH. Run this on a node that can submit jobs."
        )


def _machine_bytes() -> float:
    """Return the machine's memory, or its control group's limit if that is lower."""
    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def parse_memory(memory: Any) -> int:
    """Return a size such as "8GB" in bytes."""
    from dask.utils import parse_bytes

    with suppress(ValueError):
        if isinstance(memory, str):
            return parse_bytes(memory)
    raise InputError(f"cluster.memory={memory!r} is not a size. Write it with a unit, as in 8GB.")


def parse_walltime(walltime: Any) -> int:
    """Return a time of the form "HH:MM:SS" or "D-HH:MM:SS" in seconds."""
    days, _, clock = str(walltime).rpartition("-")
    with suppress(ValueError):
        hours, minutes, seconds = map(int, clock.split(":"))
        return ((int(days or 0) * 24 + hours) * 60 + minutes) * 60 + seconds
    raise InputError(f'cluster.walltime={walltime!r} must be "HH:MM:SS", in quotes in a YAML file.')
