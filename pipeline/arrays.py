"""Array types and the few array helpers that the numerical packages share."""

import math
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = int | tuple[int, ...]

_LONG_ROW = 128  # from which a BLAS call for each row repays its overhead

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


def is_single(values: Array) -> bool:
    return values.dtype.char in "fF"


def as_double(values: Array) -> Array:
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False)


def fits_single(values: Array) -> bool:
    """Say whether positive numbers, and sums of their squares, are well within single's range."""
    return bool(values.min() > 1e-12 and values.max() < 1e12)


def like(column: Array, rows: Array) -> Array:
    """Return real factors in the precision of the rows, which a product then keeps."""
    return column.astype(rows.real.dtype, copy=False)


def is_by_column(rows: Array) -> bool:
    """Say whether rows are stored column by column, which suits many short ones."""
    return rows.ndim == 2 and rows.strides[0] < rows.strides[1]


def row_mean(rows: Array) -> Array:
    """Return the mean of each row, as a column. This is quicker than ``mean``."""
    if rows.shape[1] >= _LONG_ROW and rows.dtype.kind == "f":
        return np.vecdot(rows, _mean_weights(rows.shape[1], rows.dtype))[:, None].astype(float)
    return np.einsum("ij->i", rows)[:, None] / rows.shape[1]


@lru_cache(maxsize=4)
def _mean_weights(length: int, dtype: Any) -> Array:
    return np.full(length, 1 / length, dtype)


def row_power(rows: Array) -> Array:
    """Return the mean of |entry|² in each row, as a column."""
    if is_by_column(rows):
        return row_mean(abs2(rows))
    return np.divide(np.vecdot(rows, rows).real[..., None], rows.shape[-1], dtype=float)


def read_only(values: Array) -> Array:
    """Return a view for a user's code, which must not change what other cells use too."""
    view = values.view()
    view.flags.writeable = False
    return view


def take_rows(values: Array, rows: Array) -> Array:
    """Return the rows of these numbers, in the same memory order."""
    return values.T.take(rows, 1).T if is_by_column(values) else values.take(rows, 0)


def ranks_within(groups: Array, counts: Array) -> Array:
    """Number the entries of each group from 0, in order. ``counts`` has the groups' sizes."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty_like(groups)
    ranks[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


def median(values: Array) -> Any:
    """Return the median of each column; of complex numbers, that of each part."""
    real = np.median(values.real, 0)
    return real + 1j * np.median(values.imag, 0) if np.iscomplexobj(values) else real


def weighted_median(values: Array, weights: Array) -> float:
    """Return the least value that has clearly more than half of the weight at or below it."""
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, 0.5000001 * total[-1])]])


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
