"""``vampbench solve`` on a table: its answers in the user's names."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import sparse

from pipeline import solve
from pipeline.files.reading import read_system
from pipeline.files.source import Hints, Source
from pipeline.fitting.offset import has_offset
from pipeline.priors import BernoulliGaussian, Cauchy, Laplace
from pipeline.report.estimate_plot import plot_estimate
from pipeline.report.style import styled

TRUTH = {"temp": 2, "humidity": 0, "speed": -3, "dose": 600, "intercept": 100}


@pytest.fixture(autouse=True)
def trial(in_empty_folder):
    rng = np.random.default_rng(0)
    features = rng.standard_normal((120, 4)) * [1, 15, 1, 0.003] + [20, 50, 0, 0.005]
    frame = pd.DataFrame(features, columns=list(TRUTH)[:4])
    frame["y"] = features @ list(TRUTH.values())[:4] + 100 + 0.1 * rng.standard_normal(120)
    frame.loc[[9, 49], "y"] += [-20, 30]
    frame.insert(0, "sample", [f"S{1000 + k}" for k in range(120)])
    frame.to_csv("trial.csv", index=False)
    return frame


@pytest.mark.parametrize("flags", [[], ["--signal", "Gaussian(1e6)"]])
def test_named_entries_and_an_intercept(cli, flags):
    status, output, errors = cli(
        "solve", "trial.csv", "--intercept", "--table", "t.csv", "--out", "x.csv", *flags
    )
    assert (status, errors) == (0, "")
    table = pd.read_csv("t.csv")
    assert (list(table), list(table.name)) == (["name", "estimate", "sd", "support"], list(TRUTH))
    assert (abs(table.estimate - list(TRUTH.values())) < 3 * table.sd).all()
    np.testing.assert_allclose(np.loadtxt("x.csv"), table.estimate, rtol=1e-12)
    assert "A is 120 x 5." in output
    assert re.search(r"\n  dose +\d{3}\.\d +\d\.?\d* +1\.00\n", output)
    assert (
        "rows from 1, worst first: 50, 10\n  In trial.csv: line 51 (S1049), line 11 (S1009)"
        in output
    )


def test_the_intercepts_error_bar_is_that_of_least_squares(trial):
    clean = trial.drop(index=[9, 49])
    a, y = clean.iloc[:, 1:5].to_numpy(), clean["y"].to_numpy()
    wide = np.c_[a, np.ones(len(a))]
    want = 0.1 * np.linalg.inv(wide.T @ wide)[-1, -1] ** 0.5
    got = solve(a, y, intercept=True, signal=BernoulliGaussian(0.01, 1e6)).x_var[-1] ** 0.5
    assert got == pytest.approx(want, rel=0.3)


def test_an_offset_is_warned_of(cli):
    status, _, errors = cli("solve", "trial.csv")
    assert (status, "y has an offset" in errors, "--intercept" in errors) == (0, True, True)


@pytest.mark.slow
@pytest.mark.parametrize("m", [300, 80])
@pytest.mark.parametrize("kind", ["signed", "mask", "sparse"])
def test_a_level_that_x_explains_is_no_offset(m, kind):
    rng = np.random.default_rng(m)
    a = rng.standard_normal((m, 120)) if kind == "signed" else 1.0 * (rng.random((m, 120)) < 0.4)
    a = sparse.csr_array(a) if kind == "sparse" else a
    y = a @ np.where(np.arange(120) % 15, 0, 2.0) + rng.laplace(0, 0.05, m)
    assert not has_offset(a, y, solve(a, y))
    assert has_offset(a, y + 10, solve(a, y + 10))
    noise = Laplace(0.05, loc=10)
    assert not has_offset(a, y + 10, solve(a, y + 10, noise=noise), True)
    for level in (0, 10):
        fit = solve(a, y + level, noise=Cauchy(0.05))
        assert has_offset(a, y + level, fit, True) == bool(level)
    assert solve(a, y + 10, intercept=True).x[-1] == pytest.approx(10, abs=0.1)


def test_outliers_keep_their_rows_and_lines_past_skipped_ones(cli):
    lines = Path("trial.csv").read_text().splitlines(keepends=True)
    Path("gap.csv").write_text(
        "".join(["Title\n", *lines[:20], ",,,,,\n", "# note\n", *lines[20:]])
    )
    output = cli("solve", "gap.csv", "--intercept")[1]
    assert "worst first: 51, 10\n  In gap.csv: line 54 (S1049), line 12 (S1009)" in output


def test_the_solvers_warnings_use_the_names_too(cli, trial):
    trial.assign(spike=np.eye(120)[49]).to_csv("spike.csv", index=False)
    errors = cli("solve", "spike.csv", "--intercept")[2]
    assert re.search(r"'spike'|line 51 \(S1049\)", errors)
    assert not re.search(r"\[(:, )?\d+\]", errors)


@pytest.mark.slow
def test_names_stay_text_and_distinct(cli, trial):
    names = ["=1+1", "intercept", "$a_$\x1b[2J", "=1+1"]
    trial.set_axis(["sample", *names, "y"], axis=1).to_csv("odd.csv", index=False)
    status, output, _ = cli(
        "solve", "odd.csv", "--intercept", "--table", "t.csv", "--plot", "x.pdf"
    )
    assert (status, "\x1b" in output) == (0, False)
    assert list(pd.read_csv("t.csv").name) == [
        "'=1+1 (column 2)",
        "intercept (column 3)",
        names[2],
        "'=1+1 (column 5)",
        "intercept",
    ]


def test_many_entries_and_several_targets(cli):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((60, 100))
    np.save("A.npy", a)
    y = a[:, [6, 41]] @ [[2, 0], [1, -1]] + 0.01 * rng.standard_normal((60, 2))
    pd.DataFrame(y, columns=["u", "v"]).to_csv("y.csv", index=False)
    output = cli("solve", "A.npy", "y.csv", "--table", "t.csv")[1]
    assert "Right-hand side 2: v" in output and "97 more, 0 of them likely non-zero" in output
    found = pd.read_csv("t.csv").query("support > 0.5")
    assert found[["target", "name"]].values.tolist() == [
        ["u", "column 7"],
        ["u", "column 42"],
        ["v", "column 42"],
    ]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--table trial.csv --force", "one of the inputs"),
        ("--table t.xlsx", "Use .csv"),
        ("--table t.csv --out t.csv", "its own file"),
    ],
)
def test_the_table_overwrites_nothing(cli, flags, words):
    status, _, errors = cli("solve", "trial.csv", *flags.split())
    assert (status, words in errors, len(list(Path().iterdir()))) == (2, True, 1)


def test_small_entries_stay_apart_on_a_plot_beside_a_large_one():
    a, y, naming, *_ = read_system(Source("A", Path("trial.csv")), None, Hints(intercept=True))
    estimate = solve(a, y, intercept=True)
    with styled():
        figure = plot_estimate(estimate, naming)
        figure.draw_without_rendering()
    assert {*TRUTH, "S1049"} <= {each.get_text() for each in figure.findobj(Text)}
    axes = figure.axes[0]
    at = axes.transData.transform(np.c_[estimate.x, np.zeros(5)])[:, 0] / axes.bbox.width
    assert min(at[0] - at[1], at[1] - at[2]) > 0.1
