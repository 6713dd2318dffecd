"""``solve`` under noise with memory: given, a user's own, and learned."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from pipeline import detect, solve, state_evolution
from pipeline.cli import main
from pipeline.priors import QAM, BernoulliGaussian, Gaussian, MarkovMixture
from pipeline.sklearn import VampRegressor

SIGNAL, NOISE = BernoulliGaussian(0.9), MarkovMixture([0.6, 0.4], [1e-4, 1e-2], 0.95)


class Autoregressive:
    """A user's own coupled prior: Gaussian, with the correlation 0.9 between neighbours."""

    def covariance(self, length):
        return 0.9 ** abs(np.arange(length) - np.arange(length)[:, None])

    def sample(self, rng, shape):
        white = rng.standard_normal(shape)
        return white @ np.linalg.cholesky(self.covariance(white.shape[-1])).T

    def denoise(self, r, var):
        assert r.shape[-1] == 40, "it must only ever get whole vectors"
        noises = np.broadcast_to(var, r.shape)[..., None] * np.eye(40)
        gain = self.covariance(40) @ np.linalg.inv(self.covariance(40) + noises)
        return (gain @ r[..., None])[..., 0], 1 - np.einsum(
            "...ij,ji->...i", gain, self.covariance(40)
        )

    def marginal_prior(self):
        return Gaussian()


def problem(m, n, signal=SIGNAL, noise=NOISE):
    rng = np.random.default_rng(1)
    a, x = rng.standard_normal((m, n)) / n**0.5, signal.sample(rng, n)
    return a, x, a @ x + noise.sample(rng, m)


def test_rows_of_weight_zero_are_gaps_in_a_users_own_noise():
    """With Gaussian priors VAMP's fixed point is the exact posterior mean."""
    a, _, y = problem(40, 6, Gaussian(), noise := Autoregressive())
    used = np.random.default_rng(0).random(40) < 0.7
    y[~used] = np.nan
    found = solve(a, y, weights=1.0 * used, signal=Gaussian(), noise=noise, tol=1e-7)
    covariance = a[used] @ a[used].T + noise.covariance(40)[np.ix_(used, used)]
    np.testing.assert_allclose(found.x, a[used].T @ np.linalg.solve(covariance, y[used]), atol=1e-4)
    assert found.noise is noise


def test_the_memory_is_learned_per_row_of_the_user_despite_gaps():
    a, _, y = problem(1600, 4, Gaussian())
    found = solve(a, y, weights=1.0 * (np.arange(1600) % 4 == 0), noise="bursty")
    assert found.noise.memory == pytest.approx(0.95, abs=0.025)  # without the gaps it is 0.81


@pytest.mark.parametrize(
    "form",
    ["auto", *(pytest.param(f, marks=pytest.mark.slow) for f in ("entrywise", "matrix_free"))],
)
def test_a_learned_memory_beats_none(form):
    weak = MarkovMixture([0.5, 0.5], [1e-4, 2e-3], 0.95)  # single samples hardly show their state
    a, x, _ = problem(120, 100)
    y = (a @ x + weak.sample(np.random.default_rng(2), (4, 120))).T
    plain, bursty = (solve(a, y, noise=each, form=form) for each in (None, "bursty"))
    assert np.median([each.memory for each in bursty.noise]) > 0.8
    assert np.linalg.norm(bursty.x.T - x) < 0.95 * np.linalg.norm(plain.x.T - x)


@pytest.mark.slow
def test_complex_sides_with_an_intercept_are_solved_as_if_alone():
    a, x, y = problem(80, 100, SIGNAL.as_complex(), NOISE.as_complex())
    ys = np.column_stack([y + 2, a @ x + NOISE.as_complex().sample(np.random.default_rng(5), 80)])
    both, alone = (solve(a, each, noise="bursty", intercept=True) for each in (ys, ys[:, 1]))
    np.testing.assert_allclose(both.x[:, 1], alone.x, atol=1e-6)
    np.testing.assert_allclose(both.x[:, 0], [*x, 2], atol=0.15)
    assert [type(each) for each in both.noise] == [MarkovMixture] * 2


def test_the_command_and_the_regressor_learn_the_same(capsys):
    a, _, y = problem(120, 3, Gaussian())
    np.savez("data.npz", A=a, y=y)
    assert main(["solve", "data.npz", "--noise", "bursty", "--intercept", "--out", "x.npy"]) == 0
    assert "Noise prior (learned): MarkovMixture" in capsys.readouterr().out
    model = VampRegressor(noise="bursty").fit(a, y)
    np.testing.assert_allclose([*model.coef_, model.intercept_], np.load("x.npy"))


def test_the_support_of_a_clustered_signal_follows_its_neighbours():
    y, signal = np.array([5, 0, 5, 0, 0, 0, 0, 0.0]), MarkovMixture([0.8, 0.2], [0, 9], 0.95)
    support = solve(np.eye(8), y, signal=signal, noise=Gaussian(), form="entrywise").support
    assert support[1] > 0.9 and support[6] < 0.1


@pytest.mark.parametrize("method", ["map", "search_vamp"])
def test_the_likelihood_detectors_refuse_memory_by_name(method):
    with pytest.raises(ValueError, match="MarkovMixture couples them"):
        detect(np.eye(2), [1, 1j], QAM(4), NOISE, method)


def test_an_operator_that_splits_the_noise_into_parts_is_refused():
    fourier = np.fft.fft(np.eye(8))
    real = LinearOperator((8, 8), lambda x: fourier @ x.real, lambda y: (fourier.conj() @ y).real)
    for noise, words in (
        (NOISE, "MarkovMixture couples"),
        ("bursty", "bursty"),
        ("burst", "bursty"),
    ):
        with pytest.raises(ValueError, match=words):
            solve(real, fourier[1], noise=noise)


@pytest.mark.slow
def test_theory_is_the_marginals_without_memory_and_absent_for_endless_bursts():
    none, endless = (MarkovMixture(NOISE.weights, NOISE.variances, each) for each in (0, 0.99999))
    plain = state_evolution(SIGNAL, NOISE.marginal_prior(), 0.5).nmse
    assert state_evolution(SIGNAL, none, 0.5).nmse == pytest.approx(plain, rel=1e-6)
    assert np.isnan(state_evolution(SIGNAL, endless, 0.5).nmse)
