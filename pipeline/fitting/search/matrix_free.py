"""The search where A is only multiplied with vectors. Its baseline is a lasso."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import abs2
from pipeline.fitting import pretests, runs
from pipeline.fitting.baselines.lasso import HuberLasso
from pipeline.fitting.candidate import ROUNDING, Candidate, Target, score
from pipeline.fitting.design import MatrixFreeDesign
from pipeline.fitting.search.base import FOUR, ONE, Search
from pipeline.fitting.selection import (
    BETTER,
    FAR_LOWER,
    MORE_PARAMETERS,
    NOT_WORSE,
    Margin,
)
from pipeline.fitting.starts import Start
from pipeline.fitting.support_search import search_band
from pipeline.inference.initial import ONE_SLAB, robust_power

# A mean power of y that is so many times the robust one may be inflated by outliers.
_INFLATED = 10.0
# The run from that mean was then misled if its error is over 3 times the robust power, or over a
# tenth of it where the run has left most of y to the noise.
_MISLED, _MISLED_IF_MOSTLY_NOISE = 3, pretests.WELL_EXPLAINED
# From this share of a run's held-out error down, a lasso disputes the rows that the run fits. Small
# values of y are held out, which favours the lasso: against sound MRI runs it had 0.58 and more.
_LOWER = 0.6
# Of two fits that predict alike, one with under this share of the other's non-zeros is likelier.
_SPARSER, _IF_SPARSER = 0.9, Margin(-1, -3, "as the sparser fit")
_FAR_MORE = 2  # times the sum of squared residuals; fits that agree on the outliers differ less


class MatrixFreeSearch(Search[MatrixFreeDesign]):
    """The search where A is only multiplied with vectors."""

    def best(self) -> Candidate:
        """Run VAMP and, unless that is plainly sound, set it against a lasso and a run from that.

        A run whose solves stalled may have missed a far sparser x that predicts just as well. Any
        other must be beaten by far.
        """
        design, run = self.design, self._from_each_power()
        has_struggled = pretests.has_struggled(run)
        if not (self.target.held.size and self.options.stop.has_budget and self.y.any()):
            return run
        if self.target.intervals:
            self.note(run, "no direct fit was tried, as the lasso ignores the sensor")
            return run
        if not (has_struggled or pretests.may_fit_outliers(run)):
            self.note(run, "no direct fit was tried, as it ran smoothly with rows to spare")
            return run
        lasso = HuberLasso(design.matrix, design.intercept, self.target, has_struggled).fit()
        lasso = self.add(lasso, "Huber lasso")
        rejects_more = self._rejects_more(lasso, run)
        is_doubted = rejects_more or not has_struggled
        if is_doubted and (ratio := self.selection.error_ratio(lasso, run)) >= FAR_LOWER:
            return self._disputed_by(lasso, run) if rejects_more and ratio < _LOWER else run
        best = self._from(self.after(lasso), "the lasso", lasso)
        if self.options.signal is None and not self.options.has_noise_model:
            best = self.better(lasso, best, BETTER if pretests.has_struggled(best) else NOT_WORSE)
            if has_struggled and best.is_clearly_sparse and not self.selection.leads(best, lasso):
                # Two sparse fits predict alike, so y does not settle the entries where they differ.
                spread = abs2(best.x - lasso.x)
                best = replace(best, x_var=np.maximum(best.x_var, spread), alternative_var=spread)
        else:
            self.note(lasso, "only a start, as it ignores the given prior")
        is_sparser = (best.support > 0.5).sum() < _SPARSER * (run.support > 0.5).sum()
        return self.better(run, best, _IF_SPARSER if is_sparser and not is_doubted else BETTER)

    def _from_each_power(self) -> Candidate:
        """Run from the mean power of y and, if outliers may have inflated it, from the median too.

        The mean comes first because it suits an A x with a few large values, as a picture has.
        """
        robust, mean = robust_power(self.y), float(abs2(self.y).mean()) or 1e-100
        best = self._from(self.from_power(mean), "the mean of |y|²")
        is_mostly_noise = abs2(self.y - self.design.product(best.x)).mean() > mean / 2
        limit = (_MISLED_IF_MOSTLY_NOISE if is_mostly_noise else _MISLED) * robust
        if not (best.diverged or (mean >= _INFLATED * robust and best.loo_error > limit)):
            self.note(best, "no other start was tried, as outliers have not misled this one")
            return best
        new = self._from(self.from_power(robust), "the median of |y|")
        must_answer = self.target.held.size and not best.diverged and self._rejects_more(new, best)
        if must_answer and self.selection.error_ratio(new, best) >= FAR_LOWER:
            return best
        return self.better(best, new)

    def _disputed_by(self, lasso: Candidate, run: Candidate) -> Candidate:
        """Return a run, marked with the rows that it fits and the lasso rejects."""
        rows = np.flatnonzero(lasso.is_outlier & ~run.is_outlier)
        return replace(run, disputed=rows[np.argsort(-abs2(lasso.loo.mean[rows]), kind="stable")])

    def _rejects_more(self, new: Candidate, run: Candidate) -> bool:
        """Say whether a fit leaves far more of y to the noise than a run does.

        Held-out rows are not among the largest, so they cannot show that it has given up signal.
        """
        ours, theirs = (abs2(self.y - self.design.product(each.x)).sum() for each in (new, run))
        return bool(ours > _FAR_MORE * theirs)

    def _from(self, start: Start, origin: str, earlier: Candidate | None = None) -> Candidate:
        """Return the best candidate from one start, which may be that of an earlier fit."""
        target = replace(self.target, floor=max(self.target.floor, ROUNDING * start.power))
        if self.design.band:
            return self._banded(target, start, origin)
        return self._by_products(target, start, origin, earlier)

    def _by_products(
        self, target: Target, start: Start, origin: str, earlier: Candidate | None
    ) -> Candidate:
        """Run with four slabs, and go on with one if that describes x as well.

        Each of the design's groups learns its own prior. If the user gave none, an operator's
        columns are grouped by their norms, which tell the scales of a wavelet basis apart.
        """
        design, options, add = self.design, self.options, self.add
        loop, count = runs.matrix_free_loop(design, target, start, earlier), design.groups.max() + 1
        result = loop.run_calibrated(options.stop)
        groups = f" in each of {count} groups" + " of like column norm" * (not options.groups)
        prior = self.named(FOUR + groups * int(count > 1))
        best = add(runs.as_candidate(design, target, start, result), f"{prior}, from {origin}")
        can_go_on = result.converged and result.iterations < options.stop.max_iter
        if options.signal is not None or options.groups or not can_go_on:
            return best
        if not (slabs := pretests.compare_slabs(best, design.intercept)).one_suffices:
            self.note(best, "one slab was not tried, as it describes x worse by the BIC")
            return best
        result = loop.resume(result, options.stop, runs.for_groups(design, start, slabs.one))
        simpler = runs.as_candidate(design, target, start, result)
        simpler = add(simpler, f"VAMP with {ONE}, continuing {best.number}")
        # The scores cannot choose here: slabs that take up noise also shrink the pooled residuals.
        if not result.converged:
            self.note(simpler, "it did not converge")
            return best
        self.note(best, "one slab describes its x as well, by the BIC")
        return simpler

    def _banded(self, target: Target, start: Start, origin: str) -> Candidate:
        """Run with one slab, and four if they may gain. Then search around a sparse support."""
        design, add = self.design, self.add
        best = runs.run_banded(design, target, start, self.slabs(ONE_SLAB, start))
        best = add(best, f"{self.named(ONE)}, from {origin}")
        if self.options.signal is not None or best.diverged:
            return best
        slabs = pretests.compare_slabs(best, None)
        if slabs.four_may_gain and not best.is_clearly_sparse:
            new = runs.run_banded(design, target, start, slabs.four)
            new = add(new, f"VAMP with {FOUR}, from {origin}")
            best = self.better(best, new, MORE_PARAMETERS)
        if not best.is_clearly_sparse or target.intervals:  # the search needs exact values
            return best
        found = search_band(design, replace(target, y=start.y), best)
        # A limit cycle moves between supports, which the search has now weighed.
        converged = (best.converged or best.cycled) and not found.is_ambiguous
        found = replace(found, score=score(found.loo, target), converged=converged)
        self.note(best, "refined by the support search")
        return add(found, f"Support search around {best.number}")
