"""What produced a store: the command, the package versions and the git commit."""

import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pipeline

_PACKAGES = ("vampbench", "numpy", "scipy", "dask", "xarray", "zarr", "hydra-core")


def provenance(command: str) -> dict[str, Any]:
    """Return the record of a run: its command, the packages' versions and the git commit."""
    return {"command": command, "versions": dict(_versions()), "git_commit": _git_commit()}


@cache
def _versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that results depend on."""
    return {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}


@cache
def _git_commit() -> str:
    """Return the commit of vampbench's own checkout, or nothing for an installed copy."""
    root = Path(pipeline.__file__).parent.parent
    if (root / ".git").exists():
        with suppress(OSError, subprocess.SubprocessError):
            command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            return subprocess.check_output(
                command, cwd=root, text=True, stderr=subprocess.DEVNULL
            ).strip()
    return ""
