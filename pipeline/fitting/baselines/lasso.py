"""The baseline where A is only multiplied with vectors: a Huber lasso, tuned on held-out rows.

Its problem is convex, so it cannot diverge. The path of penalties is followed by FISTA (Beck and
Teboulle 2009), with adaptive restarts (O'Donoghue and Candès 2015). Where columns are alike, each
sparse point is also refitted without its penalty, as in the relaxed lasso (Meinshausen 2007).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import (
    ROUNDING,
    Candidate,
    Method,
    Score,
    Target,
    plain_score,
    rounding_of,
    score,
)
from pipeline.fitting.starts import winsorise
from pipeline.fitting.uncertainty import bic_support, contaminated_normal
from pipeline.inference.messages import Gaussians
from pipeline.matrices.matrix_free import MatrixFree
from pipeline.priors import BernoulliGaussian

_RATIO = 0.3  # from one penalty to the next
# The path ends once the knee is below the best point's error, since lower penalties only fit the
# noise, or once its square is this share of the power of A x.
_EXACT = 1e-10
# FISTA ends once its optimality conditions hold to a share of the penalty, or after so many steps.
# Columns that are alike differ in their pull by only some percent, so they need the smaller share.
_TOL, _TOL_IF_ALIKE, _MOST_STEPS = 0.05, 0.002, 1000
# The bound on the curvature falls by the first factor at each step, since sparse steps meet less
# than the worst. Where it proves too low, it is raised to the second factor times what was met.
_RELAX, _HEADROOM = 0.95, 1.3
_ROWS_PER_ENTRY = 5  # with fewer, a refit is noisier than the lasso is biased
_CLEARLY = 2  # standard errors by which a lasso must predict better than the best refit
_PRUNINGS = 3  # rounds of refitting and dropping small entries
_LSQR_TOL, _LSQR_STEPS = 1e-4, 150  # the next round goes on from there
_MOST_LEVERAGE = 0.9  # keeps the leave-one-out residuals finite where the lasso interpolates


class _Point(NamedTuple):
    """The lasso at one penalty."""

    x: Array
    fitted: Array
    """A x."""
    penalty: float
    is_refitted: bool = False
    converged: bool = True


class HuberLasso:
    """Minimises Σ huber(y − A x) + penalty ‖x‖₁. The intercept has no penalty.

    Huber's loss is the lasso with one more column for each row, whose entry is that row's outlier.
    Those columns get the typical norm of A's, which ties the loss's knee to the penalty.
    """

    def __init__(
        self, matrix: MatrixFree, intercept: int | None, target: Target, are_alike: bool
    ) -> None:
        """``are_alike`` says that columns can stand in for each other, which takes more work."""
        self._are_alike, self._tol = are_alike, _TOL_IF_ALIKE if are_alike else _TOL
        self._matrix, self._target, self._y = matrix, target, target.y
        self._is_penalised = np.arange(matrix.shape[1]) != intercept
        typical = float(matrix.column_powers[self._is_penalised].mean()) + 1e-300
        self._norm, self._powers = typical**0.5, np.maximum(matrix.column_powers, typical)
        self._total, self._curvature = typical * matrix.shape[1], 1.0
        """The present bound on the loss's curvature, relative to ``_powers``."""

    def fit(self) -> Candidate:
        """Return the fit to all rows, at the penalty that predicts the held-out ones best.

        A lower penalty must gain one standard error, so the sparser of two like fits is kept.
        Refits with different supports can predict alike, so the extended BIC picks among those.
        """
        y, every = self._y, np.ones(len(self._y), bool)
        is_used = np.bincount(self._target.held, minlength=len(y)) == 0
        largest = float(np.abs(self._matrix.adjoint((y * is_used)[None])).max())
        best = point = _Point(np.zeros(self._matrix.shape[1], y.dtype), 0 * y, largest)
        refit = None
        while (point.penalty / self._norm) ** 2 > max(
            self._held_score(best).inlier_var, _EXACT * abs2(best.fitted).mean()
        ):
            point = self._minimise(point, _RATIO * point.penalty, is_used)
            best = point if self._predicts_better(point, best) else best
            if self._are_alike and 0 < _ROWS_PER_ENTRY * np.count_nonzero(point.x) < len(y):
                new = self._refit(point, is_used)
                refit = min(refit or new, new, key=lambda each: self._bic(each, is_used))
        if refit and not self._predicts_better(best, refit, _CLEARLY):
            return self._as_candidate(self._refit(refit, every), refit)
        return self._as_candidate(self._minimise(best, best.penalty, every), best)

    def _held_score(self, point: _Point) -> Score:
        """Return the score of a point's residuals in the held-out rows."""
        held = self._target.held
        return plain_score((self._y - point.fitted)[held], self._target.on_rows(held))

    def _predicts_better(self, new: _Point, old: _Point, errors: float = 1) -> bool:
        """Say whether a point gains so many standard errors over another on the held-out rows."""
        gains = self._held_score(new).log_density - self._held_score(old).log_density
        return bool(gains.sum() > errors * gains.std() * len(gains) ** 0.5)

    def _bic(self, point: _Point, rows: Array) -> float:
        """Return the extended BIC of Chen and Chen (2008) in nats, with the robust likelihood."""
        (m, n), residuals = self._matrix.shape, (self._y - point.fitted)[rows]
        found = plain_score(residuals, self._target.on_rows(rows), rounding_of(point.fitted))
        return np.count_nonzero(point.x) * np.log(n * m**0.5) - found.log_density.sum()

    def _minimise(self, start: _Point, penalty: float, is_used: Array) -> _Point:
        """Run FISTA on some rows from an earlier point. Backtracking finds its step length."""
        matrix, knee, age = self._matrix, penalty / self._norm + 1e-300, 0
        x, fitted = ahead, fitted_ahead = start.x, start.fitted
        for _ in range(_MOST_STEPS):
            pull = matrix.adjoint((winsorise(self._y - fitted_ahead, knee) * is_used)[None])[0]
            self._curvature *= _RELAX
            while True:
                lengths = 1 / (self._curvature * self._powers)
                moved = ahead + lengths * pull
                new = moved - winsorise(moved, penalty * lengths + 1e-300) * self._is_penalised
                new_fitted, step = matrix @ new, new - ahead
                met, bound = abs2(new_fitted - fitted_ahead).sum(), abs2(step) @ (1 / lengths)
                if met <= bound + ROUNDING * abs2(new_fitted).sum() or not bound:
                    break
                self._curvature *= _HEADROOM * met / bound
            age = 0 if np.vdot(step / lengths, new - x).real < 0 else age + 1
            ahead = new + age / (age + 3) * (new - x)
            fitted_ahead = new_fitted + age / (age + 3) * (new_fitted - fitted)
            x, fitted = new, new_fitted
            if abs2(step / lengths).sum() <= (self._tol * penalty) ** 2 * np.count_nonzero(x):
                return _Point(x, fitted, penalty)
        return _Point(x, fitted, penalty, converged=False)

    def _refit(self, lasso: _Point, is_used: Array) -> _Point:
        """Return least squares on a lasso's support and inliers, less the entries that stay small.

        An entry is small if it is below the amount by which the lasso shrinks it.
        """
        x, fitted, knee = lasso.x, lasso.fitted, lasso.penalty / self._norm
        for _ in range(_PRUNINGS):
            rows = is_used & (np.abs(self._y - fitted) <= knee)
            x = x + self._least_squares(x != 0, rows, self._y - fitted)
            is_small = (np.abs(x) * self._powers < lasso.penalty) & self._is_penalised
            x = np.where(is_small, 0, x)
            fitted = self._matrix @ x
        return lasso._replace(x=x, fitted=fitted, is_refitted=True)

    def _least_squares(self, columns: Array, rows: Array, data: Array) -> Array:
        """Return the least-squares fit of some columns to some rows of the data, by LSQR."""
        matrix, scales = self._matrix, columns / np.sqrt(self._powers)
        part = LinearOperator(
            matrix.shape,
            lambda x: (matrix @ (x * scales)) * rows,
            lambda u: matrix.adjoint((u * rows)[None])[0] * scales,
            dtype=self._y.dtype,
        )
        return scales * lsqr(part, data * rows, atol=_LSQR_TOL, iter_lim=_LSQR_STEPS)[0]

    def _as_candidate(self, point: _Point, trained: _Point) -> Candidate:
        """Return a point as a candidate, given the one that was fitted without held-out rows.

        Its degrees of freedom are its non-zeros (Zou, Hastie and Tibshirani 2007), and all rows
        get the same leverage. A non-zero's variance is that of a lone column, plus its shrinkage.
        What the held-out rows have in error beyond the others is spread over all entries.
        """
        x, residuals, (m, n) = point.x, self._y - point.fitted, self._matrix.shape
        error = self._held_score(trained).inlier_var
        leverage, share = min(np.count_nonzero(x) / m, _MOST_LEVERAGE), np.mean(x != 0) + 0.5 / n
        loo = Gaussians(residuals / (1 - leverage), np.full(m, error * leverage))
        found = score(loo, self._target)
        kept, lone_var = found.outlier < 0.5, error / self._powers
        shrinkage = 0 if point.is_refitted else point.penalty / self._powers
        x_var = np.where(x != 0, lone_var + shrinkage**2, lone_var * share)
        x_var += max(error - plain_score(residuals, self._target).inlier_var, 0) * m / self._total
        signal = 1 - min(float(share), 1), float(abs2(x).mean() / share) + 1e-200
        return Candidate(
            method=Method.LASSO,
            x=x,
            x_var=x_var,
            support=bic_support(x, x_var, m),
            loo=loo,
            score=found,
            held_out=(self._y - trained.fitted)[self._target.held],
            converged=point.converged,
            stalled=not point.converged,
            prior_var=np.full(n, np.inf),
            noise_var=np.where(kept, found.inlier_var, np.inf),
            signal=BernoulliGaussian(*signal, circular=np.iscomplexobj(x)),
            noise=contaminated_normal(found.inlier_var, residuals, kept),
        )
