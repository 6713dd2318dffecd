"""Algorithm 1 of arXiv:2402.04111. With a Gaussian prior on w it is standard VAMP."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.batch import Iteration
from pipeline.inference.messages import Gaussians, damp
from pipeline.inference.problem import Messages, Problem, Result
from pipeline.matrices.operator import Linear


class LinearStep(Protocol):
    """A way to hold the messages, and to do the linear step on them."""

    name: str

    def row_gain(self, matrix: Any) -> Array | float:
        """Return the power of A x for entries of x with unit power."""

    def linear_step(
        self, matrix: Any, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        """Return the extrinsic messages of the joint LMMSE step for x and w, and A x."""

    def extrinsic(
        self, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Divide the incoming message out of the posterior. ``last`` is the previous variance."""

    def damping(self, iteration: int) -> float:
        """Return the weight of a new message."""


class VampIteration(Iteration):
    """``from_x`` and ``from_w`` are the paper's messages marked +, ``to_x`` and ``to_w`` −."""

    def __init__(
        self,
        matrix: Linear,
        problems: Sequence[Problem],
        form: LinearStep,
        damping: float | None,
    ) -> None:
        super().__init__(matrix, problems)
        self.form, self.damping = form, damping
        # x starts from its prior, and w from what that leaves of y. No noise variance is needed.
        self.from_x = self.start
        fit = self.matrix.forward(self.start.mean) if self.start.mean.any() else 0
        to_w = Gaussians(self.y - fit, self.start.var * form.row_gain(self.matrix))
        for row, problem in enumerate(problems):
            if problem.loo:
                mean, var = problem.loo
                to_w.mean[row], to_w.var[row] = (
                    mean,
                    var if to_w.var.shape[1] > 1 else np.median(var),
                )
        widest = np.maximum(self.power, self.noise.start(self.y.dtype).var)
        with np.errstate(all="ignore"):
            self.from_w = form.extrinsic(self.noise(to_w), to_w, 10 * widest, self.w_floor)
        self._last = Messages(self.from_x, self.from_w, self.start, to_w)

    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        form, weight = self.form, self.damping or self.form.damping(iteration)

        # LMMSE estimation of x and w.
        to_x, to_w, fit = form.linear_step(self.matrix, self.y, self.from_x, self.from_w)
        self._last = Messages(self.from_x, self.from_w, to_x, to_w)

        # Denoising x.
        x = self.signal(to_x)
        from_x = form.extrinsic(x, to_x, self.from_x.var, self.x_floor)
        self.from_x = damp(from_x, self.from_x, weight)

        # Denoising w.
        w = self.noise(to_w)
        from_w = form.extrinsic(w, to_w, self.from_w.var, self.w_floor)
        self.from_w = damp(from_w, self.from_w, weight)

        return x, fit

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self.from_x, self.from_w = self.from_x.keep(rows), self.from_w.keep(rows)

    def result(self, x: Gaussians, row: int) -> Result:
        last = (Gaussians(each.mean[row].copy(), each.var[row].copy()) for each in self._last)
        return replace(super().result(x, row), form=self.form.name, messages=Messages(*last))


class LinearVampIteration(VampIteration):
    """Answers with the linear step's posterior mean, which is the denoiser's at a fixed point.

    Short of one, on collinear columns, the denoiser's can be near it and yet not fit y at all.
    """

    def estimate(self, x: Gaussians) -> Gaussians:
        sent, _, back, _ = self._last
        return Gaussians(
            sent.mean + (back.mean - sent.mean) * (sent.var / (sent.var + back.var)), x.var
        )
