"""A candidate: one fit to one right-hand side, with the score by which it is selected.

The score is the leave-one-out log predictive density. Every candidate's residuals get the same
model, Gaussian inliers and Cauchy outliers, so that what is compared is how well each predicts, and
not how freely it describes the noise. Being a density, it puts a price on calling rows outliers,
and on a prediction's own variance. Behind a sensor it is the log probability of each interval.
"""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2, weighted_median
from pipeline.fitting.residuals import ExactResiduals, IntervalResiduals
from pipeline.inference.initial import GAUSSIAN_MEDIAN
from pipeline.inference.learning import GroupPriors, tie_floor
from pipeline.inference.messages import Gaussians
from pipeline.priors import Prior
from pipeline.sensors.intervals import Intervals

MANY_ROWS = 30
"""On fewer rows than this, a sparse x that fits well is often found by chance."""
ROUNDING = 1e-22
"""Residuals with this share of the power of the data are rounding error. It leaves 11 digits."""

OUTLIER_SCALE = 4.0  # deviations of the inliers: the least scale that keeps the two models apart
_EM_STEPS, _VARIANCE_TOL, _SHARE_TOL = 30, 0.005, 0.03  # the score moves little beyond these
# A row's leverage counts as 1 if its leave-one-out variance is so many times the typical one.
# In least squares that is a leverage of about 0.97.
_LEVERAGE_ONE = 30.0
# A support is clear if it has under 60% of the entries, and the entries that are expected to be
# on the wrong side of it number under 30% of its size.
_MOST_NONZERO, _MOST_UNCLEAR = 0.6, 0.3
_AMBIGUOUS = 0.1  # alternative supports that move x by this share of its norm make it ambiguous


@dataclass(frozen=True, eq=False)
class Target:
    """One right-hand side, in the units of the design."""

    y: Array
    offset: complex
    """What was taken off the user's y, and belongs to the intercept."""
    offset_var: float
    """The variance of that offset, where it is an earlier fit's estimate."""
    tie_weights: Array | None
    """Where y has many ties: one over the number of measurements that share each one's value."""
    floor: float
    """The least variance that the noise can be said to have, given the rounding of y."""
    noise_median: complex
    """The median of a given noise, and 0 for a learned one."""
    held: Array
    """The rows that every candidate is first fitted without, if any."""
    intervals: Intervals | None = None
    """Behind a sensor: where A x + w lay, relative to y, whose values only stand for them."""
    is_scale_free: bool = False
    """Whether y has only signs, and no prior is given, so that any size of x fits as well."""

    def misfits(self, residuals: Array) -> Array:
        """Return residuals as they are or, behind a sensor, as distances from the intervals."""
        return self.intervals.less(-residuals).nearest_zero() if self.intervals else residuals

    @property
    def tied(self) -> Array:
        """Which rows hold the commonest value, if y has many ties."""
        weights = self.tie_weights
        return np.zeros(len(self.y), bool) if weights is None else weights == weights.min()

    def on_rows(self, rows: Array) -> "Target":
        """Return the target for some of the rows."""
        ties = None if self.tie_weights is None else self.tie_weights[rows]
        own = self.intervals and self.intervals.take(rows)
        return replace(self, y=self.y[rows], tie_weights=ties, held=np.arange(0), intervals=own)


class Score(NamedTuple):
    """What the model of the leave-one-out residuals says of each row."""

    log_density: Array
    outlier: Array
    """Its probability of being an outlier."""
    inlier_var: float
    """The variance of the noise without its outliers."""
    rounding: float
    """The variance of the fit's own rounding error, below which ``inlier_var`` was not let fall."""


def rounding_of(fitted: Array) -> float:
    """Return the variance of the rounding error in a fit's A x."""
    return ROUNDING * float(abs2(fitted).max())


def score(loo: Gaussians, target: Target, rounding: float = 0.0) -> Score:
    """Fit Gaussian inliers and Cauchy outliers to leave-one-out residuals, by EM."""
    r, t = loo.mean - target.noise_median, np.broadcast_to(loo.var, loo.mean.shape)
    model = IntervalResiduals(r, target.intervals) if target.intervals else ExactResiduals(r)
    ties = None if target.intervals else target.tie_weights
    power, least = abs2(r), abs2(target.misfits(r))
    floor, order, typical_t = max(target.floor, rounding), np.argsort(least), np.median(t)
    if ties is None:
        middle = float(np.median(power - GAUSSIAN_MEDIAN * t))
    else:
        middle, floor = weighted_median(power - t, ties), max(floor, tie_floor(power, t, ties))
    variance, share, outlier_power = max(middle / GAUSSIAN_MEDIAN, floor), 0.1, 0.0
    for _ in range(_EM_STEPS):
        total = variance + t
        wide = outlier_power + OUTLIER_SCALE**2 * total
        inside, pull, information = model.gaussian(total)
        inside, outside = math.log(1 - share) + inside, math.log(share) + model.cauchy(wide)
        density = np.logaddexp(inside, outside)
        outlier = np.exp(outside - density)
        weights, count = np.exp(inside - density) * (total.min() / total) ** 2, outlier.sum()
        last_variance, last_share = variance, share
        excess = weights @ (pull - information * t) / ((weights * information).sum() + 1e-300)
        variance = max(excess, floor, variance / 100)
        share = min((count + 0.3) / (len(power) + 1), 0.5)  # never none, and never a majority
        median_outlier = order[np.searchsorted(outlier[order].cumsum(), count / 2)]
        outlier_power = least[median_outlier] * (count > 0.5)
        is_steady = abs(variance - last_variance) < _VARIANCE_TOL * (variance + typical_t)
        if is_steady and abs(share / last_share - 1) < _SHARE_TOL:
            break
    return Score(density, outlier, float(variance), rounding)


