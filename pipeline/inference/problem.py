"""What goes into a run of message passing, and what comes out."""

from dataclasses import dataclass, field
from enum import Enum

from pipeline.arrays import Array
from pipeline.errors import check_number
from pipeline.priors import Prior


class Learn(Enum):
    """Stands for a prior that is to be learned, and names its family."""

    SPARSE = "a spike at zero and one Gaussian"
    COMPRESSIBLE = "a spike at zero and four Gaussians"
    NOISE = "four zero-mean Gaussians"


@dataclass(frozen=True)
class Problem:
    """One y = A x + w, with the priors that the solver is to assume."""

    y: Array
    signal: Prior | Learn
    noise: Prior | Learn


@dataclass(frozen=True)
class Stopping:
    """When to stop iterating, and whether to keep every iterate."""

    max_iter: int
    tol: float
    history: bool = False

    def __post_init__(self) -> None:
        check_number("max_iter", self.max_iter, at_least=1, at_most=10**6, whole=True)
        check_number("tol", self.tol, at_least=0, below=1, hint="tol=0 runs every iteration.")

    @property
    def allows_mixed(self) -> bool:
        """Whether tol is above the jitter of single precision."""
        return not 0 < self.tol < 1e-4


@dataclass(frozen=True, eq=False)
class Result:
    """A solver's answer to one problem."""

    x: Array
    converged: bool = True
    iterations: int = 1
    x_var: Array | None = None
    signal: Prior | None = None
    noise: Prior | None = None
    iterates: list[Array] = field(default_factory=list)
    diverged: bool = False
    form: str = ""
    left_out: Array | None = None
    """Each measurement less its prediction from all the others."""
    noise_var: Array | None = None
    """The variance with which each measurement entered the last linear step."""
