"""What the searches on both kinds of design share."""

from typing import Generic, TypeVar

from pipeline.fitting.candidate import Candidate, Target
from pipeline.fitting.design import Design
from pipeline.fitting.selection import (
    Selection,
)
from pipeline.fitting.starts import Start
from pipeline.inference.initial import InitialMixture, Slabs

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
        return Start.from_power(self.y, power, self.options.may_winsorise)

    def after(self, fit: Candidate) -> Start:
        """Return the start that takes over a candidate's residuals."""
        fitted, may_winsorise = self.design.product(fit.x), self.options.may_winsorise
        return Start.from_fit(self.y, fitted, fit.loo, fit.score.inlier_var, may_winsorise)

    def slabs(self, slabs: Slabs, start: Start) -> InitialMixture:
        """Return a spike and these slabs, scaled to a start."""
        return slabs.initial(start.power, self.design.matrix.gain, self.design.matrix.shape)

    def named(self, prior: str) -> str:
        """Return how the record calls a run with this learned prior, or with a given one."""
        return f"VAMP with {prior if self.options.signal is None else 'the given prior'}"
