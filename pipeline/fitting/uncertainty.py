"""How far to trust each entry of a fit."""

import numpy as np
from scipy import special

from pipeline.arrays import Array, abs2
from pipeline.inference.grouping import GroupPriors
from pipeline.inference.messages import Gaussians
from pipeline.priors import BernoulliGaussian, Gaussian, GaussianMixture, Prior
from pipeline.priors.mixture import Components
from pipeline.priors.traits import probe, unscale

_BINS = 16


def widening(freedom: float) -> float:
    """Return the factor on a variance after which 1.96 deviations are Student's 95% interval."""
    return float(special.stdtrit(max(freedom, 1), 0.975) / special.ndtri(0.975)) ** 2


def support(prior: Prior | GroupPriors, message: Gaussians) -> Array:
    """Return each entry's posterior probability of not being zero."""
    if isinstance(prior, GroupPriors):
        shares = prior.components.responsibilities(*message, prior.circular)
        return np.minimum((shares * (prior.components.variances > 0)).sum(0), 1)
    weights, variances, means = as_mixture(prior)
    is_zero = (variances == 0) & (means == 0)
    if not is_zero.any():
        return np.ones(len(message.mean))
    components = Components(np.log(weights)[:, None], variances[:, None], means[:, None])
    shares = components.responsibilities(*message, np.iscomplexobj(message.mean))
    return np.minimum(shares[~is_zero].sum(0), 1)


def as_mixture(prior: Prior) -> tuple[Array, Array, Array]:
    """Return weights, variances and means. A prior that lists none is described by samples."""
    if isinstance(prior, BernoulliGaussian) and prior.rho:
        return np.array([prior.rho, 1 - prior.rho]), np.array([0, prior.variance]), np.zeros(2)
    if hasattr(prior, "components"):
        return prior.components
    if isinstance(unscale(prior)[0], Gaussian) or probe(prior, 1000).all():
        return np.ones(1), np.ones(1), np.zeros(1)  # it has no mass at zero, and no more matters
    samples = np.sort(probe(prior))
    others = samples[samples != 0]
    parts = [samples[samples == 0], *np.array_split(others, _BINS)]
    parts = [part for part in parts if part.size]
    sizes, variances, means = zip(*((p.size, 4 * p.var(), p.mean()) for p in parts), strict=True)
    return np.array(sizes), np.array(variances), np.array(means)


def support_without_prior(x: Array, x_var: Array, rows: int) -> Array:
    """Return it at even odds, where a non-zero entry's prior is worth one row (Schwarz)."""
    half = 1.0 if np.iscomplexobj(x) else 0.5
    return special.expit(half * (abs2(x) / (x_var + 1e-300) - np.log(rows)))


def bulk_and_outliers(variance: float, residuals: Array, kept: Array) -> Prior:
    """Return the noise of a Gaussian fit that has dropped some rows."""
    circular = np.iscomplexobj(residuals)
    if kept.all():
        return GaussianMixture([1.0], [variance], circular=circular)
    dropped = residuals[~kept]
    is_skewed = abs2(dropped.mean()) * (len(dropped) - 9) > 9 * dropped.var()
    mean = dropped.mean().item() if is_skewed else 0.0
    return GaussianMixture(
        [kept.mean(), 1 - kept.mean()],
        [variance, max(abs2(dropped - mean).mean(), variance)],
        [0, mean] if is_skewed else None,
        circular=circular,
    )
