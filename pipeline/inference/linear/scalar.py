"""The paper's linear step, with one variance for all entries of x and one for w."""

import numpy as np

from pipeline.arrays import Array, fits_single, is_single, row_mean, row_power
from pipeline.inference.linear import Variable
from pipeline.inference.messages import Gaussians, with_variance
from pipeline.matrices.operator import Operator

_MAX_GROWTH = 4.0  # of a variance in one iteration; in theory it only falls
_SINGLE_ERROR = 1e-5  # the relative error of an iteration in single precision, with a margin
_MOST_ROUNDING = 0.005  # of an estimate's error; the default tol, so that it hides in the steps
_MOST_ALPHA = 1 - 1e-9  # nearer to 1, rounding decides the sign of the extrinsic variance


class ScalarStep:
    """Costs four products an iteration, and assumes that A is close to rotationally invariant.

    docs/algorithm.md derives its formulas from the paper's.
    """

    name = "scalar"

    def __init__(self, tol: float) -> None:
        self._rounding = min(tol or _MOST_ROUNDING, _MOST_ROUNDING)

    def row_gain(self, matrix: Operator) -> Array | float:
        return matrix.gain

    def lmmse(
        self, matrix: Operator, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        fit = matrix.mixed_forward(x.mean, self._rounding * np.sqrt(matrix.gain * x.var + w.var))
        residual = y - fit
        residual -= w.mean
        cx, tx, cw, tw = matrix.spectrum.linear_step(x.var, w.var)
        u, to_x = matrix.mixed_resolve(residual, x.var, w.var, 1 / cx)
        if is_single(to_x) and not self._allows_single(x.mean, tx):
            to_x = to_x.astype(y.dtype)
        to_x += x.mean
        u *= 1 / cw
        u += w.mean
        return Gaussians(to_x, tx), Gaussians(u, tw), fit

    def _allows_single(self, x: Array, var: Array) -> bool:
        """Say whether rounding x to single precision is lost in the steps that are to come."""
        errors = _SINGLE_ERROR**2 * row_power(x)
        return fits_single(var) and bool((errors < self._rounding**2 * var).all())

    def extrinsic(
        self, of: Variable, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Return the paper's EXT. If the posterior is the wider, the last variance is kept."""
        alpha = row_mean(posterior.var) / incoming.var
        proper = alpha < _MOST_ALPHA  # a prior that is not log-concave can widen the message
        var = np.minimum(incoming.var * alpha / np.where(proper, 1 - alpha, 1), _MAX_GROWTH * last)
        return with_variance(np.maximum(np.where(proper, var, last), floor), posterior, incoming)

    def damping(self, iteration: int) -> float:
        """Return 0.9 at first, falling to 0.5: most problems converge within 20 iterations."""
        return max(0.5, 0.9 / (1 + (iteration / 25) ** 2) ** 0.5)
