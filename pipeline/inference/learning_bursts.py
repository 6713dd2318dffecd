"""Learning a noise that comes in bursts, by the Baum-Welch algorithm inside the loop."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.initial import InitialBursts
from pipeline.inference.learning import LearnedNoise
from pipeline.priors import GaussianMixture, MarkovMixture
from pipeline.priors.forward_backward import FIRST_MEMORY, MOST_MEMORY, Chain, state_likelihoods
from pipeline.priors.mixture import Components

_PSEUDO_REDRAWS = 0.5  # added to the count of redraws, so that a row with none is not one burst


class LearnedBursts(LearnedNoise):
    """Learns a ``MarkovMixture`` for each row.

    It is ``LearnedNoise``, except that each entry has weights of its own, given the other entries.
    Each step of EM first finds those by a forward-backward pass, which also improves the memory.
    """

    def __init__(self, initial: Sequence[InitialBursts], circular: bool) -> None:
        super().__init__(initial, circular)
        self._places = initial[0].places
        self._memory = np.full((len(initial), 1), FIRST_MEMORY)
        self._given_others = np.log(self.weights)

    @property
    def components(self) -> Components:
        return Components(self._given_others, self.variances, self.means)

    def _expectation(self, r: Array, power: Array, t: Array) -> tuple[Array, Array]:
        alone = Components(np.zeros(1), self.variances, self.means)
        self.follow_chain(alone.responsibilities(r, t, self.circular))
        return super()._expectation(r, power, t)

    def follow_chain(self, alone: Array) -> Array:
        """Improve the memory from each entry's own likelihoods, and return its log weights."""
        likelihoods = state_likelihoods(alone, self._places)
        chain = Chain(self.weights, self._memory)
        forward, backward = chain.predictions(likelihoods)
        redraws = chain.redraws(forward, chain.posterior(likelihoods, forward, backward))
        share = (redraws.sum(1, keepdims=True) + _PSEUDO_REDRAWS) / (redraws.shape[1] + 1)
        self._memory = np.clip(1 - share, 0, MOST_MEMORY)
        logs = chain.given_others(forward, backward)
        self._given_others = logs if self._places is None else logs[..., self._places]
        return self._given_others

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._memory, self._given_others = self._memory[rows], self._given_others[:, rows]

    def prior(self, row: int) -> MarkovMixture:
        weights, variances, means = cast(GaussianMixture, super().prior(row)).components
        memory = self._memory[row].item() * (len(weights) > 1)
        centres = means.tolist() if means.any() else None
        return MarkovMixture(
            weights.tolist(), variances.tolist(), memory, centres, circular=self.circular
        )
