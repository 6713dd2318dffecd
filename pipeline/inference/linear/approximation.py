"""The variances that the linear step would send if no two columns of A were alike.

Each kind is called once an iteration, with the variances that the step takes in, and returns those
for x and for w. Only their proportions matter much, since a probe corrects their size.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pipeline.arrays import Array, abs2, random_signs
from pipeline.matrices.matrix_free import Explicit, MatrixFree

Rough: TypeAlias = Callable[[Array, Array, Array], tuple[Array, Array]]
"""Takes vx, vw and the last posterior variance of x."""

_ROW_PROBES = 12  # iterations in which an operator's row powers are sampled
_EDGES = 2**16  # at a time


def rough_for(matrix: MatrixFree) -> Rough:
    squares = matrix.squares
    if isinstance(squares, Explicit) and sparse.issparse(squares.matrix):
        return _ByEdges(squares.matrix)
    return _BySampling(matrix)


def _inverse(information: Array) -> Array:
    return 1 / np.maximum(information, 1e-30 * information.max())


class _ByEdges:
    """Belief propagation of the variances over the non-zeros. It is exact on a tree."""

    def __init__(self, squares: Any) -> None:
        self._squares, self._sent = squares, np.zeros(squares.nnz)
        self._seen = np.zeros(squares.shape[1])

    def _parts(self) -> Iterator[tuple[slice, Array]]:
        """Yield the non-zeros of some whole rows, with the row of each."""
        starts = self._squares.indptr
        cuts = np.unique(
            [0, *np.searchsorted(starts, np.arange(0, starts[-1], _EDGES)), len(starts) - 1]
        )
        for low, high in pairwise(cuts):
            rows = np.repeat(np.arange(low, high), np.diff(starts[low : high + 1]))
            yield slice(starts[low], starts[high]), rows

    def __call__(self, vx: Array, vw: Array, x_var: Array) -> tuple[Array, Array]:
        squares, known = self._squares, 1 / vx + self._seen
        tw, seen = np.zeros(len(vw)), np.zeros(len(vx))
        for edges, rows in self._parts():
            own, columns = squares.data[edges], squares.indices[edges]
            # An entry adds to a row what the other rows leave unknown of it. The rest is its noise.
            whole = known.take(columns)
            added = own / np.maximum(whole - self._sent[edges], 1e-12 * whole)
            np.add.at(tw, rows, added)
            self._sent[edges] = own / (vw[rows] + np.maximum(tw[rows] - added, 0))
            np.add.at(seen, columns, self._sent[edges])
        self._seen = seen
        return _inverse(seen), tw + 1e-30 * tw.max()


class _BySampling:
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
