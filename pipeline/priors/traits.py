"""Functions that check, scale and describe any prior, a user's own included.

A user's prior has only ``sample`` and ``denoise``, so its moments are estimated from those two.
One that couples its entries also has ``marginal_prior``. Code that probes single values calls
``marginal``, and code that cuts or drops entries asks ``is_coupled``.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.arrays import Array, Shape
from pipeline.errors import InputError
from pipeline.priors.base import Distribution, Moments, Prior
from pipeline.priors.gaussian import Gaussian
from pipeline.priors.own import Measured, as_given
from pipeline.priors.scipy_prior import ScipyPrior, is_scipy

# ``moments`` denoises at these multiples of the sample variance, where r says almost nothing.
_WIDE_NOISE = np.array([[1e4], [1e6]])
# It takes the posterior variance for the prior's if the two results agree within this share, and
# lie within this factor of the sample variance. Both are loose, since heavy tails converge slowly.
_AGREEMENT, _SAMPLE_FACTOR = 0.05, 3
# Without a finite variance, that of all samples far exceeds the median one of small batches. A
# lower ratio would also catch priors that are only impulsive.
_HEAVY_TAIL_RATIO, _BATCHES = 5, 128


@dataclass(frozen=True)
class Scaled(Distribution):
    """The distribution of factor · v, where v has the prior ``unit``.

    Problems that share ``unit`` can be denoised in one call, whatever their factors.
    """

    unit: Prior
    factor: Any
    """A number or, for the rows of a stack, one each."""

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        return self.factor * self.unit.sample(rng, shape)

    def moments(self) -> Moments:
        mean, variance = moments(self.unit)
        return Moments(self.factor * mean, self.factor**2 * variance)

    def as_complex(self) -> "Scaled":
        return Scaled(for_data(self.unit, True), self.factor)

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        return denoise_scaled(self.unit, self.factor, r, var)

    def _logpdf(self, w: Array) -> Array:
        logpdf = self.unit.logpdf  # type: ignore[attr-defined]
        return logpdf(w / self.factor) - (1 + is_complex(self.unit)) * np.log(self.factor)


def denoise_scaled(unit: Prior, factor: Any, r: Array, var: Array) -> tuple[Array, Array]:
    """Return the posterior mean and variance of factor · v. The factor broadcasts like ``var``."""
    mean, variance = unit.denoise(r * (1 / factor), var / factor**2)
    return mean * factor, variance * factor**2


def unscale(prior: Any) -> tuple[Prior, Any]:
    """Return the ``unit`` and ``factor`` of a ``Scaled`` prior, or any other prior and 1."""
    return (prior.unit, prior.factor) if isinstance(prior, Scaled) else (prior, 1.0)


def marginal(prior: Any) -> Any:
    """Return the prior of one entry by itself. That is the prior itself unless it couples them."""
    unit, factor = unscale(prior)
    if not callable(method := getattr(unit, "marginal_prior", None)):
        return prior
    if (alone := method()) is as_given(unit):
        return prior
    alone = as_prior(alone, f"What {name_of(unit)}.marginal_prior() returns")
    return alone if unit is prior else Scaled(alone, factor)


def is_coupled(prior: Any) -> bool:
    """Return whether a prior's denoiser needs whole vectors, as its entries are not independent."""
    return marginal(prior) is not prior


def name_of(prior: Any) -> str:
    """Return the name of a prior's class, as the user knows it."""
    return type(as_given(unscale(prior)[0])).__name__


def check_independent(prior: Any, remedy: str) -> None:
    """Raise InputError, with the prior's name and the remedy, if it couples its entries."""
    if is_coupled(prior):
        raise InputError(
            f"It takes the entries to be independent, but {name_of(prior)} couples them. {remedy}"
        )


