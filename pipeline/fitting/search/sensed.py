"""The dense search behind a sensor, where runs of VAMP take the place of the direct fits."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import abs2
from pipeline.fitting import pretests, runs
from pipeline.fitting.baselines.least_squares import Basis
from pipeline.fitting.baselines.regression import robust_regression
from pipeline.fitting.candidate import Candidate, score
from pipeline.fitting.runs import Pending
from pipeline.fitting.search.dense import DenseSearch
from pipeline.fitting.selection import APART, BETTER, MORE_PARAMETERS
from pipeline.fitting.sensed import with_scale_uncertainty
from pipeline.fitting.starts import Start
from pipeline.inference.initial import InitialMixture, InitialNoise, robust_power
from pipeline.inference.messages import Gaussians
from pipeline.sensors.intervals import Intervals

_FLAT = "Regression on intervals by VAMP with a flat prior"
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
        if self.design.is_close_to_iid or not (robust := self._robust_start()):
            return best
        return self.better(best, (yield from self._run(self.after(robust), "the regression")))

    def _regression(self) -> Pending[Candidate]:
        """Fit x with no sparsity: under Gaussian noise, as Tobit does, and then with outliers."""
        start = self.from_power(robust_power(self.y))
        if self.options.noise is not None:
            best = yield from self._dense(start, "from the median of |y|")
        else:
            power = float(abs2(self.y).mean())
            plain = Start(self.y, power, InitialNoise(np.ones(1), np.array([power])))
            best = yield from self._dense(plain, "under Gaussian noise")
            mixed = yield from self._dense(start, "under a mixture of noises")
            best = self.better(best, mixed, BETTER)
        return (yield from self._without_leverage_points(best))

    def _without_leverage_points(self, best: Candidate) -> Pending[Candidate]:
        """Fit again without the rows that a robust regression rejects, if the best fit kept some.

        Bad leverage points draw a run to themselves from any start, so their intervals are erased.
        """
        target = self.target
        if not (target.intervals and (robust := self._robust_start())):
            return best
        misfits = abs2(target.misfits(robust.loo.mean))
        is_apart = misfits > APART**2 * robust.loo_error
        if not (rows := np.flatnonzero(is_apart & ~best.is_outlier)).size:
            return best
        low, high = target.intervals
        erased = Intervals(np.where(is_apart, -np.inf, low), np.where(is_apart, np.inf, high))
        start = self.after(robust)
        run = yield from runs.run_flat(
            self.design, replace(target, intervals=erased), start, robust.x
        )
        disputed = rows[np.argsort(-misfits[rows], kind="stable")]
        run = replace(run, score=score(run.loo, target), disputed=disputed)
        run = self.add(run, f"{_FLAT}, without {is_apart.sum()} rows")
        return self.better(best, run, MORE_PARAMETERS)

    def _ridge(self) -> Pending[Candidate]:
        start = self.from_power(robust_power(self.y))
        return (yield from self._run_gaussian(start, "the median of |y|"))

    def _dense(self, start: Start, how: str) -> Pending[Candidate]:
        """Run with a flat prior or, where the rows may not bound x, with a learned Gaussian one."""
        m, n = self.design.matrix.shape
        if self.target.is_scale_free or m < pretests.AMPLE_ROWS * n:
            return (yield from self._run_gaussian(start, f"x = 0, {how}"))
        run = yield from runs.run_flat(self.design, self.target, start, 0 * self.design.array[0])
        self.all_converged &= run.converged
        return self.add(run, f"{_FLAT}, {how}")

    def _run_gaussian(self, start: Start, origin: str) -> Pending[Candidate]:
        """Run with a Gaussian prior of x, whose variance is learned."""
        signal = InitialMixture(np.ones(1), np.array([start.power / self.design.matrix.gain]))
        return self._run(start, origin, signal, "a Gaussian prior")

    def _robust_start(self) -> Candidate | None:
        """Return a robust regression on the unsaturated rows, with its residuals in all rows.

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
        scored = score(loo, self.target)
        noise_var = np.where(scored.outlier > 0.5, np.inf, scored.inlier_var)
        noise_var[rows] = fit.noise_var
        whole = replace(fit, loo=loo, score=scored, noise_var=noise_var)
        whole = self.selection.add_robust(whole, f"Robust regression on {rows.sum()} rows")
        self.note(whole, "only a start, as it ignores the sensor")
        return whole

    def _skew(self, fit: Candidate) -> float:
        """Return 0: the residuals of values that only stand for intervals show no shape."""
        return 0.0

    def _with_best_support(self, best: Candidate) -> Candidate:
        """Return the run as it is, since the support search needs exact values."""
        return best
