"""Scoring candidates for x by the density of the noise that each one leaves."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.kernel import scoring
from pipeline.priors import Gaussian, Prior, fit_mixture
from pipeline.priors.density import is_built_in, log_density
from pipeline.priors.own import as_given
from pipeline.priors.traits import fixed_samples, is_complex

IMPOSSIBLE = -1e6
"""The log-likelihood of a measurement whose density is zero. It keeps every LLR finite."""

_BLOCK = 2**15  # residuals at a time: the work arrays then stay in the cache
_SAMPLES, _FITTED_COMPONENTS = 4000, 4  # rough statistics will do, since they only guide a search
# Beyond the fitted components come this many, each 100 times as wide as the last and a tenth as
# likely, as in Cauchy's tail. The first is about as likely as one more of the fitted samples.
_TAIL_COMPONENTS = 4
# A residual is atypical if its log-likelihood is this many standard deviations below the mean. True
# noise is so in a few problems of 100, each of which then costs a search.
_ATYPICAL = 2.0


class Mixture(NamedTuple):
    """A Gaussian mixture, as the compiled loops take it."""

    log_weights: Array
    variances: Array
    means: Array


class Likelihood:
    """The log-likelihood of residuals under a noise at unit scale, summed over the measurements."""

    def __init__(self, noise: Prior) -> None:
        self._noise = noise = as_given(noise)
        self._logpdf = log_density(noise)
        self.half = 1.0 if is_complex(noise) else 0.5
        """The factor c in a Gaussian's log density, −c |w|² / variance: ½, or 1 if complex."""
        has_components = isinstance(noise, Gaussian) or hasattr(noise, "components")
        self.is_mixture = has_components and is_built_in(noise, "logpdf")
        """Whether ``mixture`` is the noise itself, and not an approximation."""

    @cached_property
    def _samples(self) -> Array:
        """Samples of the noise, which are the same in every run."""
        return fixed_samples(self._noise, _SAMPLES).astype(complex if self.half == 1 else float)

    @cached_property
    def mixture(self) -> Mixture:
        """The noise as a Gaussian mixture or, if it is none, one that is fitted to its samples."""
        noise = self._noise
        if isinstance(noise, Gaussian) and self.is_mixture:
            weights, variances, means = np.array([[1.0], [noise.variance], [0.0]])
        elif self.is_mixture:
            weights, variances, means = noise.components  # type: ignore[attr-defined]
        else:
            weights, variances, means = _fitted(self._samples.tobytes(), self._samples.dtype)
            steps = 10.0 ** np.arange(1, _TAIL_COMPONENTS + 1)
            weights = np.append(weights, 10 / steps / _SAMPLES)
            variances = np.append(variances, variances.max() * steps**2)
            means = np.append(means, np.full(len(steps), means[0]))
        return Mixture(np.log(weights), variances, means.astype(complex))

    def is_typical(self, residuals: Array) -> Array:
        """Say for each row whether its likelihood is one that the noise itself often has."""
        values, m = np.maximum(self._logpdf(self._samples), IMPOSSIBLE), residuals.shape[1]
        least = m * values.mean() - max(_ATYPICAL * values.std() * math.sqrt(m), 1)
        return self.of_residuals(residuals) > least

    def of_residuals(self, residuals: Array) -> Array:
        """Return the log-likelihood of each row."""
        columns = -residuals.T[None]
        return self.of_differences(np.zeros_like(columns[..., :1]), columns)[0, 0]

    def of_differences(self, left: Array, right: Array) -> Array:
        """Return, at [p, i, j], the log-likelihood of left[p, :, i] − right[p, :, j]."""
        if self.is_mixture:
            return self.approximate(left, right)
        table = np.zeros((len(left), left.shape[2], right.shape[2]))
        size = max(_BLOCK // table.size, 1)
        for rows in (slice(first, first + size) for first in range(0, left.shape[1], size)):
            values = self._logpdf(left[:, rows, :, None] - right[:, rows, None])
            table += np.where(values > -np.inf, values, IMPOSSIBLE).sum(1)
        return table

    def approximate(self, left: Array, right: Array) -> Array:
        """Return what ``of_differences`` does, under ``mixture``."""
        sides = (np.ascontiguousarray(each, complex) for each in (left, right))
        return scoring.mixture_log_likelihoods(*sides, *self.mixture, self.half)


@lru_cache(maxsize=32)
def _fitted(samples: bytes, dtype: np.dtype) -> tuple[Array, Array, Array]:
    """Return the components of a mixture for these samples. A user's prior may not be hashable."""
    return fit_mixture(np.frombuffer(samples, dtype), _FITTED_COMPONENTS).components
