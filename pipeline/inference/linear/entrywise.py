"""The linear step with one variance an entry, which makes VAMP expectation propagation.

See Minka (2001). It serves matrices that are far from rotationally invariant.
"""

from collections.abc import Iterator

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.inference.linear import Variable
from pipeline.inference.linear.conditioning import LEAST_SHARE, condition
from pipeline.inference.messages import Gaussians, with_variance
from pipeline.matrices.operator import Operator

MOST_WIDENING = 100.0
"""The most by which a denoiser may widen a message. Beyond it, the message says nothing anyway."""
SENSED_WIDENING = 1e5
"""The same for w behind a sensor. A row deep in saturation says nothing, whatever its leverage."""
LEAST_TO_W = 1e-10
"""The least variance sent to w, over its own. A smaller one could not be divided out again."""
LEAST_ALPHA = 1e-6
"""The most by which a denoiser may narrow a message in one iteration."""
MOST_EXCESS = 0.9
"""The share of a message's information that may go to make up for its bounded entries."""
LEAST_ROW_GAIN = 1e-12
"""The share of the mean gain that is added to each row's, so that a zero row has a variance."""
FIRST_WEIGHT, LAST_WEIGHT, DAMPING_ITERATIONS = 0.6, 0.2, 50
"""The default weight of a new message at first and at last, and the iterations over which it falls.

They are low because single variances swing more than their mean.
"""
_PIECE = 2**15  # entries of a stack at a time: the work arrays then stay in the cache


class EntrywiseMessages:
    """The rules for messages with one variance an entry, which the exact steps share.

    ``most_widening`` bounds how far a message may widen. A bound of 1 is slower, but holds where
    two columns are equal and each one's uncertainty would feed the other's.
    """

    name = "entrywise"

    def __init__(self, most_widening: float = MOST_WIDENING) -> None:
        self._most = most_widening

    def extrinsic(
        self, of: Variable, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Divide the incoming message out of the posterior, entry by entry."""
        alpha = np.fmin(np.fmax(posterior.var / incoming.var, LEAST_ALPHA), 1 - LEAST_SHARE)
        var = incoming.var * alpha / (1 - alpha)
        # With many rows to a column, the noise is far wider than what the linear step sends.
        # So the bound is on the larger of the incoming variance and the outgoing lower quartile.
        if (wide := np.flatnonzero((var > self._most * incoming.var).any(1))).size:
            quartile = np.sort(var[wide])[:, (var.shape[1] - 1) // 4, None]
            var[wide] = np.minimum(var[wide], self._most * np.maximum(incoming.var[wide], quartile))
        return with_variance(np.maximum(var, floor), posterior, incoming)

    def damping(self, iteration: int) -> float:
        """Return the default weight of a new message at this iteration."""
        return max(LAST_WEIGHT, FIRST_WEIGHT / (1 + (iteration / DAMPING_ITERATIONS) ** 2) ** 0.5)


def with_total_kept(posterior: Gaussians, incoming: Gaussians) -> Gaussians:
    """Return a posterior that ``extrinsic`` need not bound, with each row's sum of α unchanged.

    A bounded entry claims information that it does not have. That pulls x toward zero, a little in
    every iteration, and signs alone do not pull back. So the others give up as much, in proportion.
    """
    exact = 1 - posterior.var / incoming.var
    quartile = np.sort(exact)[:, 3 * exact.shape[1] // 4, None]
    removed = np.maximum(exact, np.maximum(quartile / MOST_WIDENING, LEAST_SHARE))
    removed *= np.maximum(exact.sum(1) / removed.sum(1), 1 - MOST_EXCESS)[:, None]
    return Gaussians(posterior.mean, incoming.var * (1 - removed))


class EntrywiseStep(EntrywiseMessages):
    """Costs a Cholesky factorisation for each problem and iteration."""

    def row_gain(self, matrix: Operator) -> Array | float:
        gains = [abs2(part.dense()).sum(-1) for _, part in _pieces(matrix, matrix.count)]
        return np.vstack(gains) + LEAST_ROW_GAIN * matrix.gain

    def lmmse(
        self, matrix: Operator, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        fit, n = matrix.forward(x.mean), x.mean.shape[1]
        residual = y - fit - w.mean
        mean = np.empty_like(y, shape=(len(y), n + y.shape[1]))
        var = np.empty_like(mean.real)
        mean[:, :n], var[:, :n], mean[:, n:], var[:, n:] = *x, *w
        for rows, part in _pieces(matrix, len(y)):
            sd = np.sqrt(var[rows])
            shift, removed, left = condition(part.dense(), sd[..., :n], sd[..., n:], residual[rows])
            mean[rows] += shift * (sd / removed)
            var[rows] *= left / removed
        to_w = Gaussians(mean[:, n:], np.maximum(var[:, n:], LEAST_TO_W * w.var))
        return Gaussians(mean[:, :n], var[:, :n]), to_w, fit


def _pieces(matrix: Operator, count: int) -> Iterator[tuple[int | slice, Operator]]:
    """Yield so many rows with their matrix: one by one or, for a stack, a cache-sized piece."""
    if not matrix.is_stack:
        yield from ((row, matrix) for row in range(count))
        return
    size = max(_PIECE // (matrix.shape[0] * matrix.shape[1]), 1)
    for first in range(0, count, size):
        yield slice(first, first + size), matrix.take(np.arange(first, min(first + size, count)))
