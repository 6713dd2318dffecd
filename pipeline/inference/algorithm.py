"""The VAMP loop: Algorithm 1 of Akrout, Gao, Bellili and Mezghani, arXiv:2402.04111.

With a Gaussian prior on w it is the standard VAMP of Rangan, Schniter and Fletcher (2019).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.arrays import Array, row_mean, row_power
from pipeline.inference.batch import Iteration
from pipeline.inference.linear import LinearStep, Variable
from pipeline.inference.linear.entrywise import SENSED_WIDENING, EntrywiseMessages, with_total_kept
from pipeline.inference.messages import Gaussians, damp
from pipeline.inference.problem import Matrix, Messages, Problem, Result
from pipeline.priors.base import Discrete


class VampIteration(Iteration[Matrix]):
    """Runs VAMP on a batch of problems.

    ``from_x`` and ``from_w`` go from the denoisers to the linear step; the paper marks them +.
    ``to_x`` and ``to_w`` go back to the denoisers; the paper marks them −.
    """

    def __init__(
        self,
        matrix: Matrix,
        problems: Sequence[Problem],
        linear: LinearStep[Matrix],
        damping: float | None,
    ) -> None:
        """Start x from its prior, and w from what that leaves of y or from given residuals."""
        super().__init__(matrix, problems)
        self.linear, self.damping, self.from_x = linear, damping, self.start
        fit = self.matrix.forward(self.start.mean) if self.start.mean.any() else 0
        to_w = Gaussians(self.y - fit, self.start.var * linear.row_gain(self.matrix))
        for row, problem in enumerate(problems):
            if loo := problem.loo:
                to_w.mean[row] = loo.mean
                to_w.var[row] = loo.var if to_w.var.shape[1] > 1 else np.median(loo.var)
        # There is no previous message yet, so a very wide one stands in for it.
        wide = 10 * np.maximum(self.power, self.noise.start(self.y.dtype).var)
        with np.errstate(all="ignore"):
            self.from_w = linear.extrinsic("w", self.noise(to_w), to_w, wide, self.w_floor)
        self.last = Messages(self.from_x, self.from_w, self.start, to_w)
        self._sensed_rules, self._keeps_total = None, False
        is_discrete = isinstance(problems[0].signal, Discrete)  # symbols need neither rule
        if self._intervals and isinstance(linear, EntrywiseMessages) and not is_discrete:
            self._sensed_rules = EntrywiseMessages(SENSED_WIDENING)
            self._keeps_total = self._intervals.are_signs
        self._x_powers: Array | None = None
        self._correction: Array | None = None
        if any(problem.x_power for problem in problems):
            powers = [np.full(p.y.size // matrix.shape[0], p.x_power or 0.0) for p in problems]
            self._x_powers = np.concatenate(powers)[:, None]

    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        """Do one iteration of Algorithm 1."""
        linear, weight = self.linear, self.damping or self.linear.damping(iteration)
        if self._correction is not None:
            self._rescale(self._correction)

        # LMMSE estimation of x and w.
        to_x, to_w, fit = linear.lmmse(self.matrix, self.y, self.from_x, self.from_w)
        self.last = Messages(self.from_x, self.from_w, to_x, to_w)

        # Denoising x.
        x = self.signal(to_x)
        from_x = self._extrinsic("x", x, to_x, self.from_x.var, self.x_floor)
        self.from_x = damp(from_x, self.from_x, weight)

        # Denoising w.
        w = self.noise(to_w)
        from_w = self._extrinsic("w", w, to_w, self.from_w.var, self.w_floor)
        self.from_w = damp(from_w, self.from_w, weight)

        if (wanted := self._x_powers) is not None:
            ratios = wanted / (row_power(x.mean) + row_mean(x.var))
            self._correction = np.where(wanted > 0, np.sqrt(ratios), 1)
        return x, fit

    def _extrinsic(
        self, of: Variable, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Return a denoiser's message, by the rules of the linear step."""
        posterior = with_total_kept(posterior, incoming) if self._keeps_total else posterior
        rules = self._sensed_rules if of == "w" else None
        return (rules or self.linear).extrinsic(of, posterior, incoming, last, floor)

    def _rescale(self, factors: Array) -> None:
        """Multiply x, A x and the noise by each row's factor, in the messages and learned priors.

        Signs alone fit every size of x equally well, so a run would otherwise drift and never end.
        """
        (x, x_var), (w, w_var) = self.from_x, self.from_w
        self.from_x = Gaussians(x * factors, x_var * factors**2)
        self.from_w = Gaussians(w + (self.y - w) * (1 - factors), w_var * factors**2)
        self.signal.rescale(factors)
        self.noise.rescale(factors)

    @property
    def to_x(self) -> Gaussians:
        return self.last.to_x

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self.from_x, self.from_w = self.from_x.keep(rows), self.from_w.keep(rows)
        if self._x_powers is not None and self._correction is not None:
            self._x_powers, self._correction = self._x_powers[rows], self._correction[rows]

    def result(self, x: Gaussians, row: int) -> Result:
        """Return one problem's result, with the messages of its last linear step."""
        last = (Gaussians(each.mean[row].copy(), each.var[row].copy()) for each in self.last)
        return replace(super().result(x, row), form=self.linear.name, messages=Messages(*last))


class LmmseVampIteration(VampIteration[Matrix]):
    """The same loop, whose estimate of x is the linear step's mean instead of the denoiser's.

    The two are equal at a fixed point. Short of one, on collinear columns, the denoiser's mean can
    be close to it and yet not fit y at all.
    """

    def estimate(self, x: Gaussians) -> Gaussians:
        sent, _, back, _ = self.last
        gain = sent.var / (sent.var + back.var)
        return Gaussians(sent.mean + (back.mean - sent.mean) * gain, x.var)
