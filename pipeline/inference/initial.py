"""Priors that are to be learned, and the Gaussian mixture from which each one's learning starts."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2

GAUSSIAN_MEDIAN, CIRCULAR_MEDIAN = 0.455, 0.693
"""The median of |v|² for a real and for a circular complex Gaussian v of unit variance."""

# The signal starts with this many non-zeros a measurement, about as many as can be recovered, and
# with some zeros even where A is tall.
_NONZEROS_PER_ROW, _MOST_NONZERO = 0.3, 0.9


class Learn(Enum):
    """Stands for a prior that is to be learned, from a start that the median of |y| sets."""

    SIGNAL = "a spike at zero and one Gaussian"
    NOISE = "four zero-mean Gaussians"


class Slabs(NamedTuple):
    """The Gaussians of a spike-and-slab prior: their shares of the non-zeros, and variances."""

    shares: tuple[float, ...]
    variances: tuple[float, ...]

    def initial(self, power: float, gain: float, shape: tuple[int, int]) -> "InitialMixture":
        """Return a spike and these slabs, scaled so that A x has about the given power."""
        nonzero = min(_MOST_NONZERO, _NONZEROS_PER_ROW * shape[0] / shape[1])
        weights = np.append(1 - nonzero, nonzero * np.array(self.shares))
        return InitialMixture(weights, np.array([0, *self.variances]) * (power / (gain * nonzero)))


ONE_SLAB = Slabs((1.0,), (1.0,))
"""A Bernoulli-Gaussian prior, for a sparse x."""
FOUR_SLABS = Slabs((0.6, 0.3, 0.09, 0.01), (0.003, 0.1, 3.0, 100.0))
"""A heavy-tailed prior, for a compressible x: many small entries and few large ones."""


@dataclass(frozen=True, eq=False)
class InitialMixture:
    """A zero-mean Gaussian mixture from which learning starts. A variance of zero is a spike."""

    weights: Array
    variances: Array

    @property
    def family(self) -> Hashable:
        """A key that is equal for the rows of a batch that are learned in one call."""
        return type(self), len(self.weights)


@dataclass(frozen=True, eq=False)
class InitialSignal(InitialMixture):
    """The initial mixture of an x that has an intercept, which gets a wide Gaussian prior."""

    intercept: int
    """The intercept's place in x, which is the same in all rows of a batch."""
    intercept_var: float


@dataclass(frozen=True, eq=False)
class InitialNoise(InitialMixture):
    """The initial mixture of a noise whose components may have means."""

    means: Array | None = None
    tie_weights: Array | None = None
    """Where y has many ties: one over the number of measurements that share each one's value."""


@dataclass(frozen=True, eq=False)
class InitialBursts(InitialNoise):
    """The initial mixture of a noise whose component follows a Markov chain."""

    places: Array | None = None
    """Each measurement's place in the chain, if some are missing. A batch's rows share them."""


@dataclass(frozen=True, eq=False)
class InitialGroups(InitialMixture):
    """The initial mixtures of groups of entries. Weights and variances have a column a group."""

    groups: Array
    """Each entry's group, numbered from 0."""
    fixed: int | None = None
    """A group whose mixture is not learned: an intercept's."""

    @property
    def family(self) -> Hashable:
        return id(self)


def robust_power(y: Array) -> float:
    """Return the power that y would have without its outliers, from the median of |y|²."""
    median = np.median(abs2(y)) / (CIRCULAR_MEDIAN if np.iscomplexobj(y) else GAUSSIAN_MEDIAN)
    return float(median or abs2(y).mean() or 1e-100)


def initial_noise(power: float, largest: float) -> InitialMixture:
    """Return four Gaussians whose variances reach from 1% of ``power`` up to ``largest``."""
    variances = [0.01 * power, 0.1 * power, power, max(largest, 10 * power)]
    return InitialMixture(np.array([0.5, 0.3, 0.15, 0.05]), np.array(variances))


def initial_mixture(family: Learn, y: Array, gain: float, n: int) -> InitialMixture:
    """Return the initial mixture that depends on A and y alone."""
    if family is Learn.NOISE:
        return initial_noise(robust_power(y), abs2(y).max())
    return ONE_SLAB.initial(robust_power(y), gain, (len(y), n))
