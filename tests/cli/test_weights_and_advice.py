"""``vampbench solve`` with weights and missing values, and the flags that its messages advise."""

import argparse
import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pipeline import solve
from pipeline.cli.solve import add_arguments, with_flags
from pipeline.files.reading import read_system
from pipeline.files.source import Hints, Source
from pipeline.fitting import diagnostics
from pipeline.fitting.offset import has_offset
from pipeline.report.estimate_plot import plot_estimate


@pytest.fixture
def table():
    """Write 60 rows: two are incomplete, two are outliers, and one has weight 0."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((60, 2)), columns=["a", "b"])
    frame["n"] = [1.0, 100.0] * 30
    frame["y"] = frame.a * 2 - frame.b + 0.1 * rng.standard_normal(60) / frame.n**0.5
    frame.loc[[20, 31], "y"] += [5, 1]
    frame.loc[40, ["n", "y"]] = 0, -999
    frame.loc[3, "a"] = frame.loc[10, "n"] = np.nan
    frame.assign(name=[f"S{k + 1}" for k in range(60)]).to_csv("t.csv", index=False)
    return frame


def test_the_answer_is_that_of_solve_in_the_files_own_rows(cli, table):
    status, output, errors = cli(
        "solve", "t.csv", "--weights", "n", "--drop-missing", "--out", "x.npz"
    )
    assert (status, errors) == (0, "")
    assert "2 of 57; rows from 1, worst first: 32, 21\n  In t.csv: line 33 (S32), line 22" in output
    kept, saved = table.dropna(), np.load("x.npz")
    want = solve(kept[["a", "b"]], kept.y, weights=kept.n)
    np.testing.assert_allclose(saved["x"], want.x, rtol=1e-9)
    np.testing.assert_allclose(saved["w"], pd.Series(want.w, kept.index).reindex(table.index))
    assert np.flatnonzero(saved["outliers"]).tolist() == [20, 31]


def test_the_plot_has_the_used_rows_at_their_own_numbers(table):
    np.save("t.npy", table)
    hints = Hints(target="4", weights="3", drop_missing=True)
    a, y, naming, _, _, weights = read_system(Source("A", Path("t.npy")), None, hints)
    axes = plot_estimate(solve(a, y, weights=weights), naming, weights).axes[-1]
    inliers, outliers = (set(line.get_xdata()) for line in axes.lines)
    assert (outliers, set(range(1, 61)) - inliers - outliers) == ({21, 32}, {4, 11, 41})
    assert {each.get_text() for each in axes.texts} == {"row 21", "row 32"}


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_the_offset_check_heeds_the_weights(kind):
    rng = np.random.default_rng(0)
    a, weights = kind(rng.standard_normal((90, 3))), np.repeat([0, 1e-3, 10], 30)
    y = a @ [1, 2, 3] + rng.standard_normal(90) / np.sqrt(weights + 1e-9 * (weights == 0)) / 10
    y[:30] = 50  # an offset, but only in rows that do not count
    for offset in (0, 0.2):  # which only the precise rows show
        estimate = solve(a, y + offset, weights=weights)
        assert has_offset(a, y + offset, estimate, weights=weights) == bool(offset)


def check_advice(message):
    """Check that a message has nothing of Python in it, and only flags that exist."""
    add_arguments(parser := argparse.ArgumentParser())
    assert set(re.findall(r"--[\w-]+", message)) <= set(
        re.findall(r"--[\w-]+", parser.format_help())
    )
    assert not re.search(r"\w=|\w_\w|\b(estimate|pipeline|A|y)\.\w|\w\(\)", message), message


def texts_of(node):
    """Yield the strings in some code, less docstrings, with 1 for each value of an f-string."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(each.value if isinstance(each, ast.Constant) else "1" for each in node.values)
    elif isinstance(node, ast.Constant):
        yield str(node.value)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts_of(child)


def test_the_words_of_every_diagnostic_advise_flags():
    source = inspect.getsource(diagnostics)
    assert all(
        f"Cause.{cause.name}" in source for cause in diagnostics.Cause
    )  # all are worded here
    messages = [with_flags(each) for each in texts_of(ast.parse(source)) if " " in each]
    for message in messages:
        check_advice(message)
    for advice in (
        "--max-iter 1",
        "--form entrywise",
        "--noise 'Gaussian(",
        "with --weights",
        "for --weights",
        "--drop",
    ):
        assert advice in " ".join(messages)


def test_warnings_advise_flags_and_keep_the_users_names(cli, table):
    frame = table.dropna().drop(index=40, columns="n")
    frame.assign(max_iter=1.0 * (frame.index == 20)).to_csv("spike.csv", index=False)
    errors = cli("solve", "spike.csv")[2]
    assert "one row: 'max_iter'." in errors and "--noise 'Gaussian(VARIANCE)'" in errors


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        ({}, "--max-iter 0", "--max-iter must be"),
        ({}, "--tol 2", "--tol must be.*--tol 0 runs"),
        ({}, "--damping 0", "--damping must be"),
        ({"a": 0, "b": 0}, "--weights n", "A is all zeros"),
        ({"a": 1e50}, "", "largest entry of A"),
        ({"y": 1e-50}, "", "largest entry of y"),
        ({"n": 1e50}, "--weights n", "largest entry of weights"),
        ({"a": 1j}, "--noise scipy.stats.t(3)", "no complex form"),
    ],
)
def test_the_errors_of_solve_advise_flags(cli, table, change, flags, words):
    table.assign(**change).dropna().to_csv("t.csv", index=False)
    status, _, errors = cli("solve", "t.csv", *flags.split())
    assert (status, errors.count("\n"), bool(re.search(words, errors))) == (2, 1, True)
    check_advice(errors)
