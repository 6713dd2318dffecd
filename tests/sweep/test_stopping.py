"""``until``: the rule as plain logic, and on real stores and workers."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, copy_of_sweep, finished_cells, model_of, start, sweep, tiny, wait_for

from pipeline import open_results
from pipeline.config.settings import Until
from pipeline.report import intervals
from pipeline.simulation.metrics import Metrics
from pipeline.store.schema import Stop
from pipeline.sweep.stopping import StoppingRule

LINK = ["m=8", "n=4", "signal=qpsk", "snr=nominal", "noise=gaussian", "solver=[lmmse,noise_vamp]"]
CURVE = [*LINK, "snr_db=[2,8,30,40]", "draws=300", "trials=12", "until.errors=40"]
LARGE = model_of(
    "m=300",
    "n=300",
    "signal=qpsk",
    "rho=0",
    "noise=gaussian",
    "snr_db=[9,3,6]",
    "trials=40",
    "until.errors=3",
)
SPARSE = model_of(
    "m=300",
    "n=300",
    "noise=gaussian",
    "snr_db=0",
    "solver=vamp",
    "trials=900",
    "until.precision=0.1",
)


def rule_of(model, until):
    blank = Metrics.all_failed(model, model.grid.points * model.grid.trials, "").variables
    stored = {name: each.reshape(model.grid.points, -1) for name, each in blank.items()}
    return StoppingRule(model, until, stored)


def results_of(model, values):
    blank = Metrics.all_failed(model, len(values), "").variables
    filled = {name: values for name in ("nrmse", "ser") if name in blank}
    return Metrics(**blank | filled | {"status": np.where(np.isnan(values), 3, 1)})


def assert_same(first, second):
    xr.testing.assert_equal(first.drop_vars("seconds"), second.drop_vars("seconds"))


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_what_is_kept_does_not_depend_on_the_order_of_results(seed):
    rng = np.random.default_rng(seed)
    ser = 0.1 * (rng.random((40, 3, 2)) < rng.choice([0, 0.04, 0.5], (3, 2)))
    ser[rng.random(ser.shape) < 0.03] = np.nan
    want = np.zeros(ser.shape, bool)
    for solver in range(2):
        for snr in (1, 2, 0):
            errors = np.cumsum(ser[:, snr, solver] > 0)
            want[: np.searchsorted(errors, 3) + 1, snr, solver] = True
            if not errors[-1]:
                break

    rule, kept = rule_of(LARGE, Until(errors=3)), []
    for cells in np.split(rng.permutation(ser.size), 20):
        released, metrics, _ = rule.add(cells, results_of(LARGE, ser.flat[cells]))
        np.testing.assert_array_equal(metrics.ser, ser.flat[released])
        kept += released.tolist()
    assert (sorted(kept), rule.most_left) == (np.flatnonzero(want).tolist(), 0)
    np.testing.assert_array_equal(rule.needed, want.sum(0).ravel())


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "precision"), [(0.15, 0.05), (0.5, 0.1)])
def test_the_interval_of_a_mean_covers_after_stopping(spread, precision):
    rng, covered = np.random.default_rng(0), []
    for values in rng.lognormal(-(spread**2) / 2, spread, (1000, 900)):
        rule = rule_of(SPARSE, Until(precision=precision))
        kept = rule.add(np.arange(900), results_of(SPARSE, values)).metrics
        mean, low, high = intervals.mean(kept.nrmse)
        assert high - mean <= precision * mean and rule.reasons[0] == Stop.PRECISION
        covered.append(low <= 1 <= high)
    print(np.mean(covered))
    assert np.mean(covered) >= 0.93


def test_a_curve_stops_point_by_point_and_says_why(cli, svg_only):
    status, output, _ = cli("run", *CURVE, "cluster=inline", "out=run", "report=false")
    results = open_results("run").squeeze()
    assert status == 0 and "4 enough errors, 2 cap reached, 2 no error at a lower SNR" in output
    assert results.stopped.values.T.tolist() == [[1, 1, 3, 4]] * 2
    errors = (results.fer * 300).round().cumsum("trial").sel(snr_db=[2, 8])
    np.testing.assert_array_equal((errors < 40).sum("trial") + 1, results.trials_needed[:2])
    is_unneeded = results.trial >= results.trials_needed
    assert (results.nrmse.isnull() == is_unneeded).all()
    assert ((results.status == 4) == is_unneeded).all()

    said = cli("status", "run")[1]
    assert "pending  0" in said and "again" not in said
    assert "snr_db=30 rho=0 solver=lmmse: cap reached after 12 trials" in said
    assert cli("report", "run", "--metric", "ber")[0] == 0
    table = pd.read_csv("run/summary.csv").set_index(["solver", "snr_db"]).loc["lmmse"]
    assert table["pending"].sum() == 0 and table["stopped"][40] == "no error at a lower SNR"
    assert table["ber_mean_high"][30] == pytest.approx(1 - 0.025 ** (1 / 3600))
    page = Path("run/report.html").read_text()
    assert (
        "&lt; 0.001<" in page
        and "incomplete" not in page
        and " pending" not in page.split("<h2>")[0]
    )
    assert r"\textless{} $0.001" in Path("run/summary.tex").read_text()
    assert " 0 to run" in cli("run", *CURVE, "cluster=inline", "out=run", "report=false")[1]


@pytest.mark.slow
def test_a_stricter_rule_or_none_extends_the_store():
    loose = copy_of_sweep(*CURVE)
    assert_same(sweep(*CURVE, "until.errors=5"), loose)
    strict = sweep(*CURVE, "until.errors=200", "trials=14")
    kept = loose.status.isin([1, 2])
    xr.testing.assert_equal(strict.nmse.where(kept), loose.nmse.where(kept))
    direct = sweep(*CURVE, "until.errors=200", "trials=14", "out=direct")
    xr.testing.assert_allclose(
        strict[["ser", "stopped", "trials_needed"]], direct[["ser", "stopped", "trials_needed"]]
    )
    whole = sweep(*CURVE, "until.errors=null", "trials=14")
    assert whole.status.isin([1, 2]).all() and not whole.stopped.sel(snr_db=[2, 40]).any()


@pytest.mark.slow
def test_precision_stops_an_error_rate_and_gains_pair_common_trials(cli, svg_only):
    results = sweep(*LINK, "snr_db=6", "draws=200", "trials=99", "until.precision=0.2").squeeze()
    assert cli("report", "run", "--metric", "nrmse")[0] == 0
    table = pd.read_csv("run/summary.csv")
    assert (table["stopped"] == "precise enough").all()
    assert (table["ser_mean_high"] / table["ser_mean"]).between(1.15, 1.2).all()
    common = results.nrmse.dropna("trial")
    assert len(common.trial) == results.trials_needed.min() < results.trials_needed.max()
    baseline, own = common.mean("trial").values
    assert table["gain_db_mean"][1] == pytest.approx(20 * np.log10(baseline / own))


@pytest.mark.slow
def test_a_lost_chunk_of_a_stopped_sweep_is_pending_and_comes_back():
    whole = copy_of_sweep(*CURVE)
    for name in ("ber", "unconverged", "stopped", "trials_needed", "ser_theory"):
        for chunk in Path("run/results.zarr", name).glob("c.*"):
            chunk.unlink()
        if name in ("ber", "unconverged"):
            with pytest.warns(UserWarning, match="lost a value"):
                assert ((open_results("run").status == 0) == (whole.status < 3)).all()
        assert_same(sweep(*CURVE), whole)


@pytest.mark.slow
def test_a_store_of_the_first_release_extends_under_a_rule(cli, svg_only):
    shutil.copytree(ROOT / "tests/fixtures/format_1", "run")
    old, made = open_results("run"), "m=20 n=40 signal=binary rho=0.5 history=true max_iter=30"
    new = sweep(*made.split(), "snr_db=[0,10]", "trials=30", "until.errors=6")
    xr.testing.assert_equal(new[list(old)].isel(trial=[0, 1]), old)
    assert (new.stopped > 0).all() and new.fer.sum("trial").max() == 6
    assert cli("report", "run", "--metric", "fer")[0] == 0


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("until.errors=10", "needs a signal from an alphabet"),
        ("signal=qpsk until.errors=0", "until.errors must be a whole number"),
        ("until.precision=10", "0.1 means 10%"),
        ("until=100", "Write until.errors=100"),
        ("+until.error=100", "Write until.errors=100"),
        ("draws=0", "draws must be a whole number"),
        ("snr=10", "with snr_db="),
        ("snr=realized", "Did you mean 'realised'"),
    ],
)
def test_bad_rules_are_refused(cli, overrides, words):
    status, _, errors = cli("run", *tiny(*overrides.split()), "out=run")
    assert (status, words in errors, Path("run").exists()) == (2, True, False)


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize(
    "curve",
    [
        [*LINK, "snr_db=[4,8,11,13,30,35]", "draws=2000", "trials=40", "until.errors=60"],
        [*LINK, "snr_db=[4,9,30,35]", "trials=25000", "until.errors=60"],
        ["m=150", "n=300", "snr_db=[0,10]", "trials=300", "until.precision=0.04"],
    ],
)
def test_a_stopped_sweep_is_the_same_inline_on_workers_and_after_kills(curve):
    inline = sweep(*curve, "out=inline")
    assert len(np.unique(inline.trials_needed)) > 3
    assert_same(sweep(*curve, "cluster=local", "cluster.workers=2", "out=two"), inline)
    for cluster in ("local", "inline", "inline"):
        before = finished_cells("run")
        driver = start("run", *curve, f"cluster={cluster}", "out=run", "report=false")
        wait_for(lambda before=before, d=driver: finished_cells("run") > before or d.poll() == 0)
        driver.kill()
        driver.wait()
    assert (open_results("run").status == 0).sum() > 0
    assert_same(sweep(*curve, "cluster=local"), inline)


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize(
    "curve",
    [
        ["solver=slow", "snr_db=[0,3,6,9,30,35]", "trials=1500", "until.errors=60"],
        ["snr_db=[4,8,11,13,30,35]", "draws=1000", "trials=150", "until.errors=100"],
    ],
)
def test_a_stopped_sweep_is_the_same_inline_on_256_slots_and_after_kills_there(curve):
    Path("uneven.py").write_text(
        "import random, threading, time, numpy\n"
        "def solver(A, y, signal, noise):\n"
        "    if threading.current_thread() is not threading.main_thread():  # on a worker\n"
        "        time.sleep(random.random())\n"
        "    return numpy.linalg.lstsq(A, y)[0]\n"
    )
    curve = [*LINK, "+solvers.slow={_target_:uneven.solver,_partial_:true}", *curve]
    inline = sweep(*curve, "out=inline")
    assert set(np.unique(inline.stopped)) == {Stop.ERRORS, Stop.CAP, Stop.LOWER_SNR}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=128, **loopback) as cluster:
        curve += ["cluster=scheduler", f"cluster.address={cluster.scheduler_address}"]
        assert_same(sweep(*curve, "out=unbroken"), inline)
        for _ in range(2):
            before, driver = finished_cells("run"), start("run", *curve, "out=run", "report=false")
            wait_for(lambda n=before, d=driver: finished_cells("run") > n or d.poll() is not None)
            driver.kill()
            driver.wait()
            assert before or (open_results("run").status == 0).any(), driver.output()
        assert_same(sweep(*curve), inline)
