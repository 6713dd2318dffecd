"""A matrix held as an array, factorised once and on first need."""

from functools import cached_property

import numpy as np

from pipeline.arrays import SINGLE_LIMIT, Array, abs2, fits_single, row_power
from pipeline.matrices.factors import Svd, Tridiagonal
from pipeline.matrices.operator import Operator
from pipeline.matrices.products import times, times_adjoint

# The relative error of a single-precision product: some ten roundings of 1e-7.
_SINGLE_ERROR = 1e-6
# Entries of x beyond this or its inverse could leave single precision's range of 1e±38.
_SINGLE_ENTRY_LIMIT = 1e20
# The share of columns in double precision above which copying them out is judged to cost more
# than one product that is all in double.
_MAX_DOUBLE_SHARE = 0.25


class Dense(Operator):
    """An operator for a matrix that is held as an array.

    With ``mixed``, a wide and well-conditioned matrix is used in single precision. ``resolve`` acts
    on a residual, so its rounding shrinks with the residual, as in iterative refinement. Only the
    product that forms the residual needs double precision near the end.
    """

    def __init__(self, matrix: Array, mixed: bool = False, svd: Svd | None = None) -> None:
        self._matrix, self._mixed, self._svd = matrix, mixed, svd
        self.shape = (matrix.shape[0], matrix.shape[1])
        self.is_complex = np.iscomplexobj(matrix)
        self._cached_columns = np.arange(0), matrix[:, :0]

    @cached_property
    def _factor(self) -> Tridiagonal | Svd:
        """The cheapest accurate factorisation: tridiagonal, in single or double, or the SVD."""
        if self._svd:
            return self._svd
        is_wide = self.shape[0] < self.shape[1]
        if self._mixed and is_wide and 1 / SINGLE_LIMIT < self.gain < SINGLE_LIMIT:
            single = self._matrix.astype(np.complex64 if self.is_complex else np.float32)
            if factor := Tridiagonal.if_accurate(single):
                return factor
            del single
        return Tridiagonal.if_accurate(self._matrix) or self._full_svd

    @cached_property
    def _full_svd(self) -> Svd:
        """The thin SVD, as given or computed on first use."""
        return self._svd or Svd.of(self._matrix)

    @property
    def eigenvalues(self) -> Array:
        return self._factor.eigenvalues

    @cached_property
    def gain(self) -> float:
        flat = self._matrix.ravel("K")
        return float(np.vdot(flat, flat).real) / self.shape[0]

    def forward(self, x: Array) -> Array:
        return times(x, self._matrix)

    def adjoint(self, u: Array) -> Array:
        return times_adjoint(u, self._matrix)

    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        return self._factor.resolve(residual, vx, vw)

    def resolution(self, vx: Array, vw: Array) -> Array:
        svd = self._full_svd
        return (vx * svd.eigenvalues / (vx * svd.eigenvalues + vw)) @ abs2(svd.right)

    @cached_property
    def _single_factor(self) -> Tridiagonal | None:
        """The factorisation if it is in single precision, and else None."""
        factor = self._factor
        return None if isinstance(factor, Svd) or factor.packed.matrix is self._matrix else factor

    def mixed_resolve(
        self, residual: Array, vx: Array, vw: Array, scale: Array
    ) -> tuple[Array, Array]:
        if not self._single_factor:
            return super().mixed_resolve(residual, vx, vw, scale)
        u, back, row_scale = self._single_factor.resolve_scaled(residual, vx, vw)
        scale = scale * row_scale
        return u, back * (scale.astype("f4") if fits_single(scale) else scale)

    def mixed_forward(self, x: Array, tolerance: Array) -> Array:
        """Return A x within each row's tolerance, as a mixed-precision product.

        Entries of x that are small enough for the tolerance are multiplied in single precision, and
        the others in double. For a sparse x those are few.
        """
        if not (factor := self._single_factor):
            return self.forward(x)
        limit = tolerance / (_SINGLE_ERROR * self.gain**0.5)
        size = np.sqrt(row_power(x))
        if not size.any():
            return np.zeros((len(x), self.shape[0]), self._matrix.dtype)
        if not (limit.min() > 1 / _SINGLE_ENTRY_LIMIT and size.max() < _SINGLE_ENTRY_LIMIT):
            return self.forward(x)
        precise_rows = np.flatnonzero(size > limit)
        rest = x.astype(factor.packed.matrix.dtype, copy=False)
        if not precise_rows.size:
            return factor.packed.forward(rest).astype(self._matrix.dtype)
        is_large = (np.abs(x[precise_rows]) > limit[precise_rows]).any(0)
        if np.count_nonzero(is_large) > _MAX_DOUBLE_SHARE * self.shape[1]:
            return self.forward(x)
        large, columns = self._large_columns(is_large)
        exact, rest = x[precise_rows[:, None], large], rest.copy() if rest is x else rest
        rest[precise_rows[:, None], large] = 0
        product = factor.packed.forward(rest).astype(self._matrix.dtype)
        product[precise_rows] += times(exact, columns)
        return product

    def _large_columns(self, is_large: Array) -> tuple[Array, Array]:
        """Return the indices of the marked columns, and a copy of those columns.

        The last copy is kept, since the set seldom changes between iterations.
        """
        large, cached = np.flatnonzero(is_large), self._cached_columns
        if not np.array_equal(large, cached[0]):
            self._cached_columns = cached = large, self._matrix.take(large, axis=1)
        return cached

    def dense(self) -> Array:
        return self._matrix
