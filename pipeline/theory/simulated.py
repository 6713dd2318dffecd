"""The mean squared error of a prior that couples its entries, from a long simulated sample.

State evolution holds for such a denoiser too, with its error averaged over the vector (Fletcher,
Pandit, Rangan, Sarkar and Schniter 2018).
"""

import math

import numpy as np

from pipeline.arrays import Array, abs2, standard_normal
from pipeline.priors import Prior, Recording
from pipeline.priors.own import Measured, as_given, sample_rows
from pipeline.priors.traits import marginal
from pipeline.theory.quadrature import Quadrature

# The sample has so many independent parts of so many entries. A part is one chain, whose two ends
# count for little, or else vectors of a sweep's length.
_PARTS, _LENGTH = 16, 2**13
# There is no prediction if the standard error of α / (1 − α) is above this share, about 0.2 dB, or
# if α and 1 − α miss a sum of 1 by as much, as they do for a denoiser that is no posterior mean.
_MOST_ERROR = 0.05


class Simulated:
    """Computes α = mmse / t and 1 − α as ``Quadrature`` does, for a prior with coupled entries.

    The sample gives only their ratios to those of the marginal prior, whose own are integrated. So
    most of the sampling error cancels. One sample serves every t, which keeps the curve smooth.
    """

    def __init__(self, prior: Prior) -> None:
        given, rng = as_given(prior), np.random.default_rng(0)
        is_recorded = isinstance(given, Recording)  # theory describes the model fitted to it
        self._prior = given.mixture if isinstance(given, Recording) else given
        length = prior.length if isinstance(prior, Measured) and not is_recorded else _LENGTH
        self._values = sample_rows(self._prior, rng, _PARTS * -(-_LENGTH // length), length)
        self._noise = standard_normal(rng, self._values.shape, np.iscomplexobj(self._values))
        self._marginal = marginal(self._prior)
        self._quadrature = Quadrature(self._marginal)

    def __call__(self, t: float) -> tuple[float, float]:
        """Return α and 1 − α at the noise variance t, or NaN if the sample cannot fix them."""
        with np.errstate(all="ignore"):
            ours, alone = (self._sums(each, t) for each in (self._prior, self._marginal))
            alpha, complement = self._quadrature(t) * (ours.sum(1) / alone.sum(1))
            deviations = ours / ours.sum(1, keepdims=True) - alone / alone.sum(1, keepdims=True)
            error = np.linalg.norm(deviations[0] - deviations[1])
        if error < _MOST_ERROR and abs(alpha + complement - 1) < _MOST_ERROR:
            return alpha, complement
        return math.nan, math.nan

    def _sums(self, prior: Prior, t: float) -> Array:
        """Return each part's sum of the posterior variances, and that of |mean − r|²."""
        r = self._values + t**0.5 * self._noise
        mean, var = prior.denoise(r, np.full((1, 1), t))
        terms = np.stack([np.broadcast_to(var, r.shape), abs2(mean - r)])
        return terms.reshape(2, _PARTS, -1).sum(2) + 1e-300  # an alphabet's variances underflow
