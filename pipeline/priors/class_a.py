"""Middleton's class A noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from pipeline.errors import check_number
from pipeline.priors.base import MIN_PROBABILITY
from pipeline.priors.mixture import FiniteMixture


@dataclass(frozen=True)
class ClassA(FiniteMixture):
    """The class A noise of Middleton (1977), a Poisson mixture of Gaussians.

    p(v) = Σₖ Poisson(k; A) N(v; 0, variance (k/A + Γ) / (1 + Γ)). ``overlap`` is A, the mean number
    of active sources, and ``background`` is Γ, the ratio of Gaussian to impulsive power. The sum
    stops where its weights fall below 1e-30.

    Example:
        >>> w = ClassA(overlap=0.1).sample(np.random.default_rng(0), 10_000)
        >>> float((abs(w) < 0.5).mean().round(1))  # mostly the quiet background
        0.9
    """

    overlap: float = 0.1
    background: float = 0.01
    variance: float = 1.0

    def __post_init__(self) -> None:
        check_number("overlap", self.overlap, above=0, at_most=100)
        check_number("background", self.background, at_least=0)
        check_number("variance", self.variance, above=0)

    def _parts(self) -> tuple[Any, Any, Any]:
        k = np.arange(300)  # enough for the largest overlap that is allowed
        weights = np.exp(k * np.log(self.overlap) - self.overlap - gammaln(k + 1))
        variances = self.variance * (k / self.overlap + self.background) / (1 + self.background)
        return np.where(weights > MIN_PROBABILITY, weights, 0), variances, 0.0
