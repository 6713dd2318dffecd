"""One suite holds every prior to quadrature and to its own samples."""

import json
import pickle

import numpy as np
import pytest
from densities import CASES, REFERENCES, VARIANCES, is_current
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pipeline import priors
from pipeline.arrays import abs2, standard_normal
from pipeline.priors.traits import Scaled, moments

REAL = {name: prior for name, (prior, _) in CASES.items()} | {
    "alpha_0.7": priors.AlphaStable(0.7),
    "alpha_1.5": priors.AlphaStable(1.5),
    "alpha_1.95": priors.AlphaStable(1.95),
    "alpha_2": priors.AlphaStable(2),
    "class_a_default": priors.ClassA(),
    "scaled": Scaled(priors.Laplace(loc=1.0), 0.3),
    "scipy_skewnorm": priors.ScipyPrior(stats.skewnorm(4, loc=1)),
    "scipy_beta": priors.ScipyPrior(stats.beta(0.5, 0.7)),
    "scipy_undeclared_end": priors.ScipyPrior(stats.pearson3(-2)),
    "scipy_lognorm": priors.ScipyPrior(stats.lognorm(0.5)),
    "scipy_histogram": priors.ScipyPrior(stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))),
}
COMPLEX = {
    f"complex_{name}": REAL[name].as_complex()
    for name in (
        *("gaussian", "bernoulli_gaussian", "sparse_outliers", "mixture", "impulsive"),
        *("class_a_default", "student_t", "cauchy", "alpha_1.5", "alphabet", "binary"),
    )
} | {"qpsk": priors.QAM(4), "psk8": priors.PSK(8), "sparse_qam16": priors.QAM(16, rho=0.5)}
EVERY = REAL | COMPLEX


def test_the_suite_covers_every_class():
    classes = {getattr(priors, name) for name in priors.__all__}
    assert classes - {type(prior) for prior in EVERY.values()} == {
        priors.Prior,
        priors.fit_mixture,
        priors.MarkovMixture,  # which couples its entries: see test_markov.py
        priors.Recording,  # which denoises as a GaussianMixture
    }


@pytest.fixture(scope="module")
def references():
    """Each law's stored rows of r, var, mean and variance, if they are up to date."""
    stored = json.loads(REFERENCES.read_text("utf-8")) if REFERENCES.exists() else {}
    current = [name for name, (_, law) in CASES.items() if is_current(stored.get(name), law)]
    return {name: np.array(stored[name]["rows"]) for name in current}


@pytest.mark.parametrize("name", ["gaussian", "binary"])
def test_a_reference_is_outdated_by_another_law(name):
    reference = json.loads(REFERENCES.read_text("utf-8"))[name]
    assert [each for each, (_, law) in CASES.items() if is_current(reference, law)] == [name]


@pytest.mark.parametrize("var", VARIANCES)
@pytest.mark.parametrize("name", CASES)
def test_denoiser_matches_quadrature(references, name, var):
    if name not in references:
        pytest.fail(
            f"{name} has no current reference. Run `python scripts/posterior_references.py`."
        )
    tolerance, resolution = (1e-4, 1e-12) if name.startswith("scipy") else (1e-6, 1e-14)
    r, _, *want = references[name][references[name][:, 1] == var].T
    got = CASES[name][0].denoise(r, var)
    for at, mean, variance, want_mean, want_variance in zip(r, *got, *want, strict=True):
        rounding = resolution * max(abs(want_mean), 1)
        assert abs(mean - want_mean) <= tolerance * want_variance**0.5 + rounding, at
        assert abs(variance - want_variance) <= tolerance * want_variance + rounding**2, at


@pytest.mark.parametrize("var", [0.05, 2.0])
@pytest.mark.parametrize("name", EVERY)
def test_denoiser_is_calibrated_on_its_own_samples(name, var):
    prior, rng = EVERY[name], np.random.default_rng(1)
    count = 4000 if name == "scipy_beta" else 20_000  # its quadrature is the slowest by far
    value = prior.sample(rng, count)
    r = value + var**0.5 * standard_normal(rng, count, name in COMPLEX)
    mean, variance = prior.denoise(r, var)
    error = value - mean
    for should_vanish in (error.real, (error * np.tanh(r.real)).real, abs2(error) - variance):
        assert abs(should_vanish.mean()) < 4.5 * should_vanish.std() / count**0.5 + 1e-4


