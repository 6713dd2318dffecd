"""The paper's form of the messages: one variance for all entries of x, and one for w."""

import numpy as np

from pipeline.arrays import Array, fits_single, is_single, row_mean, row_power
from pipeline.inference.messages import Gaussians, with_variance
from pipeline.matrices.operator import Operator

_MAX_GROWTH = 4.0  # of a variance in one iteration; in theory it only falls
_SINGLE = 1e-5  # the relative error of an iteration in single precision, with a margin


class ScalarStep:
    """Costs four products an iteration, and assumes that A is close to rotationally invariant."""

    name = "scalar"

    def __init__(self, tol: float) -> None:
        self._slack = min(tol or 0.005, 0.005)  # rounding must stay below the steps that tol sees

    @staticmethod
    def row_gain(matrix: Operator) -> Array | float:
        return matrix.gain

    def linear_step(
        self, matrix: Operator, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        """Return the extrinsic messages of the joint LMMSE step for x and w, and A x."""
        fit = matrix.rough_forward(x.mean, self._slack * np.sqrt(matrix.gain * x.var + w.var))
        residual = y - fit
        residual -= w.mean
        cx, tx, cw, tw = matrix.spectrum.linear_step(x.var, w.var)
        u, to_x = matrix.rough_resolve(residual, x.var, w.var, 1 / cx)
        if is_single(to_x) and not self._allows_single(x.mean, tx):
            to_x = to_x.astype(y.dtype)
        to_x += x.mean
        u *= 1 / cw
        u += w.mean
        return Gaussians(to_x, tx), Gaussians(u, tw), fit

    def _allows_single(self, x: Array, var: Array) -> bool:
        """Whether rounding x to single precision is lost in the steps that are still to come."""
        return fits_single(var) and bool((_SINGLE**2 * row_power(x) < self._slack**2 * var).all())

    @staticmethod
    def extrinsic(
        posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Divide the incoming message out of the posterior. ``last`` is the previous variance."""
        alpha = row_mean(posterior.var) / incoming.var
        proper = alpha < 1 - 1e-9  # a prior that is not log-concave can widen the message
        var = np.minimum(incoming.var * alpha / np.where(proper, 1 - alpha, 1), _MAX_GROWTH * last)
        return with_variance(np.maximum(np.where(proper, var, last), floor), posterior, incoming)

    @staticmethod
    def damping(iteration: int) -> float:
        """Light at first, since most problems converge within 20 iterations, then firmer."""
        return max(0.5, 0.9 / (1 + (iteration / 25) ** 2) ** 0.5)
