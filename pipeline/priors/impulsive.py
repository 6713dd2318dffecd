"""Impulsive noise: a Gaussian background with rare, much larger, Gaussian impulses."""

from dataclasses import dataclass
from typing import Any

from pipeline.errors import check_number
from pipeline.priors.mixture import FiniteMixture


@dataclass(frozen=True)
class Impulsive(FiniteMixture):
    """A Gaussian background with Gaussian impulses that are ``ratio_db`` stronger.

    p(v) = (1 − probability) N(v; 0, s) + probability N(v; 0, s 10^(ratio_db/10)), where s is such
    that the whole has the given variance.

    Example:
        >>> round(Impulsive(probability=0.05, ratio_db=40, variance=2).moments().variance, 6)
        2.0
    """

    probability: float = 0.1
    ratio_db: float = 30.0
    variance: float = 1.0

    def __post_init__(self) -> None:
        check_number("probability", self.probability, at_least=0, at_most=1)
        check_number("ratio_db", self.ratio_db, at_least=-300, at_most=300)
        check_number("variance", self.variance, above=0)

    def _parts(self) -> tuple[Any, Any, Any]:
        ratio = 10 ** (self.ratio_db / 10)
        background = self.variance / (1 - self.probability + self.probability * ratio)
        return [1 - self.probability, self.probability], [background, background * ratio], 0.0
