"""The Bernoulli-Gaussian (spike-and-slab) prior, for sparse signals and sparse outliers."""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import (
    SINGLE_LIMIT,
    Array,
    Shape,
    abs2,
    in_precision_of,
    is_single,
    standard_normal,
)
from pipeline.errors import check_number
from pipeline.priors.base import Circular, Moments, check_rho
from pipeline.priors.gaussian import Gaussian

# Floors on the spike's log-odds. They keep its odds, and their products, clear of the subnormal
# numbers of each precision, which are slow.
_MIN_LOG_ODDS_SINGLE, _MIN_LOG_ODDS_DOUBLE = -50, -200


@dataclass(frozen=True)
class BernoulliGaussian(Circular):
    """The spike-and-slab prior, p(v) = rho δ(v) + (1 − rho) N(v; 0, variance).

    Example:
        >>> BernoulliGaussian(rho=0.95).denoise(np.array([0.1, 2]), var=0.01)[0].round(2)
        array([0.  , 1.98])
    """

    rho: float = 0.95
    variance: float = 1.0

    def __post_init__(self) -> None:
        check_rho(self.rho)
        check_number("variance", self.variance, above=0)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        slab = self.variance**0.5 * standard_normal(rng, shape, self.circular)
        return np.where(rng.random(shape) >= self.rho, slab, 0)

    def moments(self) -> Moments:
        return Moments(0.0, (1 - self.rho) * self.variance)

    def non_zero(self) -> Gaussian:
        """Return the distribution of an entry that is known not to be zero."""
        return Gaussian(self.variance, circular=self.circular)

    def _logpdf(self, w: Array) -> Array:
        return super()._logpdf(w) if self.rho else self.non_zero()._logpdf(w)

    @property
    def _supports_single(self) -> bool:
        return self.variance < SINGLE_LIMIT

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        half = 1.0 if self.circular else 0.5
        gain = self.variance / (self.variance + var)
        prior_odds = math.log(self.rho / (1 - self.rho)) if self.rho else -math.inf
        # The odds of spike against slab are largest at r = 0, where they cannot overflow.
        square = abs2(r)
        odds = square * in_precision_of(-half * gain / var, r)
        odds += in_precision_of(prior_odds + half * np.log1p(self.variance / var), r)
        floor = _MIN_LOG_ODDS_SINGLE if is_single(r) else _MIN_LOG_ODDS_DOUBLE
        np.exp(np.maximum(odds, floor, out=odds), out=odds)
        # In place: shrink = gain / (1 + odds), and the variance is shrink (var + shrink odds |r|²).
        square *= odds
        odds += 1
        shrink = np.divide(in_precision_of(gain, r), odds, out=odds)
        square *= shrink
        square += in_precision_of(var, r)
        square *= shrink
        return shrink * r, square


class SparseOutliers(BernoulliGaussian):
    """Noise that is N(0, variance) with the given probability, and otherwise absent.

    Example:
        >>> w = SparseOutliers(probability=0.1).sample(np.random.default_rng(0), 10_000)
        >>> float((w != 0).mean().round(2))
        0.1
    """

    def __init__(
        self, probability: float = 0.1, variance: float = 1.0, *, circular: bool = False
    ) -> None:
        check_number("probability", probability, above=0, at_most=1)
        super().__init__(1 - probability, variance, circular=circular)

    def __repr__(self) -> str:
        return f"SparseOutliers(probability={1 - self.rho:.12g}, variance={self.variance!r})"

    def as_complex(self) -> "SparseOutliers":
        return SparseOutliers(1 - self.rho, self.variance, circular=True)
