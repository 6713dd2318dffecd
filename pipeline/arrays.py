"""Array types and the few array helpers that the numerical packages share."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = int | tuple[int, ...]

MAX_ENTRIES = 10**8
"""The largest array that is formed from a file, a sparse matrix or an operator: 800 MB if real."""


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse to form an array past the limit, before any memory is taken."""
    if math.prod(map(int, shape)) > MAX_ENTRIES:
        raise InputError(
            f"{name} is {' x '.join(map(str, shape))}, and at most {MAX_ENTRIES:,} entries are"
            " formed as a dense array. Split the problem into blocks, or drop rows or columns."
        )


def abs2(values: Array) -> Array:
    """Return |values|², without the square root that ``abs`` takes of complex numbers."""
    if np.iscomplexobj(values):
        return values.real**2 + values.imag**2
    return values * values


def row_mean(rows: Array) -> Array:
    """Return the mean of each row, as a column. This is quicker than ``mean``."""
    return np.einsum("ij->i", rows)[:, None] / rows.shape[1]


def row_power(rows: Array) -> Array:
    """Return the mean of |entry|² in each row, as a column."""
    return np.vecdot(rows, rows).real[..., None] / rows.shape[-1]


def weighted_median(values: Array, weights: Array) -> float:
    """Return the least value that has clearly more than half of the weight at or below it."""
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, 0.5000001 * total[-1])]])


def standard_normal(rng: np.random.Generator, shape: Shape, circular: bool) -> Array:
    """Draw N(0, 1) entries, or circular complex ones with E|entry|² = 1."""
    real = rng.standard_normal(shape)
    return (real + 1j * rng.standard_normal(shape)) * 0.5**0.5 if circular else real
