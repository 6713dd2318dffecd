"""``solve(A, y)`` with no tuning, on the matrices that users have."""

import numpy as np
import pytest
from scipy.fft import dct
from sklearn.linear_model import HuberRegressor
from statsmodels.datasets import stackloss
from support import error_db

from pipeline import solve
from pipeline.matrices import Conditioned, Correlated
from pipeline.priors import BernoulliGaussian

WIDE = {
    "iid": lambda rng, a: a,
    "zero_one": lambda rng, a: 1.0 * (a > 0),
    "dct": lambda rng, a: dct(np.eye(500), norm="ortho", axis=0)[rng.permutation(500)[:250]],
    "correlated": lambda rng, a: Correlated(0.9).draw(rng, 250, 500, False, False).dense(),
    "scaled_columns": lambda rng, a: a * np.geomspace(0.1, 10, 500),
    "scaled_rows": lambda rng, a: a * np.geomspace(0.1, 10, 250)[:, None],
}


def sparse_tall(rng):
    a = rng.standard_normal((400, 100)) * (rng.random((400, 100)) < 0.03)
    a[np.arange(400), np.arange(400) % 100] += rng.standard_normal(400)
    return a


TALL = {
    "iid": lambda rng: rng.standard_normal((400, 100)),
    "sparse": sparse_tall,
    "conditioned": lambda rng: Conditioned(1e6).draw(rng, 400, 100, False, False).dense(),
    "sparse_conditioned": lambda rng: (
        sparse_tall(rng) @ (np.eye(100) - np.eye(100, k=1)) * np.geomspace(1, 1e-3, 100)
    ),
    "mixed_units": lambda rng: rng.standard_normal((400, 100)) * np.geomspace(1e-3, 1e3, 100),
    "polynomial": lambda rng: np.vander(rng.random(400), 9),
}


@pytest.mark.parametrize("trials", [1, pytest.param(6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", WIDE)
def test_sparse_recovery_under_outliers(kind, trials):
    errors, forms = [], set()
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        a = WIDE[kind](rng, rng.standard_normal((250, 500)))
        clean = a @ BernoulliGaussian().sample(rng, 500)
        sizes = np.where(rng.random(250) < 0.1, 1, 0.03) * np.sqrt(np.mean(clean**2))
        got = solve(a, clean + sizes * rng.standard_normal(250))
        errors.append(error_db(a @ got.x, clean))
        forms.add(got.form)
    print(f"{kind}: median {np.median(errors):.1f} dB, worst {max(errors):.1f} dB, {forms}")
    assert np.median(errors) < -30
    assert max(errors) < -20
    assert kind != "iid" or forms == {"scalar"}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
@pytest.mark.parametrize("kind", TALL)
def test_dense_regression_matches_least_squares_and_huber(kind, trials=6):
    rows = []
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        a = TALL[kind](rng)
        # Odd seeds have an x that is large wherever A is weak.
        x = (
            np.linalg.lstsq(a, rng.standard_normal(400))[0]
            if seed % 2
            else rng.standard_normal(a.shape[1])
        )
        clean = a @ x
        rms = np.sqrt(np.mean(clean**2))
        noisy = clean + 0.03 * rms * rng.standard_normal(400)
        spoilt = noisy + 10 * rms * rng.standard_normal(400) * (rng.random(400) < 0.05)
        huber = HuberRegressor(fit_intercept=False, alpha=0, max_iter=1000).fit(a, spoilt).coef_
        answers = (
            solve(a, clean).x,
            solve(a, noisy).x,
            np.linalg.lstsq(a, noisy)[0],
            solve(a, spoilt).x,
            huber,
        )
        rows.append([error_db(a @ each, clean) for each in answers])
    exact, ours, least_squares, robust, huber = np.transpose(rows)
    print(
        f"{kind}: {np.mean(ours - least_squares):+.2f} dB on least squares,"
        f" {np.median(robust - huber):+.1f} dB on Huber"
    )
    assert exact.max() < -100
    assert np.all((ours < least_squares + 1) | (ours < -40))
    assert np.median(robust - huber) < 0


def test_stack_loss_outliers():
    data = stackloss.load()
    y = data.endog.to_numpy()
    got = solve(np.c_[np.ones(21), data.exog], y)
    assert set(np.argsort(-np.abs(got.w))[:2] + 1) == {4, 21}
    assert set(np.flatnonzero(got.outlier > 0.5) + 1) == {1, 3, 4, 21}
