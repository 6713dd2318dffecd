"""Slurm and PBS through dask-jobqueue, which gives the scheduler and the job scripts."""

import atexit
import re
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from pipeline.cluster.queues import QUEUES, QueueError, unique_name
from pipeline.cluster.settings import LOOPBACK, ClusterSettings, parse_memory, parse_walltime
from pipeline.store.jobs import JobRecord

_LOG_LINES = 12
"""The lines of a failed job's log that a message quotes: enough for a short traceback."""
_IMPORT_LOCK = threading.Lock()


def queue_cluster(cluster: ClusterSettings, logs: Path) -> Any:
    """Return a Slurm or PBS cluster with no jobs yet, and a name for them that is its own."""
    import dask

    from pipeline.cluster.scheduler import Scheduler

    options: dict[str, Any] = {
        "cores": cluster.processes,
        "processes": cluster.processes,
        "memory": cluster.memory,
        "walltime": cluster.walltime,
        "queue": cluster.queue,
        "account": cluster.account,
        "python": shlex.quote(sys.executable),
        "scheduler_cls": Scheduler,
        **cluster.options,
        "job_name": unique_name(cluster.options.get("job_name") or "vampbench"),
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
    jobqueue = _import_jobqueue()
    return (jobqueue.SLURMCluster if cluster.kind == "slurm" else jobqueue.PBSCluster)(**options)


def _import_jobqueue() -> Any:
    """Import dask-jobqueue, but keep it from setting a signal handler.

    That handler exits with status 0 on Ctrl-C, and setting it fails outside the main thread.
    """
    with _IMPORT_LOCK:
        install, importer = signal.signal, threading.current_thread()

        def install_for_others(number: Any, handler: Any) -> Any:
            if threading.current_thread() is importer:
                return signal.getsignal(number)
            return install(number, handler)

        signal.signal = install_for_others  # type: ignore[assignment]
        try:
            import dask_jobqueue
        finally:
            signal.signal = install
    return dask_jobqueue


class BatchQueue:
    """The ``supervisor.Queue`` of a dask-jobqueue cluster. ``close`` cancels all its jobs.

    ``record`` lets a later run find the jobs if this process is killed. ``warn`` shows a message.
    """

    def __init__(self, cluster: Any, kind: str, warn: Callable[[str], None]) -> None:
        self._cluster, self._warn = cluster, warn
        self.jobs = QUEUES[kind](cluster.job_name, psutil.Process().username())
        self.record = JobRecord(kind, self.jobs.name, self.jobs.user)
        self._ids: set[str] = set()
        self._is_listed = self._is_closed = False
        # A signal interrupts only the main thread, so a submission in this one is never cut short.
        self._submitter = ThreadPoolExecutor(1)
        self._submitter.submit(int).result()  # or a signal could lose the thread as it starts
        atexit.register(self.close)  # a run in a daemon thread is never unwound

    def submit(self, name: str) -> str:
        spec = self._cluster.new_spec
        job = spec["cls"](self._cluster.scheduler_address, name=name, **spec["options"])

        def send() -> str:
            with job.job_file() as script:
                return self.jobs.submit(script, self._ids)

        try:
            job_id = self._submitter.submit(send).result()
        except OSError as error:
            raise QueueError(f"Its script cannot be written: {error}.") from error
        self._ids.add(job_id)
        if len(self._ids) == 1:
            with suppress(QueueError):
                if not self._listing():
                    self._warn(
                        f"Warning: the queue does not list job {job_id} as {self.jobs.name}. Jobs"
                        " that it does not list are neither replaced nor cancelled. If they go to"
                        " another Slurm cluster, name that in SLURM_CLUSTERS."
                    )
        return job_id

    def cancel(self, job_ids: Collection[str]) -> None:
        with suppress(QueueError):  # close tries again
            self.jobs.cancel(job_ids)

    def listed(self, job_ids: Collection[str]) -> Collection[str]:
        with suppress(QueueError):
            listing = self._listing()
            if self._is_listed:
                return {job_id for job_id, is_live in listing.items() if is_live}
        return job_ids

    def _listing(self) -> dict[str, bool]:
        """Return the queue's listing. Until it has shown one job, its silence proves nothing."""
        listing = self.jobs.listing()
        self._is_listed |= bool(listing)
        return listing

    def close(self) -> None:
        """Wait for any submission, and cancel every job. Failing that, warn and keep the record."""
        if self._is_closed:
            return
        self._submitter.shutdown()
        try:
            self.jobs.clear()
        except QueueError as error:
            self.record.abandon()
            self._warn(
                f"Warning: jobs of this run may be left in the queue. {error} The next run on this"
                f" store cancels them, and so does: {self.jobs.remedy}"
            )
        else:
            self.record.remove()
        self._is_closed = True
        atexit.unregister(self.close)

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
