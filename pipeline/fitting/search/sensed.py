"""The dense search behind a sensor, where runs of VAMP take the place of the direct fits."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting import pretests, runs
from pipeline.fitting.baselines.least_squares import Basis
from pipeline.fitting.baselines.regression import robust_regression
from pipeline.fitting.candidate import Candidate, score
from pipeline.fitting.runs import Pending
from pipeline.fitting.search.dense import DenseSearch
from pipeline.fitting.selection import BETTER, MORE_PARAMETERS
from pipeline.fitting.sensed import with_scale_uncertainty
from pipeline.fitting.starts import Start
from pipeline.inference.initial import InitialMixture, InitialNoise, robust_power
from pipeline.inference.messages import Gaussians

_SPARE_ROWS = 4  # beyond two for each column, which the S-estimator needs to tell outliers


class SensedSearch(DenseSearch):
    """The order of ``DenseSearch``, without the fits and tests that need exact values."""

    def best(self) -> Pending[Candidate]:
        best = yield from super().best()
        m, n = self.design.matrix.shape
        is_scale_learned = self.options.noise is None and not self.target.is_scale_free
        if is_scale_learned and m >= pretests.AMPLE_ROWS * n and not best.diverged:
            return with_scale_uncertainty(self.design, self.target, best)
        return best

    def _with_given_signal(self) -> Pending[Candidate]:
        best = yield from self._from_each_power()
        if not (robust := self._robust_start()):
            return best
        return self.better(best, (yield from self._run(robust[0], "the unsaturated rows")))

    def _regression(self) -> Pending[Candidate]:
        """Fit x with no sparsity: under Gaussian noise, as Tobit does, and then with outliers."""
        start, zero = self.from_power(robust_power(self.y)), 0 * self.design.array[0]
        if self.options.noise is not None:
            best = yield from self._dense(start, zero, "from the median of |y|")
        else:
            power = float(abs2(self.y).mean())
            plain = Start(self.y, power, InitialNoise(np.ones(1), np.array([power])))
            best = yield from self._dense(plain, zero, "under Gaussian noise")
            mixed = yield from self._dense(start, zero, "under a mixture of noises")
            best = self.better(best, mixed, BETTER)
        if robust := self._robust_start():
            new = yield from self._dense(*robust, "from the unsaturated rows")
            best = self.better(best, new, MORE_PARAMETERS)
        return best

    def _ridge(self) -> Pending[Candidate]:
        start = self.from_power(robust_power(self.y))
        return (yield from self._run_gaussian(start, "the median of |y|"))

    def _dense(self, start: Start, first: Array, how: str) -> Pending[Candidate]:
        """Run with a flat prior or, where the rows may not bound x, with a learned Gaussian one."""
        m, n = self.design.matrix.shape
        if self.target.is_scale_free or m < pretests.AMPLE_ROWS * n:
            return (yield from self._run_gaussian(start, f"x = 0, {how}"))
        run = yield from runs.run_flat(self.design, self.target, start, first)
        self.all_converged &= run.converged
        return self.add(run, f"Regression on intervals by VAMP with a flat prior, {how}")

    def _run_gaussian(self, start: Start, origin: str) -> Pending[Candidate]:
        """Run with a Gaussian prior of x, whose variance is learned."""
        signal = InitialMixture(np.ones(1), np.array([start.power / self.design.matrix.gain]))
        return self._run(start, origin, signal, "a Gaussian prior")

    def _robust_start(self) -> tuple[Start, Array] | None:
        """Return the start from a robust regression on the unsaturated rows, and its x.

        It resists bad leverage points. There is none if A has no such rows, or too few are left.
        """
        assert self.target.intervals
        design, rows = self.design, self.target.intervals.is_bounded
        least = pretests.AMPLE_ROWS * design.matrix.shape[1] + _SPARE_ROWS
        if rows.sum() < least or not (self.options.may_winsorise and np.ptp(abs(self.y[rows]))):
            return None
        if not design.array[rows].any() or pretests.has_no_leverage_points(design):
            return None
        a, own = design.array[rows], replace(self.target.on_rows(rows), intervals=None)
        fit = robust_regression(a, Basis.of(a), own)
        t = np.full(len(self.y), np.median(fit.loo.var))
        loo = Gaussians(self.y - design.product(fit.x), t)
        whole = replace(fit, loo=loo, score=score(loo, self.target))
        return self.after(whole), fit.x

    def _skew(self, fit: Candidate) -> float:
        """Return 0: the residuals of values that only stand for intervals show no shape."""
        return 0.0

    def _with_best_support(self, best: Candidate) -> Candidate:
        """Return the run as it is, since the support search needs exact values."""
        return best
