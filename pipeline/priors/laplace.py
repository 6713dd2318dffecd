"""The Laplace prior."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Array, Shape
from pipeline.errors import check_number
from pipeline.priors.base import Distribution, Moments
from pipeline.priors.truncated import truncated_moments


@dataclass(frozen=True)
class Laplace(Distribution):
    """The Laplace prior, p(v) = exp(−|v − loc| / scale) / (2 scale).

    Example:
        >>> mean, variance = Laplace(scale=1).denoise(10, var=2)
        >>> float(mean.round(3))
        8.0
    """

    scale: float = 1.0
    loc: float = 0.0

    def __post_init__(self) -> None:
        check_number("scale", self.scale, above=0)
        check_number("loc", self.loc)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        return rng.laplace(self.loc, self.scale, shape)

    def moments(self) -> Moments:
        return Moments(self.loc, 2 * self.scale**2)

    def _logpdf(self, w: Array) -> Array:
        return -np.abs(w - self.loc) / self.scale - np.log(2 * self.scale)

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        # On each side of loc the posterior is a truncated normal, whose mass is 1 / its hazard.
        sigma = np.sqrt(var)
        edges = (r - self.loc) * np.stack([-1 / sigma, 1 / sigma])
        edges += sigma / self.scale
        sides = truncated_moments(edges)
        (hazard_up, hazard_down), (mean_up, mean_down), (var_up, var_down) = sides
        total = hazard_up + hazard_down
        up, down = hazard_down / total, hazard_up / total
        mean = up * mean_up - down * mean_down
        variance = up * var_up + down * var_down + up * down * (mean_up + mean_down) ** 2
        return self.loc + sigma * mean, var * variance
