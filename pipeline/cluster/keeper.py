"""Keeping a number of batch jobs alive, as plain logic.

Dask's own ``adapt`` knows only jobs of one worker that has connected, and hides a refusal.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

from pipeline.errors import ClusterError, RunError

_TRIES = 3  # refusals, or jobs that die before they connect, in a row
_IDLE_LIVES = 2  # jobs that may live out their time while no task ends anywhere
_GRACE = 20.0  # seconds for a job's crashed workers to come back
_QUICKEST, _SLOWEST = 2.0, 60.0  # seconds between questions to the queue


class RefusedError(Exception):
    """The queue did not take a job. The message is its own."""


class Queue(Protocol):
    """A batch system, and the scheduler that its jobs connect to."""

    def submit(self, name: str) -> str:
        """Return the new job's id, or raise ``RefusedError``."""

    def cancel(self, job_id: str) -> None:
        """End a job, if it is still there."""

    def listed(self, job_ids: Collection[str]) -> Collection[str]:
        """Return the ids that still wait or run, or all of them if the queue does not say."""

    def connected(self) -> Collection[str]:
        """Return the names of the jobs that have a worker."""

    def log(self, job_id: str) -> str:
        """Return the end of a job's log."""


@dataclass
class _Job:
    job_id: str
    first_seen: float | None = None
    last_seen: float = 0.0


class Keeper:
    """Call ``tend`` often while there is work, and ``close`` at the end."""

    def __init__(
        self, queue: Queue, count: int, lifetime: float, say: Callable[[str], None]
    ) -> None:
        self._queue, self._count, self._lifetime, self._say = queue, count, lifetime, say
        self._jobs: dict[str, _Job] = {}
        self._submitted = self._refusals = self._deaths = self._idle_lives = 0
        self._asked = self._changed = self._progressed = self._retry_at = -float("inf")

    def tend(self, now: float, has_progressed: bool = False) -> None:
        """Replace the jobs that have ended, or give up with the reason."""
        if has_progressed:
            self._progressed, self._idle_lives = now, 0
        connected = self._queue.connected()
        for name, job in self._jobs.items():
            if name in connected:
                if job.first_seen is None:
                    job.first_seen, self._deaths = now, 0
                job.last_seen = now
        self._bury({name: job for name, job in self._jobs.items() if name not in connected}, now)
        self._fill(now)

    def close(self) -> None:
        while self._jobs:
            self._queue.cancel(self._jobs.popitem()[1].job_id)

    def _bury(self, absent: dict[str, _Job], now: float) -> None:
        """The queue is asked only of jobs without workers, and ever less often while they wait."""
        latest = max([self._changed, *(job.last_seen for job in absent.values())])
        if not absent or now - self._asked < min(max((now - latest) / 4, _QUICKEST), _SLOWEST):
            return
        self._asked, listed = now, self._queue.listed([job.job_id for job in absent.values()])
        for name, job in absent.items():
            has_left = job.first_seen is not None and now - job.last_seen > _GRACE
            if has_left or job.job_id not in listed:
                self._queue.cancel(self._jobs.pop(name).job_id)
                self._count_end(job)

    def _count_end(self, job: _Job) -> None:
        if job.first_seen is None:
            self._deaths += 1
            if self._deaths >= _TRIES and not self._queue.connected():
                raise ClusterError(
                    f"{self._deaths} jobs in a row ended before a worker connected. Check"
                    " cluster.options, such as interface and job_script_prologue."
                    f" {self._queue.log(job.job_id)}"
                )
        elif (
            job.first_seen > self._progressed
            and job.last_seen - job.first_seen > self._lifetime / 2
        ):
            self._idle_lives += 1
            if self._idle_lives >= _IDLE_LIVES:
                raise RunError(
                    f"Workers live for {self._lifetime:g} s, and no task has ended in that time."
                    " Finished work is stored: raise cluster.walltime and run the same command."
                )

    def _fill(self, now: float) -> None:
        while len(self._jobs) < self._count and now >= self._retry_at:
            name = f"vampbench-{self._submitted}"
            try:
                self._jobs[name] = _Job(self._queue.submit(name))
            except RefusedError as refusal:
                self._refusals += 1
                if not self._jobs and (not self._submitted or self._refusals >= _TRIES):
                    raise ClusterError(
                        f"The queue refused the job: {refusal} Check cluster.account,"
                        " cluster.queue and the job's size."
                    ) from None
                if self._refusals == 1:  # it may be a limit on jobs, or a busy controller
                    self._say(
                        f"Note: the queue refused a job, which will be tried again: {refusal}"
                    )
                self._retry_at = now + _SLOWEST / 2
            else:
                self._submitted, self._refusals, self._changed = self._submitted + 1, 0, now
                if self._deaths >= _TRIES:  # some nodes are broken, though others work
                    self._retry_at = now + _SLOWEST / 2
