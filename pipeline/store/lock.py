"""The lock that allows a store only one writer at a time.

``lockf`` is exact on one host and ends with its process, but some network file systems do not
carry it across hosts. So the writer also keeps an owner record, whose time stamp it renews.
Where there is no ``lockf``, as on Windows, that record is the lock.
"""

import errno
import json
import os
import shlex
import shutil
import socket
import tempfile
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Self

import psutil

from pipeline.errors import InputError, RunError

EXPIRY_SECONDS = 120
"""The age at which another host's record counts as dead.

A longer time tolerates a stalled file system, and a shorter one lets a killed run restart sooner.
"""
HEARTBEAT_SECONDS = 10
"""How often a writer renews its record: so often that it can miss many before it expires."""
_OWNER_READS, _REREAD_SECONDS = 3, 0.1
"""Tries to read the record, and the pause between them: a shared disk can fail a single read."""


def live_writer(folder: Path) -> str | None:
    """Describe the process that seems to be writing a run's folder, if there is one."""
    owner = _read_owner(folder)
    if not owner:
        return None
    alive = is_running(owner) if is_local(owner) else age_of(folder, owner) < EXPIRY_SECONDS
    return describe_owner(owner) if alive else None


class WriterLock:
    """A context manager that refuses at once if another writer holds the folder."""

    # Closing any descriptor of a file drops the process's lock on it, so none is opened twice.
    _held: ClassVar[set[Path]] = set()

    def __init__(self, folder: Path) -> None:
        self._folder, self._record = folder.resolve(), folder.resolve() / ".writer"
        self._token = uuid.uuid4().hex
        self._released = threading.Event()

    def __enter__(self) -> Self:
        if self._folder in self._held:
            raise self._refusal(_read_owner(self._folder))
        self._descriptor = os.open(self._folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire()
        except BaseException:
            os.close(self._descriptor)
            raise
        self._held.add(self._folder)
        threading.Thread(target=self._heartbeat, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        if self._is_owner():
            shutil.rmtree(self._record, ignore_errors=True)
        os.close(self._descriptor)
        self._held.discard(self._folder)

    def verify(self) -> None:
        """Raise RunError if the lock was lost: cleared by hand, or expired during a suspension."""
        if not self._is_owner():
            raise RunError(
                f"This process no longer holds the lock on {self._folder}, so it stops."
                " Run the command again once no other run writes there."
            )

    def _acquire(self) -> None:
        """Take the file lock and install the owner record. Raise InputError if another has them."""
        try:
            import fcntl

            fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            exact = True
        except ImportError:
            exact = False
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise self._refusal(_read_owner(self._folder)) from None
            exact = False  # a file system without locks
        owner = _read_owner(self._folder)
        if owner and not (exact and is_local(owner)) and live_writer(self._folder):
            raise self._refusal(owner)
        if owner and not is_local(owner):  # some file systems stamp by the writer's own clock
            time.sleep(1.5 * HEARTBEAT_SECONDS)
            if _read_owner(self._folder).get("stamp", owner["stamp"]) != owner["stamp"]:
                raise self._refusal(owner)

        staged = self._folder / f".writer-{self._token}"
        record = this_process() | {"token": self._token}
        try:
            staged.mkdir()
            (staged / "owner.json").write_text(json.dumps(record))
            if _read_owner(self._folder).get("token") == owner.get("token"):
                shutil.rmtree(self._record, ignore_errors=True)
            staged.rename(self._record)  # atomic, and fails if another record is there by now
        except OSError as error:
            shutil.rmtree(staged, ignore_errors=True)
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                raise self._refusal(_read_owner(self._folder)) from None
            raise

    def _is_owner(self) -> bool:
        """Return whether the owner record is still this lock's.

        A failed read says nothing about the lock, so a record that exists but cannot be read counts
        as ours.
        """
        for _ in range(_OWNER_READS):
            if owner := _read_owner(self._folder):
                return owner["token"] == self._token
            time.sleep(_REREAD_SECONDS)
        try:
            return self._record.name in os.listdir(self._folder)
        except OSError:
            return True

    def _heartbeat(self) -> None:
        """Renew the record's time stamp at intervals, until the lock is released."""
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                if self._is_owner():
                    os.utime(self._record / "owner.json")

    def _refusal(self, owner: dict[str, Any]) -> InputError:
        """Return the error that names the current writer and says what to do."""
        who = describe_owner(owner) if owner else "another process"
        message = f"{self._folder} is being written by {who}. Wait for it, or choose another out=."
        if owner and not is_local(owner):
            message += (
                f" If that process is dead, its lock expires in"
                f" {max(1, EXPIRY_SECONDS - age_of(self._folder, owner)):.0f} s. To clear it now:"
                f" rm -r {shlex.quote(str(self._record))}"
            )
        return InputError(message)


def this_process() -> dict[str, Any]:
    """Return the part of a record that names this process as its owner."""
    started = time.strftime("%Y-%m-%d %H:%M:%S")
    return {"host": socket.gethostname(), "pid": os.getpid(), "started": started}


def _read_owner(folder: Path) -> dict[str, Any]:
    """Return the record of a folder's writer, or {} if there is none."""
    return read_record(folder / ".writer" / "owner.json")


def read_record(path: Path) -> dict[str, Any]:
    """Return an owner record with its modification time as ``stamp``, or {} if unreadable."""
    try:
        return {**json.loads(path.read_text()), "stamp": path.stat().st_mtime}
    except (OSError, ValueError, TypeError):
        return {}


def age_of(folder: Path, owner: dict[str, Any]) -> float:
    """Return the seconds since the record was renewed.

    The present time is taken from the file system that stamped the record, since hosts' clocks
    differ.
    """
    with suppress(OSError), tempfile.TemporaryFile(dir=folder, prefix=".clock-") as file:
        return os.fstat(file.fileno()).st_mtime - owner["stamp"]
    return time.time() - owner["stamp"]


def is_local(owner: dict[str, Any]) -> bool:
    """Return whether the owner is on this host."""
    return owner["host"] == socket.gethostname()


def is_running(owner: dict[str, Any]) -> bool:
    """Return whether the process of an owner on this host is still alive."""
    try:
        return psutil.Process(owner["pid"]).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def describe_owner(owner: dict[str, Any]) -> str:
    """Return the owner's process, host and starting time, for a message."""
    return f"process {owner['pid']} on {owner['host']} (since {owner['started']})"
