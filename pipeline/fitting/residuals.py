"""The likelihoods that the score gives to residuals: Gaussian for inliers, Cauchy for outliers."""

import math

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.priors.mixture import half_dimension
from pipeline.sensors.intervals import Intervals
from pipeline.sensors.posterior import truncate


class ExactResiduals:
    """Residuals that are known exactly, whose likelihoods are densities."""

    def __init__(self, residuals: Array) -> None:
        self._power, self._half = abs2(residuals), half_dimension(residuals)

    def gaussian(self, variance: Array) -> tuple[Array, Array, Array | float]:
        """Return the log-likelihoods, the squared conditional means, and the shares that are known.

        The likeliest variance is the ratio of the sums of the last two.
        """
        power, half = self._power, self._half
        return -half * (power / variance + np.log(variance * (math.pi / half))), power, 1.0

    def cauchy(self, square: Array) -> Array:
        """Return the log-likelihoods under a Cauchy distribution with this squared scale."""
        return self._half * (np.log(square) - 2 * np.log(square + self._power)) - math.log(math.pi)


class IntervalResiduals:
    """Residuals that are known to lie in intervals, whose likelihoods are probabilities."""

    def __init__(self, residuals: Array, intervals: Intervals) -> None:
        self._residuals, self._intervals = residuals, intervals
        self._ends, self._widths = intervals.less(-residuals), intervals.high - intervals.low

    def gaussian(self, variance: Array) -> tuple[Array, Array, Array | float]:
        """Return what ``ExactResiduals.gaussian`` does."""
        seen = truncate(self._intervals, self._residuals[None], variance[None])
        return seen.log_mass[0], abs2(seen.shift[0]), np.maximum(1 - seen.kept[0], 0)

    def cauchy(self, square: Array) -> Array:
        """Return the log-likelihoods under a Cauchy distribution on each axis."""
        scale = np.sqrt(square / len(self._widths))
        low, high = self._ends.times(1 / scale)
        near, is_bounded = np.maximum(low, -high), np.isfinite(self._widths)
        length = np.where(is_bounded, self._widths / scale, 1)
        # The difference of two arctangents, as one that does not cancel.
        angle = np.arctan2(length, np.where(is_bounded, 1 + near * (near + length), near))
        mass = np.where(length > 0, angle, 1 / (scale * (1 + near * near)))
        return np.log(mass / math.pi).sum(0)
