"""Model selection: whether a new candidate replaces the best so far, and the record of that.

Two candidates are compared by the difference of their scores, row by row. The later one must gain
a margin: some standard errors of the summed difference, and some nats more.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.baselines.ridge import RidgePath
from pipeline.fitting.candidate import (
    MANY_ROWS,
    Candidate,
    Method,
    Score,
    Target,
    plain_score,
    score,
)
from pipeline.fitting.design import DenseDesign, Design
from pipeline.fitting.runs import Pending, run_on_rows
from pipeline.fitting.starts import Start
from pipeline.fitting.uncertainty import as_mixture
from pipeline.inference.initial import InitialMixture
from pipeline.inference.learning import GroupPriors


class Margin(NamedTuple):
    """The gain in score that a candidate needs: so many standard errors, plus so many nats.

    A negative margin lets a candidate win unless it is clearly worse.
    """

    errors: float
    nats: float
    reason: str
    """Which candidates it is for, as the record says it."""


# The one-standard-error rule (Breiman et al. 1984) keeps the earlier and simpler of two like fits.
# The extra nat decides between fits that differ in no row by more than a trace.
BETTER = Margin(1, 1, "by the one-standard-error rule")
# A fit that is preferable on other grounds only has to be not clearly worse.
NOT_WORSE = Margin(-2, -3, "as the more refined fit")
# A richer prior's extra parameters were fitted to all rows, left-out ones included.
MORE_PARAMETERS = Margin(1.5, 4, "as it has more parameters")
# With one standard error, runs replace the ridge on near-infrared spectra, and predict worse.
_OVERFIT = Margin(2, 1, "to replace a direct fit, as it may have overfitted")

# A clearly sparse run is credited 2 nats for each parameter that it saves, beyond the first 4.
_NATS_PER_PARAMETER, _FREE_PARAMETERS = 2, 4
# To replace an exact inverse a run needs so many nats, divided by its share of residual degrees of
# freedom. With few of those, its leave-one-out residuals are not independent evidence.
_NATS_OVER_INVERSE = 10
_AMPLE_DOF = 0.8  # with this share of residual degrees of freedom, a tall fit cannot overfit much
# Cross-validation has five folds. The run must be ahead by one standard error, and the remaining
# folds are skipped once either fit is ahead by three.
_FOLDS, _AHEAD, _DECISIVE = 5, 1, 3
# Rejecting rows is costly if it raises the squared error over all rows by this factor, and takes
# the absolute error no lower than the second. On R's data sets, nearly all fits that did far worse
# than a ridge on new rows were beyond both.
_COSTLY, _NO_GAIN = 1.3, 0.85
# Outliers stand apart if three quarters of them are so many typical errors out, as the giants of
# the star cluster CYG OB1 just are. Others are kept if rejecting them raises the absolute error so.
APART, _LOSS = 6, 1.1
_DISPUTED = 1.5  # an outlier is disputed if its error is so many times that in the ridge
FAR_LOWER = 0.4  # of a sound run's held-out squared error, with which another fit challenges it
_FAR_BETTER = 0.01  # a run with this share of the ridge's error may keep its own error bars


@dataclass(frozen=True)
class CandidateRecord:
    """One fit that ``solve`` tried. ``Estimate`` describes the fields."""

    description: str
    method: str
    form: str | None
    iterations: int
    converged: bool
    nonzeros: int | None
    outliers: int
    score: float = np.nan
    rows: int = 0
    outcome: str = ""
    chosen: bool = False


class Selection:
    """Compares the candidates for one right-hand side, and records what became of each."""

    def __init__(self, design: Design, target: Target) -> None:
        self._stop, self._intercept = design.options.stop, design.intercept
        self._target = target.on_rows(target.held) if target.held.size else target
        self._rows = np.ones(len(self._target.y), bool)
        """The rows on which candidates are compared."""
        self._records: list[CandidateRecord] = []
        self._log_densities: list[Array] = []

    def add(self, candidate: Candidate, description: str) -> Candidate:
        """Enter a candidate in the record, and return it with its number."""
        how = candidate.method.value, candidate.form, candidate.iterations, candidate.converged
        is_nonzero = (candidate.support > 0.5) & (np.arange(len(candidate.x)) != self._intercept)
        size = None if candidate.method.is_dense else int(is_nonzero.sum())
        self._records.append(
            CandidateRecord(description, *how, size, int(candidate.is_outlier.sum()))
        )
        self._log_densities.append(self._score(candidate).log_density)
        return replace(candidate, number=len(self._records) - 1)

    def _score(self, fit: Candidate, rounding: float = 0.0) -> Score:
        """Return the score of the held-out rows or, where there are none, the leave-one-out one."""
        if fit.held_out is not None:
            return plain_score(fit.held_out, self._target, rounding)
        is_rounded = fit.score.inlier_var < rounding
        return score(fit.loo, self._target, rounding) if is_rounded else fit.score

    def add_robust(self, regression: Candidate, description: str) -> Candidate:
        """Enter a robust regression. From now on, only the rows that it kept and can check count.

        Otherwise a fit that passes through bad leverage points would gain by predicting them.
        """
        self._rows = np.isfinite(regression.noise_var) & ~regression.has_leverage_one
        return self.add(regression, description)

    def note(self, candidate: Candidate, remark: str) -> None:
        """Add to a candidate's outcome: why it is out, or why nothing was tried after it."""
        old = self._records[candidate.number]
        self._records[candidate.number] = replace(
            old, outcome=f"{old.outcome}; {remark}".lstrip("; ")
        )

    def better(self, best: Candidate, new: Candidate, margin: Margin = BETTER) -> Candidate:
        """Return the new candidate if it gains the margin over the best so far, else that one."""
        return new if self._wins(new, best, margin) else best

    def _wins(self, new: Candidate, best: Candidate, margin: Margin) -> bool:
        """Say whether the new candidate replaces the best so far, and record why."""
        if new.diverged or best.diverged:
            self.note(new if new.diverged else best, "diverged")
            return not new.diverged
        if self._stop.has_budget and new.converged != best.converged:
            margin = min(margin, NOT_WORSE) if new.converged else max(margin, BETTER)
            margin = margin._replace(reason="as only one of the two converged")
        gain, needed = self._gain(new, best, margin)
        figures = f"gained {gain:.1f} and needed {needed:.1f} {margin.reason}"
        if gain > needed:
            self.note(best, f"replaced by {new.number}, which {figures}")
        else:
            self.note(new, f"did not replace {best.number}: it {figures}")
        return bool(gain > needed)

    def _gain(self, new: Candidate, best: Candidate, margin: Margin) -> tuple[float, float]:
        """Return one candidate's gain in score over another, and the gain that a margin needs."""
        # Neither may gain from residuals that are smaller than the other's rounding error.
        rounding = max(new.score.rounding, best.score.rounding)
        ours, theirs = self._score(new, rounding), self._score(best, rounding)
        gains = (ours.log_density - theirs.log_density)[self._rows]
        return gains.sum(), margin.errors * gains.std() * gains.size**0.5 + margin.nats

    def leads(self, first: Candidate, second: Candidate) -> bool:
        """Say whether the second candidate is clearly worse than the first."""
        gain, needed = self._gain(second, first, NOT_WORSE)
        return gain <= needed

    def answer_for_outliers(self, best: Candidate, ridge: Candidate) -> Candidate:
        """Set a fit that rejects rows against a ridge that keeps them, and return the one to use.

        Rejecting needs no defence if the ridge mispredicts those rows too. If they trail off from
        the inliers with no gap, as where y curves, the absolute error on all rows decides. Rows
        that stand apart may be bad leverage points, so the fit stays, and is marked with them.
        """
        counts = np.isfinite(ridge.noise_var) | ~best.is_outlier
        ours, theirs = (np.where(counts, each.loo.mean, 0) for each in (best, ridge))
        if ridge.number == best.number or not theirs.var():
            return best
        excess = (abs2(ours) - abs2(theirs)) * best.is_outlier
        # The variance leaves out a shift of all predictions, such as one-sided outliers cause.
        is_worse = min(ours.var() / theirs.var(), 1 + excess.sum() / abs2(theirs).sum()) > _COSTLY
        ratio = np.abs(ours).sum() / np.abs(theirs).sum()
        if not (is_worse and ratio > _NO_GAIN):
            self.note(ridge, f"it predicts the outliers of {best.number} little better")
            return best
        sizes = np.abs(ours[best.is_outlier & counts]) / best.loo_error**0.5
        if np.quantile(sizes, 0.25) < APART and ratio > _LOSS:
            self.note(best, f"replaced by {ridge.number}, which has less error over all rows")
            return ridge
        self.note(ridge, f"it predicts the outliers of {best.number} far better")
        rows = np.flatnonzero(abs2(ours) * best.is_outlier > _DISPUTED**2 * abs2(theirs))
        return replace(best, disputed=rows[np.argsort(-excess[rows], kind="stable")])

    def error_ratio(self, new: Candidate, best: Candidate) -> float:
        """Return a candidate's squared error on the held-out rows, over that of the best so far.

        Rows that both take for outliers do not count, nor does the one that favours it most.
        """
        assert new.held_out is not None and best.held_out is not None
        counts = (self._score(new).outlier < 0.5) | (self._score(best).outlier < 0.5)
        ours, theirs = abs2(new.held_out[counts]), abs2(best.held_out[counts])
        rest = np.argsort(theirs - ours)[:-1]
        ratio = float(ours[rest].sum() / (theirs[rest].sum() + 1e-300))
        verdict = "challenges" if ratio < FAR_LOWER else "did not replace"
        figures = f"had {ratio:.2g} times its squared error and needed under {FAR_LOWER}"
        self.note(new, f"{verdict} {best.number}: it {figures}")
        return ratio

    def against_baseline(
        self, design: DenseDesign, run: Candidate, baseline: Candidate, start: Start
    ) -> Pending[Candidate]:
        """Return the best run if it has earned a baseline's place, and else the baseline.

        A run that may have overfitted must also beat a ridge on rows that are really held out.
        Those runs begin at ``start``, the baseline's view of the noise.
        """
        may_overfit = not design.is_close_to_iid and not _is_well_determined(run)
        if not self._wins(run, baseline, _margin_over(baseline, run, may_overfit)):
            return baseline
        if baseline.method is not Method.RIDGE or not may_overfit:
            return run
        lead = yield from _cross_validate(design, self._target, start, run, baseline)
        if lead < _AHEAD:
            figures = f"led by {lead:.1f} standard errors and needed {_AHEAD}"
            self.note(run, f"did not replace {baseline.number}: on held-out rows it {figures}")
            return baseline
        if run.loo_error < _FAR_BETTER * baseline.loo_error:
            return run
        # It predicts better, but that does not show its x to be better known.
        return replace(run, x_var=np.maximum(run.x_var, baseline.x_var))

    def records(self, chosen: Candidate) -> list[CandidateRecord]:
        """Return the record of every candidate, with its score over the rows that counted."""
        records, own = self._records.copy(), self._records[chosen.number]
        outcome = f"chosen; {own.outcome}".rstrip("; ")
        records[chosen.number] = replace(
            own, converged=chosen.converged, outcome=outcome, chosen=True
        )
        scores, rows = (
            [float(d[self._rows].sum()) for d in self._log_densities],
            int(self._rows.sum()),
        )
        return [replace(each, score=scores[k], rows=rows) for k, each in enumerate(records)]


