"""The loop against a plain transcription of the paper's Algorithm 1, and its invariances."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import inv
from support import error_db

from pipeline import solve
from pipeline.arrays import standard_normal
from pipeline.priors import BernoulliGaussian, Binary, Gaussian, Impulsive, Laplace
from pipeline.priors.traits import for_data


def algorithm_1(a, y, signal, noise, iterations):
    """Dense matrices and precisions, as in the paper, but dividing by the outgoing precision."""

    def ext(mean_p, gamma_p, mean_e, gamma_e):
        return (gamma_p * mean_p - gamma_e * mean_e) / (gamma_p - gamma_e), gamma_p - gamma_e

    def denoise(prior, mean_e, gamma_e):
        mean, var = prior.denoise(mean_e, 1 / gamma_e)
        alpha = gamma_e * var.mean()
        return mean, *ext(mean, gamma_e / alpha, mean_e, gamma_e)

    (m, n), ah = a.shape, a.conj().T
    x_mean, x_var = signal.moments()
    xe, gx = np.full(n, x_mean), 1 / x_var
    _, we, gw = denoise(noise, y - a @ xe, m / (x_var * np.linalg.norm(a) ** 2))
    for _ in range(iterations):
        cov_x = inv(gx * np.eye(n) + gw * ah @ a)
        xp = cov_x @ (gx * xe + gw * ah @ (y - we))
        if np.linalg.matrix_rank(a) == m:
            q = inv(a @ ah)
            cov_w = inv(gw * np.eye(m) + gx * q)
            wp = cov_w @ (gw * we + gx * q @ (y - a @ xe))
        else:  # the paper's Q does not exist, but w = y − A x still holds
            cov_w, wp = a @ cov_x @ ah, y - a @ xp
        to_x = ext(xp, n / np.trace(cov_x).real, xe, gx)
        to_w = ext(wp, m / np.trace(cov_w).real, we, gw)
        x, xe, gx = denoise(signal, *to_x)
        _, we, gw = denoise(noise, *to_w)
        yield x


def problem(m, n, signal, noise, seed=0, rank=None, is_complex=False):
    rng = np.random.default_rng(seed)
    a = standard_normal(rng, (m, n), is_complex) / n**0.5
    if rank:
        a = a[:, :rank] @ rng.standard_normal((rank, n)) / rank**0.5
    x = signal.sample(rng, n)
    return a, x, a @ x + noise.sample(rng, m)


@pytest.mark.parametrize(
    ("m", "n", "rank"), [(120, 240, None), (150, 150, None), (200, 100, None), (160, 200, 130)]
)
@pytest.mark.parametrize(
    ("signal", "noise", "is_complex"),
    [
        (BernoulliGaussian(0.9), Laplace(0.1), False),
        (BernoulliGaussian(0.9), Gaussian(0.02), False),
        (Laplace(0.5, loc=0.3), Laplace(0.2, loc=-0.1), False),
        (Gaussian(), Binary(0.3), False),
        (BernoulliGaussian(0.9), Impulsive(variance=0.1), True),
    ],
)
def test_every_iteration_matches_the_paper(m, n, rank, signal, noise, is_complex):
    signal, noise = for_data(signal, is_complex), for_data(noise, is_complex)
    a, _, y = problem(m, n, signal, noise, rank=rank, is_complex=is_complex)
    for count, want in enumerate(
        algorithm_1(a, y, signal, noise, 3 if isinstance(noise, Binary) else 8), 1
    ):
        got = solve(
            a, y, signal=signal, noise=noise, max_iter=count, tol=0, damping=1, form="scalar"
        )
        assert got.iterations == count
        assert error_db(got.x, want) < -160


@pytest.mark.parametrize("form", ["scalar", "entrywise"])
@pytest.mark.parametrize("noise", [Laplace, Binary, None])
@pytest.mark.parametrize(("of_a", "of_y"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6), (1e6, 1e-6)])
def test_scaling_scales_the_answer_and_nothing_else(of_a, of_y, noise, form):
    a, _, y = problem(60, 120, BernoulliGaussian(0.9), (noise or Laplace)(0.05))

    def scaled(p, q):
        priors = (
            {"signal": BernoulliGaussian(0.9, (q / p) ** 2), "noise": noise(0.05 * q)}
            if noise
            else {}
        )
        return solve(p * a, q * y, form=form, **priors)

    plain, other = scaled(1, 1), scaled(of_a, of_y)
    assert error_db(other.x * of_a / of_y, plain.x) < -140
    assert (other.iterations, other.converged) == (plain.iterations, True)
    np.testing.assert_allclose(other.x_var * (of_a / of_y) ** 2, plain.x_var, rtol=1e-3, atol=1e-14)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    m=st.integers(1, 12),
    n=st.integers(1, 12),
    seed=st.integers(0, 99),
    is_complex=st.booleans(),
    form=st.sampled_from(["scalar", "entrywise"]),
)
def test_gaussian_priors_give_ridge_regression(m, n, seed, is_complex, form):
    a, _, y = problem(m, n, Gaussian(2.0), Gaussian(0.3), seed, is_complex=is_complex)
    covariance = inv(a.conj().T @ a / 0.3 + np.eye(n) / 2)
    got = solve(a, y, signal=Gaussian(2.0), noise=Gaussian(0.3), form=form, tol=1e-9)
    np.testing.assert_allclose(got.x, covariance @ a.conj().T @ y / 0.3, rtol=1e-6, atol=1e-8)
    assert got.x_var.mean() == pytest.approx(np.trace(covariance).real / n, rel=0.02)


def test_a_still_estimate_with_a_collapsing_variance_has_not_converged():
    rng = np.random.default_rng(0)
    a, x = rng.standard_normal((20, 40)) / 40**0.5, np.zeros(40)
    x[3] = 0.03  # far below the prior's scale, so the first iterates barely move
    y = a @ x + rng.laplace(0, 1e-5, 20)
    got = solve(a, y, signal=BernoulliGaussian(0.9), noise=Laplace(1e-5), tol=0.02)
    assert error_db(got.x, x) < -30


def test_running_on_after_exact_recovery_keeps_it():
    a, x, y = problem(100, 200, BernoulliGaussian(), Binary(0.1))
    for precision in ("double", "mixed"):
        got = solve(
            a,
            y,
            signal=BernoulliGaussian(),
            noise=Binary(0.1),
            tol=0,
            max_iter=200,
            precision=precision,
        )
        assert error_db(got.x, x) < -220


@pytest.mark.slow
def test_error_bars_are_calibrated():
    signal, noise, errors, variances = BernoulliGaussian(), Laplace(0.05), [], []
    for seed in range(40):
        a, x, y = problem(250, 500, signal, noise, seed)
        got = solve(a, y, signal=signal, noise=noise)
        errors.append((got.x - x) ** 2)
        variances.append(got.x_var)
    assert np.mean(np.array(errors) <= 1.96**2 * np.array(variances)) > 0.9
    assert np.mean(variances) == pytest.approx(np.mean(errors), rel=0.2)
