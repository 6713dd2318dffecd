"""The record of the search: ``estimate.candidates``, ``summary()`` and the command's account."""

import pickle
import re
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from benchmarks.kinds import KINDS
from scipy import stats

from pipeline import solve
from pipeline.priors import BernoulliGaussian, Cauchy, Laplace
from pipeline.solvers import ConvergenceWarning, DataWarning


def problem(kind, seed=1):
    return KINDS[kind](np.random.default_rng(seed))[:2]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("kind", "options", "method"),
    [
        ("Gaussian matrix", {}, "vamp"),
        ("Gaussian matrix", {"form": "matrix_free"}, "vamp"),
        ("Gaussian matrix", {"groups": np.arange(160) % 2}, "vamp"),
        ("Ricker peaks, outliers", {}, "vamp"),
        ("Few features matter", {}, "vamp"),
        ("Bad leverage, 3 features", {}, "regression"),
        ("Bad leverage, 3 features", {"signal": Laplace(2)}, "vamp"),
        ("Student noise", {"noise": Cauchy(0.1)}, "regression"),
        ("Spectra", {}, "ridge"),
        ("Square, noiseless", {}, "inverse"),
    ],
)
def test_one_candidate_is_chosen_and_each_other_has_a_reason(kind, options, method):
    estimate = solve(*problem(kind), **options)
    [chosen] = [each for each in estimate.candidates if each.chosen]
    assert (chosen.method, chosen.outcome.split(";")[0]) == (method, "chosen")
    assert (chosen.iterations, chosen.converged) == (estimate.iterations, estimate.converged)
    assert chosen.outliers == (estimate.outlier > 0.5).sum()
    assert chosen.form in (None, estimate.form)
    for each in estimate.candidates:
        assert np.isfinite(each.score) and each.description in estimate.summary()
        assert each.outcome and each.outcome.startswith("chosen") == each.chosen


def test_an_outcome_gives_the_difference_of_the_scores():
    first, *_, last = solve(*problem("Few features matter")).candidates
    gain, needed = re.fullmatch(
        r"replaced by \d, which gained (.+) and needed (\S+) as a clearly sparse fit", first.outcome
    ).groups()
    assert float(gain) == pytest.approx(last.score - first.score, abs=0.06)
    assert float(gain) > float(needed)


def test_the_score_is_the_log_density_of_leave_one_out_residuals():
    rng = np.random.default_rng(0)
    a = rng.standard_normal((300, 3))
    y = a @ [1, 2, 3] + 0.1 * rng.standard_normal(300)
    others = (np.arange(300) != k for k in range(300))
    loo = [y[~rows] - a[~rows] @ np.linalg.lstsq(a[rows], y[rows])[0] for rows in others]
    want = stats.norm.logpdf(loo, scale=np.std(loo)).sum()
    assert solve(a, y).candidates[0].score == pytest.approx(want, abs=1.5)


def test_the_summary_names_columns_outliers_and_warnings():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((60, 2)), columns=["dose", "age\x1b[2J"])
    y = table @ [2, -3] + 10 + 0.01 * rng.standard_normal(60) + 5 * (np.arange(60) == 7)
    estimate = pickle.loads(pickle.dumps(solve(table, y, intercept=True)))
    text = estimate.summary()
    assert "Method: Robust regression on 59 of 60 rows." in text
    assert re.search(r"\n  dose +(1\.99|2\b).*\n  age .*\n  intercept +(9\.99|10)", text)
    assert "Outliers: 1 of 60; rows from 0, worst first: 7\n" in text
    assert "\x1b" not in text and "Warning" not in text

    with pytest.warns(DataWarning, match="ties"):
        both = solve(table, np.c_[y, y.clip(10)], intercept=True)
    first, second = both.summary().split("Right-hand side y[:, 1]")
    assert "Warning" not in first and "Warning: y has ties" in second
    assert [sum(each.chosen for each in side) for side in both.candidates] == [1, 1]


def test_the_summary_says_which_rows_were_scored_and_what_was_not_tried():
    with pytest.warns(DataWarning, match="bad leverage points"):
        estimate = solve(*problem("Bad leverage, 3 features"))
    assert [(each.rows, each.nonzeros) for each in estimate.candidates] == [(42, None)] * 2
    assert estimate.candidates[1].outcome == "it predicts the outliers of 0 far better"
    assert re.search(r"42 of the 60 rows(.|\n)*to try a sparse prior", estimate.summary())
    sparse = solve(*problem("Gaussian matrix"), intercept=True).candidates[0]
    assert (sparse.rows, sparse.nonzeros) == (80, 7) and "no direct fit was tried" in sparse.outcome


def test_the_two_kinds_of_warning_can_be_told_apart():
    with warnings.catch_warnings(record=True, action="always") as caught:
        solve(*problem("Square, noisy"))
        solve(*problem("Gaussian matrix"), max_iter=2)
    assert [each.category for each in caught] == [DataWarning, ConvergenceWarning]
    assert issubclass(DataWarning, UserWarning)


@pytest.mark.parametrize(
    ("kind", "flags", "said", "unsaid"),
    [
        ("Ten rows", [], "Least squares on 10 of 10", "iteration|form|Signal prior"),
        ("Square, noiseless", [], "Exact solution", "iteration|form|Signal prior"),
        ("Spectra", [], r"Ridge regression.*\nSignal prior \(learned\): Gaussian", "iteration"),
        ("Uneven noise", [], r"flat prior.*\nConverged after \d+ iterations", "Signal prior"),
        ("Gaussian matrix", ["--signal", repr(BernoulliGaussian())], r"prior \(given\)", "regress"),
    ],
)
def test_the_command_says_only_what_holds_of_its_method(cli, kind, flags, said, unsaid):
    np.savez("data.npz", **dict(zip("Ay", problem(kind), strict=True)))
    output = cli("solve", "data.npz", *flags)[1]
    assert re.search(said, output) and not re.search(unsaid, output)


@pytest.mark.slow
def test_the_public_modules_are_reachable_from_the_package():
    names = "priors.Laplace solvers.DataWarning matrices.Dct metrics.__all__ theory.state_evolution"
    lines = ["import pipeline", *(f"pipeline.{name}" for name in names.split())]
    lines += ["pipeline.sklearn.VampRegressor", "assert 'priors' in dir(pipeline)"]
    assert subprocess.run([sys.executable, "-c", "\n".join(lines)]).returncode == 0
