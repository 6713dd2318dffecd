"""Keeping machine code on disk, for processes that may all start at once.

Numba's own cache would not do. It misses a change to a function or constant in another file, needs
a folder that it can write to, lets processes race for one index, and fails on a damaged file.
"""

import hashlib
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_MOST_WAIT, _POLL = 120.0, 0.1
"""The most seconds to wait for another process's compile, ten times its length, and the step."""


def fetch(name: str, stamp: bytes, build: Callable[[], bytes]) -> bytes:
    """Return what is cached under this name and stamp, or else build it and try to cache it.

    Of the processes that share a folder, one builds and the others wait for it.
    """
    if found := _read(name, stamp):
        return found
    folder = next(filter(_is_writable, _folders()), None)
    if folder is None:
        return build()
    with _locked(folder / f"{name}.lock"):
        if not (found := _read(name, stamp)):
            found = build()
            _write(folder / name, _checksum(stamp, found) + found)
    return found


def _folders() -> Iterator[Path]:
    """Yield the folders for the cache, best first.

    None lies within the package. An uninstall would leave that folder behind, and it would then
    hide an editable install.
    """
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "vampbench")
    else:
        with suppress(RuntimeError):  # there may be no home
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "vampbench")
    if sys.platform != "win32":
        with suppress(OSError):
            shared = Path(tempfile.gettempdir(), f"vampbench-{os.getuid()}")
            shared.mkdir(0o700, exist_ok=True)
            found = shared.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & 0o022:  # its code will be run
                yield shared


def _is_writable(folder: Path) -> bool:
    """Make a folder if need be, and say whether a file can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _checksum(stamp: bytes, content: bytes) -> bytes:
    """Return the start of a file, which shows that the rest is whole and has this stamp."""
    return hashlib.sha256(stamp + content).digest()


def _read(name: str, stamp: bytes) -> bytes | None:
    """Return the content of the first file of this name that is whole and has this stamp."""
    size = hashlib.sha256().digest_size
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:size] == _checksum(stamp, stored[size:]):
                return stored[size:]
    return None


def _write(path: Path, content: bytes) -> None:
    """Replace a file in one step. A full disk only costs the next process a compile."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    with suppress(OSError):
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a lock that ends with its process. It only saves work, so go on if there is none."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            file, deadline = stack.enter_context(path.open("ab")), time.monotonic() + _MOST_WAIT
            while time.monotonic() < deadline:
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    time.sleep(_POLL)
        yield
