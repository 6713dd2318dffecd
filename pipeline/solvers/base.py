"""The batched interface that every solver sits behind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.problem import Problem, Result, Stopping
from pipeline.matrices import Ensemble
from pipeline.matrices.operator import Operator
from pipeline.priors import Prior


class Truth(NamedTuple):
    """What only a simulation knows of a problem."""

    x: Array
    w: Array
    signal: Prior
    noise: Prior
    stream: Callable[[], np.random.Generator] = np.random.default_rng
    """Makes the generator that belongs to the cell, for a solver that draws."""


class Solver(ABC):
    """An entry of a sweep's catalogue of solvers."""

    @property
    def needs_dense(self) -> bool:
        """Whether it forms A as an array."""
        return False

    @abstractmethod
    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> list[Result]:
        """Solve problems that share one matrix."""

    def pose(self, y: Array, truth: Truth) -> Problem:
        """Return the problem as this solver takes it to be."""
        return Problem(y, truth.signal, truth.noise)

    @property
    def batch_key(self) -> Hashable:
        """Solvers with equal keys differ only in ``pose``, so their cells share a batch."""
        return id(self)

    def predicted_by(self, ensemble: Ensemble) -> str | None:
        """Return the noise, "true" or "gaussian", whose state evolution describes this solver."""
        return None

    def check(self, complex_data: bool) -> None:  # noqa: B027
        """Refuse a sweep that this solver cannot run."""
