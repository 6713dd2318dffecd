"""What the searches on both kinds of design share."""

from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from pipeline.fitting.candidate import Candidate, Target
from pipeline.fitting.design import Design
from pipeline.fitting.selection import (
    Selection,
)
from pipeline.fitting.starts import Start
from pipeline.inference.initial import InitialMixture, Slabs
from pipeline.inference.messages import Gaussians

ONE, FOUR = "a spike and one slab", "a spike and four slabs"  # for the record

_Design = TypeVar("_Design", bound=Design)


class Search(Generic[_Design]):
    """What the search for one right-hand side works with."""

    def __init__(self, design: _Design, target: Target, selection: Selection) -> None:
        self.design, self.options, self.target, self.y = design, design.options, target, target.y
        self.selection, self.add = selection, selection.add
        self.better, self.note = selection.better, selection.note
        self.all_converged = True

    def from_power(self, power: float) -> Start:
        """Return the start that takes A x to have this power."""
        return self._within_intervals(Start.from_power(self.y, power, self.options.may_winsorise))

    def _within_intervals(self, start: Start) -> Start:
        """Return a start in which only exact values are winsorised, since intervals move with y."""
        if not self.target.intervals:
            return start
        y = np.where(self.target.intervals.is_exact, start.y, self.y)
        return replace(start, y=y)

    def after(self, fit: Candidate) -> Start:
        """Return the start that takes over a candidate's residuals."""
        fitted, may_winsorise = self.design.product(fit.x), self.options.may_winsorise
        if not self.target.intervals:
            return Start.from_fit(self.y, fitted, fit.loo, fit.score.inlier_var, may_winsorise)
        # The noise is sized by the distances from the intervals, and not from their stand-ins.
        misfits = Gaussians(self.target.misfits(fit.loo.mean), fit.loo.var)
        start = Start.from_fit(self.y, fitted, misfits, fit.score.inlier_var, may_winsorise)
        start = self._within_intervals(start)
        assert start.loo
        return replace(start, loo=Gaussians(fit.loo.mean + (start.y - self.y), start.loo.var))

    def slabs(self, slabs: Slabs, start: Start) -> InitialMixture:
        """Return a spike and these slabs, scaled to a start."""
        return slabs.initial(start.power, self.design.matrix.gain, self.design.matrix.shape)

    def named(self, prior: str) -> str:
        """Return how the record calls a run with this learned prior, or with a given one."""
        return f"VAMP with {prior if self.options.signal is None else 'the given prior'}"
