"""``solve(A, y)`` on each kind of problem in the gallery: right, or warned of by name."""

import json
import re
import warnings
from functools import cache

import numpy as np
import pytest
from benchmarks.kinds import KINDS
from peer_errors import PATH, SEEDS, checksum
from statsmodels.robust.resistant_linear_model import RLMDetSMM

from pipeline import solve
from pipeline.priors import Cauchy, Gaussian

BOUNDS = {  # of the relative error, with no warning
    1e-9: ["Noiseless but for outliers"],
    1e-4: ["Quiet blur, operator"],
    0.03: [
        *("Gaussian matrix", "0/1 masks", "Correlated columns", "Uneven rows"),
        *("Columns in mixed units", "One entry of 1e6", "Missing-value codes"),
        *("One-sided outliers, wide", "Pooled tests", "Tones, uneven sampling"),
        *("Gaussian peaks", "Gaussian peaks, outliers", "Ricker peaks", "Ricker peaks, outliers"),
        *("Lorentzian peaks, outliers", "Box peaks, outliers", "Full convolution, outliers"),
        *("Student noise", "Cauchy noise, 5,000 rows", "Offset of 1e9", "One feature of 1e7"),
        *("One-sided outliers", "Uneven noise"),
        *("Polynomial library", "Few features matter", "Small groups", "Survey network"),
        *("Real FFT", "Year column, sparse"),
    ],
    0.2: ["Compressible x", "Resampled rows", "Ten rows"],
    0.1: ["Censored y, with its sensor", "Two bits, with their sensor"],
    0.8: ["Diabetes data", "Stuck pixels, operator"],
}
DOUBTFUL = {  # the bound, and what a warning must name if the error is above 0.03
    "Spikes and cosines": (0.03, "identity columns"),
    "Decay peaks, outliers": (0.03, "cannot tell|alone fix|identity columns|undetermined"),
    "Steps": (0.03, "alone fix|identity columns"),
    "Spectra": (0.3, "undetermined"),
    "Spectra, outliers": (0.3, "undetermined"),
    "Spectra, centred": (0.3, "undetermined"),
    "Stack loss data": (np.inf, "undetermined"),
    "Longley data": (0.3, "undetermined"),
    "Censored y": (0.8, "ties"),
    "One bit, with its sensor": (0.2, "only signs"),
    "Dropouts": (0.03, "ties"),
    "Ratings": (0.85, "ties"),
    "Bad leverage, 3 features": (0.2, "bad leverage points"),
    "Bad leverage, 15 features": (0.03, "bad leverage points"),
    "Square, noiseless": (1e-9, "square"),
    "Square, noisy": (0.6, "square"),
}
# Recorded data, on which no tool comes near 0.03. Silence passes there only near the best peer.
NOISY = {"Stack loss data", "Longley data"}
OWN_BOUNDS = {kind: bound for bound, kinds in BOUNDS.items() for kind in kinds} | {
    kind: bound for kind, (bound, _) in DOUBTFUL.items()
}


# The errors of six other tools on the very same problems, from `python scripts/peer_errors.py`.
# Beside the bounds above, an answer may be at most so many times as far off as:
PEERS = json.loads(PATH.read_text("utf-8"))
BEST_IF_SILENT = 1.4  # the best peer, if no warning names a cause. The most seen is 1.33
BEST_IF_WARNED = 3  # the best peer, which is the gallery's line for a failure
WORST = 1.05  # the worst peer, which is the tighter bound where all of them agree
ROUNDING = 1e-9

# x = 0 scores 1. On this case's five held-out rows it beats every peer (1.48 to 1.77) and solve
# (1.60, with no warning), since y is centred on those rows' own mean. Only the peers bound it.
ZERO_WINS = ("Stack loss data", 2)


@cache
def problem(kind, seed):
    return KINDS[kind](np.random.default_rng(seed))


