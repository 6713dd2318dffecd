"""Hashes of the user's own code and data that a config entry depends on."""

import hashlib
import inspect
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from pipeline.cluster.sources import Source, user_sources
from pipeline.config.catalogue import locate
from pipeline.matrices import File
from pipeline.priors import Recording
from pipeline.store.compatibility import data_file_key


def targets(config: Any) -> list[str]:
    """Return every ``_target_`` in a config, or in a part of one."""
    return [
        each for key, each in _leaves("", config) if key == "_target_" and isinstance(each, str)
    ]


def fingerprint(name: str, entry: Any, built: Any, sources: Mapping[str, Source]) -> dict[str, str]:
    """Return a hash for each uninstalled module that the entry leads to, and each file it names.

    ``sources`` has the modules' text from before the entry was built.
    """
    if isinstance(built, File | Recording):
        return {data_file_key(name): built.fingerprint}
    found: dict[str, str] = {}
    for key, value in _leaves("", entry):
        if key == "_target_":
            found |= _hashes_of_target(value, sources)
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


def _hashes_of_target(name: str, sources: Mapping[str, Source]) -> dict[str, str]:
    """Return the hashes of the user's modules that a ``_target_`` depends on.

    For an object of the main script only its own source is hashed, since the script also holds the
    run's settings, which may change.
    """
    if name.startswith("__main__."):
        with suppress(OSError, TypeError):
            return {name: _hash_of_definition(locate(name))}
        return {}
    modules = user_sources([name]).items()
    return {f"{module}.py": _hash(sources.get(module, now).text) for module, now in modules}


@cache
def _hash_of_definition(target: Any) -> str:
    """Return the hash of a class's or function's source, read once, since its file may change."""
    return _hash(inspect.getsource(target).encode())


def _hash(source: bytes) -> str:
    """Return a short hash of source code, whatever its line endings."""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]
