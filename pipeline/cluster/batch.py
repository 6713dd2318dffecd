"""Slurm and PBS through dask-jobqueue, which gives the scheduler and the job scripts."""

import getpass
import re
import shlex
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.cluster.settings import LOOPBACK, ClusterSettings, parse_memory, parse_walltime
from pipeline.cluster.supervisor import RefusedError

_LOG_LINES = 12
"""The lines of a failed job's log that a message quotes: enough for a short traceback."""
_LISTING_SECONDS = 30
"""How long squeue or qstat may block the driver. After that, all jobs count as still listed."""


def queue_cluster(cluster: ClusterSettings, logs: Path) -> Any:
    """Return a Slurm or PBS cluster with no jobs yet."""
    import dask
    import dask_jobqueue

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
    own = f"jobqueue.{options.get('config_name', cluster.kind)}"  # the user's Dask settings
    options["scheduler_options"] = {
        "dashboard_address": f"{LOOPBACK}:0",
        "dashboard": False,
        "worker_ttl": f"{parse_walltime(cluster.walltime)}s",
        **(dask.config.get(f"{own}.scheduler-options", None) or {}),
        **options.get("scheduler_options", {}),
    }
    # A worker that retires before its job expires does not count against the tasks that it held.
    options["worker_extra_args"] = [
        *("--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"),
        *("--lifetime", f"{cluster.lifetime}s"),
        *(dask.config.get(f"{own}.worker-extra-args", None) or []),
        *map(shlex.quote, map(str, options.get("worker_extra_args", []))),
    ]
    kind = dask_jobqueue.SLURMCluster if cluster.kind == "slurm" else dask_jobqueue.PBSCluster
    return kind(**options)


class BatchQueue:
    """The ``supervisor.Queue`` of a dask-jobqueue cluster."""

    def __init__(self, cluster: Any, kind: str) -> None:
        self._cluster, self._kind = cluster, kind
        self._jobs: dict[str, Any] = {}

    def submit(self, name: str) -> str:
        """Submit one job through dask-jobqueue, and return its id, or raise ``RefusedError``."""

        async def start() -> Any:
            spec = self._cluster.new_spec
            job = spec["cls"](self._cluster.scheduler_address, name=name, **spec["options"])
            await job.start()
            return job

        try:
            job = self._cluster.sync(start)
        except (RuntimeError, ValueError, OSError) as error:
            said = str(error).rpartition("stderr:")[2].strip() or str(error)
            raise RefusedError(" ".join(said.split()).rstrip(".") + ".") from error
        self._jobs[job.job_id] = job
        return job.job_id

    def cancel(self, job_id: str) -> None:
        self._cluster.sync(self._jobs.pop(job_id).close)

    def listed(self, job_ids: Collection[str]) -> Collection[str]:
        command = ["squeue", "--noheader", "--format=%i"] if self._kind == "slurm" else ["qstat"]
        with suppress(OSError, KeyError, subprocess.SubprocessError):
            text = subprocess.check_output(
                [*command, "-u", getpass.getuser()],
                text=True,
                stderr=subprocess.DEVNULL,
                timeout=_LISTING_SECONDS,
            )
            return re.findall(r"^\s*(\d+)", text, re.M)
        return job_ids

    def connected(self) -> Collection[str]:
        names = [str(each.name) for each in list(self._cluster.scheduler.workers.values())]
        return {"-".join(name.split("-")[:2]) for name in names}  # a job's workers add a number

    def log(self, job_id: str) -> str:
        folder = Path(self._cluster.new_spec["options"].get("log_directory") or ".")
        paths = [
            p
            for p in sorted(folder.glob(f"*{job_id}*"))
            if re.search(rf"(?<!\d){job_id}(?!\d)", p.name)
        ]
        for path in paths:
            with suppress(OSError):
                if lines := path.read_text("utf-8", "replace").strip().splitlines():
                    return "\n    ".join([f"{path} ends:", *lines[-_LOG_LINES:]])
        return f"Job {job_id} left no log in {folder}."
