"""Sum-product generalised AMP (Rangan 2011), with one variance a message and damping."""

from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.batch import Iteration
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Problem
from pipeline.matrices.operator import Operator


class GampIteration(Iteration[Operator]):
    """Runs GAMP on a batch. ``score`` and ``information`` are Rangan's ŝ and its variance τˢ."""

    def __init__(self, matrix: Operator, problems: Sequence[Problem], damping: float) -> None:
        super().__init__(matrix, problems)
        self.damping = damping
        self.x = self.damped = self._to_x = self.start
        self.score, self.information = np.zeros_like(self.y), 1 / self.power

    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        """Do one iteration of GAMP."""
        (m, n), gain = self.matrix.shape, self.matrix.gain
        weight = self.damping if iteration > 1 else 1.0

        def mix(new: Array, old: Array) -> Array:
            """Return the damped update."""
            return weight * new + (1 - weight) * old

        x_var = self.x.var.mean(1, keepdims=True)
        self.damped = Gaussians(mix(self.x.mean, self.damped.mean), mix(x_var, self.damped.var))

        # Output step, with the Onsager term. The second floor keeps 1 − α above rounding.
        fit = self.matrix.forward(self.x.mean)
        t = np.maximum(gain * self.damped.var, np.maximum(self.w_floor, 1e-9 / self.information))
        r = self.y - fit + t * self.score
        w = self.noise(Gaussians(r, t))
        information = (1 - w.var.mean(1, keepdims=True) / t) / t
        self.information = mix(np.fmax(information, self.information / 4), self.information)
        self.score = mix((r - w.mean) / t, self.score)

        # Input step.
        t = n / (m * gain * self.information)
        self._to_x = Gaussians(self.damped.mean + t * self.matrix.adjoint(self.score), t)
        self.x = self.signal(self._to_x)
        return self.x, fit

    @property
    def to_x(self) -> Gaussians:
        return self._to_x

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self.x, self.damped = self.x.keep(rows), self.damped.keep(rows)
        self.score, self.information = self.score[rows], self.information[rows]
