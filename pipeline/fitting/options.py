"""The arguments of ``solve`` other than A and y, once they have been checked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.problem import Stopping
from pipeline.matrices.real_linear import Parts
from pipeline.priors import Prior
from pipeline.priors.base import PriorLike
from pipeline.priors.traits import is_complex, is_coupled, marginal, width
from pipeline.sensors.intervals import Intervals

NoiseLike: TypeAlias = PriorLike | Literal["bursty"]
"""What a user may give as the noise of ``solve``."""


class Groups(NamedTuple):
    """The user's groups of the entries of x."""

    labels: list[int]
    numbers: Array
    """Each entry's place in ``labels``."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The fields mean what the arguments of ``solve`` do. A prior of None is learned."""

    stop: Stopping
    weights: Array | None = None
    intercept: bool = False
    signal: Prior | None = None
    noise: Prior | None = None
    is_bursty: bool = False
    """Whether the noise that is learned has memory."""
    form: str = "auto"
    damping: float | None = None
    mixed: bool = False
    groups: Groups | None = None
    callback: Callable[[Array], object] | None = None
    parts: Parts = field(default_factory=Parts)
    """How y and x were split, for an operator that is linear only over the reals."""
    intervals: Intervals | None = None
    """Where A x + w lay, with a row for each right-hand side. None if no sensor has acted."""

    @property
    def is_plain_run(self) -> bool:
        """Whether nothing is left to choose, so that ``solve`` is one run of the paper's loop."""
        return self.signal is not None and self.noise is not None and self.form != "auto"

    @property
    def has_noise_model(self) -> bool:
        """Whether the noise is given, bursty or ahead of a sensor.

        Baselines ignore that, so they only start runs.
        """
        return self.noise is not None or self.is_bursty or self.intervals is not None

    @property
    def is_noise_coupled(self) -> bool:
        """Whether the order of the rows matters."""
        return self.is_bursty or is_coupled(self.noise)

    @cached_property
    def may_winsorise(self) -> bool:
        """Whether huge values of y may be cut down to a limit, and rows be taken for outliers.

        They may under a learned noise, and under a given one whose influence function is bounded.
        That is tested by whether a value 100 times further out pulls x less than twice as hard.
        """
        if self.noise is None or self.is_plain_run:
            return self.noise is None
        noise, scale = marginal(self.noise), width(self.noise)
        r = scale * np.array([[1e3], [1e5]], complex if is_complex(noise) else float)
        with np.errstate(all="ignore"):
            near, far = np.abs(r - noise.denoise(r, np.full((2, 1), scale**2))[0]).ravel()
        return bool(far < 2 * near)
