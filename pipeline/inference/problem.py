"""What goes into a run of message passing, and what comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple, Self, TypeVar

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import check_number
from pipeline.inference.initial import InitialMixture, Learn
from pipeline.inference.learning import GroupPriors
from pipeline.inference.messages import Gaussians
from pipeline.matrices.operator import Linear
from pipeline.priors import Prior
from pipeline.sensors.intervals import Intervals

ITERATION_BUDGET = 50
"""Most runs converge well within this many iterations, so a lower limit says nothing of them."""
_SINGLE_JITTER = 1e-4  # a tol below this is lost in the rounding of single precision

Matrix = TypeVar("Matrix", bound=Linear)


@dataclass(frozen=True)
class Problem:
    """One y = A x + w, with the priors that the solver is to assume.

    On a stack of matrices y has a row for each of ``owners``, and a prior may have a scale each.
    """

    y: Array
    signal: Prior | Learn | InitialMixture
    noise: Prior | Learn | InitialMixture
    loo: Gaussians | None = None
    """An earlier fit's leave-one-out residuals, if they are to be the first message to w."""
    owners: Array | int = 0
    """For each row of y, the number of its matrix in the stack."""
    callback: Callable[[Array], object] | None = None
    """Is called with the estimate after each iteration."""
    intervals: Intervals | None = None
    """Behind a sensor: where A x + w lay, relative to y. All of a batch have them, or none."""
    x_power: float | None = None
    """The mean square at which x is held, where neither y nor a given prior shows its size."""


@dataclass(frozen=True)
class Stopping:
    """When to stop iterating, and whether to keep every iterate."""

    max_iter: int
    tol: float
    history: bool = False
    exact: float = 1e-10
    """An estimate is never taken to be more certain than this share of its power."""
    cycle_window: int | None = None
    """If given, a run also ends after so many iterations in which it stood still or cycled."""
    seconds: float | None = None
    """The time after which a sweep gives a cell up."""
    soft: bool = False
    """Whether to also return what soft outputs are computed from."""

    def __post_init__(self) -> None:
        check_number("max_iter", self.max_iter, at_least=1, at_most=10**6, whole=True)
        check_number("tol", self.tol, at_least=0, below=1, hint="tol=0 runs every iteration.")

    @property
    def allows_mixed(self) -> bool:
        """Whether tol is above the jitter of single precision."""
        return not 0 < self.tol < _SINGLE_JITTER

    @property
    def has_budget(self) -> bool:
        """Whether a run has the iterations that it needs, so that not converging is a failure."""
        return self.tol > 0 and self.max_iter >= ITERATION_BUDGET


class Messages(NamedTuple):
    """What one problem's last linear step took in and gave out."""

    from_x: Gaussians
    from_w: Gaussians
    to_x: Gaussians
    to_w: Gaussians
    """The leave-one-out residuals: each y less its prediction from the rest, with its variance."""


@dataclass(frozen=True, eq=False)
class Result:
    """A solver's answer to one problem."""

    x: Array
    converged: bool = True
    iterations: int = 1
    x_var: Array | None = None
    signal: Prior | GroupPriors | None = None
    noise: Prior | GroupPriors | None = None
    iterates: list[Array] = field(default_factory=list)
    diverged: bool = False
    form: str = ""
    messages: Messages | None = None
    cycle_var: Array | None = None
    """After a limit cycle, x is the cycle's average, and this is the cycle's part of ``x_var``."""
    stalls: int = 0
    """The number of iterations whose linear solve ran out of steps."""
    stalled: bool = False
    """Whether the run stood still only because of that."""
    held_fit: Array | None = None
    """A x in the rows that were held out, from before those rows were fitted too."""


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
    extrinsic: Gaussians | None = None
    """With ``Stopping.soft``, each entry of x as seen in Gaussian noise, without its own prior.

    For message passing it is the last message to the denoiser of x. Both arrays have x's shape.
    """

    @classmethod
    def of(cls, results: Sequence[Result]) -> Self:
        """Join the results of single problems."""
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

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """Join the answers of message passing on consecutive parts of a batch."""
        if len(parts) == 1:
            return parts[0]
        fields = zip(*((p.x, p.converged, p.iterations, p.diverged) for p in parts), strict=True)
        x, converged, iterations, diverged = map(np.concatenate, fields)
        firsts, iterates = np.cumsum([0, *(len(part.x) for part in parts)]), []
        for step in zip_longest(*(part.iterates for part in parts)):
            found = [
                (first + each[0], each[1])
                for first, each in zip(firsts, step, strict=False)
                if each
            ]
            iterates.append(
                (np.hstack([rows for rows, _ in found]), np.vstack([each for _, each in found]))
            )
        messages = [part.extrinsic for part in parts if part.extrinsic]
        extrinsic = Gaussians(*map(np.vstack, zip(*messages, strict=True))) if messages else None
        return cls(x, converged, iterations, diverged, iterates, extrinsic=extrinsic)

    def replace_rows(self, rows: Array, new: "Estimates") -> None:
        """Overwrite some rows, and their iterates, with the answers of another run on them."""
        for name in ("x", "converged", "iterations", "diverged"):
            getattr(self, name)[rows] = getattr(new, name)
        for ours, theirs in zip(self.extrinsic or (), new.extrinsic or (), strict=True):
            ours[rows] = theirs
        none = rows[:0], self.x[:0]
        steps = list(zip_longest(self.iterates, new.iterates, fillvalue=none))
        self.iterates.clear()
        for (old_rows, old_x), (new_rows, new_x) in steps:
            kept = ~np.isin(old_rows, rows)
            both = np.append(old_rows[kept], rows[new_rows])
            order = both.argsort()
            self.iterates.append((both[order], np.vstack([old_x[kept], new_x])[order]))


def for_rows(matrix: Matrix, problems: Sequence[Problem]) -> Matrix:
    """Return the operator for the rows of all the problems, in order."""
    return matrix.take(np.hstack([p.owners for p in problems])) if matrix.is_stack else matrix
