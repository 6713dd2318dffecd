"""Whether a matrix is near enough to rotational invariance for the paper's form."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.inference.forms import has_even_rows

_SAMPLE = 24  # columns that are looked at


def suits_scalar_form(matrix: Array) -> bool:
    """Even norms are not enough, since a Toeplitz matrix has them.

    Each column must also be spread over the rows, and have no near twin among the others.
    """
    if not (has_even_rows(matrix) and has_even_rows(matrix.T)):
        return False
    m, n = matrix.shape
    chosen = np.unique(np.linspace(0, n - 1, _SAMPLE).astype(int))
    sample = matrix[:, chosen]
    power = abs2(sample)
    norms = power.sum(0)
    if not norms.all() or m * np.mean((power**2).sum(0) / norms**2) > 4.5:  # 3 for Gaussian entries
        return False
    overlap = np.abs(sample.conj().T @ matrix) / np.sqrt(
        np.outer(norms, np.einsum("ij,ij->j", matrix, matrix.conj()).real + 1e-300)
    )
    overlap[np.arange(len(chosen)), chosen] = 0
    # A mean that all columns share, as in 0/1 masks, is one singular vector and does no harm.
    shared = np.median(overlap)
    return bool(overlap.max() - shared <= (1 - shared) * np.tanh(0.5 + 4.5 / m**0.5))


class SingletonColumns(NamedTuple):
    """Columns that lie almost wholly in one row, and those rows."""

    columns: Array
    rows: Array


def spike_columns(matrix: Array) -> SingletonColumns:
    """Find the columns whose entry of x looks just like an outlier."""
    power = abs2(matrix)
    columns = np.flatnonzero(power.max(0) > max(0.9, 1 - len(matrix) / 1000) * power.sum(0))
    return SingletonColumns(columns, power[:, columns].argmax(0))
