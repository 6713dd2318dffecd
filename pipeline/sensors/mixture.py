"""Any noise as a Gaussian mixture, under which an interval's probability has a closed form."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.priors import (
    AlphaStable,
    BernoulliGaussian,
    Gaussian,
    Laplace,
    MarkovMixture,
    Recording,
    StudentT,
    fit_mixture,
)
from pipeline.priors.alpha_stable import log_variance_rule
from pipeline.priors.density import is_built_in
from pipeline.priors.gapped import Gapped
from pipeline.priors.own import as_given
from pipeline.priors.traits import Scaled, fixed_samples, is_coupled, name_of

_TAIL = 1e-9  # the probability beyond a quadrature's widest component
_MAX_LOG_VARIANCE = 160.0  # of a component, which keeps products of variances from overflowing
# A mixture is fitted to so many evenly spaced order statistics of so many samples, in about 1 s.
_SAMPLES, _FITTED = 2**16, 2**11
_COMPONENTS = 6  # as many as ``fit_mixture`` allows by default
_WIDER = 10.0 ** np.arange(1, 4)  # deviations, over the widest fitted, for tails beyond the samples


class NoiseMixture(NamedTuple):
    """Gaussians that stand for a noise. A variance may be zero."""

    weights: Array
    variances: Array
    means: Array
    is_exact: bool = True
    """Whether they are the noise itself, and neither a quadrature rule nor a fit."""
    is_fitted: bool = False
    memory: float = 0.0
    """The memory of a Markov chain that the components follow."""
    places: Array | None = None
    """Each measurement's place in that chain, if some are missing."""


def check_mixture(noise: Any) -> None:
    """Refuse a noise that couples its entries in a way that no sensor can be combined with."""
    noise = as_given(noise)
    if isinstance(noise, Scaled | Gapped):
        check_mixture(noise.unit if isinstance(noise, Scaled) else noise.whole)
    elif is_coupled(noise) and not (
        isinstance(noise, MarkovMixture | Recording) and _is_ours(noise)
    ):
        raise InputError(
            f"{name_of(noise)} couples the entries of the noise, and behind a sensor only a"
            " MarkovMixture may. Give one of those, or its marginal_prior()."
        )


def mixture_of(noise: Any) -> NoiseMixture:
    """Return a noise's own components, a quadrature over its variance, or else a fitted mixture."""
    check_mixture(noise := as_given(noise))
    if isinstance(noise, Scaled):
        unit = mixture_of(noise.unit)
        variances, means = unit.variances * noise.factor**2, unit.means * noise.factor
        return unit._replace(variances=variances, means=means)
    if isinstance(noise, Gapped):
        return mixture_of(noise.whole)._replace(places=noise.places)
    return (_built_in(noise) if _is_ours(noise) else None) or _fitted(noise)


def _is_ours(noise: Any) -> bool:
    """Say whether a noise is built in, and not a user's class or subclass that changes it."""
    return is_built_in(noise, "sample", "denoise")


def _built_in(noise: Any) -> NoiseMixture | None:
    """Return the mixture of a built-in noise, or None if it is no mixture of Gaussians."""
    if isinstance(noise, Recording):
        return mixture_of(noise.mixture)
    if isinstance(noise, MarkovMixture):
        return NoiseMixture(*noise.marginal_prior().components, memory=noise.memory)
    if hasattr(noise, "components"):
        return NoiseMixture(*noise.components)
    if isinstance(noise, Gaussian) or (isinstance(noise, AlphaStable) and noise.alpha == 2):
        return NoiseMixture(np.ones(1), np.array([noise.moments().variance]), np.zeros(1))
    if isinstance(noise, BernoulliGaussian):
        both = np.array([[noise.rho, 1 - noise.rho], [0, noise.variance], [0, 0]])
        return NoiseMixture(*both[:, both[0] > 0])
    if isinstance(noise, AlphaStable):
        return _scale_mixture(*log_variance_rule(noise.alpha), 2 * noise.scale**2)
    if isinstance(noise, StudentT):  # the variance is inverse-gamma
        step, low = min(0.6, 1.1 / (noise.df + 2) ** 0.5), 44 / noise.df + 9 / noise.df**0.5
        u = np.arange(-np.log1p(low), _MAX_LOG_VARIANCE, step)
        return _scale_mixture(u, -noise.df / 2 * (u + np.exp(-u)), noise.scale**2)
    if isinstance(noise, Laplace):  # it is exponential, and the nodes thin out toward zero
        grid = np.arange(-2.8, 4, 0.3)
        u = grid - np.exp(-grid)
        log_weights = u - np.exp(u) + np.log1p(np.exp(-grid))
        return _scale_mixture(u, log_weights, 2 * noise.scale**2, noise.loc, tail=0)
    return None


def _scale_mixture(
    u: Array, log_weights: Array, unit: float, mean: float = 0.0, tail: float = _TAIL
) -> NoiseMixture:
    """Return the Gaussians of variance unit · exp(u) of a trapezoid rule, up to a far tail."""
    weights = np.exp(np.maximum(log_weights - log_weights.max(), -300))
    used = weights[::-1].cumsum()[::-1] > tail * weights.sum()
    weights, variances = weights[used] / weights[used].sum(), unit * np.exp(u[used])
    return NoiseMixture(weights, variances, np.full(len(weights), mean), is_exact=False)


def _fitted(noise: Any) -> NoiseMixture:
    """Return a mixture that is fitted to a noise's samples."""
    samples = np.sort(fixed_samples(noise, _SAMPLES) * 1.0)
    step = _SAMPLES // _FITTED
    return _fitted_to(samples[step // 2 :: step].tobytes(), samples.dtype)


@lru_cache(maxsize=32)
def _fitted_to(samples: bytes, dtype: np.dtype) -> NoiseMixture:
    """Return the mixture for these samples, with rare wider components. Priors may not hash."""
    values = np.frombuffer(samples, dtype)
    weights, variances, means = fit_mixture(values, _COMPONENTS).components
    weights = np.append(weights, 1 / (_FITTED * _WIDER**2))
    variances = np.append(variances, max(variances.max(), values.var()) * _WIDER**2)
    means = np.append(means, np.full(len(_WIDER), values.mean()))
    return NoiseMixture(weights / weights.sum(), variances, means, is_exact=False, is_fitted=True)
