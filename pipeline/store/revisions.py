"""The revisions of the methods that computed a store's cells."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from pipeline.store import schema

Revisions = Mapping[str, int]
"""By entry, the revision of the method behind its cells."""

_UNRECORDED = 1
"""The revision of every method in the last release that recorded none."""
_CHANGED_SINCE_FIRST_RELEASE = ("Auto", "Lasso", "RobustLasso")
"""The solvers that were at revision 0 in the first release, as was any but Vamp's scalar form."""


def stored_revisions(
    attributes: Mapping[str, Any], settings: Mapping[str, Any], axes: Mapping[str, Iterable[Any]]
) -> dict[str, int]:
    """Return the revision for each entry on a store's axes: as recorded, or as its release had."""
    keys = [schema.entry_key(axis, each) for axis in schema.ENTRY_AXES for each in axes[axis]]
    found = dict.fromkeys(keys, _UNRECORDED)
    if schema.has_first_release_cells(attributes):
        found |= {key: 0 for key in keys if _changed_since_first_release(key, settings)}
    return found | json.loads(attributes.get("revisions", "{}"))


def _changed_since_first_release(key: str, settings: Mapping[str, Any]) -> bool:
    """Say whether an entry is a solver whose method differed in the first release."""
    package, _, name = settings.get(f"{key}._target_", "").rpartition(".")
    return package == "pipeline.solvers" and (
        name in _CHANGED_SINCE_FIRST_RELEASE or settings.get(f"{key}.form", "scalar") != "scalar"
    )


def differences(first: Revisions, second: Revisions) -> dict[str, tuple[int, int]]:
    """Return both revisions of each entry that the two have, and in which they differ."""
    return {key: (first[key], each) for key, each in second.items() if first.get(key, each) != each}
