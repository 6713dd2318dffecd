"""Many small matrices, one for each row of a batch, so that one NumPy call serves them all."""

from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2, is_by_column, ranks_within, row_power
from pipeline.matrices.dense import Dense
from pipeline.matrices.operator import Operator

MAX_STACKED_ENTRIES = 2**15
"""The entries up to which matrices are stacked.

Stacking saves Python's cost per call, but needs a full SVD, which costs large matrices more.
"""

# The least λ_min / λ_max at which singular vectors are taken from the Gram matrix. Their error is
# about the rounding over this ratio, 1e-9.
_MIN_EIGENVALUE_RATIO = 1e-7
# Up to this many complex rows a matrix, matrix-vector products are quicker than one matrix product.
_FEW_COMPLEX_ROWS = 6
_MATRIX, _LEFT, _RIGHT = map(attrgetter, ("values", "svds.left", "svds.right"))


class _Svds(NamedTuple):
    """The thin SVDs of a stack: A = left diag(values) rightᴴ for each matrix."""

    left: Array
    values: Array
    right: Array


class _Matrices:
    """The distinct matrices of a stack, with their gains and SVDs computed on first use.

    A subset has a ``source``: the full set, whose results it shares, and its positions there.
    """

    def __init__(self, values: Array, source: "tuple[_Matrices, Array] | None" = None) -> None:
        self.values, self._source = values, source

    def part(self, kept: Array) -> "_Matrices":
        """Return the subset of the matrices at these indices."""
        whole, positions = self._source or (self, np.arange(len(self.values)))
        return _Matrices(self.values[kept], (whole, positions[kept]))

    @cached_property
    def gains(self) -> Array:
        """‖A‖²_F / m for each matrix, as a column."""
        if self._source:
            return self._source[0].gains[self._source[1]]
        return row_power(self.values.reshape(len(self.values), -1)) * self.values.shape[2]

    @cached_property
    def svds(self) -> _Svds:
        """The thin SVD of each matrix."""
        if self._source:
            return _Svds(*(each[self._source[1]] for each in self._source[0].svds))
        if self.values.shape[1] >= self.values.shape[2]:
            return _tall_svds(self.values)
        right, values, left = _tall_svds(self.values.conj().mT)
        return _Svds(left, values, right)


