"""Censored regression, against maximum-likelihood fits that the tests compute."""

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.api import Probit
from statsmodels.tools.numdiff import approx_hess

from pipeline import solve
from pipeline.errors import DataWarning
from pipeline.priors import Gaussian
from pipeline.sensors import Clip, Quantiser
from pipeline.sklearn import VampRegressor

CENSOR = Clip(low=0)


def regression(seed, m=300, offset=0.3, outliers=0.0):
    """Return the features, the coefficients with the intercept last, and the uncensored y."""
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((m, 4)) @ (np.eye(4) + 0.3) * [1, 10, 0.1, 1] + [0, 5, 0, -1]
    x = np.array([1, -0.08, 6, 0.7])
    x = np.append(x, offset - a.mean(0) @ x)
    w = rng.standard_normal(m) * np.where(rng.random(m) < outliers, 15, 1)
    return a, x, a @ x[:4] + x[4] + w


def tobit(a, y):
    """Return the maximum-likelihood coefficients and their standard errors."""
    sizes = np.append(a.std(0), 1)
    a = np.c_[a, np.ones(len(a))] / sizes

    def cost(p):
        z = (y - a @ p[:-1]) / np.exp(p[-1])
        return -np.where(y > 0, -z * z / 2 - p[-1], stats.norm.logcdf(z)).sum()

    best = optimize.minimize(cost, np.append(np.linalg.lstsq(a, y)[0], np.log(y.std()))).x
    errors = np.sqrt(np.diag(np.linalg.inv(approx_hess(best, cost))))
    return best[:-1] / sizes, errors[:-1] / sizes


def fits(seed, **options):
    a, x, u = regression(seed, **options)
    y = CENSOR.measure(u)
    return x, solve(a, y, sensor=CENSOR, intercept=True), *tobit(a, y)


@pytest.mark.parametrize("offset", [1.5, 0, -1.5])
def test_it_agrees_with_tobit(offset):
    _, ours, theirs, errors = fits(1, offset=offset)
    assert (np.abs(ours.x - theirs) < errors / 3).all()
    np.testing.assert_allclose(np.sqrt(ours.x_var), errors, rtol=0.1)


@pytest.mark.slow
def test_its_error_bars_cover_the_truth():
    covered, gaps = [], []
    for seed in range(100):
        x, ours, theirs, errors = fits(seed)
        covered.append(np.abs(ours.x - x) < 1.96 * np.sqrt(ours.x_var))
        gaps.append((np.abs(ours.x - theirs) / errors).max())
    assert 0.92 < np.mean(covered) < 0.98
    assert max(gaps) < 1 / 3


def test_rows_deep_in_saturation_do_not_narrow_the_error_bars():
    a, x, u = regression(5)
    a[:40, 0], u[:40] = a[:40, 0] - 40, u[:40] - 40 * x[0]
    ours = solve(a, CENSOR.measure(u), sensor=CENSOR, intercept=True)
    np.testing.assert_allclose(np.sqrt(ours.x_var), tobit(a, CENSOR.measure(u))[1], rtol=0.1)


def test_with_outliers_it_beats_tobit():
    found = [fits(seed, outliers=0.05) for seed in range(3)]
    ours = np.mean([((each.x / x - 1)[:4]) ** 2 for x, each, _, _ in found])
    theirs = np.mean([((each / x - 1)[:4]) ** 2 for x, _, each, _ in found])
    assert ours < theirs / 3


def test_signs_under_a_given_noise_are_a_probit_regression():
    a, _, u = regression(2, m=1500)
    theirs = Probit(u > 0, np.c_[a, np.ones(len(a))]).fit(disp=0)
    ours = solve(a, np.sign(u), sensor=Quantiser([0]), noise=Gaussian(), intercept=True)
    assert (np.abs(ours.x - theirs.params) < theirs.bse / 3).all()
    np.testing.assert_allclose(np.sqrt(ours.x_var), theirs.bse, rtol=0.05)


def test_signs_that_x_separates_are_warned_of():
    a = np.random.default_rng(0).standard_normal((12, 1))
    with pytest.warns(DataWarning, match="any larger multiple"):
        solve(a, np.sign(a[:, 0]), sensor=Quantiser([0]), noise=Gaussian(0.1))


def test_bad_leverage_points_and_codes_are_rejected():
    a, x, u = regression(3)
    a[:30, 0], u[:30], u[30:33] = a[:30, 0] + 25, 1 + np.arange(30) / 30, 1e30
    with pytest.warns(DataWarning, match="bad leverage points"):
        found = solve(a, CENSOR.measure(u), sensor=CENSOR, intercept=True)
    assert (np.abs(found.x - x) < 4 * np.sqrt(found.x_var)).all()
    assert (found.outlier[:33] > 0.5).all() and (found.outlier[33:] > 0.5).sum() < 3


def test_the_regressor_predicts_the_input_of_the_sensor():
    a, _, u = regression(4, m=3000)
    model = VampRegressor(sensor=CENSOR).fit(a[:600], CENSOR.measure(u[:600]))
    low, high = model.predict_interval(a[600:], 0.9)
    assert 0.86 < ((low < u[600:]) & (u[600:] < high)).mean() < 0.94
