"""Learning a prior for each group of the entries of x."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.guesses import Guess
from pipeline.inference.learning import LearnedMixture, as_learned_prior
from pipeline.priors import Prior
from pipeline.priors.mixture import Components

_FEWEST = 48  # entries from which a group learns its own variances, and not only its weights
_BORROWED = 0.5  # entries' worth of all groups' weights that each group adds to its own


@dataclass(frozen=True, eq=False)
class GroupGuess(Guess):
    """The weights and variances have a column for each group."""

    groups: Array
    """Each entry's group, numbered from 0."""
    fixed: int | None = None
    """A group that keeps its guess: an intercept's."""

    @property
    def family(self) -> Hashable:
        return id(self)


@dataclass(frozen=True, eq=False)
class GroupPriors:
    """What was learned. It is a prior only for vectors of the length of x."""

    weights: Array
    variances: Array
    groups: Array
    circular: bool

    @cached_property
    def components(self) -> Components:
        return Components(np.log(self.weights)[:, self.groups], self.variances[:, self.groups])

    def pooled(self, entries: Array) -> Prior:
        """Return the prior of one of these entries, picked at random."""
        shares = self.weights * np.bincount(self.groups[entries], minlength=self.weights.shape[1])
        used = shares > 0
        return as_learned_prior(shares[used] / shares.sum(), self.variances[used], self.circular)


class LearnedGroups(LearnedMixture):
    """Serves one row. Parameters have the shape (components, 1, groups)."""

    def __init__(self, guesses: Sequence[GroupGuess], circular: bool) -> None:
        [self._guess], self._circular, self._means = guesses, circular, None
        self._weights, self._variances = (
            self._guess.weights[:, None],
            self._guess.variances[:, None],
        )
        self._groups, self._sizes = self._guess.groups, np.bincount(self._guess.groups)
        self._is_free = np.arange(len(self._sizes)) != self._guess.fixed
        self._is_small = self._is_free & (self._sizes < _FEWEST)

    def start(self) -> Any:
        var = (self._weights * self._variances).sum(0)
        usual = np.average(var, 1, self._sizes * self._is_free, keepdims=True)
        return np.zeros_like(usual), usual

    def _components(self) -> Components:
        return Components(
            *(each.take(self._groups, 2) for each in (np.log(self._weights), self._variances))
        )

    def _maximise(self, share: Array, power: Array, t: Array) -> None:
        mass, moments = np.empty((2, len(share), len(self._sizes)))
        for k, own in enumerate(share[:, 0]):
            variances = self._variances[k, 0, self._groups]
            gain = variances / (variances + t[0])
            mass[k] = np.bincount(self._groups, own)
            moments[k] = np.bincount(self._groups, own * gain * (gain * power[0] + t[0]))
        overall = mass[:, self._is_free].sum(1, keepdims=True) + 0.1
        weights = (mass + _BORROWED * overall / overall.sum()) / (self._sizes + _BORROWED)
        for sums in (mass, moments):
            sums[:, self._is_small] = sums[:, self._is_small].sum(1, keepdims=True)
        self._weights = np.where(self._is_free, weights, self._weights[:, 0])[:, None]
        self._variances = np.where(
            self._is_free,
            (moments + 1e-300 * self._variances[:, 0]) / (mass + 1e-300),
            self._variances[:, 0],
        )[:, None]

    def prior(self, row: int) -> Any:
        return GroupPriors(self._weights[:, 0], self._variances[:, 0], self._groups, self._circular)