def as_prior(candidate: Any, name: str) -> Prior:
    """Return the candidate as a prior, wrapping a scipy.stats distribution."""
    if is_scipy(candidate):
        return ScipyPrior(candidate)
    if isinstance(candidate, type):
        raise InputError(f"{name} is a class. Give an instance, as in {candidate.__name__}().")
    if not all(callable(getattr(candidate, method, None)) for method in ("sample", "denoise")):
        raise InputError(
            f"{name} is not a prior: {candidate!r}. Give one from pipeline.priors, a frozen"
            " scipy.stats distribution, or an object with sample(rng, shape) and denoise(r, var)."
        )
    return candidate


def fixed_samples(prior: Prior, count: int = 2**14) -> Array:
    """Return samples of single entries from a fixed seed, so that they are the same each time."""
    return np.asarray(marginal(prior).sample(np.random.default_rng(0), (count,)))


def is_complex(prior: Prior) -> bool:
    """Return whether a prior draws complex numbers."""
    return np.iscomplexobj(fixed_samples(prior, 2))


def for_data(prior: Prior, complex_data: bool) -> Prior:
    """Return a prior's complex form if the data are complex, and else the prior itself."""
    if not complex_data or is_complex(prior):
        return prior
    if isinstance(prior, Distribution):
        return prior.as_complex()
    raise InputError(
        f"{type(prior).__name__} has no complex form: its samples are real."
        " For complex data, make sample() draw complex numbers and denoise() take them."
    )


def moments(prior: Prior) -> Moments:
    """Return a prior's mean and variance, which are estimated for a user's own prior.

    Under very wide noise the posterior is the prior, so the denoiser gives both precisely. If its
    variance keeps growing with the noise and the samples are heavy-tailed, the prior has no finite
    variance. If neither holds, the sample moments are returned.
    """
    if isinstance(prior, Distribution | Measured):
        return prior.moments()
    if is_coupled(prior):
        return moments(marginal(prior))
    samples = fixed_samples(prior)
    centre, estimate = samples.mean(), float(samples.var()) or 1.0
    widths = estimate * _WIDE_NOISE
    with np.errstate(all="ignore"):
        means, variances = prior.denoise(np.full((2, 1), centre), widths)
    narrow, wide = np.broadcast_to(variances, (2, 1)).ravel()
    matches_samples = estimate / _SAMPLE_FACTOR < wide < _SAMPLE_FACTOR * estimate
    if abs(wide - narrow) < _AGREEMENT * narrow and matches_samples:
        return Moments(np.ravel(means)[1].item(), float(wide))
    batches = samples.reshape(_BATCHES, -1)
    if wide > narrow and estimate > _HEAVY_TAIL_RATIO * np.median(batches.var(1)):
        return Moments(np.median(samples).item(), math.inf)
    return Moments(centre.item(), estimate)


def zero_probability(prior: Prior) -> float:
    """Return the probability that an entry of a built-in prior is exactly zero."""
    prior = marginal(prior)
    if isinstance(prior, ScipyPrior):
        return float(prior.distribution.pmf(0)) if hasattr(prior.distribution, "pmf") else 0.0
    if hasattr(prior, "components"):
        weights, variances, means = prior.components
        return float(weights[(variances == 0) & (means == 0)].sum())
    return getattr(prior, "rho", 0.0)


def background_power(prior: Prior) -> float:
    """Return the variance of a Gaussian mixture's narrowest component, or 0 for any other prior."""
    prior = marginal(prior)
    if isinstance(prior, Gaussian):
        return prior.variance
    return float(prior.components[1].min()) if hasattr(prior, "components") else 0.0


def width(prior: Prior) -> float:
    """Return a prior's standard deviation.

    If that is infinite, return its ``scale`` or, failing that, its median absolute deviation.
    """
    mean, variance = moments(prior)
    if math.isfinite(variance):
        return math.sqrt(variance)
    unit, factor = unscale(marginal(prior))
    return factor * float(
        getattr(unit, "scale", 0) or np.median(np.abs(fixed_samples(unit) - mean / factor))
    )
