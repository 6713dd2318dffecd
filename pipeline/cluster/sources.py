"""The source files of a user's own modules: finding them here, and importing them on a worker."""

import ast
import atexit
import importlib
import shutil
import site
import sys
import sysconfig
import tempfile
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

# Workers in one process share sys.modules, and ast.parse is not safe across threads in 3.11.
IMPORT_LOCK = threading.Lock()


@dataclass(frozen=True)
class Source:
    """The source code of one module."""

    text: bytes
    is_package: bool
    path: str = field(compare=False)


@cache
def _installed_folders() -> tuple[str, ...]:
    """Return the folders of installed code. Finding them is slow, and every module is checked."""
    return (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))


def is_user_module(name: str, path: str) -> bool:
    """Say whether a module is a user's source file, and no part of an installed package."""
    return (
        name.partition(".")[0] not in ("pipeline", "__main__")
        and path.endswith(".py")
        and not path.startswith(_installed_folders())
        and not {"site-packages", "dist-packages"} & set(Path(path).parts)
    )


def loaded_user_modules() -> dict[str, ModuleType]:
    """Return the user's modules that have been imported, by name."""
    modules = {}
    for name, module in list(sys.modules.items()):
        attributes = getattr(module, "__dict__", {})  # a lazy module would import on getattr
        is_itself = attributes.get("__name__") == name
        if is_itself and is_user_module(name, str(attributes.get("__file__"))):
            modules[name] = module
    return modules


def user_sources(names: Iterable[str]) -> dict[str, Source]:
    """Return the source of the user's modules along these dotted names, and of those they import.

    Imports are found by parsing, so those inside functions count too.
    """
    found: dict[str, Source] = {}
    waiting = list(names)
    while waiting:
        parts, folders = waiting.pop().split("."), None
        for count, last in enumerate(parts, 1):
            name = ".".join(parts[:count])
            spec = getattr(sys.modules.get(name), "__spec__", None) or PathFinder.find_spec(
                last, folders
            )
            if spec is None:
                break
            folders = list(spec.submodule_search_locations or ())
            if name not in found and is_user_module(name, str(spec.origin)):
                with suppress(OSError):
                    path = str(spec.origin)
                    found[name] = Source(Path(path).read_bytes(), bool(folders), path)
                    waiting += _imports(
                        found[name].text, name if folders else name.rpartition(".")[0]
                    )
            if not folders:
                break
    return found


def make_importable(sources: Mapping[str, Source]) -> None:
    """Make these modules importable, unless the same ones already are."""
    with IMPORT_LOCK:
        here = user_sources(sources)
        stale = {name.partition(".")[0] for name in sources if here.get(name) != sources[name]}
        if stale:
            _replace(stale, sources)


def _replace(stale: set[str], sources: Mapping[str, Source]) -> None:
    """Write the ``stale`` top-level packages to a temporary folder, and import from there on."""
    folder = Path(tempfile.mkdtemp(prefix="vampbench-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, source in sources.items():
        if name.partition(".")[0] in stale:
            ending = "/__init__.py" if source.is_package else ".py"
            path = folder / (name.replace(".", "/") + ending)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(source.text)
    sys.path.insert(0, str(folder))
    forget(stale)


def forget(packages: set[str]) -> None:
    """Unload these top-level modules and packages, so that the next import reads them again."""
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]
    importlib.invalidate_caches()


@lru_cache(maxsize=1024)
def _imports(source: bytes, package: str) -> tuple[str, ...]:
    """Return the absolute dotted name of everything that a module in ``package`` imports."""
    names: list[str] = []
    with suppress(SyntaxError):  # of a module that is never reached
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                above = package.rsplit(".", node.level - 1)[0] if node.level else ""
                for alias in node.names:
                    names.append(".".join(filter(None, [above, node.module, alias.name])))
    return tuple(names)
