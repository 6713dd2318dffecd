"""The commands of Slurm and PBS that submit, list and cancel the jobs of one run.

A run's jobs share a random name, and only jobs that the queue itself lists under that name are
cancelled. So neither a misread id nor a reused one can end anybody else's job.
"""

import os
import re
import secrets
import shlex
import shutil
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

_TAG_LETTERS, _TAG_LENGTH = "bcdfghjklmnpqrstvwxz", 12
"""A name ends in 52 random bits. They hold no digit, which could be taken for a job's id."""
_COMMAND_SECONDS = 60
"""The longest wait for a command: six times what Slurm by default allows its controller."""
_CANCEL_TRIES, _RECANCEL_SECONDS = 3, 2.0
"""Tries to clear the queue, and the pause between them: a busy controller can drop a request."""
_HARMFUL_VARIABLES = ("SQUEUE_", "SCANCEL_", "SBATCH_WAIT", "SBATCH_ARRAY_INX")
"""The prefixes of variables that would hide jobs, spare them, or change what submitting means."""


class QueueError(Exception):
    """A command of the queue failed. The message is its own."""


def unique_name(prefix: object) -> str:
    """Return a new name for a run's jobs, which needs no quoting in a job script."""
    tag = "".join(secrets.choice(_TAG_LETTERS) for _ in range(_TAG_LENGTH))
    return f"{re.sub(r'[^A-Za-z0-9_.-]', '_', str(prefix))}-{tag}"


def is_unique_name(name: str) -> bool:
    """Say whether ``unique_name`` could have returned this name."""
    return bool(re.fullmatch(rf"[A-Za-z0-9_.-]*-[{_TAG_LETTERS}]{{{_TAG_LENGTH}}}", name))


@dataclass(frozen=True)
class JobGroup(ABC):
    """The jobs of one user that have one name. A command that fails raises ``QueueError``."""

    name: str
    user: str

    programs: ClassVar[tuple[str, ...]]
    """The programs that submit, list and cancel."""
    _receipt: ClassVar[str]
    """The pattern of the line in which a submission gives its job's id."""

    @classmethod
    def missing_program(cls) -> str | None:
        """Return the first of the queue's programs that is not on the PATH, if any."""
        return next((each for each in cls.programs if not shutil.which(each)), None)

    def submit(self, script: str, known: Collection[str] = ()) -> str:
        """Submit the script at this path, and return the new job's id.

        A site may print a banner too. If that leaves the id in doubt, it is the one that the queue
        lists and that is not among the ``known``.
        """
        output = _run([*self._submit_command(), script])
        ids = set(re.findall(rf"^\s*{self._receipt}\s*$", output, re.M))
        if len(ids) != 1:
            ids = set(self.listing()).intersection(re.findall(r"\d+", output)).difference(known)
        if len(ids) != 1:
            raise QueueError(f"{self.programs[0]} gave no job's id, but said: {_one_line(output)}")
        return ids.pop()

    @abstractmethod
    def listing(self) -> dict[str, bool]:
        """Return the id of each job that the queue remembers, and whether it waits or runs."""

    def live(self) -> list[str]:
        """Return the ids of the jobs that wait or run."""
        return [job_id for job_id, is_live in self.listing().items() if is_live]

    @abstractmethod
    def cancel(self, job_ids: Collection[str] | None = None) -> None:
        """Ask the queue to cancel the group's jobs, or those of them that have these ids."""

    def clear(self) -> None:
        """Cancel every job, and check that none is left."""
        for attempt in range(_CANCEL_TRIES):
            time.sleep(_RECANCEL_SECONDS * bool(attempt))
            with suppress(QueueError):  # also if a job has just ended, so the listing decides
                self.cancel()
            try:
                if not (left := self.live()):
                    return
                problem = QueueError(f"The queue still lists {len(left):,}.")
            except QueueError as error:
                problem = error
        raise problem

    @property
    @abstractmethod
    def remedy(self) -> str:
        """The shell command with which a user cancels these jobs."""

    @abstractmethod
    def _submit_command(self) -> list[str]:
        """Return the command that submits a script. Its name overrides any in the script."""


class SlurmJobs(JobGroup):
    """Jobs on Slurm."""

    programs = ("sbatch", "squeue", "scancel")
    _receipt = r"(?:Submitted batch job )?(\d+)(?:;\S+| on cluster \S+)?"
    _ENDED = frozenset(("BF", "CA", "CD", "CG", "DL", "F", "NF", "OOM", "PR", "RV", "TO"))
    """The codes of the states in which a job will run no more, from squeue(1)."""

    def listing(self) -> dict[str, bool]:
        # Without --all, the jobs in hidden partitions are left out.
        everything = ["--all", "--states=all", "--noheader", "--format=%i %t %j"]
        output = _run(["squeue", *everything, *self._filter])
        rows = re.findall(rf"^\s*(\d+) +(\w+) +{re.escape(self.name)}\s*$", output, re.M)
        return {job_id: state not in self._ENDED for job_id, state in rows}

    def cancel(self, job_ids: Collection[str] | None = None) -> None:
        if job_ids is None:
            _run(["scancel", *self._filter])
        elif own := [job_id for job_id in self.live() if job_id in job_ids]:
            _run(["scancel", *own])

    @property
    def remedy(self) -> str:
        return shlex.join(["scancel", f"--name={self.name}"])

    @property
    def _filter(self) -> list[str]:
        return [f"--user={self.user}", f"--name={self.name}"]

    def _submit_command(self) -> list[str]:
        return ["sbatch", f"--job-name={self.name}"]


class PbsJobs(JobGroup):
    """Jobs on PBS, through the commands that POSIX defines. An id is a job's sequence number."""

    programs = ("qsub", "qselect", "qdel")
    _receipt = r"(\d+)(?:\.\S+)?"

    def listing(self) -> dict[str, bool]:
        live = self._full_ids("-s", "HQRTW")  # held, queued, running, in transit or waiting
        return dict.fromkeys(self._full_ids(), False) | dict.fromkeys(live, True)

    def cancel(self, job_ids: Collection[str] | None = None) -> None:
        listed = self._full_ids().items()
        if own := [full for job_id, full in listed if job_ids is None or job_id in job_ids]:
            _run(["qdel", *own])

    @property
    def remedy(self) -> str:
        return f"qdel $({shlex.join(['qselect', '-N', self.name])})"

    def _full_ids(self, *selection: str) -> dict[str, str]:
        """Return each job's identifier with its server's name, by its sequence number."""
        output = _run(["qselect", "-u", self.user, "-N", self.name, *selection])
        return {match[2]: match[1] for match in re.finditer(r"^((\d+)\.\S+)\s*$", output, re.M)}

    def _submit_command(self) -> list[str]:
        return ["qsub", "-N", self.name]


QUEUES: dict[str, type[JobGroup]] = {"slurm": SlurmJobs, "pbs": PbsJobs}


def _run(command: Sequence[str]) -> str:
    """Return a command's output. It gets a session of its own, where Ctrl-C cannot cut it short."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_HARMFUL_VARIABLES)}
    try:
        result = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise QueueError(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s.") from None
    except OSError as error:
        raise QueueError(f"{command[0]} cannot be run: {error.strerror}.") from None
    if result.returncode:
        said = result.stderr.strip() or result.stdout.strip()
        raise QueueError(_one_line(said or f"{command[0]} exited with {result.returncode}"))
    return result.stdout


def _one_line(text: str) -> str:
    """Return a command's output as one sentence."""
    return " ".join(text.split()).rstrip(".") + "."
