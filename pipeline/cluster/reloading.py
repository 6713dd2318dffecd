"""Unloading a user's modules whose files have changed, so that the code that runs is theirs.

Python imports a module once. In a notebook, or on a worker that outlives a run, the module may
therefore be older than the file that a store's fingerprint is taken from.
"""

import ast
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import cache_from_source

import psutil

from pipeline.cluster.comparison import has_other_functions, has_other_values
from pipeline.cluster.sources import IMPORT_LOCK, Source, forget, loaded_user_modules, user_sources

_CLOCK_SECONDS = 2
"""The margin on a file's time and a process's start, which some systems round to seconds."""

_texts: dict[str, bytes] = {}
"""By path, the text of each module when it was last refreshed."""


def refresh(names: Iterable[str]) -> dict[str, Source]:
    """Return the user's modules behind these dotted names, after unloading any that are outdated.

    The modules that import an outdated one are unloaded with it, since they hold on to its objects.
    """
    with IMPORT_LOCK:
        sources = user_sources(names)
        outdated = [name for name, source in sources.items() if _is_outdated(name, source)]
        if outdated:
            forget(_with_importers(outdated))
            print(
                f"Note: {', '.join(outdated)} has changed, and is imported again.",
                file=sys.stderr,
            )
        for source in sources.values():
            _texts[source.path] = source.text
            # Python's own check of cached bytecode misses an edit that keeps the second and size.
            if _bytecode_lead(source) <= 0:
                with suppress(OSError):
                    os.remove(cache_from_source(source.path))
    return sources


def _is_outdated(name: str, source: Source) -> bool:
    """Say whether a module has been imported from another text than its file now has.

    Python does not keep that text. So a module that the user imported before any run is compared
    with its file, unless that is older than the process.
    """
    if (module := sys.modules.get(name)) is None:
        return False
    if source.path in _texts:
        return _texts[source.path] != source.text
    if _is_older_than_process(source.path):
        return False
    try:
        tree = ast.parse(source.text)
    except SyntaxError:
        return True
    if (lead := _bytecode_lead(source)) < 0 or has_other_functions(module, tree, source.path):
        return True
    # Bytecode that is newer than the file shows that a different value was set after the import.
    return lead == 0 and has_other_values(module, tree)


def _is_older_than_process(path: str) -> bool:
    """Say whether a file was last changed, or put in its place, before this process started."""
    return os.stat(path).st_ctime < psutil.Process().create_time() - _CLOCK_SECONDS


def _bytecode_lead(source: Source) -> int:
    """Return by how many nanoseconds a module's cached bytecode is newer than its file, or 0."""
    with suppress(OSError):
        cached = os.stat(cache_from_source(source.path))
        return cached.st_mtime_ns - os.stat(source.path).st_mtime_ns
    return 0


def _with_importers(names: Iterable[str]) -> set[str]:
    """Return the top-level packages of these modules, and of the loaded ones that import them."""
    imported = {name: set(map(_top, user_sources([name]))) for name in loaded_user_modules()}
    found = set(map(_top, names))
    while more := {_top(name) for name, each in imported.items() if each & found} - found:
        found |= more
    return found


def _top(name: str) -> str:
    """Return the top-level package of a dotted name."""
    return name.partition(".")[0]
