"""VAMP with deterministic annealing, for detecting symbols in the entrywise form."""

from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Array, row_power, take_rows
from pipeline.inference.algorithm import VampIteration
from pipeline.inference.linear.entrywise import EntrywiseStep
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Problem
from pipeline.matrices.operator import Operator

# A message keeps this share of its variance in each iteration. More is slower, and errs less.
COOLING = 0.7
# A symbol is undecided while its posterior variance is above this share of the smaller of its
# incoming and prior variances. After an impulse, the incoming one was far too small, so then any
# probability of another symbol that has not underflowed counts.
UNDECIDED, _UNDECIDED_AFTER_IMPULSE = 0.1, 1e-30
IMPULSE = 1.5  # a noise message whose variance grows by this factor has found an impulse
MOVING = 1e-3  # a step with this share of the prior's variance may still change a decision


class AnnealedVampIteration(VampIteration[Operator]):
    """The VAMP loop with a floor under its variances that falls slowly.

    A symbol's message is almost certain as soon as the symbol looks likely, and a wrong one then
    misleads the rest for good. So a problem starts again if its first step leaves a symbol
    undecided, or finds an impulse. The noise is then taken to be as strong as the signal, and the
    problem stays "hot" until every symbol is decided. The fixed points are those of plain VAMP.
    """

    def __init__(
        self, matrix: Operator, problems: Sequence[Problem], damping: float | None
    ) -> None:
        super().__init__(matrix, problems, EntrywiseStep(), damping)
        self._x_rounding, self._w_rounding = self.x_floor, self.w_floor
        self._mean, self._prior_var = self.start
        self._is_hot = np.ones((len(self.y), 1), bool)

    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        """Raise the floors of the hot problems, do one iteration, and see which are still hot."""
        old_w, cooling = self.from_w, COOLING * self._is_hot * (iteration > 1)
        self.x_floor = np.maximum(self._x_rounding, cooling * self.from_x.var)
        self.w_floor = np.maximum(self._w_rounding, cooling * self.from_w.var)
        x, fit = super().step(iteration)
        ratio = (x.var / np.minimum(self.last.to_x.var, self._prior_var)).max(1, keepdims=True)
        has_impulse = (self.from_w.var > IMPULSE * old_w.var).any(1, keepdims=True)
        is_undecided = ratio > np.where(has_impulse, _UNDECIDED_AFTER_IMPULSE, UNDECIDED)
        # A hot estimate can swing, and have a small variance at either end of the swing.
        is_moving = (iteration > 1) & (row_power(x.mean - self._mean) > MOVING * self._prior_var)
        self._is_hot &= is_undecided | is_moving
        self._mean = x.mean
        if iteration == 1:  # restart the hot problems
            hot = np.maximum(old_w.var, self.matrix.gain * self._prior_var)
            for message, restart in ((self.from_x, self.start), (self.from_w, (old_w.mean, hot))):
                for values, again in zip(message, restart, strict=True):
                    np.copyto(values, again, where=self._is_hot)
        return x, fit

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._mean = take_rows(self._mean, rows)
        self._x_rounding, self._w_rounding = self._x_rounding[rows], self._w_rounding[rows]
        self._prior_var, self._is_hot = self._prior_var[rows], self._is_hot[rows]
