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
class InitialMixture:
    """A zero-mean Gaussian mixture from which learning starts. A variance of zero is a spike."""

    weights: Array
    variances: Array

    @property
    def family(self) -> Hashable:
        """Rows of one family are learned in one call."""
        return type(self), len(self.weights)


@dataclass(frozen=True, eq=False)
class InitialSignal(InitialMixture):
    """A guess for an x that has an intercept."""

    free: int
    """The intercept's place, which is the same in all rows of a batch."""
    free_var: float


@dataclass(frozen=True, eq=False)
class InitialNoise(InitialMixture):
    """A guess for a noise that may be skewed."""

    means: Array | None = None
    tie_weights: Array | None = None
    """Where y has many ties: one over the number of measurements that share each one's value."""


SPARSE = (1.0,), (1.0,)
COMPRESSIBLE = (0.6, 0.3, 0.09, 0.01), (0.003, 0.1, 3.0, 100.0)
"""The shares of the non-zeros, and their relative variances."""


def typical_power(y: Array) -> float:
    """Return the power that y would have without its outliers, from the median of |y|."""
    median = np.median(abs2(y)) / (0.693 if np.iscomplexobj(y) else 0.455)
    return float(median or abs2(y).mean() or 1e-100)


def initial_noise(typical: float, largest: float) -> InitialMixture:
    """Reach from well below a typical power up to the largest."""
    variances = [0.01 * typical, 0.1 * typical, typical, max(largest, 10 * typical)]
    return InitialMixture(np.array([0.5, 0.3, 0.15, 0.05]), np.array(variances))


def initial_signal(
    slabs: tuple[tuple[float, ...], ...], power: float, gain: float, shape: tuple[int, int]
) -> InitialMixture:
    """Take as many non-zeros as m measurements can find, and let A x have the given power."""
    active, (shares, sizes) = min(0.9, 0.3 * shape[0] / shape[1]), slabs
    weights = np.append(1 - active, active * np.array(shares))
    return InitialMixture(weights, np.array([0, *sizes]) * (power / (gain * active)))


def initial_mixture(family: Learn, y: Array, gain: float, n: int) -> InitialMixture:
    """Return the guess that depends on A and y alone."""
    if family is Learn.NOISE:
        return initial_noise(typical_power(y), abs2(y).max())
    return initial_signal(SPARSE, typical_power(y), gain, (len(y), n))
