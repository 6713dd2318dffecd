"""Log densities against SciPy's, against quadrature, and against each prior's own samples."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import j0

from pipeline import priors
from pipeline.errors import InputError
from pipeline.priors.density import check_density
from pipeline.priors.traits import Scaled

POINTS = np.array([-30.0, -2.5, -0.4, 0, 1e-9, 0.3, 1.7, 8])
PEERS = [
    (priors.Gaussian(2.0), stats.norm(scale=2**0.5)),
    (priors.BernoulliGaussian(0, 4.0), stats.norm(scale=2)),
    (priors.Laplace(0.7, 0.2), stats.laplace(0.2, 0.7)),
    (priors.Uniform(-1, 2), stats.uniform(-1, 3)),
    (priors.NonNegative(0, 2.0), stats.expon(scale=2)),
    (priors.StudentT(2.5, 1.5), stats.t(2.5, scale=1.5)),
    (priors.Cauchy(0.3), stats.cauchy(scale=0.3)),
    (priors.AlphaStable(1, 0.3), stats.cauchy(scale=0.3)),
    (priors.AlphaStable(1.5, 2.0), stats.levy_stable(1.5, 0, scale=2)),
    (priors.AlphaStable(0.6), stats.levy_stable(0.6, 0)),
    (priors.AlphaStable(1.95), stats.levy_stable(1.95, 0)),
    (priors.AlphaStable(2), stats.norm(scale=2**0.5)),
    (priors.ScipyPrior(stats.skewnorm(1, 1, 3)), stats.skewnorm(1, 1, 3)),
    (priors.ScipyPrior(stats.beta(2, 3, -1, 3)), stats.beta(2, 3, -1, 3)),
    (Scaled(priors.Laplace(), 3.0), stats.laplace(0, 3)),
]
CIRCULAR = [
    priors.Gaussian(2.0),
    priors.Impulsive(0.2, 15),
    priors.ClassA(0.5, 0.1),
    priors.GaussianMixture([0.3, 0.7], [1, 0.2], [1, -0.5]),
    priors.StudentT(3, 0.5),
    priors.AlphaStable(1.3, 0.5),
    Scaled(priors.Cauchy(), 0.5),
]


@pytest.mark.parametrize(("prior", "peer"), PEERS, ids=[repr(each) for each, _ in PEERS])
def test_a_density_is_scipys(prior, peer):
    np.testing.assert_allclose(prior.logpdf(POINTS), peer.logpdf(POINTS), atol=2e-5)
    assert np.shape(prior.logpdf(0.5)) == ()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("prior", CIRCULAR, ids=repr)
def test_a_density_describes_the_samples(prior, is_complex):
    """The mean of q(w) / p(w) over samples of p is the integral of q, here over a box."""
    prior = prior.as_complex() if is_complex else prior
    w = prior.sample(np.random.default_rng(0), 200_000)
    for half_side in (0.2, 1.5):
        inside = w[np.maximum(abs(w.real), abs(w.imag)) < half_side]
        ratios = np.exp(-prior.logpdf(inside)) / (2 * half_side) ** (1 + is_complex) / len(w)
        assert ratios.sum() == pytest.approx(1, abs=4 * np.linalg.norm(ratios))


def test_the_complex_stable_density_is_the_inverse_of_its_characteristic_function():
    for radius in (0.0, 0.7, 3.0):
        want = quad(lambda k, r=radius: k * j0(k * r) * np.exp(-((k / 2**0.5) ** 1.5)), 0, 40)[0]
        found = priors.AlphaStable(1.5).logpdf(radius * 1j)
        assert found == pytest.approx(np.log(want / (2 * np.pi)), abs=1e-6)


def test_the_stable_tail_is_a_power_law_beyond_its_table():
    far = priors.AlphaStable(1).logpdf([1e20, 1e30, 1e100])
    np.testing.assert_allclose(far, stats.cauchy.logpdf([1e20, 1e30, 1e100]), atol=1e-4)


def test_a_recording_has_the_density_of_its_mixture():
    np.save("w.npy", samples := np.random.default_rng(0).normal(1, 2, 300))
    want = stats.norm(samples.mean(), samples.std()).logpdf(POINTS)
    np.testing.assert_allclose(priors.Recording("w.npy", 1).logpdf(POINTS), want, 1e-4)


@pytest.mark.parametrize(
    "prior",
    [
        priors.Binary(),
        priors.SparseOutliers(),
        priors.ClassA(background=0),
        priors.QAM(4),
        priors.NonNegative(),
        priors.ScipyPrior(stats.poisson(3)),
    ],
    ids=repr,
)
def test_a_prior_with_a_point_mass_has_no_density(prior):
    with pytest.raises(InputError, match=f"{type(prior).__name__} has no density"):
        check_density(prior)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (None, "Own changes a built-in prior"),
        (lambda self, w: 0.0, "one real number for each entry"),
        (lambda self, w: np.log(w), "NaN"),
        (lambda self, w: np.where(w > 0, 0, -np.inf), "Make the two agree"),
        (lambda self, w: 1 / 0, "Own.logpdf raised ZeroDivisionError"),
    ],
)
def test_a_users_density_is_checked(method, message):
    class Own(priors.Gaussian):
        def sample(self, rng, shape):
            return rng.laplace(size=shape)

    if method:
        Own.logpdf = method
    with pytest.raises(InputError, match=message):
        check_density(Own())
