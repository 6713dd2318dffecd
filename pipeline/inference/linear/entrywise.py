"""Messages with one variance an entry, for matrices that are far from rotationally invariant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.inference.linear.conditioning import EDGE, constrain
from pipeline.inference.messages import Gaussians, with_variance
from pipeline.matrices.operator import Operator

_LEAST, _MOST = 1e-6, 100.0  # an outgoing variance, as a multiple of the incoming one
_KNOWN = 1e-10  # the least variance sent to w, over its own: less cannot be divided out again
_PIECE = 2**15  # entries of a stack at a time: the work arrays then stay in the cache


class EntrywiseStep:
    """Costs a Cholesky factorisation for each problem and iteration.

    ``most`` bounds how far a message may widen. A small one is slower, but holds where two columns
    are the same and each one's doubt would feed the other's.
    """

    name = "entrywise"

    def __init__(self, most: float = _MOST) -> None:
        self._most = most

    @staticmethod
    def row_gain(matrix: Any) -> Array | float:
        gains = [abs2(part.dense()).sum(-1) for _, part in _pieces(matrix, matrix.count)]
        return np.vstack(gains) + 1e-12 * matrix.gain

    def linear_step(
        self, matrix: Any, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        """Return the extrinsic messages of the joint LMMSE step for x and w, and A x."""
        fit, n = matrix.forward(x.mean), x.mean.shape[1]
        residual = y - fit - w.mean
        mean = np.empty_like(y, shape=(len(y), n + y.shape[1]))
        var = np.empty_like(mean.real)
        mean[:, :n], var[:, :n], mean[:, n:], var[:, n:] = *x, *w
        for rows, part in _pieces(matrix, len(y)):
            sd = np.sqrt(var[rows])
            shift, pinned, free = constrain(part.dense(), sd[..., :n], sd[..., n:], residual[rows])
            mean[rows] += shift * (sd / pinned)
            var[rows] *= free / pinned
        to_w = Gaussians(mean[:, n:], np.maximum(var[:, n:], _KNOWN * w.var))
        return Gaussians(mean[:, :n], var[:, :n]), to_w, fit

    def extrinsic(
        self, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Divide the incoming message out of the posterior, entry by entry."""
        alpha = np.fmin(np.fmax(posterior.var / incoming.var, _LEAST), 1 - EDGE)
        var = incoming.var * alpha / (1 - alpha)
        # With many rows to a column, the noise is far wider than what the linear step sends.
        if (wide := np.flatnonzero((var > self._most * incoming.var).any(1))).size:
            quartile = (var.shape[1] - 1) // 4
            usual = np.sort(var[wide])[:, quartile, None]
            var[wide] = np.minimum(var[wide], self._most * np.maximum(incoming.var[wide], usual))
        return with_variance(np.maximum(var, floor), posterior, incoming)

    @staticmethod
    def damping(iteration: int) -> float:
        return max(0.2, 0.6 / (1 + (iteration / 50) ** 2) ** 0.5)


def _pieces(matrix: Operator, count: int) -> Iterator[tuple[int | slice, Operator]]:
    """Split so many rows: one by one or, for a stack, as many as are worked on together."""
    if not matrix.is_stack:
        yield from ((row, matrix) for row in range(count))
        return
    size = max(_PIECE // (matrix.shape[0] * matrix.shape[1]), 1)
    for first in range(0, count, size):
        yield slice(first, first + size), matrix.take(np.arange(first, min(first + size, count)))
