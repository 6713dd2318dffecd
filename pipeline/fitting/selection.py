"""Model selection: whether a new candidate replaces the best so far, and the record of that.

Two candidates are compared by the difference of their scores, row by row. The later one must gain
a margin: some standard errors of the summed difference, and some nats more.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.baselines.ridge import RidgePath
from pipeline.fitting.candidate import MANY_ROWS, Candidate, Method, Target, score
from pipeline.fitting.design import DenseDesign, Design
from pipeline.fitting.runs import Pending, run_on_rows
from pipeline.fitting.starts import Start
from pipeline.fitting.uncertainty import as_mixture
from pipeline.inference.initial import InitialMixture
from pipeline.inference.learning import GroupPriors


class Margin(NamedTuple):
    """The gain in score that a candidate needs: so many standard errors, plus so many nats."""

    errors: float
    nats: float


# The sizes are judgements, set on the gallery. A larger one keeps more of the earlier and simpler
# candidates, and misses more real gains.
NOT_WORSE = Margin(-2, -3)
"""For a candidate that is preferable on other grounds, and so wins unless it is clearly worse."""
SLIGHT = Margin(0.5, 0.5)
"""For the same model from another start."""
MODERATE = Margin(1.5, 1)
"""For a candidate that takes another view of which rows are outliers, or of the size of x."""
CLEAR = Margin(2, 3)
"""For a candidate that is suspect, such as one that did not converge."""
MORE_PARAMETERS = Margin(1.5, 4)
"""For a richer prior, whose extra parameters were fitted to all rows, left-out ones included."""
OVER_BASELINE, OVER_BASELINE_IF_OVERFIT = Margin(1, 1), Margin(2, 1)
"""For a run that is to replace a regression or a ridge; see ``_margin_over``."""

# A clearly sparse run is credited 2 nats for each parameter that it saves, beyond the first 4.
_NATS_PER_PARAMETER, _FREE_PARAMETERS = 2, 4
_NATS_OVER_INVERSE = 10  # over the share of residual degrees of freedom, as those residuals repeat
_AMPLE_DOF = 0.8  # with this share of residual degrees of freedom, a tall fit cannot overfit much
# Cross-validation has five folds. The run must be ahead by one standard error, and the remaining
# folds are skipped once either fit is ahead by three.
_FOLDS, _AHEAD, _DECISIVE = 5, 1, 3
_FAR_BETTER = 0.01  # a run with this share of the ridge's error may keep its own error bars


@dataclass(frozen=True)
class CandidateRecord:
    """One fit that ``solve`` tried. ``Estimate`` describes the fields."""

    description: str
    method: str
    form: str | None
    iterations: int
    converged: bool
    nonzeros: int
    outliers: int
    score: float
    outcome: str = "not used"
    chosen: bool = False


class Selection:
    """Compares the candidates for one right-hand side, and records what became of each."""

    def __init__(self, design: Design, target: Target) -> None:
        self._design, self._target = design, target
        self._rows = np.ones(len(target.y), bool)
        """The rows on which candidates are compared."""
        self._records: list[CandidateRecord] = []
        self._log_densities: list[Array] = []

    def add(self, candidate: Candidate, description: str) -> Candidate:
        """Enter a candidate in the record, and return it with its number."""
        how = candidate.method.value, candidate.form, candidate.iterations, candidate.converged
        counts = int((candidate.support > 0.5).sum()), int(candidate.is_outlier.sum())
        self._records.append(CandidateRecord(description, *how, *counts, np.nan))
        self._log_densities.append(candidate.score.log_density)
        return replace(candidate, number=len(self._records) - 1)

    def add_robust(self, regression: Candidate, description: str) -> Candidate:
        """Enter a robust regression. From now on, only the rows that it kept and can check count.

        Otherwise a fit that passes through bad leverage points would gain by predicting them.
        """
        self._rows = np.isfinite(regression.noise_var) & ~regression.has_leverage_one
        return self.add(regression, description)

    def reject(self, candidate: Candidate, reason: str) -> None:
        """Record why a candidate is out."""
        self._records[candidate.number] = replace(self._records[candidate.number], outcome=reason)

    def better(self, best: Candidate, new: Candidate, margin: Margin) -> Candidate:
        """Return the new candidate if it gains the margin over the best so far, else that one."""
        return new if self._wins(new, best, margin) else best

    def _wins(self, new: Candidate, best: Candidate, margin: Margin) -> bool:
        """Say whether the new candidate replaces the best so far, and record why."""
        if new.diverged or best.diverged:
            self.reject(new if new.diverged else best, "diverged")
            return not new.diverged
        if self._design.options.stop.has_budget and new.converged != best.converged:
            pick, bound = (min, NOT_WORSE) if new.converged else (max, CLEAR)
            margin = Margin(*map(pick, margin, bound))
        # Neither may gain from residuals that are smaller than the other's rounding error.
        rounding = max(new.score.rounding, best.score.rounding)
        ours, theirs = (
            score(c.loo, self._target, rounding) if c.score.inlier_var < rounding else c.score
            for c in (new, best)
        )
        gains = (ours.log_density - theirs.log_density)[self._rows]
        gain, needed = gains.sum(), margin.errors * gains.std() * gains.size**0.5 + margin.nats
        figures = f"gained {gain:.1f} and needed {needed:.1f}"
        if gain > needed:
            self.reject(best, f"replaced by {new.number}, which {figures}")
        else:
            self.reject(new, f"did not replace {best.number}: it {figures}")
        return bool(gain > needed)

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
            self.reject(run, f"did not replace {baseline.number}: on held-out rows it {figures}")
            return baseline
        if run.loo_error < _FAR_BETTER * baseline.loo_error:
            return run
        # It predicts better, but that does not show its x to be better known.
        return replace(run, x_var=np.maximum(run.x_var, baseline.x_var))

    def records(self, chosen: Candidate) -> list[CandidateRecord]:
        """Return the record of every candidate, with its score over the rows that counted."""
        pairs = zip(self._records, self._log_densities, strict=True)
        records = [replace(each, score=float(rows[self._rows].sum())) for each, rows in pairs]
        own = replace(records[chosen.number], converged=chosen.converged)
        records[chosen.number] = replace(own, outcome="chosen", chosen=True)
        return records


def _margin_over(baseline: Candidate, run: Candidate, may_overfit: bool) -> Margin:
    """Return the margin that a run needs to replace a regression, a ridge or an inverse.

    Fits that predict alike can have very different x, and a clearly sparse one is then likelier.
    """
    if baseline.method is Method.INVERSE:
        return Margin(MODERATE.errors, _NATS_OVER_INVERSE / max(run.residual_dof_share, 1e-9))
    if run.is_clearly_sparse:
        saved = len(run.loo.mean) * (1 - baseline.residual_dof_share) - run.support.sum()
        credit = _NATS_PER_PARAMETER * max(saved - _FREE_PARAMETERS, 0)
        return Margin(OVER_BASELINE.errors, OVER_BASELINE.nats - credit)
    return OVER_BASELINE_IF_OVERFIT if may_overfit else OVER_BASELINE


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
