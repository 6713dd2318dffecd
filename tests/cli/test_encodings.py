"""Output to a stream that cannot encode all of it, as a pipe on Windows cannot."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from support import sweep, tiny

from pipeline.cli import main


def printed_in(encoding, call):
    """Return what a call returns, and what it prints to a strict stream."""
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)) as stream:
        return call(), stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", "\\u0394t"), ("utf-8", "Δt")])
def test_solve_saves_and_prints_its_answer(encoding, shown):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((40, 2))
    table = np.c_[a, a @ [1, 2] + 0.01 * rng.standard_normal(40)]
    np.savetxt("t.csv", table, delimiter=",", header="Δt,gain,y", comments="", encoding="utf-8")
    status, text = printed_in(encoding, lambda: main(["solve", "t.csv", "--table", "x.csv"]))
    assert status == 0 and shown in text
    name, estimate, *_ = Path("x.csv").read_text("utf-8-sig").splitlines()[1].split(",")
    assert (name, float(estimate)) == ("Δt", pytest.approx(1, abs=0.01))


def test_a_sweep_runs_from_python_and_from_the_command():
    results, text = printed_in("ascii", lambda: sweep(*tiny("out=σ")))
    assert (results.status > 0).all() and text.startswith("\\u03c3: 20 x 40")
    assert " σ: 20 x 40" in Path("σ/run.log").read_text("utf-8")
    for command in ["run", *tiny("out=σ", "cluster=inline", "report=false")], ["status", "σ"]:
        status, text = printed_in("ascii", lambda command=command: main(command))
        assert status == 0 and "\\u03c3" in text
