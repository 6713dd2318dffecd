"""Factorisations that apply (vx A Aᴴ + vw I)⁻¹ for any vx and vw at the cost of products."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs, lapack

from pipeline.arrays import Array, row_power
from pipeline.matrices.products import Packed, times, times_adjoint

# The least λ_min / λ_max at which the Gram matrix is used, by the bytes in a real number. A solve's
# relative error is about the rounding over this ratio: 1e-4 in single precision, 1e-7 in double.
_MIN_EIGENVALUE_RATIO = {4: 1e-3, 8: 1e-9}


@dataclass(frozen=True)
class Tridiagonal:
    """The Householder reduction of A's smaller Gram matrix to Q T Qᴴ, with T real and tridiagonal.

    This is the first stage of an eigendecomposition. A solve with T takes linear time, so the
    eigenvectors would not repay their cost. ``packed`` holds A, and ``basis`` holds Q.
    """

    packed: Packed
    basis: Packed
    diagonal: Array
    off_diagonal: Array  # ends in a zero, which decouples the systems of a batch in ``_solve``
    eigenvalues: Array

    @classmethod
    def if_accurate(cls, matrix: Array) -> "Tridiagonal | None":
        """Return the factorisation, or None if A is tiny or too ill-conditioned for it.

        Forming the Gram matrix squares the condition number.
        """
        wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.conj().T
        size = len(wide)
        if size < 3:  # there is nothing to reduce
            return None
        if np.iscomplexobj(wide):
            gram, names = (wide.conj() @ wide.T).T, ("hetrd", "ungqr")
        else:  # one triangle, from whichever view LAPACK can take with no copy
            flip = not wide.flags.f_contiguous
            gram = get_blas_funcs("syrk", (wide,))(1, wide.T if flip else wide, trans=flip, lower=1)
            names = ("sytrd", "orgqr")
        reduce, expand = get_lapack_funcs(names, (gram,))
        reflectors, diagonal, off, tau, _ = reduce(gram, lower=1, lwork=16 * size, overwrite_a=1)
        eigenvalues, failed = get_lapack_funcs("sterf", (diagonal,))(diagonal, off)
        min_ratio = _MIN_EIGENVALUE_RATIO[diagonal.itemsize]
        if failed or not eigenvalues[0] > min_ratio * eigenvalues[-1]:
            return None
        # Shifted by one column, the reflectors have the layout from which LAPACK's orgqr forms Q.
        reflectors[:, 1:] = reflectors[:, :-1]
        reflectors[:, 0] = 0
        basis = expand(reflectors, np.append(0 * tau[:1], tau), lwork=64 * size, overwrite_a=1)[0]
        return cls(
            Packed(matrix),
            Packed(basis),
            diagonal,
            np.append(off, 0 * off[:1]),
            eigenvalues.astype(float),
        )

    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        """Return u = (vx A Aᴴ + vw I)⁻¹ residual and Aᴴ u, for each row."""
        matrix = self.packed.matrix
        if matrix.shape[0] > matrix.shape[1]:
            back = self._solve(times_adjoint(residual, matrix), vx, vw)
            return (residual - vx * times(back, matrix)) / vw, back
        u, back, scale = self.resolve_scaled(residual, vx, vw)
        return u, back * scale

    def resolve_scaled(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array, Array]:
        """For a wide A, return u, then Aᴴ u / scale in A's own precision, then each row's scale.

        Rows are scaled to unit size, so that single precision neither under- nor overflows.
        """
        size, total = np.sqrt(row_power(residual)) + 1e-300, vx * self.eigenvalues[-1] + vw
        unit = (residual * (1 / size)).astype(self.packed.matrix.dtype, copy=False)
        solved, scale = self._solve(unit, vx / total, vw / total), size / total
        u = solved.astype(residual.dtype)
        u *= scale
        return u, self.packed.adjoint(solved), scale

    def _solve(self, rows: Array, vx: Array, vw: Array) -> Array:
        """Solve (vx Gram + vw I) u = row for all rows, as one long tridiagonal system."""
        real = self.diagonal.dtype
        rotated = self.basis.adjoint(rows)
        parts = rotated.ravel().view(real).reshape(rotated.size, -1)  # real, imaginary
        diagonal, off = vx.astype(real) * self.diagonal, vx.astype(real) * self.off_diagonal
        diagonal += vw.astype(real)
        solve = lapack.sptsv if real == np.float32 else lapack.dptsv
        solved = solve(diagonal.ravel(), off.ravel()[:-1], parts, 1, 1, 1)[2]
        solved = np.ascontiguousarray(solved).view(rotated.dtype)
        return self.basis.forward(solved.reshape(rows.shape))


@dataclass(frozen=True)
class Svd:
    """The thin singular value decomposition A = left diag(values) right, for A of any rank."""

    left: Array
    values: Array
    right: Array

    @classmethod
    def of(cls, matrix: Array) -> "Svd":
        """Decompose a matrix, setting singular values at the level of rounding to zero."""
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        values[values < values[0] * max(matrix.shape) * np.finfo(float).eps] = 0
        return cls(left, values, right)

    @property
    def eigenvalues(self) -> Array:
        """The squared singular values."""
        return self.values**2

    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        """Return u = (vx A Aᴴ + vw I)⁻¹ residual and Aᴴ u, for each row."""
        rotated = times_adjoint(residual, self.left)
        solved = rotated / (vx * self.eigenvalues + vw)
        if self.left.shape[0] > self.left.shape[1]:  # outside A's range, the matrix is vw I
            u = residual / vw + times(solved - rotated / vw, self.left)
        else:
            u = times(solved, self.left)
        return u, times_adjoint(solved * self.values, self.right)
