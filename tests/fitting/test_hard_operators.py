"""What the matrix-free path shares with the dense one: centring, a baseline and held-out rows.

The gallery's kinds (test_kinds.py) have the quiet blur, the stuck pixels and the year column.
"""

import re
import warnings

import numpy as np
import pytest
from benchmarks import kinds, operators
from scipy import signal, sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso
from support import error_db

from pipeline import solve
from pipeline.fitting.baselines.lasso import HuberLasso, _Point
from pipeline.fitting.design import designs_for
from pipeline.fitting.validation import validate
from pipeline.inference.forms import are_products_cheaper
from pipeline.priors import BernoulliGaussian, Gaussian
from pipeline.sklearn import VampRegressor
from pipeline.solvers import ConvergenceWarning, DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def table(origin):
    rng = np.random.default_rng(0)
    tags, year = rng.random((600, 100)) < 0.05, rng.integers(0, 11, 600)
    x = np.append(rng.standard_normal(100) * (rng.random(100) < 0.08), 0.3)
    y = np.c_[tags, year] @ x + 7 + 0.1 * rng.standard_normal(600)
    return np.c_[tags, year + origin] * 1.0, y, x


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator, np.asarray])
@pytest.mark.parametrize("has_ones", [False, True])
def test_the_origin_of_a_column_does_not_matter(wrap, has_ones):
    found = []
    for origin in (0, 2010, 1.7e9):
        a, y, x = table(origin)
        a = np.c_[a, np.ones(600)] if has_ones else a
        found.append(solve(wrap(a), y, intercept=not has_ones, form="matrix_free"))
        assert found[-1].x[100] == pytest.approx(0.3, abs=3 * found[-1].x_var[100] ** 0.5)
        assert found[-1].x[101] + origin * found[-1].x[100] == pytest.approx(7, abs=0.03)
        assert error_db(found[-1].x[:101], x) < -30
    np.testing.assert_allclose(found[1].x[:101], found[0].x[:101], atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"signal": BernoulliGaussian(0.9)}])
def test_the_regressor_centres_with_weights_and_a_constant_column(options):
    (a, y, x), weights = table(2010), np.arange(600) % 3
    a = sparse.csr_array(np.c_[a, np.full(600, 0.1)])
    model = VampRegressor(form="matrix_free", **options).fit(a, y, sample_weight=weights)
    assert error_db(model.coef_[:-1], x) < -25 and model.coef_[-1] == 0
    low, high = model.predict_interval(a)
    assert np.mean((low < y) & (y < high)) > 0.9 and np.median(high - low) < 0.7


def test_without_its_outliers_the_baseline_is_scikit_learns_lasso():
    rng = np.random.default_rng(0)
    a = rng.standard_normal((200, 300))
    y = a[:, :5].sum(1) + 0.1 * rng.standard_normal(200)
    settings = {"signal": Gaussian(), "noise": None, "max_iter": 500, "tol": 0.005, "damping": None}
    matrix, _, options = validate(a, y, None, intercept=False, form="matrix_free", **settings)
    [design] = designs_for(matrix, y[:, None], options, ())
    lasso = HuberLasso(design.matrix, None, design.targets[0], True)
    # At this penalty the knee, 60 / √200, is beyond every residual.
    ours = lasso._minimise(_Point(np.zeros(300), 0 * y, 0), 60, np.ones(200, bool)).x
    theirs = Lasso(60 / 200, fit_intercept=False, tol=1e-10).fit(a, y).coef_
    np.testing.assert_allclose(ours, theirs, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["complex", "noise", "none", "wild"])
def test_the_quiet_blur_goes_with_other_features(variant):
    case = kinds.quiet_blur(np.random.default_rng(3))
    y, x, options = case.y, case.truth, {}
    if variant == "complex":
        y, x = y * (1 + 2j), x * (1 + 2j)
    elif variant == "noise":
        options = {"noise": Gaussian(1e-10)}
    elif variant == "none":
        y = case.a @ x
    else:
        y[[5, 77]] = 1e30, -9999
    found = solve(case.given, y, **options)
    assert error_db(found.x, x) < -70
    assert "lasso" in [each.method for each in found.candidates]
    assert "held-out log density" in found.summary()


