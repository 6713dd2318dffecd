"""Learning a prior for each group of the entries of x."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.inference.initial import InitialMixture
from pipeline.inference.learning import INNER_STEPS, as_learned_prior
from pipeline.inference.messages import Gaussians
from pipeline.priors import Prior
from pipeline.priors.mixture import Components

_SLICE = 2**13
_FEWEST = 48  # entries from which a group learns its own variances, and not only its weights
_BORROWED = 0.5  # entries' worth of all groups' weights that each group adds to its own


@dataclass(frozen=True, eq=False)
class InitialGroups(InitialMixture):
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


class LearnedGroups:
    """Serves one row, a slice at a time so that the work arrays stay in the cache."""

    def __init__(self, guesses: Sequence[InitialGroups], circular: bool) -> None:
        [guess], self._circular = guesses, circular
        self._weights, self._variances = guess.weights, guess.variances
        self._groups, self._sizes = guess.groups, np.bincount(guess.groups)
        self._is_free = np.arange(len(self._sizes)) != guess.fixed
        self._is_small = self._is_free & (self._sizes < _FEWEST)

    def start(self) -> Gaussians:
        var = (self._weights * self._variances).sum(0)
        usual = np.average(var, weights=self._sizes * self._is_free)
        return Gaussians(np.zeros((1, 1)), np.full((1, 1), usual))

    def __call__(self, incoming: Gaussians) -> Gaussians:
        r, t = incoming.mean[0], np.broadcast_to(incoming.var, incoming.mean.shape)[0]
        for _ in range(INNER_STEPS):
            self._maximise(r, t)
        posterior = Gaussians(np.empty_like(incoming.mean), np.empty(incoming.mean.shape))
        for part, components in self._slices():
            found = components.posterior(r[part], t[part], self._circular)
            posterior.mean[0, part], posterior.var[0, part] = found
        return posterior

    def _slices(self) -> Iterator[tuple[slice, Components]]:
        logs = np.log(self._weights)
        for part in (slice(k, k + _SLICE) for k in range(0, len(self._groups), _SLICE)):
            own = self._groups[part]
            yield part, Components(logs.take(own, 1), self._variances.take(own, 1))

    def _maximise(self, r: Array, t: Array) -> None:
        mass, moments = np.zeros((2, *self._weights.shape))
        for part, components in self._slices():
            share = components.responsibilities(r[part], t[part], self._circular)
            gain = components.variances / (components.variances + t[part])
            second = share * gain * (gain * abs2(r[part]) + t[part])
            for sums, values in ((mass, share), (moments, second)):
                sums += [np.bincount(self._groups[part], each, len(self._sizes)) for each in values]
        overall = mass[:, self._is_free].sum(1, keepdims=True) + 0.1
        weights = (mass + _BORROWED * overall / overall.sum()) / (self._sizes + _BORROWED)
        for sums in (mass, moments):
            sums[:, self._is_small] = sums[:, self._is_small].sum(1, keepdims=True)
        is_learned = self._is_free & (mass > 0)
        self._weights = np.where(self._is_free, weights, self._weights)
        self._variances = np.where(is_learned, moments / (mass + 1e-300), self._variances)

    def keep(self, rows: Array) -> None:
        """Its one row is either kept or never denoised again."""

    def prior(self, row: int) -> Any:
        return GroupPriors(self._weights, self._variances, self._groups, self._circular)
