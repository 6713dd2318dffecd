"""How far to trust a fit: its covariance, each entry's probability of being non-zero, its noise."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse, special

from pipeline.arrays import Array, abs2
from pipeline.inference.learning import SIGNIFICANT_MEAN, GroupPriors
from pipeline.inference.messages import Gaussians
from pipeline.priors import BernoulliGaussian, Gaussian, GaussianMixture, MarkovMixture, Prior
from pipeline.priors.mixture import Components, half_dimension
from pipeline.priors.traits import fixed_samples, marginal, unscale

_SHARE_STEPS = 20  # of EM for the share of non-zeros, which mostly settles in five
_BINS = 16  # Gaussians that stand for the non-zero samples of a prior with no known components


class Covariance(Protocol):
    """The posterior covariance of x."""

    def of(self, rows: Array | sparse.sparray) -> Array:
        """Return the variance of each entry of rows @ x."""

    def diagonal(self) -> Array:
        """Return the variance of each entry of x."""


class FullCovariance:
    """The covariance in the Gaussian model with these variances, any of which may be infinite.

    A ``shift`` is a further error of x, in that one direction and with that standard deviation.
    """

    def __init__(
        self, matrix: Array, prior_var: Array, noise_var: Array, shift: Array | None = None
    ) -> None:
        (m, n), self._shift = matrix.shape, shift
        weighted = matrix / np.sqrt(noise_var)[:, None]
        self._widths = np.sqrt(np.minimum(prior_var, 1e22 / (abs2(weighted).sum(0).max() + 1e-200)))
        weighted *= self._widths
        self._is_wide = m < n
        if self._is_wide:  # what is left of the prior lies outside this basis
            self._factor = linalg.qr(np.vstack([weighted.conj().T, np.eye(m)]), mode="economic")[0]
        else:
            self._factor = linalg.qr(np.vstack([weighted, np.eye(n)]), mode="raw")[1]

    def of(self, rows: Array | sparse.sparray) -> Array:
        rows, n = rows if isinstance(rows, np.ndarray) else rows.toarray(), len(self._widths)
        rows = np.pad(rows, ((0, 0), (0, n - rows.shape[1])))
        further = 0 if self._shift is None else abs2(rows @ self._shift)
        return self._of_scaled(rows * self._widths) + further

    def times(self, vector: Array) -> Array:
        """Return the product of the Gaussian model's covariance with a vector, for a tall A."""
        half = linalg.solve_triangular(self._factor, vector * self._widths, trans="C")
        return linalg.solve_triangular(self._factor, half) * self._widths

    def _of_scaled(self, rows: Array) -> Array:
        """Return the Gaussian model's variances, for rows in units of the prior's deviations."""
        n = len(self._widths)
        if not self._is_wide:
            return abs2(linalg.solve_triangular(self._factor, rows.T, trans="T")).sum(0)
        inside = rows @ self._factor[:n] @ self._factor.conj().T
        return abs2(rows - inside[:, :n]).sum(1) + abs2(inside[:, n:]).sum(1)

    def diagonal(self) -> Array:
        return self.of(np.eye(len(self._widths)))


class DiagonalCovariance(NamedTuple):
    """The covariance if the errors in the entries of x were independent."""

    x_var: Array

    def of(self, rows: Array | sparse.sparray) -> Array:
        return abs(rows) ** 2 @ self.x_var

    def diagonal(self) -> Array:
        return self.x_var


def student_factor(dof: float) -> float:
    """Return the factor on a variance after which 1.96 deviations are Student's 95% interval."""
    return float(special.stdtrit(max(dof, 1), 0.975) / special.ndtri(0.975)) ** 2


def posterior_support(prior: Prior | GroupPriors, message: Gaussians) -> Array:
    """Return each entry's posterior probability of not being zero."""
    if isinstance(prior, GroupPriors):
        shares = prior.components.responsibilities(*message, prior.circular)
        return np.minimum((shares * (prior.components.variances > 0)).sum(0), 1)
    weights, variances, means = as_mixture(prior)
    is_zero = (variances == 0) & (means == 0)
    if not is_zero.any():
        return np.ones(len(message.mean))
    components = Components(np.log(weights)[:, None], variances[:, None], means[:, None])
    if isinstance(prior, MarkovMixture):
        neighbours = prior.given_others(*(np.atleast_2d(each) for each in message))
        components = components._replace(log_weights=neighbours.log_weights[:, 0])
    shares = components.responsibilities(*message, np.iscomplexobj(message.mean))
    return np.minimum(shares[~is_zero].sum(0), 1)


def bic_support(x: Array, x_var: Array, rows: int) -> Array:
    """Return each entry's probability of not being zero, from its z-score alone.

    The Bayes factors are those of the Bayesian information criterion (Schwarz 1978). The prior
    share of non-zeros is learned from them by EM, which corrects for testing many entries at once
    (Scott and Berger 2010). It is at most one half, so that clear entries lend a vague one nothing.
    """
    log_factors, share = half_dimension(x) * (abs2(x) / (x_var + 1e-300) - np.log(rows)), 0.5
    for _ in range(_SHARE_STEPS):
        support = special.expit(log_factors + special.logit(share))
        share = min((support.sum() + 0.5) / (len(x) + 1), 0.5)
    return support


def as_mixture(prior: Prior) -> tuple[Array, Array, Array]:
    """Return the weights, variances and means of a prior, from samples if it lists none."""
    prior = marginal(prior)
    if isinstance(prior, BernoulliGaussian) and prior.rho:
        return np.array([prior.rho, 1 - prior.rho]), np.array([0, prior.variance]), np.zeros(2)
    if hasattr(prior, "components"):
        return prior.components
    if isinstance(unscale(prior)[0], Gaussian) or fixed_samples(prior, 1000).all():
        return np.ones(1), np.ones(1), np.zeros(1)  # it has no mass at zero, and no more matters
    samples = np.sort(fixed_samples(prior))
    parts = [samples[samples == 0], *np.array_split(samples[samples != 0], _BINS)]
    # Each bin gets twice its own deviation, so that neighbours overlap.
    sizes, variances, means = zip(*((p.size, 4 * p.var(), p.mean()) for p in parts if p.size))  # noqa: B905
    return np.array(sizes), np.array(variances), np.array(means)


def contaminated_normal(variance: float, residuals: Array, kept: Array) -> Prior:
    """Return the noise of a Gaussian fit that has rejected some rows: one Gaussian for each kind.

    The rejected rows get a mean if a t test finds one. Their variance is at least the inliers',
    since they have that noise too.
    """
    circular = np.iscomplexobj(residuals)
    if kept.all():
        return GaussianMixture([1.0], [variance], circular=circular)
    rejected, z2 = residuals[~kept], SIGNIFICANT_MEAN**2
    is_shifted = abs2(rejected.mean()) * (len(rejected) - z2) > z2 * rejected.var()
    mean = rejected.mean().item() if is_shifted else 0.0
    weights, wide = [kept.mean(), 1 - kept.mean()], max(abs2(rejected - mean).mean(), variance)
    means = [0, mean] if is_shifted else None
    return GaussianMixture(weights, [variance, wide], means, circular=circular)
