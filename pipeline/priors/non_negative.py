"""The sparse non-negative prior."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pipeline.arrays import Array, Shape
from pipeline.errors import check_number
from pipeline.priors.base import Distribution, Moments, check_rho
from pipeline.priors.truncated import log_normaliser, truncated_moments


@dataclass(frozen=True)
class NonNegative(Distribution):
    """The Bernoulli-exponential prior, for a sparse signal with no negative entries.

    p(v) = rho δ(v) + (1 − rho) exp(−v / scale) / scale, for v ≥ 0.

    Example:
        >>> NonNegative(rho=0.9).denoise(np.array([-1.0, 2]), var=0.01)[0].round(2)
        array([0.  , 1.99])
    """

    rho: float = 0.95
    scale: float = 1.0

    def __post_init__(self) -> None:
        check_rho(self.rho)
        check_number("scale", self.scale, above=0)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        slab = rng.exponential(self.scale, shape)
        return np.where(rng.random(shape) >= self.rho, slab, 0)

    def moments(self) -> Moments:
        return Moments((1 - self.rho) * self.scale, (1 - self.rho**2) * self.scale**2)

    def non_zero(self) -> "NonNegative":
        """Return the distribution of an entry that is known not to be zero."""
        return NonNegative(0.0, self.scale)

    def _logpdf(self, w: Array) -> Array:
        if self.rho:
            return super()._logpdf(w)
        return np.where(w < 0, -np.inf, -w / self.scale - math.log(self.scale))

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        sigma = np.sqrt(var)
        a = sigma / self.scale - r / sigma
        _, mean, variance = truncated_moments(a)
        prior_odds = math.log((1 - self.rho) / self.rho) if self.rho else math.inf
        log_odds = prior_odds + np.log(sigma / self.scale) + log_normaliser(a)
        slab = expit(log_odds)
        return sigma * slab * mean, var * slab * (variance + expit(-log_odds) * mean**2)
