"""The forward-backward algorithm (Rabiner 1989), for a chain that keeps or redraws its state.

Each filter is normalised at every step, and gives every state at least (1 − memory) times its
weight. So nothing underflows, however long the row is and however sure an entry.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array

# From so many rows on, a step along all of them outweighs Python's cost for it. Fewer rows are cut
# into segments, which multiplies the arithmetic by the number of states. Timed with 2 and 4 states.
_MANY_ROWS = 96
FIRST_MEMORY = 0.5
"""Where learning starts, since EM moves slowly near 0 and near 1."""
MOST_MEMORY = 1 - 1e-6
"""The cap on a learned memory. It allows bursts of a million entries, and keeps it below 1."""


class Chain(NamedTuple):
    """At each step the state stays with the probability ``memory``, or is drawn from ``weights``.

    The weights have the shape (states, rows, 1) and the memory (rows, 1). Rows may broadcast.
    """

    weights: Array
    memory: Array

    def predictions(self, likelihoods: Array) -> tuple[Array, Array]:
        """Return each state's probability given the earlier entries, and given the later ones.

        All three arrays have the shape (states, rows, length). Each entry's likelihoods sum to 1.
        The chain is reversible, so the backward pass is the forward one on the reversed rows.
        """
        states, rows, length = likelihoods.shape
        count = 1 if rows >= _MANY_ROWS else math.isqrt(length)
        size = -(-length // count)
        padded = np.ones((states, rows, count * size))  # past the end nothing is observed
        padded[..., :length] = likelihoods
        steps = np.empty((size, states, count, 2, rows))
        for direction, each in enumerate((padded, padded[..., ::-1])):
            steps[:, :, :, direction] = each.reshape(states, rows, count, size).transpose(
                3, 0, 2, 1
            )
        self._filter(steps)
        forward, backward = steps.transpose(3, 1, 4, 2, 0).reshape(2, *padded.shape)
        return forward[..., :length], backward[..., ::-1][..., :length]

    def given_others(self, forward: Array, backward: Array) -> Array:
        """Return the log probability of each state given all other entries, less a constant."""
        return np.log(forward * (backward / self.weights))

    def posterior(self, likelihoods: Array, forward: Array, backward: Array) -> Array:
        """Return the probability of each state given the whole row."""
        shares = likelihoods * forward * (backward / self.weights)
        return shares / shares.sum(0)

    def redraws(self, forward: Array, posterior: Array) -> Array:
        """Return the probability that each entry's state was drawn anew. The first has none."""
        return (1 - self.memory) * (posterior * self.weights / forward).sum(0)[:, 1:]

    def _filter(self, steps: Array) -> None:
        """Replace likelihoods, of shape (step, state, segment, direction, row), by predictions.

        All segments advance together. A first pass from each single state gives each segment's
        transfer matrix, and those give the prediction with which each segment starts.
        """
        _, states, count, *lanes = steps.shape
        weights, memory = self.weights[:, None, None, :, 0], self.memory[:, 0]
        fresh = (1 - memory) * weights

        def advance(predicted: Array, likelihoods: Array) -> None:
            """Move predictions on by one entry. Those along the first axis share their scale."""
            predicted *= likelihoods
            sums = predicted.sum(1, keepdims=True)
            scale = 1 / sums.sum(0)
            predicted *= memory * scale
            predicted += fresh * (sums * scale)

        predicted = np.empty((1, states, count, *lanes))
        predicted[:] = weights
        if count > 1:
            transfers = np.eye(states)[..., None, None, None] * np.ones(steps.shape[2:])
            for likelihoods in steps:
                advance(transfers, likelihoods)
            for k in range(1, count):
                start = (predicted[0, :, None, k - 1] * transfers[:, :, k - 1]).sum(0)
                predicted[0, :, k] = start / start.sum(0)
        for step in steps:
            likelihoods, step[:] = step.copy(), predicted[0]
            advance(predicted, likelihoods)


def state_likelihoods(shares: Array, places: Array | None) -> Array:
    """Return likelihoods for a whole row, from those of its entries at ``places``, if given."""
    if places is None:
        return shares
    whole = np.full((*shares.shape[:2], places[-1] + 1), 1 / len(shares))
    whole[..., places] = shares
    return whole
