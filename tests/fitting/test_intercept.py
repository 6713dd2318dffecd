"""``solve(intercept=True)``, with each kind of matrix and each of the other arguments."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from support import error_db

from pipeline import solve
from pipeline.arrays import standard_normal
from pipeline.priors import BernoulliGaussian, Gaussian, Impulsive
from pipeline.sklearn import VampRegressor

pytestmark = pytest.mark.filterwarnings("error")
SIGNAL = BernoulliGaussian(0.95)


def sensing(is_complex=False):
    rng = np.random.default_rng(0)
    a, x = standard_normal(rng, (100, 160), is_complex), 1.0 * (np.arange(160) % 25 == 3)
    noise = 0.02 * standard_normal(rng, 100, is_complex) + 8 * (np.arange(100) % 40 == 1)
    level = 30 - 20j if is_complex else 30
    return a, a @ x + level + noise, x, level


@pytest.mark.parametrize("signal", [None, Gaussian(1e4)])
def test_it_equals_weighted_least_squares(signal):
    rng = np.random.default_rng(3)
    a, weights = rng.normal(3, 1, (200, 3)) @ np.tri(3), rng.uniform(0.5, 2, 200)
    y = a @ [1, 2, 3] + 4 + 0.1 * rng.standard_normal(200) / weights**0.5
    theirs = sm.WLS(y, sm.add_constant(a, prepend=False), weights).fit()
    ours = solve(a, y, weights=weights, intercept=True, signal=signal)
    assert (abs(ours.x - theirs.params) < 0.3 * theirs.bse).all()
    np.testing.assert_allclose(ours.x_var**0.5, theirs.bse, rtol=0.1)
    np.testing.assert_allclose(ours.w, y - a @ ours.x[:3] - ours.x[3])


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("wrap", "form"),
    [(np.asarray, "auto"), (sparse.csr_array, "matrix_free"), (aslinearoperator, "matrix_free")],
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"signal": SIGNAL},
        {"signal": SIGNAL, "noise": Impulsive(0.03, 50, 2)},
        {"groups": np.arange(160) // 80},
    ],
)
def test_it_is_the_last_entry_of_every_field(wrap, form, options, is_complex):
    (a, y, x, level), shown = sensing(is_complex), []
    got = solve(wrap(a), y, intercept=True, form=form, callback=shown.append, **options)
    assert error_db(got.x[:-1], x) < -30
    assert abs(got.x[-1] - level) < min(4 * got.x_var[-1] ** 0.5, 0.02)
    assert got.support[-1] > 0.99 and {len(each) for each in (got.x_var, *shown)} == {161}
    assert np.flatnonzero(got.outlier > 0.9).tolist() == [1, 41, 81]


def test_it_equals_a_column_of_ones_and_the_regressor():
    a, y, *_ = sensing()
    ys = np.c_[y, 5 - y]
    got, model = solve(a, ys, intercept=True), VampRegressor().fit(a, ys)
    np.testing.assert_array_equal(got.x, solve(np.c_[a, np.ones(100)], ys).x)
    np.testing.assert_array_equal(got.x.T, np.c_[model.coef_, model.intercept_])


@pytest.mark.parametrize("signal", [None, SIGNAL])
def test_it_replaces_constant_columns(signal):
    a, y, x, level = sensing()
    got = solve(np.c_[a, np.full(100, 7.0)], y, intercept=True, signal=signal)
    assert (got.x[160], got.x_var[160], got.support[160]) == (0, 0, 0)
    assert error_db(got.x[:160], x) < -30 and got.x[-1] == pytest.approx(level, abs=0.02)

    only = solve(np.full((100, 1), 7.0), y - a @ x, intercept=True, signal=signal)
    np.testing.assert_allclose(only.x, [0, level], atol=0.01)


@pytest.mark.slow
def test_under_a_given_signal_its_error_bar_covers_on_correlated_features():
    hits = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        a = 5 + rng.standard_normal((50, 1)) + 0.2 * rng.standard_normal((50, 3))
        y = a @ rng.standard_normal(3) + 4 + 0.1 * rng.standard_normal(50)
        got = solve(a, y, intercept=True, signal=Gaussian(), noise=Gaussian(0.01))
        hits.append(abs(got.x[-1] - 4) / got.x_var[-1] ** 0.5)
    assert 0.5 < np.median(hits) / 0.674 < 1.5


def test_a_warning_gives_the_tied_value_as_the_user_wrote_it():
    a, y, *_ = sensing()
    with pytest.warns(UserWarning, match="ties: 30% of it equals -999,") as caught:
        solve(a, np.where(np.arange(100) < 30, -999, y), intercept=True, signal=SIGNAL)
    assert len(caught) == 1


def test_a_column_number_is_not_taken_for_true():
    with pytest.raises(ValueError, match="intercept must be True or False, not 2"):
        solve(*sensing()[:2], intercept=2)


def test_a_sparse_fit_gives_the_intercept_the_error_bar_of_least_squares():
    ratios = []
    for rng in map(np.random.default_rng, range(9)):
        a = rng.standard_normal((100, 8))
        y = a[:, :2] @ [2, -1] + 5 + 0.1 * rng.standard_normal(100)
        estimate = solve(a, y, intercept=True)
        if estimate.candidates[-1].chosen and estimate.candidates[-1].method == "vamp":
            ratios.append(
                estimate.x_var[-1] ** 0.5 / sm.OLS(y, sm.add_constant(a[:, :2])).fit().bse[0]
            )
    assert len(ratios) >= 5 and np.median(ratios) == pytest.approx(1, abs=0.1)
