"""Telling when a run has converged, and when it is caught in a limit cycle."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2, row_mean, row_power, take_rows
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Stopping

# A run that has taken k iterations converges slowly, so it is taken to have k / 8 steps of its
# present size still to go, and at most 6.
ITERATIONS_PER_STEP_TO_GO, MOST_STEPS_TO_GO = 8, 6
# A run that has just found its answer has a long path behind it, as a cycle has. It differs in
# that the last third of the window holds less than this share of the path.
_ARRIVED = 0.02


class Iterate(NamedTuple):
    """An estimate of x, with each row's power and mean variance."""

    mean: Array
    power: Array
    var: Array

    @classmethod
    def of(cls, x: Gaussians) -> "Iterate":
        """Summarise a posterior."""
        return cls(x.mean, row_power(x.mean), row_mean(x.var))

    def keep(self, rows: Array) -> "Iterate":
        """Return the rows of these numbers."""
        return Iterate(*(take_rows(each, rows) for each in self))

    def error(self, stop: Stopping) -> Array:
        """Return each row's own mean squared error, which is never quite zero."""
        return self.var + stop.exact * self.power + 1e-300


def has_converged(now: Iterate, before: Iterate, stop: Stopping, iteration: int) -> Array:
    """Say for each row whether its step is below tol times its own error, and that error steady.

    Measured against the error, one tol serves every SNR. The error must be steady because an
    estimate can stand still while its variance collapses.
    """
    error = now.error(stop)
    steps_to_go = min(max(iteration / ITERATIONS_PER_STEP_TO_GO, 1), MOST_STEPS_TO_GO)
    is_still = row_power(now.mean - before.mean) * steps_to_go**2 < stop.tol**2 * error
    is_steady = np.abs(now.var - before.var) < stop.tol**0.5 * error
    return (is_still & is_steady).ravel() & (iteration > 1)


class CycleDetector:
    """Detects limit cycles, from the estimates in consecutive windows of iterations.

    Where several x explain y about equally well, the loop visits them in turn and never converges.
    Its average over a window then stands for the posterior mean, and its spread adds to the
    variance.
    """

    def __init__(self, length: int, tol: float, rows: int) -> None:
        self._length, self._tol, self._last_path = length, tol, np.full(rows, np.inf)
        self._window: list[Gaussians] = []

    def add(self, estimate: Gaussians) -> tuple[Array, Array]:
        """Record an estimate. At a window's end, say which rows stood still and which cycled.

        A row stood still if its steps were below tol on average. It cycled if its path was at
        least half as long as in the window before, it ended less than half that path from where it
        began, and neither its steps nor its error were dying down.
        """
        self._window = [*self._window[: len(self._window) % self._length], estimate]
        if len(self._window) < self._length:
            return (np.zeros(len(self._last_path), bool),) * 2
        means = np.array([each.mean for each in self._window])
        steps, third = np.sqrt(row_power(np.diff(means, axis=0)))[..., 0], self._length // 3
        errors = np.sqrt([row_mean(each.var).ravel() for each in self._window])
        path, distance = steps.sum(0), np.sqrt(row_power(means[-1] - means[0])).ravel()
        last_path, self._last_path = self._last_path, path
        is_arriving = steps[-third:].sum(0) < _ARRIVED * path
        is_arriving |= errors[-third:].mean(0) < errors.mean(0) / 2
        is_cycling = (path > last_path / 2) & (distance < path / 2) & ~is_arriving
        return path < self._tol * self._length * errors[-1], is_cycling

    def average(self, row: int) -> tuple[Array, Array, Array]:
        """Return one row's mean over the window, its mean variance, and the spread of its means."""
        means = np.array([each.mean[row] for each in self._window])
        mean, var = means.mean(0), np.mean([each.var[row] for each in self._window], 0)
        return mean, var, abs2(means - mean).mean(0)

    def keep(self, rows: Array) -> None:
        """Drop all rows but these."""
        self._last_path = self._last_path[rows]
        self._window = [each.keep(rows) for each in self._window]
