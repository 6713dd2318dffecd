"""Checking that a run's settings, code and data match those of the store that it extends."""

import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.store.schema import CATALOGUES, ENTRY_GROUPS, METRICS, entry_key, user_metrics

Fingerprints = Mapping[str, Mapping[str, str]]
"""By catalogue entry, a hash for each of the user's own modules and files."""

DRAWING = "The way that vampbench draws problems"
"""The key of a fingerprint that an entry has only if its problems differ from older stores'."""

_GROUP_KEYS = ("matrix", "signal", "sensor")
"""Keys that only name a config file. They are not compared, but its content under NAME.* is."""
_UNSET = "unset"


def data_file_key(entry: str) -> str:
    """Return the key, among an entry's fingerprints, of the hash of its data file's numbers."""
    return f"The file of {entry}.path"


def stored_fingerprints(attributes: Mapping[str, Any], rhos: Iterable[float]) -> dict[str, Any]:
    """Return a store's fingerprints, with an empty one for each rho that an older store has."""
    of_rhos: dict[str, Any] = {entry_key("rho", rho): {} for rho in rhos}
    return of_rhos | json.loads(attributes.get("fingerprints", "{}"))


def first_difference(
    first: Mapping[str, Any],
    second: Mapping[str, Any],
    defaults: Mapping[str, Any],
    fingerprints: tuple[Fingerprints, Fingerprints],
) -> tuple[str, str, str] | None:
    """Return the first key in which two sets of settings disagree and its two values, or None.

    A catalogue entry counts only if both have it. A file may have moved, if its numbers are the
    same. A key that the first lacks comes from a later release, and stood at its default back then.
    """
    shared = set(map(_entry_of, first)) & set(map(_entry_of, second))
    # A change of class comes first, since it explains any other difference.
    for key in sorted({*first, *second}, key=lambda key: (not key.endswith("_target_"), key)):
        if key in _GROUP_KEYS or (_entry_of(key) and _entry_of(key) not in shared):
            continue
        owner = key.removesuffix(".path")
        here, there = (each.get(owner, {}).get(data_file_key(owner)) for each in fingerprints)
        old, new = first.get(key, defaults.get(key, _UNSET)), second.get(key, _UNSET)
        if old != new and not (owner != key and here and here == there):
            return key, _as_text(old), _as_text(new)
    return None


def merged_settings(
    stored: Mapping[str, Any],
    stored_labels: Mapping[str, Collection[str]],
    wanted: Mapping[str, Any],
    defaults: Mapping[str, Any],
    fingerprints: tuple[Fingerprints, Fingerprints],
    folder: Path,
) -> dict[str, Any]:
    """Return the settings of the extended store. Raise InputError if the run's conflict with it."""
    known = {entry_key(axis, label) for axis in CATALOGUES for label in stored_labels[axis]}
    known |= {f"{METRICS}.{name}" for name in user_metrics(stored)}
    merged = {key: value for key, value in stored.items() if _entry_of(key) in {None, *known}}
    if difference := first_difference(merged, wanted, defaults, fingerprints):
        key, old, new = difference
        remedy = "Use a new label" if _entry_of(key) else "Use the stored value"
        raise InputError(
            f"The store in {folder} was made with {key}={old}, but this run has {key}={new}."
            f" {remedy}, choose another out=, or delete that folder to start afresh."
        )
    return {**wanted, **merged}


def _entry_of(key: str) -> str | None:
    """Return the catalogue entry that a key belongs to, if any."""
    parts = key.split(".")[:2]
    return ".".join(parts) if parts[0] in ENTRY_GROUPS else None


def _as_text(value: Any) -> str:
    """Return a setting's value as a message shows it."""
    return value if isinstance(value, str) else json.dumps(value)


def changed_entries(
    stored: Fingerprints, wanted: Fingerprints, on_change: str, folder: Path
) -> list[str]:
    """Return the entries to compute again because their code, data or problems have changed.

    With ``on_change="refuse"`` a change raises InputError, and with "keep" it is ignored.
    """
    changed = {
        key: sorted(name for name in {*now, *stored[key]} if now.get(name) != stored[key].get(name))
        for key, now in wanted.items()
        if stored.get(key, now) != now
    }
    if changed and on_change == "refuse":
        names = dict.fromkeys(name for each in changed.values() for name in each)
        raise InputError(
            f"{', '.join(names)} has changed since the store in {folder} got its cells of"
            f" {', '.join(changed)}. Add on_change=recompute to compute just those again, or"
            " on_change=keep if the change cannot affect them."
        )
    return list(changed) if on_change == "recompute" else []
