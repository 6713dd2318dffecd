"""``vampbench merge`` and ``report --pool seed``."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from support import ROOT, copy_of_sweep, sweep, tiny

from pipeline import open_results

MISSED = "+metrics.missed._target_=pipeline.metrics.missed_entries"


def files(*folders):
    paths = (path for folder in folders for path in Path(folder).rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        ["m=150", "n=300", "history=true"],
        ["m=8", "n=4", "signal=qpsk", "rho=0", "draws=30", "until.errors=20"],
    ],
)
def test_two_halves_merge_into_the_whole_which_then_extends(cli, settings):
    grid = [*settings, "noise=[gaussian,impulsive]", "trials=4", "max_iter=15", MISSED]
    sweep(*grid, "snr_db=[4,-8]", "out=a")
    sweep(*grid, "snr_db=[-8,0]", "solver=[noise_vamp,vamp]", "out=b")
    before = files("a", "b")
    status, output, _ = cli("merge", "a", "b", "--out", "run")
    assert status == 0 and "pending  0" in output and files("a", "b") == before
    whole = sweep(*grid, "snr_db=[-8,0,4]", "out=whole")
    merged = open_results("run").drop_vars(["seconds", "iterations"])
    xr.testing.assert_allclose(merged, whole[list(merged)], rtol=5e-3, atol=1e-6)
    assert " 0 to run" in cli("run", *grid, "snr_db=[-8,0,4]", "out=run", "report=false")[1]
    assert sweep(*grid, "snr_db=[-8,0,4]", "trials=5").status.all()


@pytest.mark.slow
def test_cells_that_neither_has_are_pending_and_metrics_are_filled(cli, svg_only):
    shutil.copytree(ROOT / "tests/fixtures/format_1", "a")
    made = ["m=20", "n=40", "signal=binary", "rho=0.5", "history=true", "max_iter=30", MISSED]
    new = sweep(*made, "noise=[laplace,gaussian]", "snr_db=10", "solver=vamp", "trials=3", "out=b")
    assert cli("merge", "a", "b", "--out", "run")[0] == 0
    merged, old = open_results("run"), open_results("a")
    xr.testing.assert_equal(merged.nrmse.sel(old.nrmse.coords), old.nrmse)
    xr.testing.assert_equal(merged.missed.sel(new.missed.coords), new.missed)
    assert (merged.status > 0).sum() == old.status.size + 4
    assert cli("report", "run", "--metric", "missed")[0] == 0


@pytest.mark.slow
def test_conflicts_are_refused_by_name_and_leave_nothing(cli):
    copy_of_sweep(*tiny(), out="a")
    sweep(*tiny("out=seeded", "seed=1"))
    sweep(*tiny("out=relabelled", "noises.laplace.loc=1"))
    shutil.copytree("a", "edited")
    zarr.open_array("edited/results.zarr/nrmse", mode="r+")[0, 1, 0, 0, 2] *= 1.02
    for arguments, words in [
        ("a seeded --out run", "a has seed=0, but seeded has seed=1"),
        ("a relabelled --out run", "noises.laplace.loc=1"),
        ("a edited --out run", "noise=laplace snr_db=10.0 rho=0.9 solver=vamp trial=2: nrmse is"),
        ("a a --out a", "holds a store already"),
        ("a --out a/results.zarr/x", "inside a store"),
        ("a gone --out run", "gone does not exist"),
    ]:
        before = files(".")
        status, _, errors = cli("merge", *arguments.split())
        assert (status, words in errors, files(".") == before) == (2, True, True), errors


@pytest.mark.slow
def test_a_file_may_have_another_name_on_the_other_machine_but_no_other_numbers(cli):
    a = np.random.default_rng(0).normal(size=(20, 40))
    for name, values in (("here", a), ("there", a), ("other", -a)):
        np.save(name, values)
        sweep(*tiny("matrix=file", f"matrix.path={name}.npy", f"out={name}"))
    assert cli("merge", "here", "there", "--out", "run")[0] == 0
    assert "matrix.path=other.npy" in cli("merge", "here", "other", "--out", "x")[2]
    os.replace("other.npy", "here.npy")
    sweep(*tiny("matrix=file", "matrix.path=here.npy", "out=replaced"))
    assert "different code or data" in cli("merge", "here", "replaced", "--out", "x")[2]


@pytest.mark.slow
def test_a_kill_at_any_write_leaves_no_half_store(cli):
    whole = copy_of_sweep(*tiny(), out="a")
    script = (
        "import os, sys\nfrom pipeline.cli import main\nleft, sync = int(sys.argv[1]), os.fsync\n"
        "def dying(file):\n    global left\n    left -= 1\n"
        "    if not left: os._exit(9)\n    sync(file)\n"
        "os.fsync = dying\nsys.exit(main(['merge', 'a', '--out', 'run']))"
    )
    kills = 0
    while not Path("run/results.zarr").exists():
        assert cli("status", "run")[0] == 2
        kills += subprocess.run([sys.executable, "-c", script, str(1 + 9 * kills)]).returncode == 9
    assert kills > 4
    xr.testing.assert_equal(open_results("run"), whole)


def test_pooled_seeds_count_as_more_trials(cli, svg_only):
    sweep("-m", *tiny("noise=laplace"), "seed=0,1", "m=20,30")
    sweep(*tiny("noise=laplace", "trials=5", "seed=2", "out=more"))
    assert cli("report", "run", "more", "--pool", "seed", "--metric", "nrmse", "--out", "o")[0] == 0
    table = pd.read_csv("o/summary.csv").query("snr_db == 10 and solver == 'vamp'")
    assert table[["m", "finished", "pending"]].to_numpy().tolist() == [[20, 11, 0], [30, 6, 0]]
    values = [
        each.nrmse.sel(snr_db=10, solver="vamp").values.ravel()
        for each in (open_results("run").sel(m=20), open_results("more"))
    ]
    assert table["nrmse_mean"].iloc[0] == pytest.approx(np.concatenate(values).mean())
    assert "--pool=seed" in Path("o/report.html").read_text()

    shutil.copytree("more", "copy")
    assert "would count twice" in cli("report", "more", "copy", "--pool", "seed")[2]
