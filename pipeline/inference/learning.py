"""Learning Gaussian-mixture priors by expectation-maximisation (EM) inside the loop.

Each denoiser here refits its mixture to the message r = v + N(0, t) before it denoises it, as in
EM-GM-AMP (Vila and Schniter 2013). ``LearnedMixture.learn`` is the EM algorithm. The subclasses
say which entries share a mixture, and what its parameters may not do.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.arrays import Array, abs2, weighted_median
from pipeline.inference.initial import InitialGroups, InitialMixture, InitialNoise, InitialSignal
from pipeline.inference.messages import Gaussians
from pipeline.priors import BernoulliGaussian, GaussianMixture, Prior
from pipeline.priors.mixture import Components

_EM_STEPS = 3  # in each iteration of VAMP; the next one goes on from there
_PSEUDO_COUNT = 0.1  # added to each component's count, so that no weight reaches zero
SIGNIFICANT_MEAN = 3.0  # standard errors by which a component's mean must differ from zero
_SAME_VARIANCE = 1.01  # components within this ratio are reported as one
_SMALL_GROUP = 48  # groups with fewer entries cannot fix four variances, so they share theirs
_GROUP_PSEUDO_COUNT = 0.5  # entries' worth of all groups' weights that each adds to its own
_SLICE = 2**13  # entries at a time: the work arrays then stay in the cache


class LearnedMixture:
    """Learns a zero-mean Gaussian mixture for each row. A variance of zero stays a spike.

    The parameters have the shape (components, rows, 1).
    """

    def __init__(self, initial: Sequence[InitialMixture], circular: bool) -> None:
        self.weights = np.stack([each.weights for each in initial], 1)[..., None]
        self.variances = np.stack([each.variances for each in initial], 1)[..., None]
        self.means: Array | None = None
        self.circular = circular

    @property
    def components(self) -> Components:
        """The mixture as it stands."""
        return Components(np.log(self.weights), self.variances, self.means)

    def start(self) -> Gaussians:
        """Return each row's prior mean and variance, as columns."""
        var = (self.weights * self.variances).sum(0)
        return Gaussians(np.zeros_like(var), var)

    def __call__(self, incoming: Gaussians) -> Gaussians:
        """Refit the mixture to the message, and return the posterior under it."""
        self.learn(*incoming)
        return Gaussians(*self.components.posterior(*incoming, self.circular))

    def learn(self, r: Array, t: Array, steps: int = _EM_STEPS) -> None:
        """Improve the weights and variances by so many steps of EM."""
        power = abs2(r if self.means is None else r - self.means)
        for _ in range(steps):
            counts, self.variances = self._expectation(r, power, t)
            self.weights = self._smoothed_weights(counts, r.shape[-1])

    def _expectation(self, r: Array, power: Array, t: Array) -> tuple[Array, Array]:
        """Return each component's expected number of entries, and their mean second moment."""
        self._shares = shares = self.components.responsibilities(r, t, self.circular)
        counts = shares.sum(2, keepdims=True)
        if t.shape[1] == 1:  # the moment is linear in the power, which can be averaged first
            gain = self.variances / (self.variances + t)
            return counts, gain * (gain * np.vecdot(shares, power)[..., None] / counts + t)
        moments = second_moments(self.variances, power, t)
        return counts, np.vecdot(shares, moments)[..., None] / counts

    def _smoothed_weights(self, counts: Array, entries: int) -> Array:
        """Return the weights for these counts, under a weak Dirichlet prior."""
        return (counts + _PSEUDO_COUNT) / (entries + len(counts) * _PSEUDO_COUNT)

    def keep(self, rows: Array) -> None:
        """Drop all rows but these."""
        self.weights, self.variances = self.weights[:, rows], self.variances[:, rows]
        self.means = None if self.means is None else self.means[:, rows]

    def prior(self, row: int) -> "Prior | GroupPriors":
        """Return what has been learned for one row."""
        order = np.argsort(self.variances[:, row, 0])
        weights, variances = self.weights[order, row, 0], self.variances[order, row, 0]
        if self.means is not None and (means := self.means[order, row, 0]).any():
            parts = weights.tolist(), variances.tolist(), means.tolist()
            return GaussianMixture(*parts, circular=self.circular)
        return _simplest_prior(weights, variances, self.circular)


