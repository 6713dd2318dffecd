"""State evolution against independent values, closed forms and simulation."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import sweep

from pipeline import priors, recovery_threshold, solve, state_evolution
from pipeline.matrices import Conditioned
from pipeline.priors import BernoulliGaussian, Binary, Gaussian, Laplace
from pipeline.theory.channel import Channel

# From an independent implementation: m/n = 0.5, rho = 0.95, Laplace noise, 0 to 20 dB.
VAMP = [
    0.48226,
    0.38708,
    0.30467,
    0.23662,
    0.18229,
    0.13989,
    0.10724,
    0.08227,
    0.06324,
    0.04873,
    0.03765,
]
NOISE_VAMP = [
    0.43108,
    0.34218,
    0.26632,
    0.20464,
    0.15615,
    0.11885,
    0.0905,
    0.06905,
    0.05285,
    0.04059,
    0.03128,
]


def test_the_stores_theory_matches_the_reference():
    theory = sweep("m=10", "n=20", "noise=laplace", "trials=1").nrmse_theory.squeeze()
    np.testing.assert_allclose(theory.T, [VAMP, NOISE_VAMP], rtol=2e-3)


@pytest.mark.parametrize(("rho", "published"), [(0.9, 0.2075), (0.7, 0.4810)])
def test_thresholds_match_tree_amp(rho, published):
    signal = BernoulliGaussian(rho)
    threshold = recovery_threshold(signal)
    assert threshold == pytest.approx(published, abs=0.002)
    assert state_evolution(signal, Gaussian(1e-20), threshold + 0.005).nmse == 0
    assert state_evolution(signal, Gaussian(1e-20), threshold - 0.005).nmse > 0.05


@pytest.mark.slow
def test_binary_noise_has_a_hard_window():
    noises = [Binary((0.15 * 10 ** (-snr / 10)) ** 0.5) for snr in (0, 2, 4, 10, 14, 20)]
    exact = [state_evolution(BernoulliGaussian(0.85), noise, 0.5).nrmse == 0 for noise in noises]
    assert exact == [True, True, False, False, True, True]


@pytest.mark.parametrize("shape", [(40, 80), (80, 40)])
def test_gaussian_priors_give_the_closed_form(shape):
    (m, n), values = shape, np.geomspace(0.01, 3, 40)
    got = state_evolution(Gaussian(2.0), Gaussian(0.1), m / n, spectrum=values)
    posterior = 1 / (1 / 2 + values / 0.1)
    assert got.nmse == pytest.approx((posterior.sum() + 2 * (n - 40)) / (2 * n))
    assert got.nrmse**2 == pytest.approx(values @ posterior / (2 * values.sum()))


@pytest.mark.parametrize("t", [1e-3, 0.07, 2.0, 300.0])
@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (Laplace(), stats.laplace),
        (priors.Uniform(), stats.uniform(-1, 2)),
        (priors.Cauchy(), stats.cauchy),
        (priors.NonNegative(0.0), stats.expon),
    ],
)
def test_mmse_matches_integration_over_the_density(prior, density, t):
    levels = (np.arange(4000) + 0.5) / 4000
    z = np.linspace(-5, 5, 101)  # the mass beyond is 6e-7
    r = density.ppf(levels)[:, None] + t**0.5 * z
    want = integrate.trapezoid(prior.denoise(r, t)[1].mean(0) * stats.norm.pdf(z), z)
    odds = Channel(prior).odds(t)
    assert t * odds / (1 + odds) == pytest.approx(want, rel=2e-3)


def test_qpsk_is_two_binary_channels():
    assert Channel(priors.QAM(4)).odds(0.2) == pytest.approx(Channel(Binary()).odds(0.2), rel=1e-3)


@pytest.mark.slow
def test_the_path_follows_the_undamped_algorithm():
    signal, noise, ensemble, paths = BernoulliGaussian(0.9), Laplace(0.03), Conditioned(10), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        a = ensemble.draw(rng, 400, 800, False, False).dense()
        x = np.r_[stats.norm.ppf((np.arange(80) + 0.5) / 80), np.zeros(720)]
        y = a @ x + noise.sample(rng, 400)
        options = {"signal": signal, "noise": noise, "tol": 0, "damping": 1, "form": "scalar"}
        iterates = []
        last = solve(a, y, max_iter=3, callback=iterates.append, **options).x
        errors = np.array([*iterates[:2], last]) - x
        paths.append([np.linalg.norm(a @ each) / np.linalg.norm(a @ x) for each in errors])
    theory = state_evolution(signal, noise, 0.5, spectrum=ensemble.spectrum(400, 800).values)
    np.testing.assert_allclose(np.mean(paths, 0), theory.nrmse_path[:3], rtol=0.08)


def test_a_users_prior_needs_only_its_two_methods():
    class Own:
        sample, denoise = Laplace(0.1).sample, Laplace(0.1).denoise

    own, ours = (state_evolution(BernoulliGaussian(), each, 0.5) for each in (Own(), Laplace(0.1)))
    assert own.nrmse == pytest.approx(ours.nrmse, rel=1e-4)


def test_theory_is_nan_where_it_does_not_apply():
    class SoftThreshold:
        sample = Laplace().sample

        def denoise(self, r, var):
            return np.sign(r) * np.maximum(np.abs(r) - var, 0), 0.5 * var * (np.abs(r) > var)

    assert np.isnan(state_evolution(BernoulliGaussian(), SoftThreshold(), 0.5).nrmse)
    assert np.isnan(state_evolution(priors.Cauchy(), Gaussian(), 0.5).nrmse)
    small = ["m=10", "n=20", "trials=1", "snr_db=10"]
    theory = sweep(*small, "noise=cauchy", "solver=[vamp,noise_vamp,blind_vamp]").nrmse_theory
    assert np.isnan(theory).values.ravel().tolist() == [True, False, True]
    assert np.isnan(sweep(*small, "out=other", "matrix=correlated").nrmse_theory).all()
