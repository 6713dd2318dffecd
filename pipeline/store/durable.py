"""Writing files so that a power cut leaves the old one or the new one, and never half of either."""

import asyncio
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file, which is synced and atomically renamed to ``path`` at the end."""
    staged = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with staged.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(staged, path)
    finally:
        staged.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Sync a folder, so that renames in it survive a power cut, if its file system allows that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class DurableStore(LocalStore):
    """A Zarr store that syncs each file before renaming it into place, which Zarr's does not."""

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(write_file, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):  # only the holder of the lock writes
            await self.set(key, value)


def write_file(path: Path, data: bytes) -> None:
    """Write a file atomically and durably, creating its folder if needed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(data)
