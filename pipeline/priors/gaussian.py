"""The Gaussian prior. As the prior of w it turns the algorithm into standard VAMP."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Array, Shape, abs2, standard_normal
from pipeline.errors import check_number
from pipeline.priors.base import Circular, Moments


@dataclass(frozen=True)
class Gaussian(Circular):
    """The zero-mean Gaussian prior, p(v) = N(v; 0, variance).

    Example:
        >>> Gaussian(variance=3).denoise(np.array([4.0]), var=1)
        (array([3.]), array([0.75]))
    """

    variance: float = 1.0

    def __post_init__(self) -> None:
        check_number("variance", self.variance, above=0)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        return self.variance**0.5 * standard_normal(rng, shape, self.circular)

    def moments(self) -> Moments:
        return Moments(0.0, self.variance)

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        return shrink(self.variance, r, var)

    def _logpdf(self, w: Array) -> Array:
        return log_normal(abs2(w), self.variance, self.circular)


def log_normal(squares: Array, variance: Array | float, circular: bool) -> Array:
    """Return the log density of N(0, variance), real or circular, at values of these |·|²."""
    half = 1.0 if circular else 0.5
    return -half * (squares / variance + np.log(np.pi / half * variance))


def shrink(variance: Array | float, r: Array, var: Array) -> tuple[Array, Array]:
    """Return the posterior mean and variance under N(0, variance), which broadcasts like var."""
    gain = variance / (variance + var)
    return gain * r, np.full_like(r.real, gain * var, float)
