"""Moments of a normal variable cut off at zero, free of cancellation in the far tail.

Z has the density of N(−a, 1) on z > 0, so a large ``a`` presses it against zero.
"""

from functools import cache

import numpy as np
from scipy.special import erfcx, log_ndtr

from pipeline.arrays import Array

_TABLE_HIGH = (
    20.0  # the direct variance loses a factor a⁴ of precision; from here a series is better
)
_TABLE_LOW, _NODES_PER_UNIT = -30.0, 256  # below that the hazard is under 1e-195, and is left there


def truncated_moments(a: Array) -> tuple[Array, Array, Array]:
    """Return the hazard φ(a)/Φ(−a), which is 1/mass, and the mean and variance of Z."""
    hazard = _hazard(a)
    mean = hazard - a
    variance = 1 - mean * hazard
    far = a > _TABLE_HIGH
    if far.any():
        a_far = a[far]
        fraction = np.zeros_like(a_far)
        for k in range(9, 1, -1):  # Laplace's continued fraction for the Mills ratio
            fraction = k / (a_far + fraction)
        mean[far] = tail_mean = 1 / (a_far + fraction)
        hazard[far] = a_far + tail_mean
        variance[far] = tail_mean * (fraction - tail_mean)
    return hazard, mean, variance


def _hazard(a: Array) -> Array:
    """A cubic from the nearest node of a table, at a third of the cost of ``erfcx``."""
    offset = np.fmin(np.fmax(a, _TABLE_LOW), _TABLE_HIGH)
    offset *= _NODES_PER_UNIT
    nodes = np.rint(offset)
    offset -= nodes
    nodes -= _TABLE_LOW * _NODES_PER_UNIT
    index, (hazard, *lower) = nodes.astype(np.intp), _hazard_table()
    hazard = hazard.take(index, mode="clip")
    for coefficient in lower:
        hazard *= offset
        hazard += coefficient.take(index, mode="clip")
    return hazard


@cache
def _hazard_table() -> Array:
    """Taylor coefficients, highest first, at each node."""
    a = np.arange(_TABLE_LOW * _NODES_PER_UNIT, _TABLE_HIGH * _NODES_PER_UNIT + 1) / _NODES_PER_UNIT
    value = (2 / np.pi) ** 0.5 / erfcx(a * 0.5**0.5)
    mean = value - a
    first = value * mean
    second = first * mean + value * (first - 1)
    third = second * (mean + value) + 2 * first * (first - 1)
    return np.array([third / 6, second / 2, first, value]) / _NODES_PER_UNIT ** np.c_[3:-1:-1]


def log_normaliser(a: Array) -> Array:
    """Return log ∫₀^∞ exp(−a z − z²/2) dz."""
    if_positive = np.log(erfcx(np.maximum(a, 0) * 0.5**0.5) / 2)
    if_negative = log_ndtr(-np.minimum(a, 0)) + a * a / 2
    return np.where(a > 0, if_positive, if_negative) + np.log(2 * np.pi) / 2