@cache
def solved(kind, seed):
    """Return the estimate and the text of its warnings."""
    case = problem(kind, seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate = case.solve()
    return estimate, " ".join(str(w.message) for w in caught)


def attempt(kind, seed):
    estimate, said = solved(kind, seed)
    return problem(kind, seed).error(estimate.x), estimate.converged, said


def bound_of(kind, seed, factor):
    """Return the least of the kind's own bound and the two that follow from the peers."""
    record = PEERS.get(f"{kind}, seed {seed}", {})
    if record.get("checksum") != pytest.approx(checksum(problem(kind, seed)), rel=1e-8):
        pytest.fail(f"{kind} has no current peers' errors. Run `python scripts/peer_errors.py`.")
    errors = record["errors"].values()
    return min(OWN_BOUNDS[kind], factor * min(errors) + ROUNDING, WORST * max(errors))


def test_every_kind_is_held_to_something():
    assert {*OWN_BOUNDS, "Skewed feature"} == set(KINDS)


@pytest.mark.slow
def test_zero_would_fail():
    passed = [
        (kind, seed)
        for kind in OWN_BOUNDS
        for seed in SEEDS
        if (case := problem(kind, seed)).error(np.zeros(case.a.shape[1]))
        < bound_of(kind, seed, BEST_IF_WARNED)
    ]
    assert passed == [ZERO_WINS]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kinds in BOUNDS.values() for kind in kinds])
def test_it_is_solved_with_no_warning(kind):
    for seed in SEEDS:
        error, converged, said = attempt(kind, seed)
        bound = bound_of(kind, seed, BEST_IF_SILENT)
        assert (error < bound, converged, said) == (True, True, ""), (error, bound)


@pytest.mark.slow
@pytest.mark.parametrize("kind", DOUBTFUL)
def test_what_the_data_cannot_decide_is_named(kind):
    for seed in SEEDS:
        error, _, said = attempt(kind, seed)
        is_named = re.search(DOUBTFUL[kind][1], said)
        assert error < bound_of(kind, seed, BEST_IF_WARNED if is_named else BEST_IF_SILENT)
        assert is_named or error < 0.03 or (kind in NOISY and not said)


@pytest.mark.parametrize("seed", range(10))
def test_a_skewed_feature_is_fitted_near_least_squares_or_its_rows_are_named(seed):
    case, (error, _, said) = problem("Skewed feature", seed), attempt("Skewed feature", seed)
    assert error < 2 * case.error(np.linalg.lstsq(case.a, case.y)[0]) or "does not reach" in said


@pytest.mark.slow
@pytest.mark.parametrize("outliers", ["", ", outliers"])
@pytest.mark.parametrize("kernel", ["Gaussian", "Ricker"])
def test_deconvolution_over_many_seeds(kernel, outliers):
    errors, converged, _ = zip(
        *(attempt(f"{kernel} peaks{outliers}", s) for s in range(40)), strict=True
    )
    assert np.mean(np.less(errors, 0.05)) >= 0.95
    assert not np.any(np.greater(errors, 0.3) & converged)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_bad_leverage_agrees_with_the_mm_estimate_and_is_named(seed):
    a, y, *_ = problem("Bad leverage, 3 features", seed)
    ours, theirs = solved("Bad leverage, 3 features", seed)[0], RLMDetSMM(y, a).fit()
    assert (np.abs(ours.x - theirs.params) < theirs.bse).all()
    assert np.flatnonzero(ours.outlier > 0.9).tolist() == list(range(18))


@pytest.mark.parametrize("given", [["signal"], ["noise"], ["signal", "noise"]])
@pytest.mark.parametrize("kind", ["Bad leverage, 3 features", "One-sided outliers"])
def test_given_priors_get_the_resistant_start_too(kind, given):
    case, priors = problem(kind, 1), {"signal": Gaussian(4), "noise": Cauchy(0.1)}
    assert case.error(solve(case.a, case.y, **{name: priors[name] for name in given}).x) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("shift", [6, 20])
def test_a_far_group_does_not_creep_in_row_by_row(shift):
    errors = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a, x = np.c_[np.ones(100), rng.standard_normal((100, 3))], np.array([1, 8 / shift, 2, -2])
        y = a @ x + 0.5 * rng.standard_normal(100)
        a[:25, 1] += shift
        errors.append(np.linalg.norm(a[25:] @ (solve(a, y).x - x)) / 75**0.5)
    assert np.median(errors) < 0.15
