"""The linear MMSE estimator, which communications papers show as their baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.denoisers import BatchDenoiser
from pipeline.inference.messages import VARIANCE_FLOOR, Gaussians
from pipeline.inference.problem import Estimates, Problem, Stopping, for_rows
from pipeline.matrices import Ensemble
from pipeline.matrices.operator import Operator
from pipeline.priors import Gaussian
from pipeline.priors.base import Discrete
from pipeline.priors.traits import Scaled, unscale
from pipeline.solvers.base import Solver, Truth, noise_power

_NORMAL = Gaussian()
_ROUNDING = 1e-15  # the least that a resolution can be told to fall short of 1


@dataclass(frozen=True)
class Lmmse(Solver):
    """The best linear estimate of x, from its mean and variance and the power of the noise.

    That estimate is shrunk toward the mean. Symbols are decided after each entry's shrinkage is
    undone, as is usual for this detector.

    Example:
        >>> from pipeline import run
        >>> small = ["m=8", "n=4", "signal=qpsk", "snr_db=30", "trials=5", "cluster=inline"]
        >>> results = run([*small, "solver=lmmse", "out=linear"])
        linear: ...
        >>> float(results.ser.max())
        0.0
    """

    stacks = gives_llrs = True

    def predicted_by(self, ensemble: Ensemble) -> str | None:
        return "linear"

    def pose(self, y: Array, truth: Truth) -> Problem:
        return Problem(y, truth.signal, Scaled(_NORMAL, np.sqrt(noise_power(truth))))

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        matrix, (m, n) = for_rows(matrix, problems), matrix.shape
        y, counts = np.vstack([p.y for p in problems]), [p.y.size // m for p in problems]
        signals = [(truth.signal, count) for truth, count in zip(truths, counts, strict=True)]
        mean, vx = BatchDenoiser(signals, matrix.is_complex).start(y.dtype)
        scales = (unscale(problem.noise)[1] for problem in problems)
        vw = np.hstack([np.full(*pair) for pair in zip(counts, scales, strict=True)])[:, None] ** 2
        vw += VARIANCE_FLOOR * matrix.gain * vx

        residual = y - matrix.forward(np.repeat(mean, n, axis=1)) if mean.any() else y
        u, back = matrix.resolve(residual, vx, vw)
        if not matrix.is_stack:  # it may have used single precision
            back = back + matrix.resolve(residual - vw * u - vx * matrix.forward(back), vx, vw)[1]
        shift, unbiased, seen = vx * back, None, None
        if isinstance(truths[0].signal, Discrete):
            resolution = np.maximum(matrix.resolution(vx, vw), 1e-300)
            unbiased = mean + shift * (1 / resolution)
            if stop.soft:  # the interference and the noise that are left, taken to be Gaussian
                seen = Gaussians(unbiased, vx * np.maximum(1 / resolution - 1, _ROUNDING))
        ones = np.ones(len(y), int)
        return Estimates(
            mean + shift, ones == 1, ones, ones == 0, unbiased=unbiased, extrinsic=seen
        )
