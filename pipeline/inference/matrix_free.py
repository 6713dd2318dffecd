"""The VAMP loop in the matrix-free form: its start, its end, and a check on its error bars."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Array, abs2, row_power
from pipeline.inference.algorithm import LinearVampIteration
from pipeline.inference.convergence import Sized
from pipeline.inference.denoisers import BatchDenoiser
from pipeline.inference.initial import InitialMixture
from pipeline.inference.linear.matrix_free import MatrixFreeStep
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Problem, Result, Stopping
from pipeline.matrices.matrix_free import MatrixFree

_HELD_SHARE, _FEWEST_HELD, _MOST_HELD = 0.01, 48, 1000
# Times tol. The variances are themselves estimates, and the solves inexact.
_LOOSER, _LOOSEST = 10, 60
_PATIENCE, _LAP = 30, 12
_CHANCE = 2.0  # an excess of the held-out errors that is let pass


class MatrixFreeIteration(LinearVampIteration):
    """Serves one problem.

    Pooled variances can be far too small where columns are alike, and the loop's own left-out
    residuals then hide it. So a few rows are really left out until the run has settled.
    """

    def __init__(
        self,
        matrix: MatrixFree,
        problem: Problem,
        groups: Array,
        first: tuple[Array, float],
        damping: float | None,
    ) -> None:
        """``first`` has a least variance for each entry of x, and the noise's, to start from."""
        super().__init__(matrix, [problem], MatrixFreeStep(matrix, groups), damping)
        self.signal, self.noise = self._denoisers()
        self.from_x = Gaussians(self.start.mean, np.maximum(first[0], self.start.var))
        self.from_w = Gaussians(0 * self.y, np.full(self.y.shape, first[1]))
        self._factor, self._level = 1.0, np.inf
        self._held, self._was_still, self._fit = np.arange(0), np.zeros(1, bool), 0 * self.y

    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        self.from_w.mean[0, self._held], self.from_w.var[0, self._held] = 0, 1e6 * self.power.item()
        x, self._fit = super().step(iteration)
        return x, self._fit

    def has_settled(self, now: Sized, before: Sized, stop: Stopping, iteration: int) -> Array:
        """Twice in a row the error must be steady, and the step small beside it and beside x."""
        error = now.var + stop.exact * now.power + 1e-300
        bound = stop.tol**2 * np.clip(now.power / 2, _LOOSER**2 * error, _LOOSEST**2 * error)
        is_steady = np.abs(now.var - before.var) < stop.tol**0.5 / 2 * error
        # A noise level that still rises can offset a prior that still sharpens, so ask both.
        level, self._level = self._level, np.log(self.from_w.var).mean()
        is_steady &= abs(self._level - level) < stop.tol**0.5 / 2
        is_still = ((row_power(now.mean - before.mean) < bound) & is_steady).ravel()
        was_still, self._was_still = self._was_still, is_still
        return is_still & was_still

    def checked_run(self, stop: Stopping) -> Result:
        """Run, and widen x_var by as much as the held-out rows show it to be too small."""
        sizes = abs2(self.y[0])
        count = int(np.clip(_HELD_SHARE * len(sizes), _FEWEST_HELD, _MOST_HELD))
        if len(sizes) < 20 * count or not stop.tol:
            return self._settle(stop, stop.max_iter)
        # The largest measurements may be the only witnesses of the largest entries.
        ordinary = np.argsort(sizes, kind="stable")[: int(0.9 * len(sizes))]
        held = self._held = np.random.default_rng(0).choice(np.sort(ordinary), count, replace=False)
        trained = self._settle(stop, stop.max_iter)
        if not trained.converged and trained.spread is None:
            return trained
        others = np.delete(np.arange(len(sizes)), held)
        loo, misses = self._last.to_w, abs2(self.y - self._fit)[0, held]
        claimed, usual = np.quantile(abs2(loo.mean[0, others]), 0.8), np.median(loo.var)
        excess = np.quantile(misses, 0.8) - _CHANCE * claimed
        factor = 1 + max(excess, 0) / (1.6 * usual)  # 80% of squares lie below 1.6 variances

        self._held, self._factor = np.arange(0), factor
        self.from_w.var[0, held] = np.maximum(misses, np.median(self.from_w.var))
        return self.go_on(trained, stop)

    def _settle(self, stop: Stopping, most: int) -> Result:
        """Only a run that takes long is watched for circling, which keeps many copies of x."""
        self._was_still, patience = np.zeros(1, bool), _PATIENCE if stop.tol else most
        [first] = self.run(replace(stop, max_iter=min(most, patience)))
        if first.converged or first.diverged or most <= patience:
            return first
        [later] = self.run(replace(stop, max_iter=most - patience, lap=_LAP))
        return replace(later, iterations=patience + later.iterations)

    def go_on(
        self, earlier: Result, stop: Stopping, signal: InitialMixture | None = None
    ) -> Result:
        """Run on from where the loop stands, perhaps with another family for x."""
        if earlier.iterations >= stop.max_iter:
            return earlier
        if signal:
            self.signal = BatchDenoiser([(signal, 1)], self.matrix.is_complex)
        result = self._settle(stop, stop.max_iter - earlier.iterations)
        assert result.x_var is not None
        x_var = np.minimum(
            self._factor * result.x_var, np.maximum(result.x_var, self.start.var + abs2(result.x))
        )
        return replace(
            result, x_var=x_var.ravel(), iterations=earlier.iterations + result.iterations
        )
