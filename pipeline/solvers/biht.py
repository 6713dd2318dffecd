"""Binary iterative hard thresholding, the usual baseline for 1-bit compressed sensing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.inference.problem import Estimates, Problem, Result, Stopping
from pipeline.matrices.operator import Operator
from pipeline.priors.traits import moments
from pipeline.sensors.intervals import from_axes, on_axes
from pipeline.solvers.base import Solver, Truth

_PATIENCE = 20  # iterations with no better fit after which it ends: under noise it never settles


@dataclass(frozen=True)
class Biht(Solver):
    """Normalised BIHT (Jacques, Laska, Boufounos and Baraniuk 2013), which uses only y's signs.

    It is told how many entries of x are not zero. It returns the iterate that has the fewest wrong
    signs, at the norm that the true prior gives x on average.

    Example:
        >>> from pipeline import run
        >>> small = ["m=200", "n=60", "noise=gaussian", "snr_db=40", "trials=1", "cluster=inline"]
        >>> results = run([*small, "sensor=adc", "sensor.bits=1", "solver=biht", "out=signs"])
        signs: ...
        >>> bool(results.nmse.item() < 0.5)
        True
    """

    uses_sensor = True

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        pairs = zip(problems, truths, strict=True)
        return Estimates.of([_solve(matrix, problem.y, truth, stop) for problem, truth in pairs])


def _solve(matrix: Operator, y: Array, truth: Truth, stop: Stopping) -> Result:
    """Run on one problem, with an x of norm 1."""
    (m, n), count, signs = matrix.shape, np.count_nonzero(truth.x), _signs(y)
    norm = (n * moments(truth.signal).power) ** 0.5
    # With this step, the first iterate is an unbiased estimate of x for a Gaussian A.
    step = (np.pi / (2 * len(on_axes(y))) * n / matrix.gain) ** 0.5 / m
    x = best = np.zeros(n, y.dtype)
    wrong, fewest, last_gain, iterates = signs, np.inf, 0, []
    for iteration in range(1, stop.max_iter + 1):
        x = x + step * matrix.adjoint(wrong[None])[0]
        x[np.argsort(abs2(x))[: n - count]] = 0
        x /= np.linalg.norm(x) or 1
        wrong = signs - _signs(matrix.forward(x[None])[0])
        if (errors := int(np.count_nonzero(on_axes(wrong)))) < fewest:
            best, fewest, last_gain = x, errors, iteration
        iterates += [norm * best] * stop.history
        if stop.tol and (not fewest or iteration - last_gain >= _PATIENCE):
            return Result(norm * best, True, iteration, iterates=iterates)
    return Result(norm * best, False, stop.max_iter, iterates=iterates)


def _signs(values: Array) -> Array:
    """Return 1 where a value is positive and else −1, on each axis."""
    return from_axes(np.where(on_axes(values) > 0, 1.0, -1.0))