def test_a_stalled_solve_is_not_convergence(monkeypatch):
    monkeypatch.setattr("pipeline.inference.linear.matrix_free._MOST_STEPS", 1)
    monkeypatch.setattr("pipeline.inference.linear.matrix_free._LEAST_DECREASE", np.zeros(2))
    a, y, _ = table(0)
    with pytest.warns(ConvergenceWarning, match="inner solves stalled"):
        found = solve(a[:150], y[:150], intercept=True, noise=Gaussian(0.01), form="matrix_free")
    assert not found.converged


@pytest.mark.slow
def test_the_lowest_frequencies_of_a_scan_are_not_given_up_as_outliers():
    """The lasso rejects them, and predicts held-out rows no worse for it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Level value")  # PyWavelets, on so small a picture
        case = operators.mri(np.random.default_rng(0), 64)
        found = solve(case.A, case.y)
    assert "lasso" in [each.method for each in found.candidates]
    assert error_db(found.x, case.x) < -17


@pytest.mark.slow
def test_rows_that_held_out_ones_cannot_decide_are_named(monkeypatch):
    monkeypatch.setattr("pipeline.fitting.search.matrix_free.FAR_LOWER", 0)
    case = kinds.stuck_pixels(np.random.default_rng(2))
    with pytest.warns(DataWarning, match="fitted as signal") as caught:
        case.solve()
    rows = list(map(int, re.findall(r"y\[(\d+)\]", str(caught[0].message))))
    assert case.y[rows].tolist() == [255] * 5


def test_twin_columns_are_left_to_the_support_search(monkeypatch):
    monkeypatch.setattr("pipeline.inference.forms._QUICK", 0)
    monkeypatch.setattr("pipeline.inference.forms._PRODUCTS", 0)
    a, y, x = table(0)
    with warnings.catch_warnings(action="ignore"):
        found = solve(sparse.csr_array(np.c_[a, a[:, abs(x).argmax()]]), y, intercept=True)
    assert found.form == "entrywise" and found.x_var[101] > 0.1 * abs(x).max() ** 2


@pytest.mark.slow
def test_a_sound_run_that_once_stalled_is_not_replaced_by_a_worse_fit():
    rng = np.random.default_rng(0)
    a = sparse.random_array((500, 700), density=0.04, rng=rng, data_sampler=rng.standard_normal)
    x = rng.standard_normal(700) * (rng.random(700) < 0.04)
    y = a @ x + 0.01 * rng.standard_normal(500)
    y[:20] = 1e30
    assert error_db(solve(aslinearoperator(a), y, form="matrix_free").x, x) < -42


def test_a_y_of_zeros_gives_zeros():
    a = aslinearoperator(table(0)[0].T)
    assert not solve(a, np.zeros(101), form="matrix_free").x.any()


def test_the_cost_of_products_follows_the_non_zeros():
    assert are_products_cheaper((4600, 802), 46_000)
    assert are_products_cheaper((2000, 4000), 8_000_000)
    assert not are_products_cheaper((100_000, 20), 200_000)
    assert not are_products_cheaper((5000, 2000), 10_000_000)


@pytest.mark.parametrize(
    ("memory", "share", "form"), [(0, 0.04, "scalar"), (0.8, 0.04, "matrix_free"), (0.8, 1, None)]
)
def test_a_costly_array_is_factorised_only_where_products_will_not_do(
    memory, share, form, monkeypatch
):
    monkeypatch.setattr("pipeline.inference.forms._QUICK", 0)
    monkeypatch.setattr("pipeline.inference.forms._PRODUCTS", 0)
    rng = np.random.default_rng(0)
    a = signal.lfilter([1], [1, -memory], rng.standard_normal((220, 150)))
    x = rng.standard_normal(150) * (rng.random(150) < share)
    y, weights = operators.measured(a, x, rng), np.arange(220) > 0
    a[0] = np.nan
    found = solve(a, y, weights=weights)
    assert error_db(found.x, x) < (-35 if form else -20)
    assert found.form == form if form else "A was factorised" in found.summary()
