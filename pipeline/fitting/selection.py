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


class Judged(NamedTuple):
    """A fit and its score."""

    fit: Fit
    score: Score
    rounding: float
    """The least variance that the score allowed."""

    @property
    def unexplained(self) -> float:
        """The variance of a typical row's left-out residual."""
        return self.score.bulk_var + float(np.median(self.fit.left_out.var))

    @property
    def lone_rows(self) -> Array:
        """The rows that the others hardly predict, and so cannot check."""
        return (self.fit.left_out.var > _ALONE * self.unexplained) & (self.score.outlier < 0.5)

    @property
    def spare_share(self) -> float:
        """The share of the rows that x has not used up: near 0 if it interpolates them."""
        bulk = self.score.bulk_var
        return float(np.mean(bulk / (bulk + self.fit.left_out.var)))

    @property
    def is_plainly_sparse(self) -> bool:
        """Whether it is clear which entries are zero, with most rows left over to show it."""
        support = self.fit.support
        unclear = np.minimum(support, 1 - support).sum()
        return bool(
            self.fit.method is Method.VAMP
            and support.mean() < 0.6
            and unclear < 0.3 * support.sum() < 0.15 * len(self.score.outlier)
        )


class Lead(NamedTuple):
    """By how much a challenger must predict better: some standard errors, and some nats more."""

    errors: float
    nats: float


NOT_BEHIND, SLIGHT, FAIR, CLEAR = Lead(-2, -3), Lead(0.5, 0.5), Lead(1.5, 1), Lead(2, 3)
RICHER = Lead(1.5, 4)
"""For a family with more parameters, all of which were fitted to every row."""


def lead_over_baseline(challenger: Judged, baseline: Judged, is_even: bool) -> Lead:
    """Return what a run needs to replace a regression, a ridge or an inverse.

    Fits that predict alike can have very different x, and a plainly sparse one is then likelier.
    """
    rows = len(baseline.score.outlier)
    if (
        baseline.fit.method is Method.INVERSE
    ):  # with few spare rows, the residuals repeat each other
        return Lead(1.5, 10 / max(challenger.spare_share, 1e-9))
    if challenger.is_plainly_sparse:
        saved = rows * (1 - baseline.spare_share) - challenger.fit.support.sum()
        return Lead(1, 1 - 2 * max(saved - _FEW, 0))
    return Lead(2, 1) if may_flatter(challenger, is_even) else Lead(1, 1)


def may_flatter(judged: Judged, is_even: bool) -> bool:
    """On collinear columns, a run with no clear support can fit its own left-out residuals."""
    rows = len(judged.score.outlier)
    is_clear = judged.is_plainly_sparse or (judged.spare_share > 0.8 and rows > len(judged.fit.x))
    return not (is_even or (is_clear and rows >= MANY_ROWS))


def standard_lead(ours: Array, theirs: Array) -> float:
    """Return by how many standard errors our squared errors are the smaller."""
    if len(ours) < 5:
        return 0.0
    knee = 9 * np.median(np.minimum(ours, theirs)) + 1e-200  # above it, only their ratio counts
    gain = np.log(theirs + knee) - np.log(ours + knee)
    return float(gain.mean() / (gain.std(ddof=1) + 1e-9) * len(gain) ** 0.5)


def prefers(challenger: Judged, holder: Judged, lead: Lead, rows: Array, is_fair: bool) -> bool:
    """Compare two fits on some rows. One that did not settle must be clearly the better."""
    if challenger.fit.diverged or holder.fit.diverged:
        return not challenger.fit.diverged
    if is_fair and challenger.fit.converged != holder.fit.converged:
        pick, bound = (min, NOT_BEHIND) if challenger.fit.converged else (max, CLEAR)
        lead = Lead(pick(lead.errors, bound.errors), pick(lead.nats, bound.nats))
    gain = (challenger.score.log_density - holder.score.log_density)[rows]
    return bool(gain.sum() > lead.errors * gain.std() * gain.size**0.5 + lead.nats)
