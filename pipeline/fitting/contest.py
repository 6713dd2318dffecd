"""Making candidates for one right-hand side, and comparing them.

What needs the loop is a generator that yields each run and is sent its result, so that the runs
of many right-hand sides can share their matrix products.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting import selection
from pipeline.fitting.candidate import Fit, Method
from pipeline.fitting.design import Target
from pipeline.fitting.runs import run_flat, run_on_rows, run_vamp
from pipeline.fitting.score import score
from pipeline.fitting.selection import Candidate, Margin
from pipeline.fitting.starts import Start
from pipeline.fitting.uncertainty import as_mixture
from pipeline.fitting.workshop import Request, Workshop
from pipeline.inference.initial import SPARSE, InitialMixture, initial_signal
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Result
from pipeline.priors import Prior

_FOLDS = 5
_ROUNDING = 1e-24  # of the largest power in A x

Judging: TypeAlias = Generator[Request, Result, Candidate]


class Contest:
    """The moves of a search. ``search.py`` decides which to make."""

    def __init__(self, shop: Workshop, target: Target) -> None:
        self.shop, self.options, self.target = shop, shop.options, target
        self.trusted = np.ones(len(target.y), bool)
        """The rows on which candidates are compared."""
        self.all_settled = True

    def run(self, start: Start, signal: Prior | InitialMixture | None = None) -> Judging:
        """Run the paper's form where A suits it, and the entrywise one if that fails.

        The signal is by default the given one, or else a spike and one slab.
        """
        shop, options, matrix = self.shop, self.options, self.shop.matrix
        if signal is None:
            signal = options.signal
        if signal is None:
            signal = initial_signal(SPARSE, start.power, matrix.gain, matrix.shape)
        fit = yield from run_vamp(shop, self.target, start, signal, shop.form)
        best = self.judge(fit)
        is_unsteady = not fit.converged or (fit.circled and not best.is_clearly_sparse)
        may_change = options.form == "auto" and shop.form == "scalar"
        if may_change and (fit.diverged or (options.is_fair and is_unsteady)):
            second = yield from run_vamp(shop, self.target, start, signal, "entrywise")
            best = self.better(best, self.judge(second), selection.NOT_BEHIND)
        self.all_settled &= best.fit.converged
        return best

    def flat(self, x: Array, loo: Gaussians) -> Judging:
        """Run with a flat prior, from a regression's x and left-out residuals."""
        start = self._start(x, loo, score(loo, self.target).inlier_var)
        fit = yield from run_flat(self.shop, self.target, start, x)
        self.all_settled &= fit.converged
        return self.judge(fit)

    def ridge(self) -> Judging:
        """Fit a ridge. A given noise then gets a run with the ridge's prior of x."""
        ridge = self.judge(replace(self.shop.ridge.fit(self.target), form=self.shop.form))
        if self.options.noise is None:
            return ridge
        return (yield from self.run(self.after(ridge), ridge.fit.signal))

    def after(self, judged: Candidate) -> Start:
        """Return the start that takes over a fit's view of the noise."""
        return self._start(judged.fit.x, judged.fit.loo, judged.score.inlier_var)

    def _start(self, x: Array, loo: Gaussians, inlier_var: float) -> Start:
        fitted = self.shop.system.matrix @ x
        return Start.after(self.target.y, fitted, loo, inlier_var, self.shop.may_winsorise)

    def judge(self, fit: Fit, least: float = 0.0) -> Candidate:
        """No residual can be said to be smaller than the rounding of the fit's own A x."""
        own = _ROUNDING * float(abs2(self.shop.system.matrix @ fit.x).max())
        target = replace(self.target, rounding=max(self.target.rounding, own, least))
        return Candidate(fit, score(fit.loo, target), target.rounding)

    def better(
        self, holder: Candidate, challenger: Candidate, lead: Margin = selection.SLIGHT
    ) -> Candidate:
        """Return the challenger if it has that lead, at the coarser of the two roundings."""
        least = max(holder.rounding, challenger.rounding)
        old, new = (
            self.judge(each.fit, least) if each.score.inlier_var < least else each
            for each in (holder, challenger)
        )
        wins = selection.prefers(new, old, lead, self.trusted, self.options.is_fair)
        return challenger if wins else holder

    def against_baseline(self, best: Candidate, baseline: Candidate) -> Judging:
        """Return the best run if it has earned the baseline's place, and else the baseline."""
        is_close_to_iid = self.shop.is_close_to_iid
        lead = selection.lead_over_baseline(best, baseline, is_close_to_iid)
        if self.better(baseline, best, lead) is baseline:
            return baseline
        if baseline.fit.method is not Method.RIDGE or not selection.may_flatter(
            best, is_close_to_iid
        ):
            return best
        if (yield from self._lead_on_held_out_rows(best, baseline)) < 1:
            return baseline
        if best.unexplained < 0.01 * baseline.unexplained:
            return best
        # It predicts better, but that does not show its x to be better known.
        x_var = np.maximum(best.fit.x_var, baseline.fit.x_var)
        return best._replace(fit=replace(best.fit, x_var=x_var))

    def _lead_on_held_out_rows(
        self, best: Candidate, ridge: Candidate
    ) -> Generator[Request, Result, float]:
        """Fit both again without one fold after another, until it is clear which is the better."""
        shop, target, matrix = self.shop, self.target, self.shop.system.matrix
        folds = abs2(matrix).sum(1).round(9).argsort(kind="stable").argsort() % _FOLDS
        start, guess = self.after(ridge), InitialMixture(*as_mixture(best.fit.signal)[:2])
        is_kept, errors = np.isfinite(ridge.fit.noise_var), np.zeros((2, len(folds)))
        is_ordinary = is_kept | (best.score.outlier < 0.5)
        for fold in range(_FOLDS):
            held = folds == fold
            if is_kept.sum() < 2 * _FOLDS or not matrix[~held].any():
                return 0.0
            ours = yield from run_on_rows(shop, target, start, guess, ~held)
            theirs = shop.ridge.fit_rows(target, ~held & is_kept)
            errors[:, held] = abs2(target.y[held] - np.stack([ours, theirs]) @ matrix[held].T)
            lead = selection.standard_lead(*errors[:, (folds <= fold) & is_ordinary])
            if abs(lead) > 3:
                break
        return lead
