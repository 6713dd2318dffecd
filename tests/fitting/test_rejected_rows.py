"""A fit that rejects rows is set against one that keeps them."""

import re

import numpy as np
import pytest

from pipeline import solve
from pipeline.priors import Gaussian
from pipeline.sklearn import VampRegressor
from pipeline.solvers import DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def far_group(seed):
    """The last 12 of 120 rows lie far out in one feature, where y has levelled off."""
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((120, 3))
    a[108:, 0] += 12
    return a, np.minimum(a[:, 0], 3) * 2 + a[:, 1] + 0.3 * rng.standard_normal(120)


@pytest.mark.parametrize("has_wild_outlier", [False, True])
def test_rows_that_may_be_good_are_named_with_a_way_to_keep_them(has_wild_outlier):
    a, y = far_group(0)
    weights = np.arange(120) > 4  # the names must be the user's rows
    y[9] += 1e12 * has_wild_outlier
    with pytest.warns(DataWarning, match="cannot tell which") as caught:
        found = solve(a, y, intercept=True, weights=weights)
    said = str(caught[0].message)
    assert min(map(int, re.findall(r"y\[(\d+)\]", said))) >= 108 and "and 7 more" in said
    assert found.x[0] == pytest.approx(2, abs=0.1)

    variance = float(re.search(r"noise=Gaussian\((.*?)\)", said)[1])
    weights[9] = False
    kept = solve(a, y, intercept=True, weights=weights, noise=Gaussian(variance))
    assert np.abs(kept.w[108:]).max() < 0.2 * np.abs(found.w[108:]).max()


def test_the_regressor_warns_too():
    with pytest.warns(DataWarning, match="bad leverage points, or good rows"):
        VampRegressor().fit(*far_group(1))


@pytest.mark.parametrize("shift", [0, 8])
@pytest.mark.parametrize("seed", range(3))
def test_outliers_that_no_fit_predicts_need_no_defence(seed, shift):
    rng = np.random.default_rng(seed)
    a = rng.lognormal(size=(150, 3))
    outliers = (rng.random(150) < 0.25) * (shift + (8 - shift) * rng.standard_normal(150))
    found = solve(a, a @ [1, 2, -1] + outliers + 0.2 * rng.standard_normal(150), intercept=True)
    np.testing.assert_allclose(found.x[:3], [1, 2, -1], atol=0.06)


def test_the_regressor_shows_dependent_columns_in_its_variances():
    rng = np.random.default_rng(0)
    a = rng.standard_normal((50, 2))
    model = VampRegressor(noise=None).fit(a[:, [0, 1, 1]], a @ [1, 4] + rng.normal(0, 0.01, 50))
    assert model.coef_var_[0] < 1e-4 and model.coef_var_[1:].min() > 0.1
