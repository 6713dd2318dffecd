"""The uniform prior."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Array, Shape
from pipeline.errors import check_number
from pipeline.priors.base import Distribution, Moments
from pipeline.priors.truncated import log_normaliser, truncated_moments

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Where the log of the posterior density varies by less than this over the interval, the closed
# form cancels, and the integrand is smooth enough for the Gauss-Legendre rule above.
_NEARLY_FLAT = 2


@dataclass(frozen=True)
class Uniform(Distribution):
    """The uniform prior, p(v) = 1 / (high − low) between low and high.

    Example:
        >>> Uniform(0, 1).denoise(np.array([0.5, 3]), var=1e-4)[0].round(3)
        array([0.5, 1. ])
    """

    low: float = -1.0
    high: float = 1.0

    def __post_init__(self) -> None:
        check_number("low", self.low)
        check_number("high", self.high, above=self.low)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        return rng.uniform(self.low, self.high, shape)

    def moments(self) -> Moments:
        return Moments((self.low + self.high) / 2, (self.high - self.low) ** 2 / 12)

    def _logpdf(self, w: Array) -> Array:
        return np.where((w < self.low) | (w > self.high), -np.inf, -np.log(self.high - self.low))

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        # Measure z in standard deviations, inward from the edge that is nearer to r.
        sigma = np.sqrt(var)
        upper = r > (self.low + self.high) / 2
        edge, inward = np.where(upper, self.high, self.low), np.where(upper, -sigma, sigma)
        a = (edge - r) / inward
        length = np.broadcast_to((self.high - self.low) / sigma, r.shape)
        mean, variance = np.empty(r.shape), np.empty(r.shape)
        flat = length * (np.abs(a) + length) < _NEARLY_FLAT
        for where, moments in ((flat, _by_quadrature), (~flat, _by_difference)):
            mean[where], variance[where] = moments(a[where], length[where])
        return edge + inward * mean, var * variance


def _by_difference(a: Array, length: Array) -> tuple[Array, Array]:
    """Return the mean and variance of N(−a, 1) truncated to (0, length), in closed form.

    They are those on z > 0, less the part beyond ``length``.
    """
    _, near_mean, near_var = truncated_moments(a)
    _, far_mean, far_var = truncated_moments(a + length)
    beyond = np.exp(log_normaliser(a + length) - log_normaliser(a) - length * (a + length / 2))
    gap, odds = length + far_mean - near_mean, beyond / (1 - beyond)
    return near_mean - odds * gap, (near_var - beyond * far_var - odds * gap**2) / (1 - beyond)


def _by_quadrature(a: Array, length: Array) -> tuple[Array, Array]:
    """Return the mean and variance of N(−a, 1) truncated to (0, length), by Gauss-Legendre."""
    z = (_NODES[:, None] + 1) / 2 * length
    weights = _WEIGHTS[:, None] * np.exp(-z * (a + z / 2))
    weights /= weights.sum(0)
    mean = (weights * z).sum(0)
    return mean, (weights * (z - mean) ** 2).sum(0)