def _margin_over(baseline: Candidate, run: Candidate, may_overfit: bool) -> Margin:
    """Return the margin that a run needs to replace a regression, a ridge or an inverse.

    Fits that predict alike can have very different x, and a clearly sparse one is then likelier.
    """
    if baseline.method is Method.INVERSE:
        nats = _NATS_OVER_INVERSE / max(run.residual_dof_share, 1e-9)
        return Margin(BETTER.errors, nats, "to replace an exact solution")
    if run.is_clearly_sparse:
        saved = len(run.loo.mean) * (1 - baseline.residual_dof_share) - run.support.sum()
        credit = _NATS_PER_PARAMETER * max(saved - _FREE_PARAMETERS, 0)
        return Margin(BETTER.errors, BETTER.nats - credit, "as a clearly sparse fit")
    return _OVERFIT if may_overfit else BETTER


def _is_well_determined(run: Candidate) -> bool:
    """Say whether a run has many rows, and a clear support or far fewer parameters than rows.

    One that has not can, on collinear columns, fit its own leave-one-out residuals.
    """
    rows = len(run.loo.mean)
    has_ample_dof = run.residual_dof_share > _AMPLE_DOF and rows > len(run.x)
    return rows >= MANY_ROWS and (run.is_clearly_sparse or has_ample_dof)


