"""What goes into a run of message passing, and what comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import check_number
from pipeline.inference.initial import InitialMixture, Learn
from pipeline.inference.messages import Gaussians
from pipeline.matrices.operator import Linear
from pipeline.priors import Prior


@dataclass(frozen=True)
class Problem:
    """One y = A x + w, with the priors that the solver is to assume.

    On a stack of matrices y has a row for each of ``owners``, and a prior may have a scale each.
    """

    y: Array
    signal: Prior | Learn | InitialMixture
    noise: Prior | Learn | InitialMixture
    loo: Gaussians | None = None
    """An earlier fit's message ``to_w``, if the run is to start from that fit's view of w."""
    owners: Array | int = 0
    watch: Callable[[Array], Any] | None = None
    """Is shown the estimate after each iteration."""


@dataclass(frozen=True)
class Stopping:
    """When to stop iterating, and whether to keep every iterate."""

    max_iter: int
    tol: float
    history: bool = False
    exact: float = 1e-10
    """An estimate is never taken to be more certain than this share of its power."""
    lap: int | None = None
    """If given, a run also ends after a lap of so many iterations that only crept or circled."""
    seconds: float | None = None
    """The time after which a sweep gives a cell up."""

    def __post_init__(self) -> None:
        check_number("max_iter", self.max_iter, at_least=1, at_most=10**6, whole=True)
        check_number("tol", self.tol, at_least=0, below=1, hint="tol=0 runs every iteration.")

    @property
    def allows_mixed(self) -> bool:
        """Whether tol is above the jitter of single precision."""
        return not 0 < self.tol < 1e-4


class Messages(NamedTuple):
    """What one problem's last linear step took in and gave out."""

    from_x: Gaussians
    from_w: Gaussians
    to_x: Gaussians
    to_w: Gaussians
    """Each measurement less its prediction from all the others, and that prediction's variance."""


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
    messages: Messages | None = None
    spread: Array | None = None
    """If the run circled, x is its average, and this is the part of ``x_var`` due to that."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """A solver's answers to a whole batch, with a row a problem."""

    x: Array
    converged: Array
    iterations: Array
    diverged: Array
    iterates: list[tuple[Array, Array]] = field(default_factory=list)
    """For each iteration, the rows that took part and their estimates."""
    unbiased: Array | None = None
    """What symbols are decided from, if not from x."""

    @classmethod
    def of(cls, results: Sequence[Result]) -> Self:
        lengths = np.array([len(result.iterates) for result in results])
        taking_part = (np.flatnonzero(lengths > k) for k in range(lengths.max()))
        return cls(
            np.stack([result.x for result in results]),
            np.array([result.converged for result in results]),
            np.array([result.iterations for result in results]),
            np.array([result.diverged for result in results]),
            [
                (rows, np.stack([results[row].iterates[k] for row in rows.tolist()]))
                for k, rows in enumerate(taking_part)
            ],
        )


def for_rows(matrix: Linear, problems: Sequence[Problem]) -> Any:
    """Return the operator for the rows of all the problems, in order."""
    return matrix.take(np.hstack([p.owners for p in problems])) if matrix.is_stack else matrix
