"""From posteriors over an alphabet's symbols to decisions, bit LLRs and their information.

An LLR is log P(bit = 1) / P(bit = 0). In an array of log-posteriors the symbols run along the first
axis, and need not sum to 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import entr

from pipeline.arrays import Array, abs2
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Estimates
from pipeline.priors.base import MIN_LOG_WEIGHT, MIN_PROBABILITY
from pipeline.priors.density import is_built_in
from pipeline.priors.mixture import half_dimension
from pipeline.priors.symbols import Constellation

_BLOCK = 2**16  # entries x symbols at a time: the work arrays then stay in the cache
_DECODER_LIMIT = 20.0
"""The GMI counts an LLR up to this size, at which decoders such as Sionna's clip their input."""


@dataclass(frozen=True, eq=False)
class SoftEstimates(Estimates):
    """The answers of a detector that computes its own LLRs."""

    llr: Array | None = None
    """With ``Stopping.soft``, those of each problem, entry and bit."""


class Demapper:
    """The symbols of a discrete prior, with their probabilities and bit labels."""

    def __init__(self, signal: Any) -> None:
        self._signal, self.constellation = signal, Constellation.of(signal)
        self.symbols = self.constellation.symbols

    @cached_property
    def log_prior(self) -> Array:
        """The log of each symbol's probability."""
        if is_built_in(self._signal, "denoise", "sample"):
            weights, _, points = self._signal.components
            return np.log(np.bincount(np.searchsorted(self.symbols, points), weights))
        return np.log(_probabilities_behind(self._signal, self.symbols))

    @property
    def entropy(self) -> float:
        """The information in one symbol, in bits."""
        return float(entr(np.exp(self.log_prior)).sum() / np.log(2))

    def log_posterior(self, seen: Gaussians) -> Array:
        """Return the log-posterior of entries that are seen in Gaussian noise."""
        index = (slice(None),) + (None,) * seen.mean.ndim
        half = half_dimension(seen.mean)
        return self.log_prior[index] - abs2(seen.mean - self.symbols[index]) * (half / seen.var)

    def llr(self, log_posterior: Array) -> Array:
        """Return the LLRs, with a last axis of bits. They are exact, however large."""
        sides = (
            _log_sum(log_posterior[bit == 1]) - _log_sum(log_posterior[bit == 0])
            for bit in self.constellation.bits.T
        )
        return np.stack(list(sides), -1)

    def demap(self, seen: Gaussians) -> Array:
        """Return the LLRs of rows of entries that are seen in Gaussian noise."""
        mean, var = seen.mean, np.broadcast_to(seen.var, seen.mean.shape)
        llr = np.empty((*mean.shape, self.constellation.bits.shape[1]))
        if axis := self._axis:  # the bits of the two parts alternate
            llr[..., 0::2] = axis.demap(Gaussians(mean.real, var / 2))
            llr[..., 1::2] = axis.demap(Gaussians(mean.imag, var / 2))
            return llr
        size = max(_BLOCK // (len(self.symbols) * mean.shape[1]), 1)
        for rows in (slice(first, first + size) for first in range(0, len(mean), size)):
            llr[rows] = self.llr(self.log_posterior(Gaussians(mean[rows], var[rows])))
        return llr

    @cached_property
    def _axis(self) -> "Demapper | None":
        """The demapper of the real and of the imaginary part, if the two are independent."""
        axis = getattr(self._signal, "axis", None) if is_built_in(self._signal, "denoise") else None
        return axis and Demapper(axis)

    def llr_of(self, found: Estimates, rows: slice = slice(None)) -> Array | None:
        """Return the LLRs of some of a solver's answers, or None if it gives nothing for them."""
        if isinstance(found, SoftEstimates) and found.llr is not None:
            return found.llr[rows]
        return found.extrinsic and self.demap(Gaussians(*(each[rows] for each in found.extrinsic)))

    def decide(self, log_posterior: Array) -> tuple[Array, Array, Array | None]:
        """Return the posterior means, the decided symbols and, if there are labels, the LLRs.

        With labels each bit is decided by itself, which makes the fewest bit errors. Without, the
        likeliest symbol is taken.
        """
        mean = np.einsum("k,k...->...", self.symbols, normalised(log_posterior))
        if self.constellation.labels is None:
            return mean, self.symbols[log_posterior.argmax(0)], None
        llr = self.llr(log_posterior)
        return mean, self.constellation.modulate(llr > 0), llr

    def gmi(self, llr: Array, sent: Array) -> Array:
        """Return each row's generalised mutual information, per bit, between LLRs and sent bits.

        It is the rate of bit-metric decoding with the LLRs taken at face value. So
        overconfident LLRs lower it, and can make it negative.
        """
        bits = self.constellation.bits[self.constellation.nearest(sent)]
        against = np.clip(np.where(bits, -llr, llr), -_DECODER_LIMIT, _DECODER_LIMIT)
        lost = np.log1p(np.exp(against)).reshape(len(llr), -1).mean(1) / np.log(2)
        return self.entropy / llr.shape[-1] - lost


def normalised(log_posterior: Array) -> Array:
    """Return the probabilities of the symbols, which sum to 1."""
    weights = np.exp(np.maximum(log_posterior - log_posterior.max(0), MIN_LOG_WEIGHT))
    return weights * (1 / weights.sum(0))


def _log_sum(logs: Array) -> Array:
    """Return log Σ exp along the first axis, overwriting ``logs``. It is quicker than SciPy's."""
    if len(logs) == 1:
        return logs[0]
    top = logs.max(0)
    logs -= top
    return top + np.log(np.exp(np.maximum(logs, MIN_LOG_WEIGHT, out=logs), out=logs).sum(0))


def _probabilities_behind(signal: Any, symbols: Array) -> Array:
    """Return the probabilities that a user's denoiser gives its symbols.

    A posterior mean at r satisfies Σₖ pₖ N(r; symbolₖ, var) (symbolₖ − mean) = 0, which is linear
    in p. So p is the null vector of these equations, taken at points around every symbol.
    """
    half = half_dimension(symbols)
    gaps = abs2(symbols[:, None] - symbols)
    nearest = np.sort(gaps, 1)[:, 1].max()
    r = np.concatenate([symbols, (symbols + symbols[np.argsort(gaps, 1)[:, 1]]) / 2])
    r, var = np.tile(r, 2), np.repeat([half * nearest, half * gaps.max()], len(r))
    mean = signal.denoise(r[None], var[None])[0][0]
    terms = np.exp(-half * abs2(r[:, None] - symbols) / var[:, None]) * (symbols - mean[:, None])
    null = np.linalg.svd(np.vstack([terms.real, terms.imag]), full_matrices=False)[2][-1]
    return np.maximum(null / null.sum(), MIN_PROBABILITY)
