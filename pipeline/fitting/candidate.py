"""One candidate's answer to one right-hand side."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from pipeline.arrays import Array, abs2
from pipeline.inference.messages import Gaussians
from pipeline.priors import Prior


class Method(Enum):
    """How a fit was found. All but VAMP take x to be dense."""

    REGRESSION = auto()
    RIDGE = auto()
    INVERSE = auto()
    VAMP = auto()


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """All of it is in the units of the ``System``."""

    method: Method
    x: Array
    x_var: Array
    support: Array
    loo: Gaussians
    """Each measurement less its prediction from the others, and that prediction's variance."""
    prior_var: Array
    noise_var: Array
    """With ``prior_var``, the Gaussian model that stands for the posterior's covariance."""
    signal: Any
    """A prior or, from a run with groups, ``GroupPriors``."""
    noise: Prior
    form: str = "entrywise"
    iterations: int = 1
    converged: bool = True
    diverged: bool = False
    circled: bool = False
    to_x: Gaussians | None = None
    """What the measurements say of each entry, if a run of the loop made this fit."""
    iterates: list[Array] = field(default_factory=list)
    alternative_var: Array | None = None
    """The part of each variance that stands for other supports which explain y about as well."""

    @property
    def is_ambiguous(self) -> bool:
        """Whether the other supports make a difference of a tenth of x, on average."""
        return (
            self.alternative_var is not None
            and self.alternative_var.sum() > 0.1**2 * abs2(self.x).sum()
        )
