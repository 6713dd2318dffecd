"""Estimating a mean power by sampling, until its standard error is small enough."""

import hashlib
import io
import math
import pickle
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from tqdm import trange

from pipeline.arrays import Array

_PRECISION = 0.0075
"""The relative standard error at which sampling stops: 0.03 dB, too little to see in a figure."""
_MAX_DRAWS, _MAX_ENTRIES = 2**18, 2**30
"""The most draws, and numbers in them, that are spent on one estimate. Either takes seconds."""
_BATCH_ENTRIES, _MIN_BATCH, _MAX_BATCH = 2**22, 64, 4096
"""The numbers in a batch, and bounds on its draws. Fewer would often miss a rare, loud draw."""
_MIN_DRAWS = 4
"""The fewest draws, however large each is. They are needed for a standard error."""

Observer = Callable[[np.random.Generator], tuple[float, complex]]
"""Draws once, and returns the draw's power and the mean of its entries."""

_finished: dict[Hashable, "Average"] = {}
"""The estimates that took more than one batch. Each job of a multirun would repeat them."""


class Average(NamedTuple):
    """The sample means of an observer's two values, and the standard error of the first."""

    power: float
    mean: complex
    error: float

    @classmethod
    def of(cls, sums: Array) -> "Average":
        """Return the average from the count, and the sums of powers, their squares and means."""
        count, total, squares = sums[:3].real.tolist()
        if count < 2:
            return cls(math.nan, math.nan, math.nan)
        power, mean = total / count, sums[3].item() / count
        variance = max(squares / count - power * power, 0) / (count - 1)
        return cls(power, mean if mean.imag else mean.real, variance**0.5)


def estimate(observe: Observer, entries: int, is_precise: bool) -> Average:
    """Return an observer's average from a fixed seed. ``entries`` is the size of one of its draws.

    It comes from one batch of draws or, if ``is_precise``, from as many as the precision needs.
    """
    most = max(min(_MAX_DRAWS, _MAX_ENTRIES // entries), _MIN_DRAWS)
    size = min(max(_BATCH_ENTRIES // entries, _MIN_BATCH), _MAX_BATCH, most)
    batch = partial(_batch_sums, observe, np.random.default_rng(0), size)
    sums = batch()

    def is_enough() -> bool:
        """Say whether the precision is reached, or there is no usable draw to reach it with."""
        found = Average.of(sums)
        return not found.error > _PRECISION * found.power

    if not is_precise or is_enough():
        return Average.of(sums)
    key = _identity(observe), sums.tobytes()
    if key not in _finished:
        for _ in trange(1, most // size, desc="Measuring a power", leave=False, disable=None):
            sums += batch()
            if is_enough():
                break
        _finished[key] = Average.of(sums)
    return _finished[key]


def _batch_sums(observe: Observer, rng: np.random.Generator, size: int) -> Array:
    """Draw a batch, and return the sums that ``Average.of`` takes.

    A draw that raises or is not finite is left out. A problem with such a draw fails, and says why.
    """
    drawn = []
    with np.errstate(all="ignore"):
        for _ in range(size):
            with suppress(Exception, SystemExit):
                drawn.append(observe(rng))
        values = np.array(drawn, complex).reshape(-1, 2)
        powers, means = values[np.isfinite(values).all(1)].T
        return np.array([len(powers), powers.sum(), (powers**2).sum(), means.sum()])


def _identity(value: Any) -> Hashable:
    """Return a key that is equal only for objects with the same state and the very same code."""
    state, code = io.BytesIO(), []

    class Pickler(pickle.Pickler):
        def persistent_id(self, obj: Any) -> int | None:
            """Set a class or a function aside, since one can be redefined under its name."""
            if not isinstance(obj, type | FunctionType):
                return None
            code.append(obj)
            return len(code)

    try:
        Pickler(state).dump(value)
    except Exception:
        return object()
    return hashlib.sha256(state.getbuffer()).digest(), tuple(code)
