"""The posterior of A x, given that A x plus a Gaussian mixture lies in an interval.

Let z = A x arrive as N(p, t). Under a component of variance v, z + w is N(p, t + v), and the
interval truncates it. With that truncated normal's mean p + shift and variance (t + v) · kept, z
has the mean p + shift · t / (t + v) and the variance t (v + t · kept) / (t + v). The components mix
by their weights times the interval's probabilities. An exact value is an interval of no width.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.priors.base import MIN_LOG_WEIGHT
from pipeline.priors.truncated import truncated_moments
from pipeline.sensors.intervals import Intervals, from_axes, on_axes

_LOG_ROOT = math.log(2 * math.pi) / 2
_FAR = 9.0  # deviations: the normal's tail beyond them, 1e-19, is lost in rounding
# Where the log density changes by less than about this over an interval, the closed form cancels.
# A series takes over, whose first neglected term is below 1e-6 of the variance.
_NARROW = 0.1


class Truncated(NamedTuple):
    """What its interval says of each measurement, under each Gaussian along the first axis."""

    log_mass: Array
    """The log probability of the interval or, for an exact value, its log density."""
    shift: Array
    """The mean of A x + w in the interval, less its mean beforehand."""
    kept: Array
    """Its variance in the interval, over ``total``."""
    total: Array
    """Its variance beforehand, t + v."""

    @property
    def power(self) -> Array:
        """The mean square of A x + w about its mean beforehand."""
        return abs2(self.shift) + self.kept * self.total

    def shares(self, log_weights: Array | float) -> Array:
        """Return the posterior probability of each component."""
        logits = self.log_mass + log_weights
        logits -= logits.max(0)
        np.exp(np.maximum(logits, MIN_LOG_WEIGHT, out=logits), out=logits)
        logits /= logits.sum(0)
        return logits

    def posterior(self, shares: Array, t: Array, variances: Array) -> tuple[Array, Array]:
        """Return the posterior mean of A x, less its mean beforehand, and its variance."""
        gain = t / self.total
        centres = gain * self.shift
        mean = (shares * centres).sum(0)
        spread = gain * (variances + t * self.kept) + abs2(centres - mean)
        return mean, (shares * spread).sum(0)


def truncate(intervals: Intervals, r: Array, total: Array) -> Truncated:
    """Restrict Gaussians of the variances ``total`` to intervals that are given relative to y.

    r is y less the Gaussians' means. Both arrays have a first axis of components, which may have
    the length 1. For complex data each axis is restricted, with half of the variance.
    """
    (low, high), axes = (each[:, None] for each in intervals), on_axes(r)
    lower, upper = low + axes, -(high + axes)
    deviation = np.sqrt(total / len(axes))
    log_mass, mean, kept = _standard(np.maximum(lower, upper), high - low, 1 / deviation)
    mean *= np.where(lower < upper, -deviation, deviation)
    if len(axes) == 1:
        return Truncated(log_mass[0], mean[0], kept[0], total)
    return Truncated(log_mass.sum(0), from_axes(mean), kept.mean(0), total)


def _standard(near: Array, width: Array, scale: Array) -> tuple[Array, Array, Array]:
    """Return the log mass, mean and variance of N(0, 1) on scale · (near, near + width).

    The interval's middle must not be negative.
    """
    a = np.maximum(near * scale, -_FAR)
    length = np.minimum(width * scale, _FAR - np.minimum(a, 0))
    is_narrow = length * (np.abs(a) + 1) < _NARROW
    if not is_narrow.any():
        return _by_difference(a, length)
    found = _by_series(a, length, np.where(width > 0, width, 1) * scale)
    if (wide := np.flatnonzero(~is_narrow)).size:
        for whole, part in zip(found, _by_difference(a.take(wide), length.take(wide)), strict=True):
            whole.put(wide, part)
    return found


def _by_difference(a: Array, length: Array) -> tuple[Array, Array, Array]:
    """Return those of the tail beyond a, less the tail beyond a + length."""
    (hazard, far_hazard), (mean, far_mean), (var, far_var) = truncated_moments(
        np.stack([a, a + length])
    )
    beyond = np.exp(np.maximum(length * (-0.5 * length - a), MIN_LOG_WEIGHT))
    beyond *= hazard / far_hazard
    inside, gap = 1 - beyond, length + far_mean - mean
    pull = beyond / inside * gap
    log_mass = np.log(inside / hazard) - (0.5 * a * a + _LOG_ROOT)
    return log_mass, hazard - pull, (var - beyond * far_var - pull * gap) / inside


def _by_series(a: Array, length: Array, measure: Array) -> tuple[Array, Array, Array]:
    """Return those of a narrow interval, whose mass is its mean density times ``measure``."""
    middle, flat = a + length / 2, length * length / 12
    square = middle * middle
    log_mass = np.log(measure) - (square / 2 + _LOG_ROOT) + (square - 1) * flat / 2
    mean = middle * (1 - flat * (1 - flat * (square + 2) / 5))
    return log_mass, mean, flat * (1 - flat * (3 * square + 2) / 5)
