"""The names that were shipped after version 0.1, and that users' own configs may already have.

A user's file or catalogue entry with such a name takes the place of the shipped one. With any other
shipped name it is refused, so that nobody runs one while meaning the other.
"""

import re

FILES = frozenset(f"signal/{name}.yaml" for name in ("bpsk", "psk8", "qam64", "qam256"))
"""The files of config groups."""
LABELS = ("solvers.map", "solvers.search_vamp")
"""The catalogue entries. Each holds only a ``_target_``, so none of it outlasts a user's own."""


def as_replacement(override: str) -> str:
    """Return an override that adds a ``_target_`` to such an entry as one that may replace it."""
    match = re.match(r"\+([\w.]+)\._target_=", override)
    return f"+{override}" if match and match[1] in LABELS else override
