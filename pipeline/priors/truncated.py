"""Moments of a normal variable cut off at zero, free of cancellation in the far tail.

Z has the density of N(−a, 1) on z > 0, so a large ``a`` presses it against zero.
"""

from functools import cache

import numpy as np
from scipy.special import erfcx, log_ndtr

from pipeline.arrays import Array

_FAR = 20.0  # the direct variance loses a factor a⁴ of precision; from here a series is better
_FREE, _PER_UNIT = -30.0, 256  # below that the hazard is under 1e-195, and is left there


def half_line(a: Array) -> tuple[Array, Array, Array]:
    """Return the hazard φ(a)/Φ(−a), which is 1/mass, and the mean and variance of Z."""
    hazard = _hazard(a)
    mean = hazard - a
    variance = 1 - mean * hazard
    far = a > _FAR
    if far.any():
        edge = a[far]
        fraction = np.zeros_like(edge)
        for k in range(9, 1, -1):  # Laplace's continued fraction for the Mills ratio
            fraction = k / (edge + fraction)
        mean[far] = near_zero = 1 / (edge + fraction)
        hazard[far] = edge + near_zero
        variance[far] = near_zero * (fraction - near_zero)
    return hazard, mean, variance


def _hazard(a: Array) -> Array:
    """A cubic from the nearest node of a table, at a third of the cost of ``erfcx``."""
    place = np.fmin(np.fmax(a, _FREE), _FAR)
    place *= _PER_UNIT
    nodes = np.rint(place)
    place -= nodes
    nodes -= _FREE * _PER_UNIT
    index, (hazard, *lower) = nodes.astype(np.intp), _cubics()
    hazard = hazard.take(index, mode="clip")
    for coefficient in lower:
        hazard *= place
        hazard += coefficient.take(index, mode="clip")
    return hazard


@cache
def _cubics() -> Array:
    """Taylor coefficients, highest first, at each node."""
    a = np.arange(_FREE * _PER_UNIT, _FAR * _PER_UNIT + 1) / _PER_UNIT
    value = (2 / np.pi) ** 0.5 / erfcx(a * 0.5**0.5)
    mean = value - a
    slope = value * mean
    bend = slope * mean + value * (slope - 1)
    twist = bend * (mean + value) + 2 * slope * (slope - 1)
    return np.array([twist / 6, bend / 2, slope, value]) / _PER_UNIT ** np.c_[3:-1:-1]


def log_mass(a: Array) -> Array:
    """Return log ∫₀^∞ exp(−a z − z²/2) dz."""
    pressed = np.log(erfcx(np.maximum(a, 0) * 0.5**0.5) / 2)
    free = log_ndtr(-np.minimum(a, 0)) + a * a / 2
    return np.where(a > 0, pressed, free) + np.log(2 * np.pi) / 2
