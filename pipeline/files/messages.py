"""Formatting users' names, and lists of them, for one-line messages."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from pipeline.arrays import Array

_MAX_LISTED = 20  # items in one message, so that it stays readable


def printable(text: str) -> str:
    """Replace unprintable characters by spaces, so that a file cannot control the terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def quoted(text: str, limit: int = 60) -> str:
    """Return text in quotes, cut to ``limit`` characters."""
    return repr(str(text) if len(text) <= limit else f"{text[: limit - 1]}…")


def listed(items: Iterable[str], count: int, limit: int = _MAX_LISTED) -> str:
    """Join the first ``limit`` of ``count`` items with commas, and say how many more there are."""
    return ", ".join(islice(items, limit)) + f" and {count - limit:,} more" * (count > limit)


def ranges(numbers: Sequence[int] | Array) -> str:
    """Return increasing numbers as in "1-3, 7"."""
    values = np.asarray(numbers)
    breaks = np.flatnonzero(np.diff(values) != 1)
    firsts, lasts = values[np.r_[0, breaks + 1]], values[np.r_[breaks, -1]]
    spans = (f"{a}" if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
    return listed(spans, len(firsts))


def line_ranges(numbers: Sequence[int] | Array, noun: str = "line") -> str:
    """Return increasing line numbers as in "line 4" or "lines 1-3, 7"."""
    return f"{noun}{'s' * (len(numbers) > 1)} {ranges(numbers)}"
