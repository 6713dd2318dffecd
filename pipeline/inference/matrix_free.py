"""What the VAMP loop needs in the matrix-free form: a start, a stopping rule and a calibration."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Array, abs2, row_power
from pipeline.inference.algorithm import LmmseVampIteration
from pipeline.inference.convergence import Iterate
from pipeline.inference.denoisers import BatchDenoiser
from pipeline.inference.initial import InitialBursts, InitialMixture
from pipeline.inference.linear.matrix_free import MatrixFreeStep
from pipeline.inference.messages import FLAT, Gaussians
from pipeline.inference.problem import Problem, Result, Stopping
from pipeline.matrices.matrix_free import MatrixFree
from pipeline.priors.traits import is_coupled

# Squared errors are compared at their 80% quantile, which ignores outliers, and which is 1.6
# variances for a Gaussian. On so few rows, an excess of up to twice that may be chance.
_QUANTILE, _VARIANCES_AT_QUANTILE, _CHANCE_EXCESS = 0.8, 1.6, 2.0
# tol is loosened by a factor in this range, as the variances are estimates and the solves inexact.
_LOOSER, _LOOSEST = 10, 60
# Looking for a limit cycle keeps a window of copies of x, so it begins only once a run is long.
_CYCLES_AFTER, _CYCLE_WINDOW = 30, 12


class MatrixFreeIteration(LmmseVampIteration[MatrixFree]):
    """Runs VAMP on one problem, from products with A alone.

    The approximate variances can be far too small where columns are alike, and the loop's own
    leave-one-out residuals then hide it. So a few rows are really held out until the run has
    converged, and their errors calibrate ``x_var``.
    """

    def __init__(
        self,
        matrix: MatrixFree,
        problem: Problem,
        groups: Array,
        variances: tuple[Array, Array | float],
        damping: float | None,
        held: Array,
    ) -> None:
        """``variances`` has a least first variance for each entry of x, and the first of w."""
        self._linear = MatrixFreeStep(matrix, groups)
        super().__init__(matrix, [problem], self._linear, damping)
        self.signal, self.noise = self._denoisers()
        self.from_x = Gaussians(self.start.mean, np.maximum(variances[0], self.start.var))
        self.from_w = Gaussians(0 * self.y, np.full(self.y.shape, variances[1]))
        self._inflation, self._noise_level, self._stalls = 1.0, np.inf, 0
        self._held, self._was_still, self._fit = held, np.zeros(1, bool), 0 * self.y
        self._held_fit: Array | None = None
        if isinstance(problem.noise, InitialBursts) or is_coupled(problem.noise):
            self.noise.hide(held, FLAT * self.power.item())

    def start_from(self, x_var: Array, w_var: Array) -> None:
        """Begin with these variances, which show where an earlier fit has x and the outliers."""
        self.from_x = Gaussians(self.start.mean, x_var[None])
        self.from_w = Gaussians(0 * self.y, w_var[None])

    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        """Do one iteration, in which the held-out rows have so much noise that they say nothing."""
        self.from_w.mean[0, self._held] = 0
        self.from_w.var[0, self._held] = FLAT * self.power.item()
        x, self._fit = super().step(iteration)
        self._stalls += self._linear.has_stalled
        return x, self._fit

    def has_converged(self, now: Iterate, before: Iterate, stop: Stopping, iteration: int) -> Array:
        """Say whether, twice in a row, the step was small and the error and the noise steady.

        The step must be below tol times x itself, kept within 10 to 60 times tol of x's error.
        The noise counts because a level that still rises can offset a prior that still sharpens.
        """
        error, drift = now.error(stop), stop.tol**0.5 / 2
        bound = stop.tol**2 * np.clip(now.power / 2, _LOOSER**2 * error, _LOOSEST**2 * error)
        level, self._noise_level = self._noise_level, np.log(self.from_w.var).mean()
        is_steady = np.abs(now.var - before.var) < drift * error
        is_steady &= abs(self._noise_level - level) < drift
        is_still = ((row_power(now.mean - before.mean) < bound) & is_steady).ravel()
        was_still, self._was_still = self._was_still, is_still
        return is_still & was_still

    def run_calibrated(self, stop: Stopping) -> Result:
        """Run with some rows held out, then with all, and widen x_var as the held rows show."""
        held, trained = self._held, self._run_for(stop, stop.max_iter)
        if not held.size:
            return trained
        self._held_fit = (self.matrix @ trained.x)[held]
        trained = replace(trained, held_fit=self._held_fit)
        if not trained.converged and trained.cycle_var is None:
            return trained
        loo, errors = self.last.to_w, abs2(self.y - self._fit)[0, held]
        claimed = np.quantile(np.delete(self._misfits(loo.mean), held), _QUANTILE)
        seen = np.quantile(self._misfits(self.y - self._fit)[held], _QUANTILE)
        excess = seen - _CHANCE_EXCESS * claimed
        self._inflation = 1 + max(excess, 0) / (_VARIANCES_AT_QUANTILE * np.median(loo.var))
        self._held = np.arange(0)
        self.noise.hide(self._held, 0.0)
        self.from_w.var[0, held] = np.maximum(errors, np.median(self.from_w.var))
        return self.resume(trained, stop)

    def _misfits(self, residuals: Array) -> Array:
        """Return the squared distance of each prediction from its y or, if it has one, interval."""
        intervals = self._intervals
        return abs2(intervals.less(-residuals).nearest_zero() if intervals else residuals)[0]

    def resume(
        self, earlier: Result, stop: Stopping, signal: InitialMixture | None = None
    ) -> Result:
        """Run on from the present messages, perhaps with another family of priors for x."""
        if earlier.iterations >= stop.max_iter:
            return earlier
        if signal:
            self.signal = BatchDenoiser([(signal, 1)], self.matrix.is_complex)
        result = self._run_for(stop, stop.max_iter - earlier.iterations)
        assert result.x_var is not None
        widest = np.maximum(result.x_var, self.start.var + abs2(result.x))
        x_var = np.minimum(self._inflation * result.x_var, widest).ravel()
        return replace(result, x_var=x_var, iterations=earlier.iterations + result.iterations)

    def _run_for(self, stop: Stopping, most: int) -> Result:
        """Run for at most so many iterations, and look for a limit cycle in the later ones."""
        self._was_still, early = np.zeros(1, bool), _CYCLES_AFTER if stop.tol else most
        [result] = self.run(replace(stop, max_iter=min(most, early)))
        if not (result.converged or result.diverged or most <= early):
            [result] = self.run(replace(stop, max_iter=most - early, cycle_window=_CYCLE_WINDOW))
            result = replace(result, iterations=early + result.iterations)
        stalled = self._linear.has_stalled and (result.converged or result.cycle_var is not None)
        if stalled:
            result = replace(result, converged=False, cycle_var=None, stalled=True)
        return replace(result, stalls=self._stalls, held_fit=self._held_fit)
