"""The symbol error rate of a decision from r = symbol + Gaussian noise."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import erfc

from pipeline.arrays import Array, abs2

# The rays from each symbol, the points tried on each, and the steps that refine a boundary between
# two points. They trade time against the narrowest decision region that is seen.
_ANGLES, _RADII, _BISECTIONS = 256, 48, 20
_MAX_RADIUS = 8.0  # standard deviations, past which lies a share of 1e-15 or less
MAX_SYMBOLS = 128
"""The largest alphabet whose rate is computed, since the time grows as the square of its size."""


def symbol_error_rate(
    symbols: Array, weights: Array, t: float, is_complex: bool, estimate: Callable[[Array], Array]
) -> float:
    """Return the probability that ``estimate(r)`` is nearest a wrong symbol, at noise variance t.

    The noise is integrated in polar coordinates around each symbol. Along each ray the decision
    boundaries are found by bisection, and the mass between them is known in closed form. So the far
    tail is as exact as the bulk.
    """
    turns = (np.arange(_ANGLES) + 0.5) / _ANGLES
    directions = math.sqrt(t) * (np.exp(2j * np.pi * turns) if is_complex else np.array([-1, 1]))
    radii, rate = np.linspace(0, _MAX_RADIUS, _RADII), 0.0

    def is_wrong(sent: int, offsets: Array) -> Array:
        """Return whether each of these noise values makes the decision on a symbol wrong."""
        distances = abs2(estimate(symbols[sent] + offsets)[..., None] - symbols)
        return distances.argmin(-1) != sent

    for sent, weight in enumerate(weights):
        wrong = is_wrong(sent, directions[:, None] * radii)
        ray, step = np.nonzero(np.diff(wrong))
        low, high, inside = radii[step], radii[step + 1], wrong[ray, step]
        for _ in range(_BISECTIONS if ray.size else 0):
            middle = (low + high) / 2
            is_inside = is_wrong(sent, directions[ray] * middle) == inside
            low, high = np.where(is_inside, middle, low), np.where(is_inside, high, middle)
        beyond = np.exp(-(high**2)) if is_complex else erfc(high / 2**0.5)
        rate += weight * (wrong[:, 0].sum() + np.where(inside, -beyond, beyond).sum())
    return float(rate / len(directions))
