"""Learning the priors from A and y alone, by expectation-maximisation inside the loop."""

from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Array, abs2, weighted_median
from pipeline.inference.initial import InitialMixture, InitialNoise, InitialSignal
from pipeline.inference.messages import Gaussians
from pipeline.priors import BernoulliGaussian, GaussianMixture, Prior
from pipeline.priors.mixture import Components

INNER_STEPS = 3
_PSEUDO_COUNT = 0.1  # keeps every component alive
_SKEW = 9.0  # a component leaves zero only by three standard errors or more


class LearnedMixture:
    """A zero-mean Gaussian mixture for each row, refitted to every message that it denoises.

    Parameters have the shape (components, rows, 1). A variance of zero stays a spike.
    """

    def __init__(self, guesses: Sequence[InitialMixture], circular: bool) -> None:
        self._weights = np.stack([each.weights for each in guesses], 1)[..., None]
        self._variances = np.stack([each.variances for each in guesses], 1)[..., None]
        self._means: Array | None = None
        self._circular = circular

    def start(self) -> Gaussians:
        var = (self._weights * self._variances).sum(0)
        return Gaussians(np.zeros_like(var), var)

    def __call__(self, incoming: Gaussians) -> Gaussians:
        self._learn(*incoming)
        return Gaussians(*self._components().posterior(*incoming, self._circular))

    def _learn(self, r: Array, t: Array) -> None:
        power = abs2(r)
        for _ in range(INNER_STEPS):
            self._maximise(self._components().responsibilities(r, t, self._circular), power, t)

    def _maximise(self, share: Array, power: Array, t: Array) -> None:
        """``power`` is each message's squared distance from the components' means."""
        gain = self._variances / (self._variances + t)
        mass = share.sum(2, keepdims=True)
        if t.shape[1] == 1:
            self._variances = gain * (gain * np.vecdot(share, power)[..., None] / mass + t)
        else:
            self._variances = np.vecdot(share, gain * (gain * power + t))[..., None] / mass
        self._weights = (mass + _PSEUDO_COUNT) / (share.shape[2] + len(mass) * _PSEUDO_COUNT)

    def _components(self) -> Components:
        return Components(np.log(self._weights), self._variances, self._means)

    def keep(self, rows: Array) -> None:
        self._weights, self._variances = self._weights[:, rows], self._variances[:, rows]

    def prior(self, row: int) -> Prior:
        order = np.argsort(self._variances[:, row, 0])
        shares, sizes = self._weights[order, row, 0], self._variances[order, row, 0]
        if self._means is not None and (means := self._means[order, row, 0]).any():
            return GaussianMixture(
                shares.tolist(), sizes.tolist(), means.tolist(), circular=self._circular
            )
        return as_learned_prior(shares, sizes, self._circular)


def as_learned_prior(shares: Array, sizes: Array, circular: bool) -> Prior:
    """Return a zero-mean mixture in its simplest form, with twin components merged."""
    shares, sizes = shares[np.argsort(sizes)], np.sort(sizes)
    distinct = np.flatnonzero(np.append(True, sizes[1:] > 1.01 * sizes[:-1]))
    weights = np.add.reduceat(shares, distinct).tolist()
    variances = (np.add.reduceat(shares * sizes, distinct) / weights).tolist()
    if len(variances) == 2 and variances[0] == 0:
        return BernoulliGaussian(weights[0], variances[1], circular=circular)
    return GaussianMixture(weights, variances, circular=circular)


class LearnedSignal(LearnedMixture):
    """One entry, the intercept, stays out of the mixture and has a wide Gaussian prior."""

    def __init__(self, guesses: Sequence[InitialSignal], circular: bool) -> None:
        super().__init__(guesses, circular)
        self._free = guesses[0].free
        self._free_var = np.array([each.free_var for each in guesses])

    def __call__(self, incoming: Gaussians) -> Gaussians:
        r, t = incoming
        is_pooled = t.shape[1] == 1
        self._learn(np.delete(r, self._free, 1), t if is_pooled else np.delete(t, self._free, 1))
        mean, var = self._components().posterior(r, t, self._circular)
        own = t[:, 0 if is_pooled else self._free]
        gain = self._free_var / (self._free_var + own)
        mean[:, self._free], var[:, self._free] = gain * r[:, self._free], gain * own
        return Gaussians(mean, var)

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._free_var = self._free_var[rows]


class LearnedNoise(LearnedMixture):
    """A minority of the noise may have a mean, and no component collapses onto tied values."""

    def __init__(self, guesses: Sequence[InitialNoise], circular: bool) -> None:
        super().__init__(guesses, circular)
        self._votes = [each.tie_weights for each in guesses]
        if any(each.means is not None for each in guesses):
            means = [0 * each.weights if each.means is None else each.means for each in guesses]
            self._means = np.stack(means, 1)[..., None]

    def _learn(self, r: Array, t: Array) -> None:
        power = abs2(r if self._means is None else r - self._means)
        for _ in range(INNER_STEPS):
            share = self._components().responsibilities(r, t, self._circular)
            self._maximise(share, power, t)
        self._skew(share, r, t)
        for row, tie_weights in enumerate(self._votes):
            if tie_weights is not None:
                least = tie_floor(abs2(r[row]), t[row], tie_weights)
                self._variances[:, row] = np.maximum(self._variances[:, row], least)

    def _skew(self, share: Array, r: Array, t: Array) -> None:
        pull = share / (self._variances + t)
        information = pull.sum(2, keepdims=True)
        means = np.vecdot(pull, r)[..., None] / information
        # The bulk stays at zero, or it would trade places with an intercept.
        is_skewed = (abs2(means) * information > _SKEW) & (abs2(means) > self._variances / 2)
        self._means = None
        if is_skewed.any():
            self._means = means * (is_skewed & ((self._weights * is_skewed).sum(0) < 0.5))

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._votes = [self._votes[row] for row in rows]
        self._means = None if self._means is None else self._means[:, rows]


def tie_floor(power: Array, t: Array, tie_weights: Array) -> float:
    """Return the least noise variance: that of most distinct values, however often each occurs."""
    return max(weighted_median(power - t, tie_weights), 0.0)