def plain_score(residuals: Array, target: Target, rounding: float = 0.0) -> Score:
    """Return the score of residuals that have no variances of their own, as held-out ones."""
    return score(Gaussians(residuals, np.zeros(1)), target, rounding)


class Method(StrEnum):
    """How a candidate was fitted."""

    REGRESSION = "regression"
    RIDGE = "ridge"
    INVERSE = "inverse"
    LASSO = "lasso"
    VAMP = "vamp"

    @property
    def is_dense(self) -> bool:
        """Whether it takes every entry of x to be non-zero."""
        return self not in (Method.LASSO, Method.VAMP)


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """One fit with its score, in the units of the design."""

    method: Method
    x: Array
    x_var: Array
    support: Array
    loo: Gaussians
    """The leave-one-out residuals: each y less its prediction from the rest, with its variance."""
    score: Score
    prior_var: Array
    noise_var: Array
    """With ``prior_var``, a Gaussian model with the same posterior. A rejected row has infinity."""
    signal: Prior | GroupPriors
    noise: Prior
    held_out: Array | None = None
    """The residuals in the target's held-out rows, from before those rows were fitted too."""
    form: str | None = None
    """The form of the messages, or None for a direct fit."""
    iterations: int = 1
    converged: bool = True
    diverged: bool = False
    stalls: int = 0
    """The number of its iterations whose linear solve ran out of steps."""
    stalled: bool = False
    """Whether the run stood still only because of that."""
    cycled: bool = False
    """Whether the run ended in a limit cycle, whose average x is."""
    to_x: Gaussians | None = None
    """A run's last message to x: what the measurements say of each entry."""
    iterates: list[Array] = field(default_factory=list)
    alternative_var: Array | None = None
    """The part of each variance that stands for other supports which explain y about as well."""
    disputed: Array = field(default_factory=lambda: np.arange(0))
    """Rows, worst first, on whose being outliers it disagrees with a fit that predicts better."""
    deficient_rank: int | None = None
    """The rank of A, if this is a regression and A's columns are linearly dependent."""
    is_sensed: bool = False
    """Whether the measurements are intervals, which say less than exact values would."""
    scale_shift: Array | None = None
    """What one standard error in the scale of a learned noise does to x, behind a sensor."""
    number: int = -1
    """Its place in the record of the search."""

    @property
    def is_outlier(self) -> Array:
        """Which rows are more likely outliers than not."""
        return self.score.outlier > 0.5

    @property
    def loo_error(self) -> float:
        """The variance of a typical inlier's leave-one-out residual."""
        return self.score.inlier_var + float(np.median(self.loo.var))

    @property
    def has_leverage_one(self) -> Array:
        """Which inliers the other rows hardly predict, and so cannot check."""
        return (self.loo.var > _LEVERAGE_ONE * self.loo_error) & ~self.is_outlier

    @property
    def residual_dof_share(self) -> float:
        """The residual degrees of freedom over the number of rows: near 0 if x interpolates y."""
        noise = self.noise_var if self.is_sensed else self.score.inlier_var
        return float(np.mean(noise / (noise + self.loo.var)))

    @property
    def is_clearly_sparse(self) -> bool:
        """Whether it is clear which entries are zero, with at least two rows for each other one."""
        size, unclear = self.support.sum(), np.minimum(self.support, 1 - self.support).sum()
        is_sparse = not self.method.is_dense and self.support.mean() < _MOST_NONZERO
        return bool(is_sparse and unclear < _MOST_UNCLEAR * size and 2 * size < len(self.loo.mean))

    @property
    def is_ambiguous(self) -> bool:
        """Whether another support, with a clearly different x, explains y about as well."""
        spread = self.alternative_var
        return spread is not None and spread.sum() > _AMBIGUOUS**2 * abs2(self.x).sum()
