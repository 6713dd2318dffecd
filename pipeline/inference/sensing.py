"""The denoisers of w behind a sensor, where each measurement is an interval for A x + w.

The loop is unchanged. Its y is any value that stands for the interval, and its w is y − A x, whose
posterior follows from that of A x. The intervals are given relative to that y.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Array, as_double
from pipeline.inference.initial import InitialMixture
from pipeline.inference.learning import LearnedMixture, second_moments
from pipeline.inference.learning_bursts import LearnedBursts
from pipeline.inference.messages import Gaussians
from pipeline.priors.forward_backward import Chain, state_likelihoods
from pipeline.sensors.intervals import Intervals
from pipeline.sensors.mixture import NoiseMixture
from pipeline.sensors.posterior import Truncated, truncate

_BLOCK = 2**14  # entries x components at a time: the work arrays then stay in the cache
_EM_STEPS = 3  # in each iteration of VAMP, as without a sensor


def condition(
    mixture: NoiseMixture, factors: Array, intervals: Intervals, incoming: Gaussians
) -> tuple[Truncated, Array, Array]:
    """Return the truncated Gaussians of a noise, their probabilities and their variances.

    ``factors`` is a column with each row's scale of the noise.
    """
    weights, variances, means = (each[:, None, None] for each in mixture[:3])
    r, variances = as_double(incoming.mean)[None], variances * factors**2
    seen = truncate(intervals, r - means * factors if means.any() else r, variances + incoming.var)
    log_weights = np.log(weights)
    if mixture.memory:
        chain = Chain(weights, np.full((1, 1), mixture.memory))
        likelihoods = state_likelihoods(seen.shares(0), mixture.places)
        log_weights = chain.given_others(*chain.predictions(likelihoods))
        log_weights = log_weights if mixture.places is None else log_weights[..., mixture.places]
    return seen, seen.shares(log_weights), variances


def denoise_intervals(
    mixture: NoiseMixture, factors: Array, intervals: Intervals, incoming: Gaussians
) -> Gaussians:
    """Return the posterior of y − A x under a given noise."""
    r, t = incoming
    mean, var = np.empty_like(as_double(r)), np.empty_like(r, float)
    size = max(_BLOCK // len(mixture.weights), 1)
    length = r.shape[1] if mixture.memory else min(size, r.shape[1])  # a chain needs whole rows
    count = len(r) if mixture.memory else size // length
    for rows in (slice(k, k + count) for k in range(0, len(r), count)):
        for part in (slice(k, k + length) for k in range(0, r.shape[1], length)):
            own = Gaussians(r[rows, part], t[rows, part if t.shape[1] > 1 else slice(None)])
            seen, shares, variances = condition(
                mixture, factors[rows], intervals.take(rows, part), own
            )
            shift, var[rows, part] = seen.posterior(shares, own.var, variances)
            mean[rows, part] = own.mean - shift
    return Gaussians(mean, var)


class LearnedSensedNoise(LearnedMixture):
    """Learns a zero-mean mixture for the noise ahead of a sensor, by EM on the intervals."""

    def __init__(
        self, initial: Sequence[InitialMixture], circular: bool, intervals: Intervals
    ) -> None:
        super().__init__(initial, circular)
        self._intervals = intervals

    def __call__(self, incoming: Gaussians) -> Gaussians:
        """Improve the mixture, and return the posterior from the last step's expectations."""
        r, t = as_double(incoming.mean), incoming.var
        for _ in range(_EM_STEPS):
            variances = self.variances
            seen = truncate(self._intervals, r[None], variances + t)
            shares = self._shares_of(seen)
            counts = shares.sum(2, keepdims=True)
            moments = second_moments(variances, seen.power, t)
            self.variances = np.vecdot(shares, moments)[..., None] / counts
            self.weights = self._smoothed_weights(counts, r.shape[-1])
        shift, var = seen.posterior(shares, t, variances)
        return Gaussians(r - shift, var)

    def _shares_of(self, seen: Truncated) -> Array:
        """Return the posterior probability of each component."""
        return seen.shares(np.log(self.weights))

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._intervals = self._intervals.take(rows)


class LearnedSensedBursts(LearnedSensedNoise, LearnedBursts):
    """Learns a ``MarkovMixture`` for the noise ahead of a sensor."""

    def _shares_of(self, seen: Truncated) -> Array:
        return seen.shares(self.follow_chain(seen.shares(0)))
