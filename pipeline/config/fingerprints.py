"""Hashes of the user's own code and data that a config entry depends on."""

import ast
import hashlib
import inspect
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from pipeline.cluster.packing import is_own_module
from pipeline.config.catalogue import locate


def fingerprint(entry: Any) -> dict[str, str]:
    """Return a hash for each uninstalled module that the entry leads to, and each file it names."""
    found: dict[str, str] = {}
    for key, value in _leaves("", entry):
        if key == "_target_":
            _add_target(value, found)
        elif isinstance(value, str) and os.path.isfile(value):
            with open(value, "rb") as file:
                found[value] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return found


def _leaves(key: Any, value: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, dict | list):
        for inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(*inner)
    else:
        yield key, value


def _add_target(name: str, found: dict[str, str]) -> None:
    if name.startswith("__main__."):  # a script also holds the run's settings, which may change
        with suppress(OSError, TypeError):
            found[name] = _hash(inspect.getsource(locate(name)).encode())
    else:
        _add_module(name, found)


def _add_module(name: str, found: dict[str, str]) -> None:
    """Add each module along a dotted name, and all that it imports, even inside functions."""
    parts, folders = name.split("."), None
    for count in range(1, len(parts) + 1):
        module = ".".join(parts[:count])
        loaded = getattr(sys.modules.get(module), "__spec__", None)
        spec = loaded or PathFinder.find_spec(parts[count - 1], folders)
        if spec is None:
            return
        if is_own_module(module, str(spec.origin)) and f"{module}.py" not in found:
            source = Path(str(spec.origin)).read_bytes()
            found[f"{module}.py"] = _hash(source)
            package = module if spec.submodule_search_locations else module.rpartition(".")[0]
            for imported in _imports(source, package):
                _add_module(imported, found)
        if not (folders := list(spec.submodule_search_locations or ())):
            return


def _imports(source: bytes, package: str) -> Iterator[str]:
    with suppress(SyntaxError):  # of a module that is never reached
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                above = package.rsplit(".", node.level - 1)[0] if node.level else ""
                for alias in node.names:
                    yield ".".join(filter(None, [above, node.module, alias.name]))


def _hash(source: bytes) -> str:
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]
