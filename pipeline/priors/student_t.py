"""Student's t and Cauchy priors, computed as Gaussians with an inverse-gamma variance."""

import math
from dataclasses import dataclass, field

import numpy as np

from pipeline.arrays import Array, Shape, abs2, standard_normal
from pipeline.errors import check_number
from pipeline.priors.base import TAIL_CUTOFF, Circular, Moments
from pipeline.priors.mixture import Components

_MAX_LOG_VARIANCE = 600  # of a component: its exponential must stay below overflow, at 709


@dataclass(frozen=True)
class StudentT(Circular):
    """Student's t prior, p(v) ∝ (1 + (v / scale)² / df)^(−(df + 1)/2).

    It is denoised as a scale mixture of Gaussians. The integral over their variance is a trapezoid
    rule in its logarithm, which converges exponentially. The nodes extend past the largest r or
    var, so the tail is never cut off, and their spacing widens beyond that.

    Example:
        >>> StudentT(df=4, scale=2).moments().variance
        8.0
    """

    df: float = 3.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        check_number("df", self.df, at_least=0.1, at_most=1e4, hint="Above that, use Gaussian.")
        check_number("scale", self.scale, above=0)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        normal = standard_normal(rng, shape, self.circular)
        return self.scale * normal * np.sqrt(self.df / rng.chisquare(self.df, shape))

    def moments(self) -> Moments:
        return Moments(0.0, self.scale**2 * self.df / (self.df - 2) if self.df > 2 else math.inf)

    def _logpdf(self, w: Array) -> Array:
        shape, half = self.df / 2, 1.0 if self.circular else 0.5
        area = np.pi * self.scale**2 * shape / half
        peak = math.lgamma(shape + half) - math.lgamma(shape) - half * math.log(area)
        return peak - (shape + half) * np.log1p(abs2(w) * (np.pi / area))

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        log_data_power = math.log1p((abs2(r).max(initial=0) + var.max()) / self.scale**2)
        # The nodes u are log-variances. Their step and range follow the integrand's peak, whose
        # width falls as 1 / √df, and its tails on either side.
        step = min(0.5, 1.1 / (self.df + 2) ** 0.5)
        low = -math.log1p(44 / self.df + 9 / self.df**0.5)
        high = log_data_power + TAIL_CUTOFF / (self.df + 1) + 9 / (self.df + 1) ** 0.5
        grid = np.arange(low, min(high, log_data_power + 8, _MAX_LOG_VARIANCE), step)
        stretch = np.exp(grid - log_data_power - 3)
        used = grid + stretch < min(high, _MAX_LOG_VARIANCE)
        u, jacobian = np.array([grid + stretch, 1 + stretch])[:, used]
        log_weights = np.log(jacobian) - self.df / 2 * (u + np.exp(-u))
        components = Components(log_weights, self.scale**2 * np.exp(u))
        return components.denoise(r, var, self.circular)


@dataclass(frozen=True)
class Cauchy(StudentT):
    """The Cauchy prior, p(v) = 1 / (π scale (1 + (v / scale)²)).

    Example:
        >>> Cauchy().denoise(np.array([1000.0]), var=1)[0].round(1)  # an outlier is left whole
        array([1000.])
    """

    df: float = field(default=1.0, init=False, repr=False)
