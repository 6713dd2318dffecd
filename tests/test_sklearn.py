"""``VampRegressor``."""

import numpy as np
import pytest
import statsmodels.api as sm
from benchmarks.kinds import KINDS
from scipy import sparse
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from pipeline.priors import BernoulliGaussian
from pipeline.sklearn import VampRegressor

A = np.random.default_rng(0).integers(-3, 4, (40, 60)).astype(float)
X = np.where(np.arange(60) % 15 == 0, 5.0, 0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([VampRegressor()])
def test_regressor_passes_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("signal", [None, BernoulliGaussian(0.9, 25)])
@pytest.mark.parametrize("columns", [60, 16])
def test_regressor_finds_a_large_intercept_despite_outliers(columns, signal):
    features, x = A[:, :columns] + 7, X[:columns]
    y = features @ x + 1000 + 0.01 * np.sin(np.arange(40)) + 50 * (np.arange(40) % 13 == 0)
    model = VampRegressor(signal=signal).fit(features, y)
    assert model.intercept_ == pytest.approx(1000, abs=0.5)
    np.testing.assert_allclose(model.coef_, x, atol=0.05)


def test_weights_and_deviations_are_those_of_least_squares():
    rng = np.random.default_rng(3)
    features, weights = rng.normal(3, 1, (200, 3)) @ np.tri(3), rng.uniform(0.5, 2, 200)
    y = features @ [1, 2, 3] + 4 + 0.1 * rng.standard_normal(200) / weights**0.5
    new = 30 * rng.standard_normal((5, 3))
    theirs = (
        sm.WLS(y, sm.add_constant(features), weights).fit().get_prediction(sm.add_constant(new))
    )
    model = VampRegressor().fit(features, y, sample_weight=weights)
    mean, std = model.predict(sparse.csr_array(new), return_std=True)
    np.testing.assert_allclose(mean, theirs.predicted_mean)
    np.testing.assert_allclose(std, theirs.se_obs, rtol=0.03)


@pytest.mark.parametrize("signal", [None, BernoulliGaussian(0.95)])
def test_deviations_cover_new_measurements_of_a_wide_problem(signal):
    rng = np.random.default_rng(2)
    features = rng.standard_normal((2100, 200))
    y = features @ BernoulliGaussian(0.9).sample(rng, 200) + 7 + rng.standard_normal(2100)
    model = VampRegressor(signal=signal).fit(features[:100], y[:100])
    mean, std = model.predict(features[100:], return_std=True)
    assert 0.88 < np.mean(np.abs(mean - y[100:]) < 1.96 * std) < 0.99


def test_several_targets_equal_separate_fits():
    ys = np.c_[A @ X + 3, A @ np.roll(X, 1) - 8] + 0.1 * np.sin(np.arange(80).reshape(40, 2) ** 2)
    both = VampRegressor().fit(A, ys)
    assert (both.coef_.shape, both.coef_var_.shape, len(both.noise_)) == ((2, 60), (2, 60), 2)
    for k in range(2):
        alone = VampRegressor().fit(A, ys[:, k])
        for got, want in zip(both.predict(A, True), alone.predict(A, True), strict=True):
            np.testing.assert_allclose(got[:, k], want, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_collinear_spectra_are_predicted_as_well_as_by_ridge():
    errors = []
    for seed in range(6):
        a, y, truth, new, *_ = KINDS["Spectra"](np.random.default_rng(seed))
        ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-4, 4, 20)))
        errors.append(
            [np.linalg.norm(m.fit(a, y).predict(new) - truth) for m in (VampRegressor(), ridge)]
        )
    assert np.exp(np.log(np.divide(*np.transpose(errors))).mean()) < 1.15
