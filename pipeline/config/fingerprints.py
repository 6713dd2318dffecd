"""Hashes of the user's own code and data that a config entry depends on."""

import hashlib
import inspect
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pipeline.cluster.sources import user_sources
from pipeline.config.catalogue import locate
from pipeline.matrices import File
from pipeline.priors import Recording
from pipeline.store.compatibility import data_file_key


def fingerprint(name: str, entry: Any, built: Any) -> dict[str, str]:
    """Return a hash for each uninstalled module that the entry leads to, and each file it names."""
    if isinstance(built, File | Recording):
        return {data_file_key(name): built.fingerprint}
    found: dict[str, str] = {}
    for key, value in _leaves("", entry):
        if key == "_target_":
            _add_target(value, found)
        elif isinstance(value, str) and os.path.isfile(value):
            with open(value, "rb") as file:
                found[value] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return found


def _leaves(key: Any, value: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each scalar in nested dicts and lists, with its own key or index."""
    if isinstance(value, dict | list):
        for inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(*inner)
    else:
        yield key, value


def _add_target(name: str, found: dict[str, str]) -> None:
    """Add to ``found`` the hashes of the user's modules that a ``_target_`` depends on.

    For an object of the main script only its own source is hashed, since the script also holds the
    run's settings, which may change.
    """
    if name.startswith("__main__."):
        with suppress(OSError, TypeError):
            found[name] = _hash(inspect.getsource(locate(name)).encode())
    else:
        found |= {f"{module}.py": _hash(each.text) for module, each in user_sources([name]).items()}


def _hash(source: bytes) -> str:
    """Return a short hash of source code, whatever its line endings."""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]
