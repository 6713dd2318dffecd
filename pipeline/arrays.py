"""Array types and the few array helpers that the numerical packages share."""

import math
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = int | tuple[int, ...]

# The row length from which a mean is taken by BLAS, whose cost per call outweighs a shorter sum.
_LONG_ROW = 128
# Just over a half, so that rounding in a running sum cannot decide an exact tie.
_MAJORITY = 0.5000001

SINGLE_LIMIT = 1e12
"""Numbers between 1 / this and this are safe in single precision, which spans 1e±38.

That leaves room to square them and to sum the squares.
"""

MAX_ENTRIES = 10**8
"""The largest array that is formed from a file, a sparse matrix or an operator: 800 MB if real."""


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Raise InputError if an array of this shape would have more than ``MAX_ENTRIES`` entries."""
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


def is_single(values: Array) -> bool:
    """Return whether an array is in single precision, real or complex."""
    return values.dtype.char in "fF"


def as_double(values: Array) -> Array:
    """Return an array in double precision, with no copy if it already is."""
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False)


def fits_single(values: Array) -> bool:
    """Return whether all these positive numbers are safe in single precision."""
    return bool(values.min() > 1 / SINGLE_LIMIT and values.max() < SINGLE_LIMIT)


def in_precision_of(column: Array, rows: Array) -> Array:
    """Cast real factors to the precision of ``rows``, so that their product is not promoted."""
    return column.astype(rows.real.dtype, copy=False)


def is_by_column(rows: Array) -> bool:
    """Return whether a 2-D array is in column-major order, which suits many short rows."""
    return rows.ndim == 2 and rows.strides[0] < rows.strides[1]


def row_mean(rows: Array) -> Array:
    """Return the mean of each row, as a column. This is quicker than ``mean``."""
    if rows.shape[1] >= _LONG_ROW and rows.dtype.kind == "f":
        return np.vecdot(rows, _mean_weights(rows.shape[1], rows.dtype))[:, None].astype(float)
    return np.einsum("ij->i", rows)[:, None] / rows.shape[1]


@lru_cache(maxsize=4)
def _mean_weights(length: int, dtype: Any) -> Array:
    """Return the vector whose dot product with a row of this length is the row's mean."""
    return np.full(length, 1 / length, dtype)


def row_power(rows: Array) -> Array:
    """Return the mean of |entry|² in each row, as a column."""
    if is_by_column(rows):
        return row_mean(abs2(rows))
    return np.divide(np.vecdot(rows, rows).real[..., None], rows.shape[-1], dtype=float)


def read_only(values: Array) -> Array:
    """Return a view that cannot be written to, for handing shared arrays to a user's code."""
    view = values.view()
    view.flags.writeable = False
    return view


def take_rows(values: Array, rows: Array) -> Array:
    """Return ``values[rows]``, in the memory order of ``values``."""
    return values.T.take(rows, 1).T if is_by_column(values) else values.take(rows, 0)


def ranks_within(groups: Array, counts: Array) -> Array:
    """Return each entry's position, from 0, among the entries of its own group.

    ``groups`` holds each entry's group number, and ``counts`` the size of each group.
    """
    order, ranks = np.argsort(groups, kind="stable"), np.empty_like(groups)
    ranks[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


def median(values: Array) -> Any:
    """Return the median of each column; of complex numbers, that of each part."""
    real = np.median(values.real, 0)
    return real + 1j * np.median(values.imag, 0) if np.iscomplexobj(values) else real


def weighted_median(values: Array, weights: Array) -> float:
    """Return the least value that has more than half of the weight at or below it."""
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, _MAJORITY * total[-1])]])


def random_signs(rng: np.random.Generator, shape: Shape, circular: bool) -> Array:
    """Draw ±1 or, if complex, also ±i."""
    values = np.array([1, -1, 1j, -1j] if circular else [1.0, -1.0])
    return values[rng.integers(len(values), size=shape, dtype=np.int8)]


def standard_normal(rng: np.random.Generator, shape: Shape, circular: bool) -> Array:
    """Draw N(0, 1) entries, or circular complex ones with E|entry|² = 1."""
    real = rng.standard_normal(shape)
    if not circular:
        return real
    values = np.empty(real.shape, complex)
    np.multiply(real, 0.5**0.5, out=values.real)
    np.multiply(rng.standard_normal(out=real), 0.5**0.5, out=values.imag)
    return values