class LearnedSignal(LearnedMixture):
    """Learns the prior of x, apart from an intercept, which has a wide Gaussian prior."""

    def __init__(self, initial: Sequence[InitialSignal], circular: bool) -> None:
        super().__init__(initial, circular)
        self._intercept = initial[0].intercept
        self._intercept_var = np.array([each.intercept_var for each in initial])

    def __call__(self, incoming: Gaussians) -> Gaussians:
        (r, t), k = incoming, self._intercept
        is_scalar = t.shape[1] == 1
        self.learn(np.delete(r, k, 1), t if is_scalar else np.delete(t, k, 1))
        mean, var = self.components.posterior(r, t, self.circular)
        own = t[:, 0 if is_scalar else k]
        gain = self._intercept_var / (self._intercept_var + own)
        mean[:, k], var[:, k] = gain * r[:, k], gain * own
        return Gaussians(mean, var)

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._intercept_var = self._intercept_var[rows]


class LearnedNoise(LearnedMixture):
    """Learns the prior of w. A minority of it may have a mean, and it cannot collapse onto ties."""

    def __init__(self, initial: Sequence[InitialNoise], circular: bool) -> None:
        super().__init__(initial, circular)
        self._tie_weights = [each.tie_weights for each in initial]
        if any(each.means is not None for each in initial):
            means = [0 * each.weights if each.means is None else each.means for each in initial]
            self.means = np.stack(means, 1)[..., None]

    def learn(self, r: Array, t: Array, steps: int = _EM_STEPS) -> None:
        super().learn(r, t, steps)
        self.means = self._significant_means(r, t)
        for row, tie_weights in enumerate(self._tie_weights):
            if tie_weights is not None:
                floor = tie_floor(abs2(r[row]), t[row], tie_weights)
                self.variances[:, row] = np.maximum(self.variances[:, row], floor)

    def _significant_means(self, r: Array, t: Array) -> Array | None:
        """Return the components' means where they are significant, and large beside their spread.

        The majority of the noise stays at zero, or it would trade places with an intercept.
        """
        precisions = self._shares / (self.variances + t)
        information = precisions.sum(2, keepdims=True)
        means = np.vecdot(precisions, r)[..., None] / information
        is_shifted = abs2(means) * information > SIGNIFICANT_MEAN**2
        is_shifted &= abs2(means) > self.variances / 2
        is_minority = (self.weights * is_shifted).sum(0) < 0.5
        return means * (is_shifted & is_minority) if is_shifted.any() else None

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._tie_weights = [self._tie_weights[row] for row in rows]


@dataclass(frozen=True, eq=False)
class GroupPriors:
    """The mixtures that groups have learned. It is a prior only for vectors of x's length."""

    weights: Array
    variances: Array
    groups: Array
    circular: bool

    @cached_property
    def components(self) -> Components:
        """Each entry's own mixture."""
        return Components(np.log(self.weights)[:, self.groups], self.variances[:, self.groups])

    def pooled(self, entries: Array) -> Prior:
        """Return the prior of one of these entries, picked at random."""
        shares = self.weights * np.bincount(self.groups[entries], minlength=self.weights.shape[1])
        used = shares > 0
        return _simplest_prior(shares[used] / shares.sum(), self.variances[used], self.circular)


