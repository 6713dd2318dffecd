"""Algorithm 1 of arXiv:2402.04111. With a Gaussian prior on w it is standard VAMP."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.batch import Iteration
from pipeline.inference.entrywise_form import EntrywiseForm
from pipeline.inference.messages import Gaussians, damp
from pipeline.inference.problem import Problem, Result
from pipeline.inference.scalar_form import ScalarForm
from pipeline.matrices.operator import Operator


class VampIteration(Iteration):
    """``from_x`` and ``from_w`` are the paper's messages marked +, ``to_x`` and ``to_w`` −."""

    def __init__(
        self,
        matrix: Operator,
        problems: Sequence[Problem],
        form: ScalarForm | EntrywiseForm,
        damping: float | None,
    ) -> None:
        super().__init__(matrix, problems)
        self.form, self.damping = form, damping
        # x starts from its prior, and w from what that leaves of y. No noise variance is needed.
        self.from_x = self.start
        fit = matrix.forward(self.start.mean) if self.start.mean.any() else 0
        self.to_w = to_w = Gaussians(self.y - fit, self.start.var * form.row_gain)
        widest = np.maximum(self.power, self.noise.start(self.y.dtype).var)
        with np.errstate(all="ignore"):
            self.from_w = form.extrinsic(self.noise(to_w), to_w, 10 * widest, self.w_floor)

    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        form, weight = self.form, self.damping or self.form.damping(iteration)

        # LMMSE estimation of x and w.
        to_x, to_w, fit = form.linear_step(self.y, self.from_x, self.from_w)

        # Denoising x.
        x = self.signal(to_x)
        from_x = form.extrinsic(x, to_x, self.from_x.var, self.x_floor)
        self.from_x = damp(from_x, self.from_x, weight)

        # Denoising w.
        w = self.noise(to_w)
        from_w = form.extrinsic(w, to_w, self.from_w.var, self.w_floor)
        self.from_w = damp(from_w, self.from_w, weight)

        self.to_w = to_w
        return x, fit

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self.from_x, self.from_w = self.from_x.keep(rows), self.from_w.keep(rows)
        self.to_w = self.to_w.keep(rows)

    def result(self, x: Gaussians, row: int) -> Result:
        return replace(
            super().result(x, row),
            form=self.form.name,
            left_out=self.to_w.mean[row].copy(),
            noise_var=self.from_w.var[row].copy(),
        )
