"""When a challenger takes the place of the best fit so far."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.fitting.candidate import Fit, Method
from pipeline.fitting.score import Score

_ALONE = 30.0  # times the typical variance of a left-out residual
MANY_ROWS = 30
"""On fewer rows, a sparse x that fits well is often found by chance."""
_FEW = 4  # parameters; saving no more than these is no reason to leave a regression


class Candidate(NamedTuple):
    """A fit and its score."""

    fit: Fit
    score: Score
    rounding: float
    """The least variance that the score allowed."""

    @property
    def unexplained(self) -> float:
        """The variance of a typical row's left-out residual."""
        return self.score.inlier_var + float(np.median(self.fit.loo.var))

    @property
    def leverage_one_rows(self) -> Array:
        """The rows that the others hardly predict, and so cannot check."""
        return (self.fit.loo.var > _ALONE * self.unexplained) & (self.score.outlier < 0.5)

    @property
    def residual_dof_share(self) -> float:
        """The share of the rows that x has not used up: near 0 if it interpolates them."""
        bulk = self.score.inlier_var
        return float(np.mean(bulk / (bulk + self.fit.loo.var)))

    @property
    def is_clearly_sparse(self) -> bool:
        """Whether it is clear which entries are zero, with most rows left over to show it."""
        support = self.fit.support
        unclear = np.minimum(support, 1 - support).sum()
        return bool(
            self.fit.method is Method.VAMP
            and support.mean() < 0.6
            and unclear < 0.3 * support.sum() < 0.15 * len(self.score.outlier)
        )


class Margin(NamedTuple):
    """By how much a challenger must predict better: some standard errors, and some nats more."""

    errors: float
    nats: float


NOT_BEHIND, SLIGHT, FAIR, CLEAR = Margin(-2, -3), Margin(0.5, 0.5), Margin(1.5, 1), Margin(2, 3)
RICHER = Margin(1.5, 4)
"""For a family with more parameters, all of which were fitted to every row."""


def lead_over_baseline(challenger: Candidate, baseline: Candidate, is_close_to_iid: bool) -> Margin:
    """Return what a run needs to replace a regression, a ridge or an inverse.

    Fits that predict alike can have very different x, and a plainly sparse one is then likelier.
    """
    rows = len(baseline.score.outlier)
    if (
        baseline.fit.method is Method.INVERSE
    ):  # with few spare rows, the residuals repeat each other
        return Margin(1.5, 10 / max(challenger.residual_dof_share, 1e-9))
    if challenger.is_clearly_sparse:
        saved = rows * (1 - baseline.residual_dof_share) - challenger.fit.support.sum()
        return Margin(1, 1 - 2 * max(saved - _FEW, 0))
    return Margin(2, 1) if may_flatter(challenger, is_close_to_iid) else Margin(1, 1)


def may_flatter(judged: Candidate, is_close_to_iid: bool) -> bool:
    """On collinear columns, a run with no clear support can fit its own left-out residuals."""
    rows = len(judged.score.outlier)
    is_clear = judged.is_clearly_sparse or (
        judged.residual_dof_share > 0.8 and rows > len(judged.fit.x)
    )
    return not (is_close_to_iid or (is_clear and rows >= MANY_ROWS))


def standard_lead(ours: Array, theirs: Array) -> float:
    """Return by how many standard errors our squared errors are the smaller."""
    if len(ours) < 5:
        return 0.0
    knee = 9 * np.median(np.minimum(ours, theirs)) + 1e-200  # above it, only their ratio counts
    gain = np.log(theirs + knee) - np.log(ours + knee)
    return float(gain.mean() / (gain.std(ddof=1) + 1e-9) * len(gain) ** 0.5)


def prefers(
    challenger: Candidate, holder: Candidate, lead: Margin, rows: Array, is_fair: bool
) -> bool:
    """Compare two fits on some rows. One that did not settle must be clearly the better."""
    if challenger.fit.diverged or holder.fit.diverged:
        return not challenger.fit.diverged
    if is_fair and challenger.fit.converged != holder.fit.converged:
        pick, bound = (min, NOT_BEHIND) if challenger.fit.converged else (max, CLEAR)
        lead = Margin(pick(lead.errors, bound.errors), pick(lead.nats, bound.nats))
    gain = (challenger.score.log_density - holder.score.log_density)[rows]
    return bool(gain.sum() > lead.errors * gain.std() * gain.size**0.5 + lead.nats)
