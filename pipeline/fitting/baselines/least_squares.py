"""Deciding by t tests which rows least squares may keep, in an orthonormal basis."""

import numpy as np
from scipy import linalg, special

from pipeline.arrays import Array, abs2

_ALONE = 1e-7  # a row with less than this of 1 − leverage is checked by no other
_PASSES = 40


class LeastSquares:
    """The fit to the rows in ``kept``. A direction that they leave open stays as it was."""

    def __init__(self, basis: Array, residuals: Array, kept: Array, least: float) -> None:
        self.kept, dropped = kept, basis[~kept]
        self.root, self.spread = np.eye(basis.shape[1]), basis
        if len(dropped):
            gram = (1 + 1e-12) * self.root - dropped.conj().T @ dropped
            self.root = linalg.solve_triangular(linalg.cholesky(gram), self.root)
            self.spread = basis @ self.root
        self.move = np.zeros(basis.shape[1], basis.dtype)
        for _ in range(2):  # the second mends rounding
            step = self.root @ (np.where(kept, residuals, 0).conj() @ self.spread).conj()
            self.move, residuals = self.move + step, residuals - basis @ step
        self.residuals, leverage = residuals, abs2(self.spread).sum(1)
        self.slack = np.where(kept, np.maximum(1 - leverage, 1e-15), 1 + leverage)
        """A residual's variance, in units of the noise's."""
        self.reach = leverage / np.where(kept, self.slack, 1)
        """The variance with which the other kept rows predict each row, in the same units."""
        # A far row gets little credit for being far, or a group of them would creep in one by one.
        self.allowed = np.minimum(self.slack, 1.5 * (1 + np.median(self.reach)))
        self.is_alone = kept & (self.slack < _ALONE)
        self.freedom = int(kept.sum()) - basis.shape[1] + int((leverage > 1e9).any())
        self.squares = float(abs2(residuals[kept]).sum()) + least * max(self.freedom, 1)
        self.variance = self.squares / max(self.freedom, 1)

    def soften(self, basis: Array) -> None:
        """Where there are gross outliers there are mild ones: weigh the kept rows by that chance.

        A mild outlier has three times the deviation.
        """
        half = 1.0 if np.iscomplexobj(basis) else 0.5
        prior_odds = np.log(min(float(np.mean(~self.kept)), 0.1)) - half * np.log(9)
        for _ in range(5):
            squares = abs2(self.residuals) / self.variance
            weights = self.kept * (1 - 8 / 9 * special.expit(prior_odds + half * 8 / 9 * squares))
            step = self.root @ ((weights * self.residuals).conj() @ self.spread).conj()
            self.move, self.residuals = self.move + step, self.residuals - basis @ step

    def surprise(self, alarms: float) -> Array:
        """Return each row's squared t statistic against the other kept rows, over its limit."""
        own = np.where(self.is_alone, 0, abs2(self.residuals) / self.allowed)
        inside = own * (self.freedom - 1) / np.maximum(self.squares - own, 1e-12 * self.squares)
        limits = [self._limit(self.freedom - 1, alarms), self._limit(self.freedom, alarms)]
        return np.where(self.kept, inside / limits[0], own / self.variance / limits[1])

    def _limit(self, freedom: int, alarms: float) -> float:
        """The rows were chosen to agree, which a few degrees of freedom pay for."""
        parts = 1 + np.iscomplexobj(self.residuals)
        freedom_left = max(freedom - 2, freedom / 2, 0.1)
        return special.fdtri(parts, parts * freedom_left, 1 - alarms / len(self.kept))


def settle(columns: Array, y: Array, kept: Array, least: float, alarms: float) -> LeastSquares:
    """Let in the rows that agree with the kept ones, and put out those that do not."""
    seen = set()
    for _ in range(_PASSES):
        fit = LeastSquares(columns, y, kept, least)
        surprise = fit.surprise(alarms)
        changing = np.flatnonzero((surprise > 1) == kept)
        if not changing.size or kept.tobytes() in seen:
            break
        seen.add(kept.tobytes())
        urgency = np.where(kept, surprise, 1 / (1 + abs2(fit.residuals) / fit.variance))
        kept = kept.copy()
        kept[_unopposed(fit, changing, urgency)] ^= True
    return fit


def _unopposed(fit: LeastSquares, rows: Array, urgency: Array) -> Array:
    """Of rows that mostly check each other, only the most urgent may change sides in one pass."""
    is_heavy = np.abs(fit.slack[rows] - 1) > 0.2
    heavy = rows[is_heavy][np.argsort(-urgency[rows[is_heavy]], kind="stable")]
    scaled = fit.spread[heavy] / np.sqrt(fit.slack[heavy])[:, None]
    opposed = np.tril(np.abs(scaled @ scaled.conj().T) > 0.4, -1).any(1)
    return np.concatenate([rows[~is_heavy], heavy[~opposed]])


def chance(fit: LeastSquares, larger: LeastSquares) -> float:
    """Return how many of the ways to drop so many rows would be as good under Gaussian noise."""
    rows, count = int(larger.kept.sum()), int(larger.kept.sum() - fit.kept.sum())
    if count < 1 or fit.freedom < 1:
        return np.inf
    half = 1.0 if np.iscomplexobj(fit.residuals) else 0.5
    each = special.betainc(half * fit.freedom, half * count, min(fit.squares / larger.squares, 1))
    # Rows that all lie far out were picked from among those that do.
    dropped = larger.kept & ~fit.kept
    far = int((fit.reach[larger.kept] >= fit.reach[dropped].min()).sum())
    ways = min(_log_choose(rows, count), _log_choose(far, count) + np.log(rows))
    return float(np.exp(min(np.log(each) + ways, 100))) if each else 0.0


def _log_choose(rows: int, count: int) -> float:
    return float(-special.betaln(count + 1, max(rows - count, 0) + 1) - np.log(rows + 1))
