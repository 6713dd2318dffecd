"""Users' names and lists of places, as parts of one-line messages."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from pipeline.arrays import Array

_MOST_LISTED = 20


def printable(text: str) -> str:
    """Keep a file's text from moving the cursor of a terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def quoted(text: str, most: int = 60) -> str:
    return repr(str(text) if len(text) <= most else f"{text[: most - 1]}…")


def listed(items: Iterable[str], count: int, most: int = _MOST_LISTED) -> str:
    return ", ".join(islice(items, most)) + f" and {count - most:,} more" * (count > most)


def ranges(numbers: Sequence[int] | Array) -> str:
    """Return increasing numbers as in "1-3, 7"."""
    values = np.asarray(numbers)
    breaks = np.flatnonzero(np.diff(values) != 1)
    firsts, lasts = values[np.r_[0, breaks + 1]], values[np.r_[breaks, -1]]
    spans = (f"{a}" if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
    return listed(spans, len(firsts))


def lines_named(numbers: Sequence[int] | Array) -> str:
    return f"line{'s' * (len(numbers) > 1)} {ranges(numbers)}"
