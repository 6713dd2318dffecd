"""Factorisations that apply (vx A Aᴴ + vw I)⁻¹ for any vx and vw at the cost of products."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs, lapack

from pipeline.arrays import Array, row_power
from pipeline.matrices.products import Packed, times, times_adjoint

# The least λ_min / λ_max for which a Gram matrix is accurate enough, by bytes in a real number.
_MIN_EIGENVALUE_RATIO = {4: 1e-3, 8: 1e-9}


@dataclass(frozen=True)
class Tridiagonal:
    """The smaller Gram matrix of A as Q T Qᴴ, with T real and tridiagonal.

    This is the first stage of an eigendecomposition. A solve with T is linear in its size, so the
    eigenvectors would not repay their cost.
    """

    packed: Packed
    basis: Packed
    diagonal: Array
    off_diagonal: Array  # ends in a zero, which parts the rows of a batch
    eigenvalues: Array

    @classmethod
    def if_accurate(cls, matrix: Array) -> "Tridiagonal | None":
        """Factorise, unless squaring the condition number would cost accuracy."""
        wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.conj().T
        size = len(wide)
        if size < 3:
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
        if (
            failed
            or not eigenvalues[0] > _MIN_EIGENVALUE_RATIO[diagonal.itemsize] * eigenvalues[-1]
        ):
            return None
        # Moved one column on, the reflectors are those of a QR factorisation of Q.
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
        matrix = self.packed.matrix
        if matrix.shape[0] > matrix.shape[1]:
            back = self._solve(times_adjoint(residual, matrix), vx, vw)
            return (residual - vx * times(back, matrix)) / vw, back
        u, back, scale = self.resolve_scaled(residual, vx, vw)
        return u, back * scale

    def resolve_scaled(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array, Array]:
        """For a wide A, return u, and Aᴴ u as rows in A's own precision and their scales.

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
    """A = left diag(values) right, the thin decomposition. It serves any rank."""

    left: Array
    values: Array
    right: Array

    @classmethod
    def of(cls, matrix: Array) -> "Svd":
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        values[values < values[0] * max(matrix.shape) * np.finfo(float).eps] = 0
        return cls(left, values, right)

    @property
    def eigenvalues(self) -> Array:
        return self.values**2

    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        rotated = times_adjoint(residual, self.left)
        solved = rotated / (vx * self.eigenvalues + vw)
        if self.left.shape[0] > self.left.shape[1]:  # the rest of the residual is all noise
            u = residual / vw + times(solved - rotated / vw, self.left)
        else:
            u = times(solved, self.left)
        return u, times_adjoint(solved * self.values, self.right)
