"""Error bars, ``support``, ``outlier`` and ``weights``, against theory and least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import error_db

from pipeline import solve
from pipeline.arrays import standard_normal
from pipeline.fitting.uncertainty import FullCovariance
from pipeline.priors import Alphabet, BernoulliGaussian, Cauchy, Gaussian, Laplace, NonNegative

pytestmark = pytest.mark.filterwarnings("ignore:The data leave x largely")


def sparse_problem(seed, sd, m=100, n=200, rho=0.95, is_complex=False):
    rng = np.random.default_rng(seed)
    a = standard_normal(rng, (m, n), is_complex)
    x = BernoulliGaussian(rho, circular=is_complex).sample(rng, n)
    return a, x, a @ x + sd * standard_normal(rng, m, is_complex)


def covered(estimate, x):
    return np.abs(estimate.x - x) < 1.96 * np.sqrt(estimate.x_var)


@pytest.mark.slow
def test_bars_allow_for_a_noise_level_from_few_rows():
    problems = [sparse_problem(seed, 0.3, 10, 3, rho=0) for seed in range(200)]
    assert 0.92 <= np.mean([covered(solve(a, y), x) for a, x, y in problems]) <= 0.98


def test_bars_cover_the_non_zeros_of_a_wide_problem():
    problems = [sparse_problem(seed, 0.1) for seed in range(25)]
    assert np.concatenate([covered(solve(a, y), x)[x != 0] for a, x, y in problems]).mean() >= 0.9


@pytest.mark.parametrize("noise", [None, Laplace(1.0)])
def test_bars_on_very_many_rows_are_those_of_theory(noise):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((6000, 2)) * rng.exponential(size=(6000, 1))
    got = solve(a, a @ [1, 2] + rng.laplace(size=6000), noise=noise)
    bound = np.linalg.inv(a.T @ a).diagonal()  # Cramér and Rao: the Fisher information is 1
    np.testing.assert_allclose(got.x_var, bound, rtol=0.35)


def test_rows_of_zeros_are_pure_noise():
    rng = np.random.default_rng(0)
    a = 1.0 * (rng.random((500, 3)) < 0.15)
    got = solve(a, a @ [1, 2, 3] + rng.laplace(0, 0.01, 500))
    assert got.outlier.mean() < 0.1
    np.testing.assert_allclose(got.x_var, 1e-4 / a.sum(0), rtol=0.9)


def test_weights_give_weighted_least_squares():
    rng = np.random.default_rng(1)
    a, weights = np.c_[rng.normal(5, 1, (40, 2)), np.ones(40)], rng.uniform(0.01, 10, 40)
    y = a @ [1, -2, 30] + rng.standard_normal(40) / weights**0.5
    ours, theirs = solve(a, y, weights=weights), sm.WLS(y, a, weights).fit()
    np.testing.assert_allclose(ours.x, theirs.params)
    np.testing.assert_allclose(
        1.96 * np.sqrt(ours.x_var), np.diff(theirs.conf_int())[:, 0] / 2, rtol=1e-4
    )
    np.testing.assert_allclose(ours.w, y - a @ ours.x)


@pytest.mark.parametrize("priors", [{}, {"signal": BernoulliGaussian(), "noise": Laplace(0.1)}])
def test_a_weight_of_zero_drops_a_row_whatever_it_holds(priors):
    a, _, y = sparse_problem(0, 0.1)
    want = solve(a[3:], y[3:], **priors)
    y[0], y[1], a[2, 5] = np.nan, 1e200, np.nan
    got = solve(a, y, weights=np.arange(100) > 2, **priors)
    np.testing.assert_allclose(got.x, want.x, atol=1e-10)
    np.testing.assert_allclose(got.outlier, np.r_[0, 0, 0, want.outlier], atol=1e-8)


def test_weights_scale_a_given_noise():
    a, _, y = sparse_problem(0, 0.1)
    signal = BernoulliGaussian()
    weighted = solve(a, y, weights=np.full(100, 4), signal=signal, noise=Laplace(0.2))
    np.testing.assert_allclose(
        weighted.x, solve(a, y, signal=signal, noise=Laplace(0.1)).x, atol=1e-9
    )


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (np.ones(3), "3 weights, but A has 4 rows"),
        (-np.ones(4), "0 or more"),
        (np.ones((4, 1)), "one real number"),
        (np.zeros(4), "all zero"),
        ([1, 1, np.nan, 1], "weights holds NaN"),
        (pd.Series([1, 2, 3, 4])[::-1], r"weights\.loc\[y\.index\]"),
    ],
)
def test_bad_weights_are_refused(weights, words):
    with pytest.raises(ValueError, match=words):
        solve(np.eye(4, 2) + 1, pd.Series(np.ones(4)), weights=weights)


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_support_is_a_calibrated_probability(is_complex):
    problems = [sparse_problem(seed, 1.5, rho=0.9, is_complex=is_complex) for seed in range(15)]
    support = np.concatenate([solve(a, y).support for a, _, y in problems])
    is_non_zero = np.concatenate([x != 0 for _, x, _ in problems])
    for low, high in ((0, 0.1), (0.1, 0.9), (0.9, 1)):
        among = (low < support) & (support <= high)
        error = (support[among] * (1 - support[among])).sum() ** 0.5
        assert abs((is_non_zero - support)[among].sum()) < 4 * error + 2


class Bare:
    def __init__(self, prior):
        self.sample, self.denoise = prior.sample, prior.denoise


@pytest.mark.parametrize(
    ("signal", "slab"),
    [
        (BernoulliGaussian(0.8), stats.norm(0, 1.09**0.5).pdf),
        (Bare(BernoulliGaussian(0.8)), stats.norm(0, 1.09**0.5).pdf),
        (NonNegative(0.8), stats.exponnorm(1 / 0.3, scale=0.3).pdf),
        (Alphabet([1], rho=0.8), stats.norm(1, 0.3).pdf),
    ],
)
def test_support_under_a_given_prior_is_bayes_rule(signal, slab):
    y = np.linspace(-0.5, 2, 30)
    want = 0.2 * slab(y) / (0.2 * slab(y) + 0.8 * stats.norm(0, 0.3).pdf(y))
    got = solve(np.eye(30), y, signal=signal, noise=Gaussian(0.09))
    np.testing.assert_allclose(got.support, want, atol=0.04)
    assert (solve(np.eye(30), y, signal=Laplace(), noise=Gaussian(0.09)).support == 1).all()


def test_support_in_a_regression_tells_a_feature_that_does_not_matter():
    a, _, y = sparse_problem(2, 0.1, 50, 3, rho=0.999)
    np.testing.assert_array_equal(solve(a, y + a @ [1, 2, 0]).support > 0.5, [True, True, False])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(100, 200), (100, 5)])
@pytest.mark.parametrize("noise", [None, Cauchy(0.1)])
def test_outliers_are_named_and_nothing_else(noise, shape, is_complex):
    a, x, y = sparse_problem(4, 0.1, *shape, rho=1 - 5 / shape[1], is_complex=is_complex)
    assert (solve(a, y, noise=noise).outlier < 0.5).all()
    y[[5, 50, 99]] += 1.5, -1e4, 9.97e36
    got = solve(a, y, noise=noise)
    assert np.flatnonzero(got.outlier > 0.5).tolist() == [5, 50, 99]
    assert error_db(got.x, x) < -30


@pytest.mark.parametrize("shape", [(300, 4), (150, 200)])
def test_learned_noise_may_be_skewed(shape):
    a, _, y = sparse_problem(5, 0.1, *shape, rho=1 - 4 / shape[1])
    noise = solve(a, y + 3.0 * (np.arange(len(y)) % 4 == 0)).noise
    assert noise.moments().mean == pytest.approx(0.75, abs=0.05)
    assert np.mean(noise.sample(np.random.default_rng(0), 4000) < -1) < 0.02


@pytest.mark.parametrize(
    "priors", [{}, {"signal": BernoulliGaussian(0.95, 1e14), "noise": Laplace()}]
)
def test_a_signal_far_above_the_noise_ends_no_run_early(priors):
    a, x, _ = sparse_problem(6, 0)
    w = np.random.default_rng(0).laplace(size=100)
    got = solve(a, a @ (1e7 * x) + w, **priors)
    assert np.abs(got.x - 1e7 * x).max() < 0.6


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(5, 9), (9, 5)])
def test_covariance_matches_the_dense_formula(shape, is_complex):
    rng, (m, n) = np.random.default_rng(0), shape
    a, rows = standard_normal(rng, shape, is_complex), standard_normal(rng, (3, n), is_complex)
    prior_var, noise_var = np.r_[np.inf, rng.random(n - 1)], np.r_[np.inf, rng.random(m - 1)]
    dense = np.linalg.inv(np.diag(1 / prior_var) + a.conj().T / noise_var @ a)
    want = (rows @ dense @ rows.conj().T).diagonal().real
    np.testing.assert_allclose(FullCovariance(a, prior_var, noise_var).of(rows), want, rtol=1e-4)