@pytest.mark.parametrize("name", EVERY)
def test_moments_match_samples(name):
    mean, variance = moments(EVERY[name])
    value = EVERY[name].sample(np.random.default_rng(2), (400, 1000))
    assert value.shape == (400, 1000)
    if np.isfinite(variance):
        assert abs(value.mean() - mean) < 0.01 * variance**0.5
        squares = abs2(value - mean)
        assert abs(squares.mean() - variance) < 4.5 * squares.std() / value.size**0.5 + 1e-12
    else:
        assert abs(np.median(value.real) - mean) < 0.02


@pytest.mark.parametrize("name", REAL)
@settings(max_examples=15, derandomize=True, deadline=None)
@given(r=st.floats(-8, 8), log_var=st.floats(-2, 2))
def test_variance_is_the_slope_of_the_mean(name, r, log_var):
    var = 10**log_var
    step = 1e-3 * min(var, 1)
    mean, variance = REAL[name].denoise(np.array([r - step, r, r + step]), var)
    assert var * (mean[2] - mean[0]) / (2 * step) == pytest.approx(variance[1], rel=5e-3, abs=1e-4)


@pytest.mark.parametrize("name", EVERY)
def test_shapes_broadcast_and_priors_pickle(name):
    prior = pickle.loads(pickle.dumps(EVERY[name]))
    r, var = prior.sample(np.random.default_rng(3), (2, 700)), np.array([[0.1], [3.0]])
    mean, variance = prior.denoise(r, var)
    assert mean.shape == variance.shape == r.shape
    alone = prior.denoise(r[1, 5], 3.0)
    assert alone[0].shape == ()
    np.testing.assert_allclose(alone, (mean[1, 5], variance[1, 5]), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("alpha", [0.7, 1.5, 1.9])
def test_alpha_stable_matches_its_characteristic_function(alpha):
    var, r = 0.5, np.array([0.3, 2.0, 7.0])
    root = np.linspace(0, 2.2, 40_001)[:, None]
    omega = root**4
    kernel = root**3 * np.exp(-((1.3 * omega) ** alpha) - var * omega**2 / 2)
    density = (kernel * np.cos(omega * r)).sum(0)
    score = -(kernel * omega * np.sin(omega * r)).sum(0) / density
    bend = -(kernel * omega**2 * np.cos(omega * r)).sum(0) / density - score**2
    want = (r + var * score, var + var**2 * bend)
    np.testing.assert_allclose(priors.AlphaStable(alpha, 1.3).denoise(r, var), want, rtol=1e-6)


@pytest.mark.parametrize("name", ["laplace", "uniform", "non_negative", "scipy_gamma"])
def test_a_prior_with_no_complex_form_says_so(name):
    with pytest.raises(ValueError, match="no complex form"):
        REAL[name].denoise(np.array([1j]), 1.0)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: priors.BernoulliGaussian(rho=95), "5% non-zero"),
        (lambda: priors.Laplace(scale=0), "scale"),
        (lambda: priors.Gaussian(float("nan")), "variance"),
        (lambda: priors.GaussianMixture([0.5, 0.6], [1, 1]), "sum to 1"),
        (lambda: priors.GaussianMixture([0.5, 0.5], [1]), "2 numbers"),
        (lambda: priors.Alphabet([1]), "two values"),
        (lambda: priors.QAM(8), "square"),
        (lambda: priors.Uniform(1, 1), "high"),
        (lambda: priors.ScipyPrior(stats.t), "Freeze"),
        (lambda: priors.ScipyPrior(stats.t(-1)), "valid number"),
        (lambda: priors.Gaussian().denoise(1.0, 0.0), "above 0"),
        (lambda: priors.fit_mixture([1.0, np.nan] * 10), "finite"),
    ],
)
def test_bad_parameters_are_refused(build, words):
    with pytest.raises(ValueError, match=words):
        build()
