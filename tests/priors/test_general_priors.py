"""Priors made from scipy.stats, from samples, and from two methods alone."""

import numpy as np
import pytest
from scipy import stats

from pipeline import priors
from pipeline.priors.traits import moments, width

TWINS = [
    (stats.norm(scale=3), priors.Gaussian(9.0)),
    (stats.laplace(1, 0.5), priors.Laplace(0.5, loc=1)),
    (stats.laplace(scale=1e-6), priors.Laplace(1e-6)),
    (stats.uniform(-1, 3), priors.Uniform(-1, 2)),
    (stats.t(3), priors.StudentT(3)),
    (stats.cauchy(scale=2), priors.Cauchy(2)),
    (stats.expon(scale=2), priors.NonNegative(0, 2)),
]


@pytest.mark.parametrize("ratio", [1e-4, 1e-2, 0.3, 1, 10, 1e2, 1e4])
@pytest.mark.parametrize(("frozen", "closed"), TWINS, ids=lambda value: type(value).__name__)
def test_scipy_prior_matches_the_closed_form(frozen, closed, ratio):
    scale = width(closed)
    offsets = np.geomspace(1e-5, 1e4, 150)
    r = scale * max(1, ratio) * np.r_[-offsets, 0, offsets]
    mean, variance = priors.ScipyPrior(frozen).denoise(r, (ratio * scale) ** 2)
    want_mean, want_variance = closed.denoise(r, (ratio * scale) ** 2)
    assert np.all(np.abs(mean - want_mean) <= 1e-4 * want_variance**0.5 + 1e-15 * scale)
    np.testing.assert_allclose(variance, want_variance, rtol=1e-4, atol=1e-26 * scale**2)


@pytest.mark.slow
def test_a_fit_denoises_skewed_noise_as_well_as_the_truth():
    truth, rng = priors.GaussianMixture([0.8, 0.2], [0.01, 1], [-0.3, 2]), np.random.default_rng(0)
    fitted = priors.fit_mixture(truth.sample(rng, 3000))
    value = truth.sample(rng, 20_000)
    r = value + 0.3 * rng.standard_normal(value.size)
    errors = [np.mean((prior.denoise(r, 0.09)[0] - value) ** 2) for prior in (fitted, truth)]
    assert len(fitted.weights) == 2
    assert errors[0] < 1.02 * errors[1]


def test_a_fit_to_complex_samples_is_complex():
    samples = priors.Impulsive(circular=True).sample(np.random.default_rng(0), 2000)
    fitted = priors.fit_mixture(samples, max_components=3)
    assert np.iscomplexobj(fitted.sample(np.random.default_rng(0), 2))
    assert min(fitted.variances) == pytest.approx(1 / 100.9, rel=0.1)


class Bare:
    def __init__(self, prior):
        self.sample, self.denoise = prior.sample, prior.denoise


@pytest.mark.parametrize(
    "prior",
    [priors.Laplace(2, loc=1), priors.BernoulliGaussian(), priors.StudentT(3), priors.Cauchy()],
    ids=repr,
)
def test_moments_are_found_from_sample_and_denoise_alone(prior):
    found, known = moments(Bare(prior)), prior.moments()
    assert found.variance == pytest.approx(known.variance, rel=2e-3)
    assert found.mean == pytest.approx(known.mean, abs=1e-5 if known.variance < np.inf else 0.05)
