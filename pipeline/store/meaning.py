"""Whether a run means the same as the store that it would extend."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.store.schema import CATALOGUES, entry_key

Fingerprints = Mapping[str, Mapping[str, str]]
"""By catalogue entry, a hash for each of the user's own modules and files."""

_NAMES = ("matrix", "signal")  # only the name of the file; its content follows under name.*
_UNSET = "unset"


def merged_settings(
    stored: Mapping[str, Any],
    stored_labels: Mapping[str, Collection[str]],
    wanted: Mapping[str, Any],
    defaults: Mapping[str, Any],
    folder: Path,
) -> dict[str, Any]:
    """Return the settings of the extended store, or refuse a run that means something else.

    A key that the store lacks comes from a later release, and stood at its default back then.
    """
    known = {entry_key(axis, label) for axis in CATALOGUES for label in stored_labels[axis]}
    asked = {_entry(key) for key in wanted}
    merged = {key: value for key, value in stored.items() if _entry(key) in {None, *known}}
    # A change of class comes first, since it explains any other difference.
    for key in sorted({*merged, *wanted}, key=lambda key: (not key.endswith("_target_"), key)):
        if key in _NAMES or (_entry(key) and _entry(key) not in known & asked):
            continue
        old, new = merged.get(key, defaults.get(key, _UNSET)), wanted.get(key, _UNSET)
        if old != new:
            remedy = "Use a new label" if _entry(key) else "Use the stored value"
            raise InputError(
                f"The store in {folder} was made with {key}={_shown(old)}, but this run has"
                f" {key}={_shown(new)}. {remedy}, choose another out=, or delete that folder to"
                " start afresh."
            )
    return {**wanted, **merged}


def _entry(key: str) -> str | None:
    """Return the catalogue entry that a key belongs to, if any."""
    parts = key.split(".")[:2]
    return ".".join(parts) if parts[0] in CATALOGUES.values() else None


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def changed_entries(
    stored: Fingerprints, wanted: Fingerprints, on_change: str, folder: Path
) -> list[str]:
    """Return the entries whose cells are to be computed again, or refuse to mix old and new."""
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
