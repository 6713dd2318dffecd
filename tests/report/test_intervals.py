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
        intervals.wilson((rng.random((4000, trials)) < 0.3).sum(1), np.array(trials)), 0.3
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
        np.ravel(intervals.wilson(np.array(7), np.array(30)))[1:], wilson, rtol=1e-4
    )


@pytest.mark.parametrize("estimate", [intervals.mean, intervals.median])
def test_too_few_trials_give_no_interval(estimate):
    got = estimate(np.array([[np.nan, 2.0], [np.nan, np.nan]]))
    np.testing.assert_array_equal(got, [[2, np.nan], [np.nan, np.nan], [np.nan, np.nan]])


def rate_of(clusters, problems):
    counts = np.count_nonzero(clusters, axis=-1)
    return intervals.error_rate(problems, clusters.sum(-1), (clusters**2).sum(-1), counts)


@pytest.mark.parametrize(
    ("errors", "problems"), [(0, 1), (0, 10**9), (7, 30), (30, 30), (100, 10**8)]
)
def test_a_frame_error_rate_has_clopper_and_pearsons_interval(errors, problems):
    got = rate_of(np.ones(errors), np.array(problems))
    low = stats.beta.ppf(0.025, errors, problems - errors + 1) if errors else 0
    high = stats.beta.isf(0.025, errors + 1, problems - errors) if errors < problems else 1
    np.testing.assert_allclose(got, [errors / problems, low, high], rtol=1e-4)


CLUSTERS = {  # the shares of wrong symbols in problems that have any
    "single": np.array([1 / 64]),
    "geometric": np.minimum(np.random.default_rng(0).geometric(0.2, 999), 64) / 64,
    "rare total failures": np.r_[[1 / 32] * 19, 1],
    "rarer": np.r_[[1 / 32] * 49, 0.5],
}


@pytest.mark.parametrize("name", CLUSTERS)
@pytest.mark.parametrize("errors", [3, 20, 100, 400])
@pytest.mark.parametrize("share", [1e-6, 0.7])
def test_error_rates_cover_with_clusters_and_with_stopping(name, errors, share):
    rng = np.random.default_rng(errors)
    truth, clusters = (
        share * CLUSTERS[name].mean(),
        rng.choice(CLUSTERS[name], (1000, 2 * errors + 20)),
    )
    stopped = rate_of(clusters[:, :errors], errors + rng.negative_binomial(errors, share, 1000))
    problems = np.full(1000, round(errors / share))
    fixed = rate_of(
        clusters * (np.arange(clusters.shape[1]) < rng.binomial(problems, share)[:, None]), problems
    )
    assert min(coverage(stopped, truth), coverage(fixed, truth)) >= 0.93
    assert errors < 400 or np.median(stopped.high / stopped.low) < 1.8


@pytest.mark.slow
def test_error_rates_cover_on_real_problems_stopped_by_precision():
    settings = ["m=8", "n=8", "signal=qam16", "noise=gaussian", "solver=noise_vamp", "snr=nominal"]
    shares = sweep(*settings, "snr_db=22", "trials=3000", "max_iter=20").ser.values.ravel()
    runs = np.random.default_rng(0).choice(shares, (400, 40, 50))
    sums = [np.cumsum(each.sum(2), 1) for each in (runs >= 0, runs, runs**2, runs > 0)]
    path = intervals.error_rate(*sums)
    ends = (path.high <= 1.35 * path.value).argmax(1)
    assert ends.min() > 0
    stopped = intervals.Interval(*(each[np.arange(400), ends] for each in path))
    assert coverage(stopped, shares.mean()) >= 0.93


def test_an_infinite_error_in_an_older_store_counts_in_the_median():
    assert intervals.median(np.array([[1, 2, np.inf, np.inf, 3, np.nan]]))[0].tolist() == [3]
