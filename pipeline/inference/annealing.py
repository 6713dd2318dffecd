"""Detecting symbols with one variance an entry, without settling on an early wrong guess."""

from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Array, row_power, take_rows
from pipeline.inference.algorithm import VampIteration
from pipeline.inference.linear.entrywise import EntrywiseStep
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Problem
from pipeline.matrices.operator import Operator

_COOLING = 0.7  # the least share of its variance that a message keeps in one iteration
_DOUBTFUL = 0.1  # a posterior variance, over the lesser of the incoming one and the prior's
_CONCEIVABLE = 1e-30  # the same, where the noise was taken to be far smaller than it is
_STILL = 1e-3  # the power of a step, over the prior's variance
_SURPRISE = 1.5  # the growth of a noise message's variance that shows it was too narrow


class AnnealedVampIteration(VampIteration):
    """The VAMP loop, for signals from an alphabet.

    A symbol's message is almost certain as soon as the symbol looks likely, and a wrong one then
    misleads the rest for good. So a problem starts again if its first step leaves a symbol in
    doubt, or finds an impulse. The noise is then taken to be as strong as the signal, and variances
    may fall only slowly until no doubt is left. The fixed points are the same.
    """

    def __init__(
        self,
        matrix: Operator,
        problems: Sequence[Problem],
        form: EntrywiseStep,
        damping: float | None,
    ) -> None:
        super().__init__(matrix, problems, form, damping)
        self._x_rounding, self._w_rounding = self.x_floor, self.w_floor
        self._mean = self.start.mean
        self._prior_var, self._is_hot = self.start.var, np.ones((len(self.y), 1), bool)

    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        first_w, cooling = self.from_w, _COOLING * self._is_hot * (iteration > 1)
        self.x_floor = np.maximum(self._x_rounding, cooling * self.from_x.var)
        self.w_floor = np.maximum(self._w_rounding, cooling * self.from_w.var)
        x, fit = super().step(iteration)
        doubt = (x.var / np.minimum(self._last.to_x.var, self._prior_var)).max(1, keepdims=True)
        is_misjudged = (self.from_w.var > _SURPRISE * first_w.var).any(1, keepdims=True)
        # While it is hot the estimate can swing, and be sure of itself at either end.
        is_moving = (iteration > 1) & (row_power(x.mean - self._mean) > _STILL * self._prior_var)
        self._is_hot &= (doubt > np.where(is_misjudged, _CONCEIVABLE, _DOUBTFUL)) | is_moving
        self._mean = x.mean
        if iteration == 1:
            hot = np.maximum(first_w.var, self.matrix.gain * self._prior_var)
            for message, restart in ((self.from_x, self.start), (self.from_w, (first_w.mean, hot))):
                for values, again in zip(message, restart, strict=True):
                    np.copyto(values, again, where=self._is_hot)
        return x, fit

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._mean = take_rows(self._mean, rows)
        self._x_rounding, self._w_rounding = self._x_rounding[rows], self._w_rounding[rows]
        self._prior_var, self._is_hot = self._prior_var[rows], self._is_hot[rows]
