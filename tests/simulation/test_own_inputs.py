"""A user's own matrices, recorded noise and metrics, and sweeps without noise."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy import io, sparse
from support import sweep, tiny

from pipeline import draw_problem, open_results, run
from pipeline.matrices import factors
from pipeline.metrics import false_entries, missed_entries

RNG = np.random.default_rng(0)
A, CHANNELS = 3 * RNG.standard_normal((20, 40)), RNG.standard_normal((5, 8, 4, 2)) @ [1, 1j]
CELL = ["noise=gaussian", "snr_db=10", "rho=0.9"]
FILE = ["matrix=file", "matrix.path=A.npy"]
METRICS = """
import os
import numpy as np
def worst(x_hat, problem, power=1):
    x_hat -= problem.x
    return -abs(problem.A @ x_hat).max() ** power
class Moody:
    def __call__(self, x_hat, problem):
        if problem.y[0] > 0 and not os.path.exists("mended"): raise KeyError("no")
        return 1
def vector(x_hat, problem): return x_hat
def vandal(x_hat, problem): problem.x[:] = 0
"""


@pytest.mark.slow
def test_every_format_gives_the_same_matrix_and_the_same_store():
    np.save("A.npy", A)
    np.savez("both.npz", Phi=A, y=A[:, 0])
    io.savemat("my, odd=name.mat", {"A": sparse.csc_array(A)})
    io.mmwrite("A.mtx", A)
    pd.DataFrame(A).to_csv("A.csv", index=False)
    first = sweep(*FILE, *CELL, "trials=2")
    for path in ("both.npz:Phi", "my, odd=name.mat", "A.mtx", "A.csv"):
        own = ["matrix=file", f"matrix.path={path}", *CELL]
        np.testing.assert_array_equal(draw_problem(own, 7).A, A)
        xr.testing.assert_equal(sweep(*own, "trials=2"), first)
    settings = json.loads(first.attrs["settings"])
    assert (settings["m"], settings["n"], settings["matrix"]) == (20, 40, "file")

    np.save("A.npy", 2 * A)
    with pytest.raises(ValueError, match=r"file of matrix\.path has changed"):
        sweep(*FILE, *CELL, "trials=2")


def test_problems_take_a_stack_in_turn():
    np.save("A.npy", CHANNELS)
    io.savemat("H.mat", {"H": np.moveaxis(CHANNELS, 0, -1)})
    link = ["matrix=file", "signal=qpsk", "noise=gaussian", "snr_db=5", "snr=nominal"]
    for path in ("A.npy", "H.mat"):
        np.testing.assert_array_equal(
            draw_problem([*link, f"matrix.path={path}"], 7).A, CHANNELS[2]
        )
    many = draw_problem([*link, "matrix.path=A.npy", "draws=2002"], 1)
    np.testing.assert_array_equal(many.A[:9], CHANNELS[np.arange(2, 11) % 5])
    assert np.mean(abs(many.y - many.w) ** 2) / np.mean(abs(many.w) ** 2) == pytest.approx(
        10**0.5, 0.05
    )


def test_a_large_fixed_matrix_is_factorised_once(monkeypatch):
    np.save("A.npy", RNG.standard_normal((150, 300)))
    calls, factorise = [], factors.Tridiagonal.if_accurate
    monkeypatch.setattr(
        factors.Tridiagonal, "if_accurate", lambda a: calls.append(1) or factorise(a)
    )
    assert (sweep(*FILE, "trials=9").status == 1).mean() > 0.95
    assert len(calls) == 1


@pytest.mark.slow
def test_workers_without_the_file_get_it_once_and_factorise_it_once():
    def count_in_another_folder(folder):
        import os

        from pipeline.matrices.factors import Tridiagonal

        os.chdir(folder)
        calls, factorise = [], Tridiagonal.if_accurate
        Tridiagonal.if_accurate = lambda a: calls.append(a.shape) or factorise(a)
        Tridiagonal.calls = calls

    np.save("A.npy", np.random.default_rng(0).standard_normal((600, 1200)))
    Path("elsewhere").mkdir()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        client.run(count_in_another_folder, str(Path("elsewhere").resolve()))
        results = run([*FILE, "trials=24", "out=run"], client)
        calls = client.run(lambda: factors.Tridiagonal.calls)
        left = client.run(
            lambda dask_worker: [name for name in dask_worker.plugins if "vampbench" in name]
        )
    assert (results.status == 1).all()
    assert list(calls.values()) == [[(600, 1200)]] * 2
    assert not any(left.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    "entry", ["matrix._target_=toeplitz.spread", "matrix._target_=toeplitz.Spread"]
)
def test_any_callable_is_an_ensemble_and_gives_the_run_its_name(entry, capsys):
    Path("toeplitz.py").write_text(
        "def spread(rng, m, n, size=5.0): return size * rng.choice([1, 1j], (m, n))\n"
        "class Spread:\n    def __call__(self, rng, m, n): return spread(rng, m, n)\n"
    )
    results = sweep(*tiny(entry, *CELL, "snr=nominal", "draws=3"))
    name = entry.rpartition(".")[2]
    assert f"complex {name} matrix" in capsys.readouterr().out
    assert json.loads(results.attrs["settings"])["matrix"] == name and results.failed.sum() == 0
    drawn = draw_problem(tiny(entry, *CELL, "snr=nominal", "draws=500"))
    assert set(drawn.A.flat) == {5, 5j}
    assert np.mean(abs(drawn.y - drawn.w) ** 2) / np.mean(abs(drawn.w) ** 2) == pytest.approx(
        10, 0.15
    )


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_recording_keeps_its_bursts_and_helps_the_solver(is_complex):
    rng = np.random.default_rng(1)
    loud = np.repeat(rng.random(300) < 0.1, 10)
    record = 1e-6 * np.where(loud, 30, 1) * (rng.normal(size=(3000, 2)) @ [1, 1j * is_complex])
    record = record if is_complex else record.real
    np.save("w.npy", record)
    own = ["noise=recording", "noises.recording.path=w.npy", f"complex={is_complex}", "snr=nominal"]
    own += ["m=100", "n=200", "snr_db=5", "+noises.recording.max_components=2"]
    for w in draw_problem([*own, "draws=5"]).w:
        start = np.argmin(abs(record[1:] / record[:-1] - w[1] / w[0]))
        np.testing.assert_allclose(w / w[0], record[start : start + 100] / record[start])
    results = sweep(*own, "trials=12").squeeze()
    plain, aware = results.nrmse.mean("trial").values
    assert aware < plain / 3
    assert aware == pytest.approx(results.nrmse_theory[1].item(), rel=0.4)


@pytest.mark.slow
def test_metrics_are_stored_summarised_and_drawn(cli, svg_only):
    Path("mine.py").write_text(METRICS)
    own = ["+metrics.Worst={_target_:mine.worst,power:2}", "solver=[lmmse,noise_vamp]", "draws=2"]
    status, output, _ = cli("run", *tiny(*own, "noise=gaussian"), "cluster=inline", "out=run")
    assert status == 0 and "Mean Worst" in output
    drawn = draw_problem(tiny(*own, *CELL), trial=1)
    want = []
    for a, x, y, w in zip(drawn.A, drawn.x, drawn.y, drawn.w, strict=True):
        x_hat = a.T @ np.linalg.solve(a @ a.T + np.mean(w**2) / 0.1 * np.eye(20), y)
        want.append(-(abs(a @ (x_hat - x)).max() ** 2))
    stored = open_results("run").Worst.sel(solver="lmmse", snr_db=10).squeeze()
    assert stored[1] == pytest.approx(np.mean(want))
    row = pd.read_csv("run/summary.csv").query("solver == 'lmmse' and snr_db == 10").squeeze()
    assert row["Worst_mean_low"] < row["Worst_mean"] == pytest.approx(stored.mean())
    assert list(Path("run/figures").glob("worst*-snr_db-gaussian.svg"))


@pytest.mark.slow
@pytest.mark.parametrize("until", ["until.precision=null", "until.precision=0.3"])
def test_a_metric_joins_an_old_store_fails_alone_and_is_tried_again(cli, until):
    Path("mine.py").write_text(METRICS)
    grid = tiny(
        "noise=gaussian", "trials=22", until, "max_iter=10", "cluster=inline", "report=false"
    )
    assert cli("run", *grid)[0] == 0
    [folder] = Path("outputs/paper").iterdir()
    old = open_results(folder)
    own = [
        f"+metrics.{name.lower()}._target_=mine.{name}"
        for name in ("worst", "Moody", "vector", "vandal")
    ]
    status, output, _ = cli("run", *grid, *own)
    new = open_results(folder)
    xr.testing.assert_equal(new[list(old)], old)
    assert status == 1 and "metric moody: KeyError" in output
    assert ((new.worst < 0) == old.nrmse.notnull()).all()
    assert 0 < new.moody.count() < old.nrmse.count()
    assert ((new.moody_error != "") == (new.moody.isnull() & old.nrmse.notnull())).all()
    said = cli("status", folder)[1]
    assert all(
        each in said for each in ("lack the metric moody", "one finite real number", "read-only")
    )

    Path("mended").touch()
    assert cli("run", *grid, *own[:2])[0] == 0
    mended = open_results(folder)
    assert mended.moody.count() == old.nrmse.count() and (mended.moody_error == "").all()
    xr.testing.assert_equal(mended[[*old, "worst"]], new[[*old, "worst"]])
    assert " 0 to run" in cli("run", *grid)[1]


def test_an_edited_metric_is_computed_again_alone(cli):
    Path("rescored.py").write_text("def score(x_hat, problem): return 1\n")
    grid = tiny(
        "+metrics.score._target_=rescored.score", "cluster=inline", "out=run", "report=false"
    )
    first = sweep(*grid)
    Path("rescored.py").write_text("def score(x_hat, problem): return 22\n")
    del sys.modules["rescored"]
    assert "rescored.py has changed" in cli("run", *grid)[2]
    second = sweep(*grid, "on_change=recompute")
    assert (second.score == 22).all()
    xr.testing.assert_equal(second.drop_vars("score"), first.drop_vars("score"))


def test_support_metrics_count_missed_and_false_entries():
    problem = SimpleNamespace(x=np.array([2, -2, 2, 0.01, 0.01, 0, 0, 0]))
    x_hat = np.array([1, 0.1, -1, 0.011, 0.001, 0.1, 0.2, -3])
    assert (missed_entries(x_hat, problem), false_entries(x_hat, problem)) == (2, 2)
    assert (missed_entries(problem.x, problem), false_entries(problem.x, problem)) == (0, 0)


@pytest.mark.slow
def test_without_noise_every_solver_recovers_x(cli, svg_only):
    solvers = "solver=[vamp,noise_vamp,blind_vamp,entrywise_vamp,auto_vamp,"
    solvers += "gamp,lasso,robust_lasso,oracle]"
    grid = ["m=50", "n=70", "rho=0.9", "noise=[binary,cauchy]", "trials=1", "max_iter=200"]
    results = sweep(*grid, solvers, "snr_db=inf")
    assert (results.nmse < 1e-8).all(), results.nmse.squeeze().to_pandas()
    assert (results.nrmse_theory.sel(solver=["vamp", "noise_vamp"]) == 0).all()
    assert not draw_problem([*grid, "noise=cauchy", "snr_db=inf"]).w.any()
    assert sweep(*grid, "solver=vamp", "snr_db=[inf,0]").snr_db.values.tolist() == [0, np.inf]
    assert cli("report", "run", "--select", "solver=vamp", "--metric", "nrmse")[0] == 0
    assert cli("report", "run", "--select", "snr_db=inf", "--metric", "nrmse")[0] == 0


@pytest.mark.parametrize("draws", [1, 2])
def test_a_wrong_x_that_fits_y_is_no_exact_recovery(cli, svg_only, draws):
    grid = tiny("rho=0.3", "snr_db=inf", "noise=gaussian", "solver=[lasso,lmmse]", f"draws={draws}")
    output = cli("run", *grid, "cluster=inline", "out=run")[1]
    table = pd.read_csv("run/summary.csv")
    assert (table["nrmse_mean"] == 0).all() and not table["exact"].any() and "exact" not in output
    assert table["nmse_theory"][1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("matrix=file", "path must name the file"),
        ("matrix=file matrix.path=gone.npy", "gone.npy: there is no such file"),
        ("matrix=file matrix.path=nan.npy", "row 2, column 3 is NaN"),
        ("matrix=file matrix.path=nans.npy", "entry [0, 1, 2] is NaN"),
        ("matrix=file matrix.path=A.npy m=21", "20 x 40 matrices, but m=21"),
        ("matrix=file matrix.path=A.npy experiment=qam", "set m=null n=null"),
        ("matrix=file matrix.path=w.npy", "Save a matrix, or a stack"),
        ("matrix=file matrix.path=counting.csv", "index=yes or index=no"),
        ("matrix._target_=wrong.shape", "must return 500 x 1000 numbers"),
        ("matrix._target_=wrong.raising", "it raised KeyError"),
        ("m=null", "m must be a whole number"),
        ("noise=recording", "path must name the file"),
        ("noise=recording noises.recording.path=w.npy", "has 30 samples, but a problem needs 500"),
        ("noise=recording noises.recording.path=A.npy", "one row or column"),
        ("noise=recording noises.recording.path=w.npy m=9 complex=true", "w.npy is real"),
        ("+metrics.nrmse._target_=wrong.metric", "the name nrmse is taken"),
        ("+metrics.Status._target_=wrong.metric", "the name status is taken"),
        ("+metrics.trial._target_=wrong.metric", "the name trial is taken"),
        ("+metrics.a-b._target_=wrong.metric", "letters, digits and _"),
        ("+metrics.a=wrong.metric", "needs a _target_"),
        ("snr_db=-inf", "inf means no noise"),
    ],
)
def test_bad_input_gets_one_message_before_anything_starts(cli, overrides, words):
    spoilt = A.copy()
    spoilt[1, 2] = np.nan
    for name, values in {"A": A, "nan": spoilt, "nans": spoilt[None], "w": A[0, :30]}.items():
        np.save(name, values)
    np.savetxt("counting.csv", np.c_[np.arange(20), A], "%g", ",")
    Path("wrong.py").write_text(
        "def shape(rng, m, n): return [[1]]\ndef raising(rng, m, n): raise KeyError\n"
        "def metric(x_hat, problem): return 1\n"
    )
    status, _, errors = cli("run", *overrides.split(), "out=run")
    assert (status, errors.count("\n"), Path("run").exists()) == (2, 1, False), errors
    assert words in errors
