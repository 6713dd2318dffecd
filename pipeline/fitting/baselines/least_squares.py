"""Least squares in an orthonormal basis, and t tests for which rows it may keep."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pipeline.arrays import Array, abs2
from pipeline.matrices.factors import Svd
from pipeline.priors.mixture import half_dimension

# Cholesky QR is tried from this ratio of rows to columns, and kept if the mean square of its
# inverse factor stays below the second number. It is then as accurate as Householder's.
_CHOLESKY_ROWS, _CHOLESKY_CONDITION = 1.1, 100
_SINGULAR = 1e9  # from this size of an inverse, an SVD must decide on the rank
_LEVERAGE_ONE = 1e-7  # a row with less than this of 1 − leverage is checked by no other
_PASSES = 40  # of rejecting and readmitting rows; they mostly settle in a few
# A rejected row's residual may have at most this many times a typical one's variance. If a far
# row got full credit for being far, a group of them would creep in one by one.
_MOST_CREDIT = 1.5
# Rows whose leverage is over 0.2, and whose residuals have a correlation over 0.4, mask each other.
_HIGH_LEVERAGE, _MASKING = 0.2, 0.4
_MILD_VAR, _MOST_MILD = 9, 0.1  # mild outliers have 3 times the deviation, in at most 10% of rows


class Basis(NamedTuple):
    """An orthonormal basis of the range of a tall A, with A @ to_x = columns.

    If A lacks full rank, x leaves out its null space.
    """

    columns: Array
    to_x: Array
    is_isotropic: bool = False
    """Whether A's columns are no more correlated than independent ones would be."""

    @property
    def rank(self) -> int:
        """The rank of A."""
        return self.columns.shape[1]

    def deficient_rank(self, matrix: Array) -> int | None:
        """Return the rank if the columns of A that are not all zero are dependent, else None."""
        return self.rank if self.rank < matrix.any(0).sum() else None

    @classmethod
    def of(cls, matrix: Array) -> "Basis":
        """Factorise by Cholesky QR if the columns look independent, else by QR or else an SVD."""
        m, n = matrix.shape
        gram = matrix.conj().T @ matrix
        # Independent columns of norm 1 give n² / m. The rest of the bound allows for chance.
        if m > _CHOLESKY_ROWS * n and abs2(gram - np.eye(n)).sum() < (n + 8) * n / m + 0.5:
            root, failed = linalg.get_lapack_funcs("potrf", (gram,))(gram)
            inverse = linalg.get_lapack_funcs("trtri", (root,))(root)[0]
            if not failed and abs2(inverse).sum() < _CHOLESKY_CONDITION * n:
                return cls(matrix @ inverse, inverse, is_isotropic=True)
        columns, root = linalg.qr(matrix, mode="economic", check_finite=False)
        norms = np.sqrt(gram.diagonal().real)[:, None]
        norms[norms == 0] = 1
        root = root / norms.T
        inverse, singular = linalg.get_lapack_funcs("trtri", (root,))(root)
        if not singular and np.abs(inverse).max() < _SINGULAR:
            return cls(columns, inverse / norms)
        svd = Svd.of(root)
        kept = svd.values > svd.values[0] * len(matrix) * np.finfo(float).eps
        return cls(columns @ svd.left[:, kept], svd.right[kept].conj().T / svd.values[kept] / norms)


