"""The search where A can be factorised. Its baselines are a regression and a ridge."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting import pretests, runs
from pipeline.fitting.baselines.regression import huber_regression, robust_regression
from pipeline.fitting.baselines.ridge import exact_inverse, robust_ridge
from pipeline.fitting.candidate import Candidate, score
from pipeline.fitting.design import DenseDesign
from pipeline.fitting.runs import Pending
from pipeline.fitting.search.base import FOUR, ONE, Search
from pipeline.fitting.selection import (
    BETTER,
    MORE_PARAMETERS,
    NOT_WORSE,
)
from pipeline.fitting.starts import Start, plausible_powers
from pipeline.fitting.support_search import search_support
from pipeline.inference.forms import has_failed
from pipeline.inference.initial import FOUR_SLABS, ONE_SLAB, InitialMixture, robust_power
from pipeline.inference.messages import Gaussians
from pipeline.priors import Prior

_RUINED = 1.2  # times a robust ridge's absolute error; wild outliers take a plain one's beyond it


class DenseSearch(Search[DenseDesign]):
    """The search where A can be factorised."""

    def best(self) -> Pending[Candidate]:
        """Return the best candidate."""
        m, n = self.design.matrix.shape
        if self.options.signal is not None:
            best = yield from self._with_given_signal()
        else:
            best = yield from (self._tall() if m > n else self._wide())
            if not self.options.has_noise_model and pretests.may_reject_leverage(best, self.design):
                best = self.selection.answer_for_outliers(best, self._keeping_fit())
        if self.options.groups:  # each learns its prior from what the best single prior found
            common = self.slabs(FOUR_SLABS, start := self.after(best))
            signal = runs.for_groups(self.design, start, common, abs2(best.x))
            grouped = yield from self._run(start, "the best fit", signal, "a prior for each group")
            best = self.better(best, grouped, NOT_WORSE)
        # A run that max_iter or tol=0 cut short might have won.
        was_cut_short = not (self.options.stop.has_budget or self.all_converged)
        return replace(best, converged=False) if was_cut_short else best

    def _with_given_signal(self) -> Pending[Candidate]:
        """Run with the user's prior and, where outliers may have misled that, from a regression.

        Bad leverage points, or many outliers on one side, can draw a run to least squares.
        """
        design, (m, n) = self.design, self.design.matrix.shape
        best = yield from self._from_each_power()
        may_be_misled = not design.is_close_to_iid or self._skew(best)
        if m < pretests.AMPLE_ROWS * n or not (self.options.may_winsorise and may_be_misled):
            return best
        regression = self._robust_regression()
        self.note(regression, "only a start, as it ignores the given prior")
        second = yield from self._run(self.after(regression), "the regression")
        return self.better(best, second)

    def _tall(self) -> Pending[Candidate]:
        """Fit a baseline and, unless it shows that x is dense, see whether a sparse run beats it.

        The baseline is a regression, or a ridge if that predicts better.
        """
        design, (m, n) = self.design, self.design.matrix.shape
        baseline = yield from self._regression()
        has_ample_rows = m >= pretests.AMPLE_ROWS * n
        if (
            has_ample_rows
            and design.basis.rank == n
            and not pretests.may_be_sparse(baseline, design)
        ):
            self.note(baseline, "too few entries are near zero to try a sparse prior")
            return baseline
        sparse = yield from self._run(self.after(baseline), "the regression")
        is_start_sound = has_ample_rows or pretests.has_no_leverage_points(design)
        if not (is_start_sound or pretests.is_good_enough(sparse, self.target)):
            sparse = self.better(sparse, (yield from self._from_each_power()))
        sparse = yield from self._refined(sparse)
        sparse = self._with_best_support(sparse)
        if not pretests.covers_ridge(sparse, design):
            baseline = self.better(baseline, (yield from self._ridge()))
        return (yield from self._against(sparse, baseline))

    def _wide(self) -> Pending[Candidate]:
        """Run with a sparse prior and, unless that is plainly right, set it against a baseline.

        The baseline is a ridge or, for a square system that shows no noise, the exact solution.
        """
        design, (m, n) = self.design, self.design.matrix.shape
        sparse = yield from self._from_each_power()
        sparse = yield from self._refined(sparse)
        sparse = self._with_best_support(sparse)
        is_covered = m < n and pretests.covers_ridge(sparse, design)
        if is_covered or pretests.is_good_enough(sparse, self.target):
            why = "it converged on a random-looking A" if is_covered else "it explains y well"
            self.note(sparse, f"no direct fit was tried, as {why}")
            return sparse
        baseline = yield from self._ridge()
        may_be_exact = not self.options.has_noise_model
        if may_be_exact and (inverse := exact_inverse(design.ridge, self.target)):
            # An exact solution predicts no row from the others, so it takes the ridge's score.
            self.note(baseline, "not needed, as y shows no noise")
            baseline = self.add(replace(inverse, score=baseline.score), "Exact solution")
        return (yield from self._against(sparse, baseline))

    def _regression(self) -> Pending[Candidate]:
        """Fit a robust regression and, if its noise is not Gaussian, refine it by a flat prior."""
        target, is_noise_given = self.target, self.options.has_noise_model
        if pretests.has_no_leverage_points(self.design) and target.tie_weights is None:
            x, loo = huber_regression(self.design.basis, target)
            quick = yield from self._run_flat(x, loo, "a Huber regression")
            has_collapsed = pretests.has_noise_collapsed(quick, target)
            if quick.converged and not (has_collapsed or pretests.skew(quick)):
                return quick
            self.note(quick, "it did not converge, or its noise is collapsed or skewed")
        robust = self._robust_regression()
        has_ties = target.tie_weights is not None
        if not is_noise_given and (has_ties or pretests.has_gaussian_residuals(robust, target)):
            return robust
        refined = yield from self._run_flat(robust.x, robust.loo, "the robust regression")
        if is_noise_given:
            self.note(robust, "only a start, as it ignores the given noise")
            return refined
        if pretests.has_noise_collapsed(refined, target):
            self.note(refined, "too few rows are left to learn its noise")
            return robust
        return self.better(robust, refined, NOT_WORSE)

    def _from_each_power(self) -> Pending[Candidate]:
        """Run from the median of |y| and, while no fit is good enough, from other views of y."""
        y, tied, options = self.y, self.target.tied, self.options
        first, *higher = map(self.from_power, plausible_powers(y))
        if options.signal is not None and options.noise is not None:  # only y can differ
            higher = [start for start in higher if (start.y != first.y).any()]
        best = yield from self._run(first, "the median of |y|")
        for start in higher:
            if self.design.is_close_to_iid or pretests.is_good_enough(best, self.target):
                break
            new = yield from self._run(start, "a high quantile of |y|")
            best = self.better(best, new)
        may_be_codes = options.may_winsorise and 0 < tied.mean() < 0.5
        if may_be_codes and not pretests.is_good_enough(best, self.target):
            found = yield from self._run(Start.without_rows(y, tied), "y without its ties")
            if found.loo_error < pretests.WELL_EXPLAINED * robust_power(y[~tied]):
                return self.better(best, found)
            self.note(found, "it does not explain the rows that are not tied")
        return best

    def _refined(self, best: Candidate) -> Pending[Candidate]:
        """Try the richer models that the best sparse run shows evidence for."""
        design, y, learns_noise = self.design, self.y, self.options.noise is None
        if best.diverged or (design.is_close_to_iid and pretests.may_be_stuck(best)):
            start = self.from_power(robust_power(y))
            signal = self.slabs(FOUR_SLABS, start)
            new = yield from self._run(start, "the median of |y|", signal, FOUR)
            best = self.better(best, new, MORE_PARAMETERS)
            if best.diverged or not self._skew(best):
                return best
        if not best.converged or best.loo_error > self.options.stop.exact * robust_power(y):
            if learns_noise and (side := self._skew(best)):
                start = self.after(best).with_skewed_noise(side, design.intercept is not None)
                new = yield from self._run(start, "a skewed noise")
                best = self.better(best, new, MORE_PARAMETERS)
            slabs = pretests.compare_slabs(best, design.intercept)
            if slabs.four_may_gain or not best.converged:
                new = yield from self._run(self.after(best), "the best run", slabs.four, FOUR)
                best = self.better(best, new, MORE_PARAMETERS)
        if learns_noise and best.is_outlier[design.singletons.rows].any():
            # What a column of its own can explain goes to x, since A has that column.
            start = Start.with_gaussian_noise(y, best.score.inlier_var)
            best = self.better(best, (yield from self._run(start, "a Gaussian noise")), NOT_WORSE)
        return best

    def _skew(self, fit: Candidate) -> float:
        """Return the side to which a fit's residuals are skewed, or 0."""
        return pretests.skew(fit)

    def _with_best_support(self, best: Candidate) -> Candidate:
        """Search the supports near a sparse run's. Where columns are alike, it may be wrong."""
        design, target, options = self.design, self.target, self.options
        if design.is_close_to_iid or best.diverged or not pretests.has_searchable_support(best):
            return best
        may_be_outlier = np.full(len(self.y), self.options.may_winsorise)
        may_be_outlier[design.singletons.rows] = False
        found, is_new = search_support(design.array, design.intercept, target, best, may_be_outlier)
        if not is_new:
            return found  # it has only gained the variance of the alternatives
        found = replace(found, score=score(found.loo, target, design.rounding(found.x)))
        if options.has_noise_model:
            found = replace(found, noise=best.noise if options.noise is None else options.noise)
        description = f"Support search around {best.number}"
        # The search takes the rows to be independent, so it must beat a run that knows better.
        margin = BETTER if options.is_noise_coupled else NOT_WORSE
        return self.better(best, self.add(found, description), margin)

    def _against(self, best: Candidate, baseline: Candidate) -> Pending[Candidate]:
        """Return the best run or the baseline, whichever the selection keeps."""
        return self.selection.against_baseline(self.design, best, baseline, self.after(baseline))

    # Single candidates.

    def _run(
        self,
        start: Start,
        origin: str,
        signal: Prior | InitialMixture | None = None,
        prior: str = ONE,
    ) -> Pending[Candidate]:
        """Run VAMP in the design's first form and, if that fails, in its second.

        ``origin`` and ``prior`` describe the start and the signal, for the record.
        """
        design, (form, *fallback) = self.design, self.design.forms
        signal = self.slabs(ONE_SLAB, start) if signal is None else signal
        description = f"{self.named(prior)}, from {origin}"
        best = yield from runs.run_dense(design, self.target, start, signal, form)
        best = self.add(best, description)
        is_unsteady = not best.converged or (best.cycled and not best.is_clearly_sparse)
        if fallback and has_failed(best.diverged, is_unsteady, self.options.stop):
            second = yield from runs.run_dense(design, self.target, start, signal, *fallback)
            best = self.better(best, self.add(second, description), NOT_WORSE)
        self.all_converged &= best.converged
        return best

    def _run_flat(self, x: Array, loo: Gaussians, origin: str) -> Pending[Candidate]:
        """Run VAMP with a flat prior, from a regression's x and leave-one-out residuals."""
        fitted, inlier_var = self.design.product(x), score(loo, self.target).inlier_var
        start = Start.from_fit(self.y, fitted, loo, inlier_var, self.options.may_winsorise)
        run = yield from runs.run_flat(self.design, self.target, start, x)
        self.all_converged &= run.converged
        return self.add(run, f"Regression by VAMP with a flat prior, from {origin}")

    def _robust_regression(self) -> Candidate:
        """Fit the robust regression, which also decides on which rows candidates are compared."""
        fit = robust_regression(self.design.array, self.design.basis, self.target)
        kept, m = np.isfinite(fit.noise_var).sum(), len(self.y)
        name = "Least squares" if kept == m else "Robust regression"
        return self.selection.add_robust(fit, f"{name} on {kept} of {m} rows")

    @cached_property
    def _robust_ridge(self) -> Candidate:
        """The ridge fit without its clear outliers."""
        return self.add(robust_ridge(self.design.ridge, self.target), "Ridge regression")

    def _keeping_fit(self) -> Candidate:
        """Return a fit that keeps leverage points: a ridge, on all rows unless some ruin it."""
        robust = self._robust_ridge
        if np.isfinite(robust.noise_var).all():
            return robust
        plain = self.design.ridge.fit(self.target)
        if np.abs(plain.loo.mean).sum() > _RUINED * np.abs(robust.loo.mean).sum():
            return robust
        return self.add(plain, "Ridge regression on all rows")

    def _ridge(self) -> Pending[Candidate]:
        """Fit a ridge. A given noise then gets a run with the ridge's Gaussian prior of x."""
        ridge = self._robust_ridge
        if not self.options.has_noise_model:
            return ridge
        self.note(ridge, "only a start, as it ignores the given noise")
        prior = cast(Prior, ridge.signal)
        return (yield from self._run(self.after(ridge), "the ridge", prior, "a Gaussian prior"))
