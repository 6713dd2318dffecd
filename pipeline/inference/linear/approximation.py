"""Approximating the variances that the linear step sends, as if no two columns of A were alike.

Each approximation is called once an iteration. Only the proportions of its variances matter much,
since the matrix-free step corrects their size with a random probe.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import sparse

from pipeline.arrays import Array, abs2, random_signs
from pipeline.matrices.matrix_free import Explicit, MatrixFree

Approximation: TypeAlias = Callable[[Array, Array, Array], tuple[Array, Array]]
"""Maps the variances from x and w, and x's last posterior variance, to those to x and to w."""

_ROW_PROBES = 12  # iterations in which an operator's row powers are sampled; more add little
_EDGES = 2**16  # non-zeros at a time: the work arrays then stay in the cache


def approximation_for(matrix: MatrixFree) -> Approximation:
    """Return the best approximation that what is known of A's entries allows."""
    squares = matrix.squares
    if isinstance(squares, Explicit) and sparse.issparse(squares.matrix):
        return _BeliefPropagation(squares.matrix)
    return _MeanField(matrix)


def _inverse(information: Array) -> Array:
    """Return the variances for these precisions, finite even for a column of zeros."""
    return 1 / np.maximum(information, 1e-30 * information.max())


class _BeliefPropagation:
    """Gaussian belief propagation of the variances over the non-zeros. It is exact on a tree."""

    def __init__(self, squares: sparse.csr_array) -> None:
        self._squares, self._sent = squares, np.zeros(squares.nnz)
        self._information = np.zeros(squares.shape[1])

    def _parts(self) -> Iterator[tuple[slice, Array]]:
        """Yield the non-zeros of some whole rows, with the row of each."""
        starts = self._squares.indptr
        cuts = np.searchsorted(starts, np.arange(0, starts[-1], _EDGES))
        for low, high in pairwise(np.unique([0, *cuts, len(starts) - 1])):
            rows = np.repeat(np.arange(low, high), np.diff(starts[low : high + 1]))
            yield slice(starts[low], starts[high]), rows

    def __call__(self, vx: Array, vw: Array, x_var: Array) -> tuple[Array, Array]:
        squares, precision = self._squares, 1 / vx + self._information
        tw, information = np.zeros(len(vw)), np.zeros(len(vx))
        for edges, rows in self._parts():
            own, columns = squares.data[edges], squares.indices[edges]
            # An entry adds to a row what the other rows leave unknown of it. The rest is its noise.
            whole = precision.take(columns)
            added = own / np.maximum(whole - self._sent[edges], 1e-12 * whole)
            np.add.at(tw, rows, added)
            self._sent[edges] = own / (vw[rows] + np.maximum(tw[rows] - added, 0))
            np.add.at(information, columns, self._sent[edges])
        self._information = information
        return _inverse(information), tw + 1e-30 * tw.max()


class _MeanField:
    """GAMP's variance updates, from the squared entries or, for an operator, random products."""

    def __init__(self, matrix: MatrixFree) -> None:
        self._matrix, self._rng = matrix, np.random.default_rng(1)
        self._rows, self._count = np.zeros(matrix.shape[0]), 0

    def __call__(self, vx: Array, vw: Array, x_var: Array) -> tuple[Array, Array]:
        matrix = self._matrix
        if matrix.squares:
            tw = matrix.squares @ x_var
            return _inverse(matrix.squares.adjoint(1 / (tw + vw)[None])[0]), tw + 1e-30 * tw.max()
        if self._count < _ROW_PROBES:
            signs = random_signs(self._rng, len(x_var), matrix.is_complex)
            powers = abs2(matrix @ (np.sqrt(x_var) * signs)) + 1e-300
            self._rows += (powers / powers.mean() - self._rows) / (1 + self._count / 2)
            self._count += 1
        return _inverse(matrix.column_powers), self._rows