class LeastSquares:
    """The fit to the rows in ``kept``. A direction that they leave open stays at zero.

    Variances of single rows are in units of the noise's variance.
    """

    def __init__(self, basis: Array, y: Array, kept: Array, floor: float) -> None:
        self.kept, rejected, self._basis = kept, basis[~kept], basis
        self.root, self.whitened = np.eye(basis.shape[1]), basis
        """A square root of the coefficients' covariance, and the basis times it."""
        if len(rejected):
            gram = (1 + 1e-12) * self.root - rejected.conj().T @ rejected
            self.root = linalg.solve_triangular(linalg.cholesky(gram), self.root)
            self.whitened = basis @ self.root
        self.coefficients, self.residuals = np.zeros(basis.shape[1], basis.dtype), y
        for _ in range(2):  # the second is iterative refinement
            self._fit(np.where(kept, self.residuals, 0))
        leverage = abs2(self.whitened).sum(1)
        self.residual_var = np.where(kept, np.maximum(1 - leverage, 1e-15), 1 + leverage)
        self.loo_var = leverage / np.where(kept, self.residual_var, 1)
        """The variance with which the other kept rows predict each row."""
        most = _MOST_CREDIT * (1 + np.median(self.loo_var))
        self.capped_var = np.minimum(self.residual_var, most)
        self.has_leverage_one = kept & (self.residual_var < _LEVERAGE_ONE)
        self.dof = int(kept.sum()) - basis.shape[1] + int((leverage > _SINGULAR).any())
        self.sum_of_squares = float(abs2(self.residuals[kept]).sum()) + floor * max(self.dof, 1)
        self.variance = self.sum_of_squares / max(self.dof, 1)

    def _fit(self, residuals: Array) -> None:
        """Add the least-squares fit to these residuals, which are zero in the rejected rows."""
        step = self.root @ (residuals.conj() @ self.whitened).conj()
        self.coefficients = self.coefficients + step
        self.residuals = self.residuals - self._basis @ step

    def downweight_mild_outliers(self) -> None:
        """Refit, with each kept row weighted by its chance of being a mild outlier.

        Where there are gross outliers, there are also some too small for a test to reject.
        """
        half, lost = half_dimension(self._basis), (_MILD_VAR - 1) / _MILD_VAR
        odds = np.log(min(float(np.mean(~self.kept)), _MOST_MILD)) - half * np.log(_MILD_VAR)
        for _ in range(5):
            is_mild = special.expit(odds + half * lost * (abs2(self.residuals) / self.variance))
            self._fit(self.kept * (1 - lost * is_mild) * self.residuals)

    def studentised(self, false_alarms: float) -> Array:
        """Return each row's squared externally studentised residual, over its critical value.

        That is Bonferroni-corrected, so that so many of all the rows exceed it by chance.
        """
        own = np.where(self.has_leverage_one, 0, abs2(self.residuals) / self.capped_var)
        others = np.maximum(self.sum_of_squares - own, 1e-12 * self.sum_of_squares)
        if_kept = own * (self.dof - 1) / others / self._critical(self.dof - 1, false_alarms)
        if_rejected = own / self.variance / self._critical(self.dof, false_alarms)
        return np.where(self.kept, if_kept, if_rejected)

    def _critical(self, dof: int, false_alarms: float) -> float:
        """Return the critical F value. Two degrees of freedom pay for choosing rows that agree."""
        parts, dof_left = 1 + np.iscomplexobj(self.residuals), max(dof - 2, dof / 2, 0.1)
        return special.fdtri(parts, parts * dof_left, 1 - false_alarms / len(self.kept))


def reject_outliers(
    basis: Array, y: Array, kept: Array, floor: float, false_alarms: float
) -> LeastSquares:
    """Return the fit after readmitting and rejecting rows by t tests, until no row changes."""
    seen = set()
    for _ in range(_PASSES):
        fit = LeastSquares(basis, y, kept, floor)
        studentised = fit.studentised(false_alarms)
        changing = np.flatnonzero((studentised > 1) == kept)
        if not changing.size or kept.tobytes() in seen:
            break
        seen.add(kept.tobytes())
        priority = np.where(kept, studentised, 1 / (1 + abs2(fit.residuals) / fit.variance))
        kept = kept.copy()
        kept[_unmasked(fit, changing, priority)] ^= True
    return fit


def _unmasked(fit: LeastSquares, rows: Array, priority: Array) -> Array:
    """Return the rows that may change sides in one pass: of those that mask each other, one."""
    is_high = np.abs(fit.residual_var[rows] - 1) > _HIGH_LEVERAGE
    high = rows[is_high][np.argsort(-priority[rows[is_high]], kind="stable")]
    scaled = fit.whitened[high] / np.sqrt(fit.residual_var[high])[:, None]
    is_masked = np.tril(np.abs(scaled @ scaled.conj().T) > _MASKING, -1).any(1)
    return np.concatenate([rows[~is_high], high[~is_masked]])


def bonferroni_f_test(fit: LeastSquares, larger: LeastSquares) -> float:
    """Return the p-value for ``fit``'s rejecting more rows, times the ways to pick that many.

    That is how many sets of rows would look as bad under Gaussian noise, so it can exceed 1.
    """
    rows, count = int(larger.kept.sum()), int(larger.kept.sum() - fit.kept.sum())
    if count < 1 or fit.dof < 1:
        return np.inf
    half, ratio = half_dimension(fit.residuals), min(fit.sum_of_squares / larger.sum_of_squares, 1)
    p_value = special.betainc(half * fit.dof, half * count, ratio)
    # Rows that all have high leverage were picked from among the few that do.
    far = int((fit.loo_var[larger.kept] >= fit.loo_var[larger.kept & ~fit.kept].min()).sum())
    log_ways = min(_log_choose(rows, count), _log_choose(far, count) + np.log(rows))
    return float(np.exp(min(np.log(p_value) + log_ways, 100))) if p_value else 0.0


def _log_choose(rows: int, count: int) -> float:
    """Return the logarithm of the binomial coefficient."""
    return float(-special.betaln(count + 1, max(rows - count, 0) + 1) - np.log(rows + 1))
