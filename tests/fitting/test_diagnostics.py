"""Each warning names its cause, and its advice helps."""

import re
import warnings

import numpy as np
import pytest
from benchmarks.kinds import KINDS
from support import error_db

from pipeline import solve
from pipeline.priors import BernoulliGaussian, Gaussian, Laplace
from pipeline.solvers import ConvergenceWarning

pytestmark = pytest.mark.filterwarnings("error")  # advice that is followed ends the warning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_ties_do_not_collapse_the_fit(rng):
    a, x = np.c_[np.ones(400), rng.standard_normal((400, 3))], np.array([-0.3, 1, 0.5, -0.5])
    y = np.maximum(a @ x + 0.2 * rng.standard_normal(400), 0)
    with pytest.warns(UserWarning, match=r"ties: \d\d% of it equals 0,.*weight 0"):
        got = solve(a, y)
    assert (got.w**2).mean() < 0.6 * y.var()
    assert got.x_var.min() > 1e-5
    assert error_db(solve(a, y, weights=y > 0).x, x) < error_db(got.x, x) - 10


def test_ties_do_not_collapse_a_wide_fit(rng):
    a, x = np.c_[np.ones(150), rng.standard_normal((150, 199))], np.r_[-0.5, 1, 1, np.zeros(197)]
    with pytest.warns(UserWarning, match="ties"):
        got = solve(a, np.maximum(a @ x, 0))
    assert np.flatnonzero(got.support[1:] > 0.9).tolist() == [0, 1]


@pytest.mark.parametrize("code", [0, -999, 1e20])
def test_a_common_missing_value_code_is_left_out_and_named(rng, code):
    a, x = rng.standard_normal((100, 200)), 1.0 * (np.arange(200) % 30 == 0)
    y = np.where(np.arange(100) < 30, code, a @ x + 0.05 * rng.standard_normal(100))
    with pytest.warns(UserWarning, match="ties: 30%.*taken for outliers"):
        assert error_db(solve(a, y).x, x) < -35


def test_identity_columns(rng):
    a, y, x, *_ = KINDS["Spikes and cosines"](rng)
    with pytest.warns(UserWarning, match=r"identity columns.*A\[:, \d+\].*noise=Gaussian"):
        assert error_db(solve(a, y).x, x) < -40
    assert error_db(solve(a, y, noise=Gaussian(1e-4)).x, x) < -40
    without = solve(a[:, :64], y)
    assert np.flatnonzero(without.outlier > 0.5).tolist() == np.flatnonzero(x[64:]).tolist()


def test_a_row_that_alone_fixes_an_entry(rng):
    a, x = rng.standard_normal((30, 3)), np.array([1.0, 2, 3])
    a[1:, 2] = a[1:, 0]
    y = a @ x + 0.01 * rng.standard_normal(30) + 5 * (np.arange(30) == 0)
    with pytest.warns(UserWarning, match=r"alone fix an entry of x: y\[0\]\..*repeat"):
        assert error_db(solve(a, y).x, x) > -10
    again = solve(np.r_[a, a[[0, 0]]], np.r_[y, a[0] @ x + [0.01, -0.01]])
    assert error_db(again.x, x) < -35
    assert again.outlier[0] > 0.99


def test_a_square_system(rng):
    gains = []
    for _ in range(10):
        a, x = rng.standard_normal((8, 8)), rng.standard_normal(8)
        y = a @ x + rng.standard_normal(8)
        with pytest.warns(UserWarning, match="square.*noise=Gaussian"):
            blind = solve(a, y)
        with warnings.catch_warnings(action="ignore"):  # x may still be vague
            told = solve(a, y, noise=Gaussian(1.0))
        gains.append(error_db(blind.x, x) - error_db(told.x, x))
    assert np.mean(gains) > 1


def test_two_groups(rng):
    a = rng.standard_normal((200, 2))
    y = np.where(np.arange(200) < 110, a @ [1, 2], a @ [-3, 4]) + 0.01 * rng.standard_normal(200)
    with pytest.warns(UserWarning, match="second group"):
        first = solve(a, y)
    np.testing.assert_allclose(first.x, [1, 2], atol=0.01)
    np.testing.assert_allclose(solve(a, y, weights=first.outlier > 0.5).x, [-3, 4], atol=0.01)


