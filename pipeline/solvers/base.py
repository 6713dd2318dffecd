"""The batched interface that every solver sits behind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.inference.initial import Learn
from pipeline.inference.problem import Estimates, Problem, Stopping
from pipeline.matrices import Ensemble
from pipeline.matrices.operator import Operator
from pipeline.priors import Prior
from pipeline.priors.traits import fixed_samples, moments, unscale
from pipeline.sensors.base import Sensor, intervals_of
from pipeline.sensors.mixture import check_mixture


class Truth(NamedTuple):
    """What only a simulation knows of a problem or, with a row each, of a stack of them."""

    x: Array
    w: Array
    signal: Prior
    noise: Prior
    stream: Callable[[], np.random.Generator] = np.random.default_rng
    """Makes the generator that belongs to the cell, for a solver that draws."""
    is_nominal: bool = False
    """Whether the noise has a fixed scale, so that a solver must not be told w's own size."""
    sensor: Sensor | None = None
    """What has made y of A x + w, if anything."""
    is_signal_known: bool = False
    """Whether even a VAMP solver that would learn the signal's prior is to take the true one."""


class Solver(ABC):
    """An entry of a sweep's catalogue of solvers."""

    @property
    def revision(self) -> int:
        """The revision of its method, which a store records.

        Raise it whenever a change moves this solver's results by more than its tolerance.
        """
        return 1

    @property
    def needs_dense(self) -> bool:
        """Whether it forms A as an array."""
        return False

    @property
    def stacks(self) -> bool:
        """Whether it solves a stack of matrices at once."""
        return False

    @property
    def gives_llrs(self) -> bool:
        """Whether its answers hold what LLRs are computed from, under ``Stopping.soft``."""
        return False

    @property
    def uses_sensor(self) -> bool:
        """Whether it allows for a sensor. Any other solver takes y for A x + w."""
        return False

    @abstractmethod
    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        """Solve problems that share one matrix or, if the solver ``stacks``, one stack."""

    def pose(self, y: Array, truth: Truth) -> Problem:
        """Return the problem as this solver takes it to be."""
        return Problem(y, truth.signal, truth.noise)

    @property
    def batch_key(self) -> Hashable:
        """Solvers with equal keys differ only in ``pose``, so their cells share a batch."""
        return id(self)

    def predicted_by(self, ensemble: Ensemble) -> str | None:
        """Return the noise, "true" or "gaussian", whose state evolution describes this solver.

        "linear" takes the signal to be Gaussian as well, and "marginal" the true noise's entries to
        be independent.
        """
        return None

    def check_installed(self) -> None:  # noqa: B027
        """Refuse to run if a package that this solver needs is missing."""

    def check(self, complex_data: bool) -> None:  # noqa: B027
        """Refuse real or complex data, if this solver cannot take them."""

    def check_signal(self, signal: Prior, n: int) -> None:  # noqa: B027
        """Refuse a true signal, of n entries, that this solver cannot take."""

    def check_noise(self, noise: Prior) -> None:  # noqa: B027
        """Refuse a true noise that this solver cannot take."""

    def check_sensed_noise(self, noise: Prior) -> None:  # noqa: B027
        """Refuse a true noise that this solver cannot take behind a sensor."""


class IntervalSolver(Solver):
    """The base of the solvers that take a sensor's y for the interval that it stands for."""

    uses_sensor = True

    def pose(self, y: Array, truth: Truth) -> Problem:
        problem = self.assume(y, truth)
        if truth.sensor is None:
            return problem
        intervals, y, x_power = intervals_of(truth.sensor, y), y.copy(), None
        learns = [isinstance(each, Learn) for each in (problem.signal, problem.noise)]
        if any(learns):  # learning starts from the size of y
            power = moments(truth.signal).power
            for row in np.ndindex(y.shape[:-1]):
                y[row] = intervals.take(*row).stand_ins(math.sqrt(power / len(intervals.low)))
            if all(learns) and intervals.lone_edge == 0:  # the size of x must then be told
                x_power = power
        else:
            y = intervals.nearest_zero()
        return replace(problem, y=y, intervals=intervals.less(y), x_power=x_power)

    def assume(self, y: Array, truth: Truth) -> Problem:
        """Return the problem with the priors that this solver assumes."""
        return Problem(y, truth.signal, truth.noise)

    def check_sensed_noise(self, noise: Prior) -> None:
        check_mixture(noise)


def noise_power(truth: Truth) -> Any:
    """Return the power of the noise: its nominal one if it has such, else that of each w."""
    if truth.is_nominal:
        unit, factor = unscale(truth.noise)
        if math.isfinite(power := moments(unit).power):
            return power * factor**2
    return abs2(truth.w).mean(-1)


def noise_size(truth: Truth) -> Any:
    """Return the median size of the noise, likewise, or its mean size if it is mostly zero."""
    unit, factor = unscale(truth.noise)
    sizes = np.abs(fixed_samples(unit) if truth.is_nominal else truth.w)
    median = np.median(sizes, -1)
    return np.where(median > 0, median, sizes.mean(-1))[()] * (factor if truth.is_nominal else 1)