class Stack(Operator):
    """An operator that multiplies row i of a batch by the matrix ``indices[i]``.

    Several rows may share one matrix.
    """

    is_stack = True

    def __init__(self, matrices: "Array | _Matrices", indices: Array | None = None) -> None:
        self._matrices = matrices if isinstance(matrices, _Matrices) else _Matrices(matrices)
        count, m, n = self._matrices.values.shape
        self._indices = np.arange(count) if indices is None else indices
        self.count = len(self._indices)
        self.shape, self.is_complex = (m, n), np.iscomplexobj(self._matrices.values)

    @classmethod
    def joined(cls, parts: Sequence["Stack"]) -> "Stack":
        """Concatenate stacks just taken from the same one, and share its factorisation."""
        return cls(parts[0]._matrices, np.concatenate([part._indices for part in parts]))

    def take(self, rows: Array) -> "Stack":
        return Stack(self._matrices, self._indices[rows])._part_of(self)

    def one(self, row: int) -> Dense:
        return Dense(self._matrices.values[self._indices[row]])._part_of(self)

    def dense(self) -> Array:
        values = self._matrices.values
        if values.flags.c_contiguous and np.array_equal(self._indices, np.arange(len(values))):
            return values
        return values[self._indices]

    def distinct(self) -> tuple[Array, Array]:
        return self._matrices.values, self._indices

    @cached_property
    def gain(self) -> Array:
        return self._matrices.gains[self._indices]

    @cached_property
    def eigenvalues(self) -> Array:
        return self._matrices.svds.values[self._indices] ** 2

    @cached_property
    def _slots(self) -> tuple[Array, int] | None:
        """Each row's position in a batch that is grouped by matrix, and the size of a group.

        Groups are padded to equal size. It is None if the rows already match the matrices one to
        one. Matrices that no row uses are multiplied too, until they are half of all: then they are
        dropped, at the cost of copying the rest.
        """
        counts = np.bincount(self._indices, minlength=len(self._matrices.values))
        if 2 * np.count_nonzero(counts) <= len(counts):
            kept = np.flatnonzero(counts)
            self._matrices, counts = self._matrices.part(kept), counts[kept]
            self._indices = np.searchsorted(kept, self._indices)
        if (group_size := int(counts.max())) == 1:
            in_order = len(counts) == len(self._indices) and (np.diff(self._indices) > 0).all()
            return None if in_order else (self._indices, 1)
        return self._indices * group_size + ranks_within(self._indices, counts), group_size

    def _times(
        self, rows: Array, part: Callable[[_Matrices], Array], is_adjoint: bool = False
    ) -> Array:
        """Multiply each row by what ``part`` picks: its matrix, or an SVD factor of that."""
        slots, matrices = self._slots, part(self._matrices)
        grouped = rows.conj() if is_adjoint else rows
        if slots:
            padded = np.zeros((len(matrices) * slots[1], rows.shape[1]), rows.dtype)
            padded[slots[0]] = grouped
            grouped = padded
        grouped = np.ascontiguousarray(grouped).reshape(len(matrices), -1, rows.shape[1])
        matrices = matrices if is_adjoint else matrices.mT
        if self.is_complex and grouped.shape[1] <= _FEW_COMPLEX_ROWS:
            grouped, matrices = grouped[:, :, None], matrices[:, None]
        product = (grouped @ matrices).reshape(-1, matrices.shape[-1])
        product = product.take(slots[0], 0) if slots else product
        order: Any = "F" if is_by_column(rows) else "C"
        return np.conj(product, order=order) if is_adjoint else np.asarray(product, order=order)

    def forward(self, x: Array) -> Array:
        return self._times(x, _MATRIX)

    def adjoint(self, u: Array) -> Array:
        return self._times(u, _MATRIX, True)

    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        rotated = self._times(residual, _LEFT, True)
        inverse = 1 / (vx * self.eigenvalues + vw)
        if self.shape[0] > self.shape[1]:  # outside A's range, the matrix is vw I
            u = self._times(rotated * (inverse - 1 / vw), _LEFT)
            u += residual * (1 / vw)
        else:
            u = self._times(rotated * inverse, _LEFT)
        return u, self._times(rotated * (inverse * np.sqrt(self.eigenvalues)), _RIGHT)

    def resolution(self, vx: Array, vw: Array) -> Array:
        shares = vx * self.eigenvalues / (vx * self.eigenvalues + vw)
        return self._times(shares, lambda matrices: abs2(matrices.svds.right))


def _tall_svds(tall: Array) -> _Svds:
    """Return the thin SVDs of a stack of tall matrices.

    They come from eigendecompositions of the Gram matrices, at a third of the cost. Matrices that
    are too ill-conditioned for that get a direct SVD.
    """
    squares, right = np.linalg.eigh(tall.conj().mT @ tall)
    ill_conditioned = np.flatnonzero(~(squares[:, 0] > _MIN_EIGENVALUE_RATIO * squares[:, -1]))
    squares[ill_conditioned] = 1
    values = np.sqrt(squares)
    left = tall @ (right * (1 / values[:, None]))
    if ill_conditioned.size:
        left[ill_conditioned], exact, adjoint = np.linalg.svd(
            tall[ill_conditioned], full_matrices=False
        )
        exact[exact < exact[:, :1] * tall.shape[1] * np.finfo(float).eps] = 0
        values[ill_conditioned], right[ill_conditioned] = exact, adjoint.conj().mT
    return _Svds(left, values, right)
