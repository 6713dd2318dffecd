"""``support`` under every kind of fit, and the regressor's intervals for new rows."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse

from pipeline import solve
from pipeline.priors import Gaussian
from pipeline.sklearn import VampRegressor

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.solvers.DataWarning")


def genotypes(rng, m, n):
    return rng.binomial(2, rng.uniform(0.05, 0.5, n), (m, n)) * 1.0


@pytest.mark.filterwarnings("ignore::pipeline.solvers.ConvergenceWarning")
@pytest.mark.parametrize("options", [{}, {"noise": Gaussian()}, {"form": "matrix_free"}])
@pytest.mark.parametrize(("m", "n"), [(120, 30), (40, 60)])
@pytest.mark.parametrize("seeds", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_pure_noise_makes_no_discoveries(seeds, m, n, options):
    surest = []
    for rng in map(np.random.default_rng, range(seeds)):
        found = solve(genotypes(rng, m, n), rng.standard_normal(m), intercept=True, **options)
        surest.append(found.support[:-1].max())
    assert np.sum(np.greater(surest, 0.95)) <= seeds // 20


@pytest.mark.parametrize("seed", range(4))
def test_a_dense_fit_ranks_its_entries_as_t_tests_do(seed):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((60, 6)) + rng.standard_normal((60, 1))
    y = a @ [2, -1, 1.5, 1, -2, 0] + rng.standard_normal(60)
    p_values, support = sm.OLS(y, a).fit().pvalues, solve(a, y).support
    assert (support[p_values < 1e-4] > 0.95).all()
    assert (support[p_values > 0.2] < 0.5).all()


def test_a_ridge_does_not_vouch_for_every_entry():
    rng = np.random.default_rng(0)
    a = rng.standard_normal((40, 3)) @ rng.standard_normal((3, 80)) + rng.standard_normal((40, 80))
    found = solve(a, a @ rng.standard_normal(80) + rng.standard_normal(40))
    assert [each.method for each in found.candidates if each.chosen] == ["ridge"]
    assert (found.support > 0.95).sum() <= 2


def test_a_vague_intercept_does_not_make_the_slopes_undetermined(recwarn):
    rng = np.random.default_rng(0)
    a = np.c_[rng.uniform(30, 70, 80), rng.integers(2000, 2020, 80)]
    found = solve(a, 2 * a[:, 0] + rng.standard_normal(80), intercept=True, noise=Gaussian())
    assert found.x[0] == pytest.approx(2, abs=0.05) and not recwarn.list


NOISES = {
    "Gaussian": lambda rng, m: rng.standard_normal(m),
    "Cauchy": lambda rng, m: rng.standard_cauchy(m),
    "log-normal": lambda rng, m: rng.lognormal(0, 1.5, m),
    "one-sided outliers": lambda rng, m: rng.standard_normal(m) + 50 * (rng.random(m) < 0.2),
}


@pytest.mark.parametrize("noise", NOISES)
def test_intervals_cover_new_rows_with_their_outliers(noise):
    rng = np.random.default_rng(0)
    features = rng.standard_normal((4600, 3))
    y = 4 + features @ [1, 2, -1] + NOISES[noise](rng, 4600)
    model = VampRegressor().fit(features[:600], y[:600])
    for level, allowed in [(0.95, 0.025), (0.6, 0.1)]:
        low, high = model.predict_interval(features[600:], level)
        assert np.mean((low < y[600:]) & (y[600:] < high)) == pytest.approx(level, abs=allowed)


def test_under_gaussian_noise_a_small_sample_gets_about_the_classical_interval():
    rng = np.random.default_rng(0)
    features, new = rng.standard_normal((25, 2)), 3 * rng.standard_normal((5, 2))
    y = features @ [3, -2] + rng.standard_normal(25)
    classical = sm.OLS(y, sm.add_constant(features)).fit().get_prediction(sm.add_constant(new))
    low, high = VampRegressor().fit(features, y).predict_interval(new)
    ratios = (high - low) / np.ptp(classical.conf_int(obs=True), axis=1)
    assert ((ratios > 0.95) & (ratios < 1.35)).all()


def test_intervals_take_several_targets_and_sparse_rows_and_refuse_a_bad_level():
    rng = np.random.default_rng(0)
    features = rng.standard_normal((40, 3))
    y = features @ [1, 2, -1] + rng.standard_normal(40)
    model = VampRegressor().fit(features, np.c_[y, -10 * y])
    low, high = model.predict_interval(sparse.csr_array(features))
    np.testing.assert_allclose(low[:, 1], -10 * high[:, 0], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(low, model.predict_interval(features)[0])
    with pytest.raises(ValueError, match=r"For 95%, give 0\.95"):
        model.predict_interval(features, 95)
