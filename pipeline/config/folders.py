"""Naming a job's folder after the settings that set it apart."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote, unquote

from hydra.core.override_parser.types import Override

from pipeline.config.compose import Composed
from pipeline.config.settings import GRID_KEYS, NEUTRAL_KEYS
from pipeline.errors import InputError
from pipeline.store.schema import ENTRY_GROUPS, STORE_NAME

_MAX_NAME = 120
"""The longest folder name: well within the usual 255 bytes. Longer ones end in a hash."""


def job_folders(
    composed: Composed, overrides: Sequence[Override], swept: Sequence[str]
) -> tuple[Path, Path]:
    """Return a job's folder and its parent. Below a given ``out``, only swept settings count."""
    out = composed.config["out"]
    if out is None:
        parent = Path("outputs", _safe(composed.choices["experiment"]))
        named = {*swept, *_changed_keys(overrides)} - {"experiment"}
    elif re.match(r"[A-Za-z][\w+.-]+://", str(out)):
        raise InputError(
            f"out={out} is a URL, but a store must be on a file system. Give a folder, and copy it"
            " there when the run has ended."
        )
    elif isinstance(out, str | int) and out != "" and "\0" not in str(out):
        parent, named = Path(str(out)).expanduser(), set(swept)
    else:
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    folder = parent / _name(overrides, named)
    if out is not None and not (folder / STORE_NAME).exists():
        # One more value, or a slice, of an earlier multirun is named as its stores are.
        given, own = (
            {each.key_or_group for each in overrides},
            _keys(folder.name) * (folder != parent),
        )
        fitting = [keys for keys in map(_keys, _stores_in(parent)) if set(own) < set(keys) <= given]
        if fitting:
            fullest = max(fitting, key=len)
            folder = parent / _name(overrides, set(fullest))
    for path in (folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, so it cannot hold the run. Choose another out=.")
    return folder, parent


def shadowing_note(parent: Path, folders: Sequence[Path]) -> list[str]:
    """Return a warning, in a list, if a folder's own store will hide a multirun's below it."""
    has_own = parent in folders or (parent / STORE_NAME).exists()
    if not has_own or not (_stores_in(parent) or any(each.parent == parent for each in folders)):
        return []
    return [
        f"{parent} stands for its own store alone, though it holds others too. To read those, name"
        " their folders."
    ]


def _name(overrides: Sequence[Override], keys: set[str]) -> str:
    """Return the folder name "key=value,..." for those of these keys that change results."""
    values = {
        each.key_or_group: "" if each.is_delete() else each.get_value_element_as_str()
        for each in overrides
        if each.key_or_group in keys
        and re.split("[./]", each.key_or_group)[0] not in (*GRID_KEYS, *NEUTRAL_KEYS, "hydra")
    }
    return _safe(",".join(f"{key}={values[key]}" for key in sorted(values)))


def _keys(name: str) -> list[str]:
    """Return the keys in a folder name of the form "key=value,..."."""
    return [unquote(key) for key in re.findall("(?:^|,)([^,=]+)=", name)]


def _stores_in(parent: Path) -> list[str]:
    """Return the names of the subfolders that hold the stores of a multirun."""
    return sorted(path.parent.name for path in parent.glob(f"*=*/{STORE_NAME}"))


def _changed_keys(overrides: Sequence[Override]) -> list[str]:
    """Return the overridden keys, except those that only add an entry to a catalogue.

    A new entry changes no existing result, so it needs no folder of its own.
    """
    added = [each.key_or_group for each in overrides if str(each.input_line).startswith("+")]
    entries = [key.removesuffix("._target_").split(".") for key in added]
    new = tuple(
        ".".join(parts) + "." for parts in entries if parts[0] in ENTRY_GROUPS and len(parts) <= 2
    )
    return [each.key_or_group for each in overrides if not f"{each.key_or_group}.".startswith(new)]


def _safe(name: str) -> str:
    """Return text as a single file name: percent-encoded, not hidden, and of bounded length."""
    safe = re.sub(r"^\.", "%2E", quote(name, safe="=,+"))
    if len(safe) <= _MAX_NAME:
        return safe
    return f"{safe[: _MAX_NAME - 9]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
