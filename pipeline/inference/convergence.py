"""Telling when a run has settled, and when it only goes round in circles."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2, row_mean, row_power, take_rows
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Stopping


class Sized(NamedTuple):
    """An estimate, with each row's power and mean variance."""

    mean: Array
    power: Array
    var: Array

    @classmethod
    def of(cls, x: Gaussians) -> "Sized":
        return cls(x.mean, row_power(x.mean), row_mean(x.var))

    def keep(self, rows: Array) -> "Sized":
        return Sized(*(take_rows(each, rows) for each in self))


def has_settled(now: Sized, before: Sized, stop: Stopping, iteration: int) -> Array:
    """Compare the step with the estimate's own error, so that one tol serves every SNR.

    A problem that has taken long converges slowly, so it has more steps of that size to go. And
    the error must be steady too: an estimate can stand still while its variance collapses.
    """
    error = now.var + stop.exact * now.power + 1e-300
    steps_to_go = min(max(iteration / 8, 1), 6)
    still = row_power(now.mean - before.mean) * steps_to_go**2 < stop.tol**2 * error
    return (still & (np.abs(now.var - before.var) < stop.tol**0.5 * error)).ravel() & (
        iteration > 1
    )


class CycleDetector:
    """Follows the estimates over laps of a fixed number of iterations.

    Where several x explain y about equally well, the loop visits them in turn and never settles.
    Its average over a lap then stands for the posterior mean, and its spread adds to the variance.
    """

    def __init__(self, length: int, tol: float, rows: int) -> None:
        self._length, self._tol, self._last_path = length, tol, np.full(rows, np.inf)
        self._lap: list[Gaussians] = []

    def add(self, estimate: Gaussians) -> tuple[Array, Array]:
        """Say for each row whether this estimate ends a lap that crept, and one that circled.

        It crept if its steps were below tol on average, and circled if it neither slowed nor led
        away.
        """
        self._lap = [*self._lap[: len(self._lap) % self._length], estimate]
        if len(self._lap) < self._length:
            return (np.zeros(len(self._last_path), bool),) * 2
        means = np.array([each.mean for each in self._lap])
        steps, third = np.sqrt(row_power(np.diff(means, axis=0)))[..., 0], self._length // 3
        errors = np.sqrt([row_mean(each.var).ravel() for each in self._lap])
        path, distance = steps.sum(0), np.sqrt(row_power(means[-1] - means[0])).ravel()
        last_path, self._last_path = self._last_path, path
        # A run that has just found its answer has a long path behind it too.
        is_arriving = (steps[-third:].sum(0) < 0.02 * path) | (
            errors[-third:].mean(0) < 0.5 * errors.mean(0)
        )
        is_circling = (path > 0.5 * last_path) & (distance < 0.5 * path) & ~is_arriving
        return path < self._tol * self._length * errors[-1], is_circling

    def average(self, row: int) -> tuple[Array, Array, Array]:
        """Return one row's mean over the lap, its mean variance, and the spread of its means."""
        means = np.array([each.mean[row] for each in self._lap])
        mean, var = means.mean(0), np.mean([each.var[row] for each in self._lap], 0)
        return mean, var, abs2(means - mean).mean(0)

    def keep(self, rows: Array) -> None:
        self._last_path, self._lap = self._last_path[rows], [each.keep(rows) for each in self._lap]