def test_dependent_columns(rng):
    a = np.c_[np.ones(30), np.repeat(np.eye(3), 10, axis=0)]
    y = a @ [1, 0, 2, 7] + 0.01 * rng.standard_normal(30)
    with pytest.warns(UserWarning, match="rank is 3, not 4|cannot tell"):
        assert np.abs(solve(a, y).w).max() < 0.05
    np.testing.assert_allclose(solve(a[:, [0, 2, 3]], y).x, [1, 2, 7], atol=0.02)


def test_columns_that_only_an_outlier_tells_apart(rng):
    a = np.tril(0.8 ** np.abs(np.subtract.outer(np.arange(80), np.arange(80))))
    x = 1.0 * (np.arange(80) % 20 == 10)
    y = a @ x + 0.01 * rng.standard_normal(80) - 3 * (np.arange(80) == 30)
    with pytest.warns(ConvergenceWarning, match=r"cannot tell apart.*x\[30\], x\[31\]\."):
        got = solve(a, y)
    assert (np.abs(got.x - x) < 3 * np.sqrt(got.x_var) + 1e-3).all()
    repeated = np.r_[y, np.tile(a @ x, 2) + 0.01 * rng.standard_normal(160)]
    assert error_db(solve(np.r_[a, a, a], repeated).x, x) < -35


def test_an_answer_that_is_not_converged_still_names_other_causes(rng):
    a = np.c_[rng.standard_normal((60, 60)), np.eye(60)[:, :5]]
    a[:, 1] = a[:, 0]
    with pytest.warns(UserWarning) as caught:
        got = solve(a, a[:, 0] + a[:, 7] + 5 * a[:, 62] + 0.01 * rng.standard_normal(60))
    assert not got.converged
    assert got.x[0] + got.x[1] == pytest.approx(1, abs=0.01)
    assert re.search(r"x\[0\], x\[1\].*identity columns", " ".join(str(w.message) for w in caught))


def test_too_few_measurements(rng):
    a, x = rng.standard_normal((110, 200)), BernoulliGaussian(0.85).sample(rng, 200)
    with pytest.warns(UserWarning, match="undetermined.*More measurements"):
        solve(a[:30], a[:30] @ x)
    assert error_db(solve(a, a @ x).x, x) < -100


def test_a_given_noise_in_the_wrong_units(rng):
    a, x = rng.standard_normal((60, 4)), np.array([1.0, 2, 3, 4])
    y = a @ x + 0.1 * rng.standard_normal(60) + 1e3 * (np.arange(60) == 3)
    with pytest.warns(UserWarning, match="as the given priors allow.*learned"):
        solve(a, y, noise=Gaussian(0.01))
    assert error_db(solve(a, y).x, x) < -35


def test_a_short_run_and_the_wrong_form(rng):
    a, y, x, *_ = KINDS["Gaussian matrix"](rng)
    with pytest.warns(ConvergenceWarning, match="max_iter=3.*larger max_iter"):
        assert not solve(a, y, max_iter=3).converged
    assert solve(a, y, max_iter=100).converged

    units = np.geomspace(1, 1e4, 160)
    given = {"signal": BernoulliGaussian(), "noise": Laplace(0.1)}
    with pytest.warns(ConvergenceWarning, match='form="entrywise"'):
        solve(a * units, (a * units) @ x, form="scalar", **given)
    assert error_db(solve(a * units, (a * units) @ x, form="entrywise", **given).x, x) < -25


def test_several_right_hand_sides_get_one_warning(rng):
    a = np.c_[np.ones(100), rng.standard_normal((100, 2))]
    y = a @ [0, 1, 2] + 0.1 * rng.standard_normal(100)
    with pytest.warns(UserWarning, match=r"2 of 3 right-hand sides, first y\[:, 1\]") as caught:
        solve(a, np.c_[y, y.clip(0), y.clip(None, 0)])
    assert [each.filename for each in caught] == [__file__]
