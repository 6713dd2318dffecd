"""Priors that are to be learned, and the first guess at each."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from pipeline.arrays import Array, abs2


class Learn(Enum):
    """Stands for a prior that is to be learned, from a guess by the median of |y|."""

    SIGNAL = "a spike at zero and one Gaussian"
    NOISE = "four zero-mean Gaussians"


@dataclass(frozen=True, eq=False)
class Guess:
    """A zero-mean Gaussian mixture from which learning starts. A variance of zero is a spike."""

    weights: Array
    variances: Array

    @property
    def family(self) -> Hashable:
        """Rows of one family are learned in one call."""
        return type(self), len(self.weights)


@dataclass(frozen=True, eq=False)
class SignalGuess(Guess):
    """A guess for an x that has an intercept."""

    free: int
    """The intercept's place, which is the same in all rows of a batch."""
    free_var: float


@dataclass(frozen=True, eq=False)
class NoiseGuess(Guess):
    """A guess for a noise that may be skewed."""

    means: Array | None = None
    votes: Array | None = None
    """Where y has many ties: one over the number of measurements that share each one's value."""


SPARSE = (1.0,), (1.0,)
COMPRESSIBLE = (0.6, 0.3, 0.09, 0.01), (0.003, 0.1, 3.0, 100.0)
"""The shares of the non-zeros, and their relative variances."""


def typical_power(y: Array) -> float:
    """Return the power that y would have without its outliers, from the median of |y|."""
    median = np.median(abs2(y)) / (0.693 if np.iscomplexobj(y) else 0.455)
    return float(median or abs2(y).mean() or 1e-100)


def guess_noise(typical: float, largest: float) -> Guess:
    """Reach from well below a typical power up to the largest."""
    variances = [0.01 * typical, 0.1 * typical, typical, max(largest, 10 * typical)]
    return Guess(np.array([0.5, 0.3, 0.15, 0.05]), np.array(variances))


def guess_signal(
    slabs: tuple[tuple[float, ...], ...], power: float, gain: float, shape: tuple[int, int]
) -> Guess:
    """Take as many non-zeros as m measurements can find, and let A x have the given power."""
    active, (shares, sizes) = min(0.9, 0.3 * shape[0] / shape[1]), slabs
    weights = np.append(1 - active, active * np.array(shares))
    return Guess(weights, np.array([0, *sizes]) * (power / (gain * active)))


def first_guess(family: Learn, y: Array, gain: float, n: int) -> Guess:
    """Return the guess that depends on A and y alone."""
    if family is Learn.NOISE:
        return guess_noise(typical_power(y), abs2(y).max())
    return guess_signal(SPARSE, typical_power(y), gain, (len(y), n))
