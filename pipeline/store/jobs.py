"""The record in a run's folder of its batch jobs, by which they are found if the run is killed.

Holding a store's lock does not prove that the run in a record has ended: the folder may be a copy,
or a multirun may have gone on to its next store. So a record names its process, and also its
original, whose time stamp the run renews for other hosts to see.
"""

import json
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.errors import RunError
from pipeline.store import lock
from pipeline.store.durable import write_file

_FIELDS = {"kind": str, "name": str, "user": str, "original": str, "host": str, "pid": int}


class RecordedJobs(NamedTuple):
    """What a record says: the kind of queue, and the name and the user of the jobs."""

    path: Path
    kind: str
    name: str
    user: str
    owner: str
    """A description of the process that submitted them."""
    has_ended: bool | None
    """Whether that process is done with them, or None if this host cannot tell."""


def recorded_jobs(folder: Path) -> list[RecordedJobs]:
    """Return the readable records in a run's folder."""
    records = {path: lock.read_record(path) for path in sorted(folder.glob(".jobs-*.json"))}
    return [
        RecordedJobs(
            path, each["kind"], each["name"], each["user"], lock.describe_owner(each), _ended(each)
        )
        for path, each in records.items()
        if "started" in each and all(isinstance(each.get(k), kind) for k, kind in _FIELDS.items())
    ]


def _ended(record: dict[str, Any]) -> bool | None:
    """Say whether a record's run has ended, or return None if there is no telling."""
    if record.get("abandoned"):
        return True
    if lock.is_local(record):
        return not lock.is_running(record)
    path = Path(record["original"])
    original = lock.read_record(path)
    return lock.age_of(path.parent, original) >= lock.EXPIRY_SECONDS if original else None


class JobRecord:
    """The record of this process's jobs: in the first store that they serve, and in the latest."""

    def __init__(self, kind: str, name: str, user: str) -> None:
        self._content = lock.this_process() | {"kind": kind, "name": name, "user": user}
        self._paths: list[Path] = []
        self._ended = threading.Event()

    def place_in(self, folder: Path) -> None:
        """Write the record into a run's folder. Call it before any job is submitted."""
        path = folder.resolve() / f".jobs-{self._content['name']}.json"
        if path in self._paths:
            return
        if not self._paths:
            self._content["original"] = str(path)
            threading.Thread(target=self._heartbeat, args=[path], daemon=True).start()
        self._paths.append(path)
        try:
            self._write(path)
        except OSError as error:
            raise RunError(
                f"Cannot record the run's jobs in {folder}: {error.strerror or error}. Free some"
                " space, or fix the permissions, and run the same command to go on."
            ) from error
        if len(self._paths) > 2:
            remove_record(self._paths.pop(1))

    def remove(self) -> None:
        """Delete the record, once no job is left."""
        self._ended.set()
        for path in self._paths:
            remove_record(path)

    def abandon(self) -> None:
        """Leave the jobs to the next run, even if this process lives on, as in a notebook."""
        self._ended.set()
        self._content["abandoned"] = True
        for path in filter(Path.exists, self._paths):
            with suppress(OSError):
                self._write(path)

    def _write(self, path: Path) -> None:
        write_file(path, json.dumps(self._content).encode())

    def _heartbeat(self, original: Path) -> None:
        """Renew the original's time stamp at intervals, until the run is done with its jobs."""
        while not self._ended.wait(lock.HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(original)


def remove_record(path: Path) -> None:
    """Delete a record if that is possible. One that stays does no harm."""
    with suppress(OSError):
        path.unlink()
