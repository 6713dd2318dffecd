"""Moments of a normal variable truncated at zero, free of cancellation in the far tail.

Throughout, Z is N(−a, 1) restricted to z > 0. For a large ``a`` it is concentrated near zero.
"""

from functools import cache

import numpy as np
from scipy.special import erfcx, log_ndtr

from pipeline.arrays import Array

# The range of a in the hazard's table. Below it the hazard is under 1e-195, and is held constant.
# Above it a continued fraction takes over, as the direct variance loses a factor a⁴ of precision.
_TABLE_LOW, _TABLE_HIGH = -30.0, 20.0
_NODES_PER_UNIT = 256  # the cubics' error falls as the fourth power of this, and the table grows


def truncated_moments(a: Array) -> tuple[Array, Array, Array]:
    """Return the normal hazard φ(a)/Φ(−a) (the inverse Mills ratio), and Z's mean and variance."""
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
    """Return φ(a)/Φ(−a), with a clipped to the table's range.

    It is the Taylor cubic about the nearest node, which takes a third of the time of ``erfcx``.
    """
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
    """Return the hazard's Taylor coefficients at each node, highest first, in units of the step."""
    a = np.arange(_TABLE_LOW * _NODES_PER_UNIT, _TABLE_HIGH * _NODES_PER_UNIT + 1) / _NODES_PER_UNIT
    value = (2 / np.pi) ** 0.5 / erfcx(a * 0.5**0.5)
    mean = value - a
    first = value * mean
    second = first * mean + value * (first - 1)
    third = second * (mean + value) + 2 * first * (first - 1)
    return np.array([third / 6, second / 2, first, value]) / _NODES_PER_UNIT ** np.c_[3:-1:-1]


def log_normaliser(a: Array) -> Array:
    """Return log ∫₀^∞ exp(−a z − z²/2) dz, the log of Z's normalising constant."""
    if_positive = np.log(erfcx(np.maximum(a, 0) * 0.5**0.5) / 2)
    if_negative = log_ndtr(-np.minimum(a, 0)) + a * a / 2
    return np.where(a > 0, if_positive, if_negative) + np.log(2 * np.pi) / 2