def _cross_validate(
    design: DenseDesign, target: Target, start: Start, run: Candidate, ridge: Candidate
) -> Pending[float]:
    """Return by how many standard errors a run predicts held-out rows better than the ridge.

    Rows are dealt to the folds in order of their norms, so that their given order cannot matter.
    """
    assert not isinstance(run.signal, GroupPriors)
    a, signal = design.array, InitialMixture(*as_mixture(run.signal)[:2])
    folds = abs2(a).sum(1).round(9).argsort(kind="stable").argsort() % _FOLDS
    is_kept, errors = np.isfinite(ridge.noise_var), np.zeros((2, len(folds)))
    for fold in range(_FOLDS):
        held = folds == fold
        if is_kept.sum() < 2 * _FOLDS or not a[~held].any():
            return 0.0
        ours = yield from run_on_rows(design, target, start, signal, ~held)
        theirs = RidgePath(a, design.intercept, ~held & is_kept).fit(target).x
        errors[:, held] = abs2(target.y[held] - np.stack([ours, theirs]) @ a[held].T)
        lead = _paired_t(*errors[:, (folds <= fold) & (is_kept | ~run.is_outlier)])
        if abs(lead) > _DECISIVE:
            break
    return lead


def _paired_t(ours: Array, theirs: Array) -> float:
    """Return the paired t statistic for our squared errors' being the smaller; 0 on too few rows.

    Of errors beyond three times the median only the ratio counts, so no single row decides.
    """
    if len(ours) < _FOLDS:
        return 0.0
    knee = 3**2 * np.median(np.minimum(ours, theirs)) + 1e-200
    gain = np.log(theirs + knee) - np.log(ours + knee)
    return float(gain.mean() / (gain.std(ddof=1) + 1e-9) * len(gain) ** 0.5)