class LearnedGroups(LearnedMixture):
    """Learns a mixture for each group of one row. The parameters are (components, groups)."""

    def __init__(self, initial: Sequence[InitialGroups], circular: bool) -> None:
        super().__init__(initial, circular)
        [own] = initial
        self.weights, self.variances, self._groups = own.weights, own.variances, own.groups
        self._sizes = np.bincount(own.groups)
        self._is_learned = np.arange(len(self._sizes)) != own.fixed

    def start(self) -> Gaussians:
        var = np.average(super().start().var, weights=self._sizes * self._is_learned)
        return Gaussians(np.zeros((1, 1)), np.full((1, 1), var))

    def __call__(self, incoming: Gaussians) -> Gaussians:
        r, t = incoming.mean[0], np.broadcast_to(incoming.var, incoming.mean.shape)[0]
        self.learn(r, t)
        mean, var = np.empty_like(incoming.mean), np.empty(incoming.mean.shape)
        for part, components in self._slices():
            mean[0, part], var[0, part] = components.posterior(r[part], t[part], self.circular)
        return Gaussians(mean, var)

    def _slices(self) -> Iterator[tuple[slice, Components]]:
        """Yield consecutive slices of the entries, with each entry's mixture."""
        logs = np.log(self.weights)
        for part in (slice(k, k + _SLICE) for k in range(0, len(self._groups), _SLICE)):
            own = self._groups[part]
            yield part, Components(logs.take(own, 1), self.variances.take(own, 1))

    def _expectation(self, r: Array, power: Array, t: Array) -> tuple[Array, Array]:
        """Return the same statistics for each group. Small groups pool their second moments."""
        totals = np.zeros((2, *self.weights.shape))
        for part, components in self._slices():
            shares = components.responsibilities(r[part], t[part], self.circular)
            moments = second_moments(components.variances, power[part], t[part], shares)
            for sums, values in zip(totals, (shares, moments), strict=True):
                sums += [np.bincount(self._groups[part], each, len(self._sizes)) for each in values]
        counts, is_small = totals[0].copy(), self._is_learned & (self._sizes < _SMALL_GROUP)
        for sums in totals:
            sums[:, is_small] = sums[:, is_small].sum(1, keepdims=True)
        is_known = self._is_learned & (totals[0] > 0)
        return counts, np.where(is_known, totals[1] / (totals[0] + 1e-300), self.variances)

    def _smoothed_weights(self, counts: Array, entries: int) -> Array:
        """Return each group's weights, shrunk toward those of all groups together."""
        overall = counts[:, self._is_learned].sum(1, keepdims=True) + _PSEUDO_COUNT
        counts = counts + _GROUP_PSEUDO_COUNT * overall / overall.sum()
        weights = counts / (self._sizes + _GROUP_PSEUDO_COUNT)
        return np.where(self._is_learned, weights, self.weights)

    def keep(self, rows: Array) -> None:
        """Do nothing: its one row is either kept or never denoised again."""

    def prior(self, row: int) -> GroupPriors:
        return GroupPriors(self.weights, self.variances, self._groups, self.circular)


def tie_floor(power: Array, t: Array, tie_weights: Array) -> float:
    """Return the least noise variance where y has ties: the median over its distinct values."""
    return max(weighted_median(power - t, tie_weights), 0.0)


def second_moments(variances: Array, power: Array, t: Array, weight: Array | int = 1) -> Array:
    """Return ``weight`` times E|v|² under each component, given a message of that power."""
    gain = variances / (variances + t)
    return weight * gain * (gain * power + t)


def _simplest_prior(weights: Array, variances: Array, circular: bool) -> Prior:
    """Return a zero-mean mixture with equal components merged, as Bernoulli-Gaussian if it is."""
    weights, variances = weights[np.argsort(variances)], np.sort(variances)
    distinct = np.flatnonzero(np.append(True, variances[1:] > _SAME_VARIANCE * variances[:-1]))
    shares = np.add.reduceat(weights, distinct).tolist()
    merged = (np.add.reduceat(weights * variances, distinct) / shares).tolist()
    merged[-1] = max(merged[-1], 1e-300)  # under a y of zeros, every variance underflows
    if len(merged) == 2 and merged[0] == 0:
        return BernoulliGaussian(shares[0], merged[1], circular=circular)
    return GaussianMixture(shares, merged, circular=circular)
