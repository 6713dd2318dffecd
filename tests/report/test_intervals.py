"""The 95% intervals against SciPy, and their coverage."""

import numpy as np
import pytest
from scipy import stats
from support import sweep

from pipeline.report import intervals


def coverage(interval, truth):
    return np.mean((interval.low <= truth) & (truth <= interval.high))


@pytest.mark.parametrize("trials", [10, 100])
def test_intervals_cover_about_95_percent(trials):
    rng = np.random.default_rng(0)
    shared, own = rng.normal(0, 0.15, (2, 4000, trials))
    baseline, values = np.exp(shared), 0.5 * np.exp(shared + own / 3)
    assert coverage(intervals.mean(baseline), np.exp(0.15**2 / 2)) == pytest.approx(0.95, abs=0.012)
    assert 0.945 < coverage(intervals.median(baseline), 1) < 0.985
    gain = 20 * np.log10(2 / np.exp(0.05**2 / 2))
    assert coverage(intervals.gain_db(baseline, values, "mean"), gain) == pytest.approx(
        0.95, abs=0.012
    )
    assert 0.945 < coverage(intervals.gain_db(baseline, values, "median"), 20 * np.log10(2)) < 0.985
    assert coverage(
        intervals.share((rng.random((4000, trials)) < 0.3).sum(1), np.array(trials)), 0.3
    ) == pytest.approx(0.95, abs=0.03)


def test_intervals_cover_on_real_trials():
    errors = sweep(
        "m=40", "n=80", "rho=0.9", "noise=gaussian", "solver=vamp", "snr_db=5", "trials=300"
    ).nrmse.values.ravel()
    draws = np.random.default_rng(1).choice(errors, (4000, 50))
    assert coverage(intervals.mean(draws), errors.mean()) == pytest.approx(0.95, abs=0.02)


def test_intervals_match_scipy_and_skip_missing_trials():
    values = np.random.default_rng(2).random(30)
    padded = np.r_[np.nan, values, np.nan][None]
    np.testing.assert_allclose(
        np.ravel(intervals.mean(padded))[1:], stats.ttest_1samp(values, 0).confidence_interval()
    )
    np.testing.assert_allclose(
        np.ravel(intervals.median(padded)),
        [np.median(values), *stats.quantile_test(values).confidence_interval()],
    )
    wilson = stats.binomtest(7, 30).proportion_ci(method="wilson")
    np.testing.assert_allclose(
        np.ravel(intervals.share(np.array(7), np.array(30)))[1:], wilson, rtol=1e-4
    )


@pytest.mark.parametrize("estimate", [intervals.mean, intervals.median])
def test_too_few_trials_give_no_interval(estimate):
    got = estimate(np.array([[np.nan, 2.0], [np.nan, np.nan]]))
    np.testing.assert_array_equal(got, [[2, np.nan], [np.nan, np.nan], [np.nan, np.nan]])
