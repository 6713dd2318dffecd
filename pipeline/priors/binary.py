"""The binary prior."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pipeline.arrays import Array, Shape
from pipeline.errors import check_number
from pipeline.priors.base import MIN_LOG_WEIGHT, Distribution, Moments


@dataclass(frozen=True)
class Binary(Distribution):
    """The prior on two equally likely points, p(v) = ½ δ(v − scale) + ½ δ(v + scale).

    With complex data the two points stay real.

    Example:
        >>> Binary(scale=2).denoise(np.array([-1.5, 0, 1.5]), var=0.01)[0]
        array([-2.,  0.,  2.])
    """

    scale: float = 1.0

    def __post_init__(self) -> None:
        check_number("scale", self.scale, above=0)

    @property
    def symbols(self) -> Array:
        """The values that an entry can take."""
        return np.array([-self.scale, self.scale], float)

    @property
    def components(self) -> tuple[Array, Array, Array]:
        """The weights, variances and means of this prior as a mixture."""
        return np.full(2, 0.5), np.zeros(2), self.symbols

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        return self.symbols[rng.integers(2, size=shape)]

    def moments(self) -> Moments:
        return Moments(0.0, self.scale**2)

    def as_complex(self) -> Self:
        return self

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        half_llr = r.real * (self.scale * (2 if np.iscomplexobj(r) else 1) / var)
        odds = np.exp(np.maximum(-2 * np.abs(half_llr), MIN_LOG_WEIGHT))  # of the farther point
        return self.scale * np.tanh(half_llr), 4 * self.scale**2 * odds / (1 + odds) ** 2
