"""Moments of a normal variable cut off at zero, free of cancellation in the far tail.

Z has the density of N(−a, 1) on z > 0, so a large ``a`` presses it against zero.
"""

import numpy as np
from scipy.special import erfcx, log_ndtr

from pipeline.arrays import Array

_FAR = 20.0  # the direct variance loses a factor a⁴ of precision; from here a series is better


def half_line(a: Array) -> tuple[Array, Array, Array]:
    """Return the hazard φ(a)/Φ(−a), which is 1/mass, and the mean and variance of Z."""
    hazard = (2 / np.pi) ** 0.5 / erfcx(a * 0.5**0.5)
    mean = hazard - a
    variance = 1 - mean * hazard
    far = a > _FAR
    if far.any():
        edge = a[far]
        fraction = np.zeros_like(edge)
        for k in range(9, 1, -1):  # Laplace's continued fraction for the Mills ratio
            fraction = k / (edge + fraction)
        mean[far] = near_zero = 1 / (edge + fraction)
        variance[far] = near_zero * (fraction - near_zero)
    return hazard, mean, variance


def log_mass(a: Array) -> Array:
    """Return log ∫₀^∞ exp(−a z − z²/2) dz."""
    pressed = np.log(erfcx(np.maximum(a, 0) * 0.5**0.5) / 2)
    free = log_ndtr(-np.minimum(a, 0)) + a * a / 2
    return np.where(a > 0, pressed, free) + np.log(2 * np.pi) / 2
