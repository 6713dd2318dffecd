"""Sweeps with the detectors, with ``soft=true`` and with the modulations, and their reports."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from links import bits_of, gmi
from scipy import stats
from support import copy_of_sweep, model_of, sweep

from pipeline import detect, draw_problem, open_results
from pipeline.errors import InputError

LINK = ["m=4", "n=2", "signal=qpsk", "noise=impulsive", "snr=nominal", "snr_db=[-15,-5]"]
SOLVERS = ["lmmse", "noise_vamp", "entrywise_vamp", "search_vamp", "map"]
SOFT = [*LINK, f"solver=[{','.join(SOLVERS)}]", "soft=true", "draws=20", "trials=2"]


@pytest.mark.slow
def test_the_stored_gmi_is_that_of_detects_llrs():
    results = copy_of_sweep(*SOFT).sel(snr_db=-15, trial=1).squeeze()
    point = [*LINK[:-1], "snr_db=-15", "draws=20"]
    problems = [draw_problem(point, trial=1, draw=k) for k in range(20)]
    matrices, x, y = (np.array([getattr(p, name) for p in problems]) for name in "Axy")
    for method in SOLVERS:
        found = detect(matrices, y, problems[0].signal, problems[0].noise, method)
        want = gmi(found.llr, bits_of(x, found.constellation))
        assert results.gmi.sel(solver=method) == pytest.approx(want, abs=1e-4), method


def test_soft_changes_no_other_result():
    soft, hard = copy_of_sweep(*SOFT), sweep(*SOFT[:-3], *SOFT[-2:], "out=hard")
    assert "gmi" not in hard
    for name in ("ber", "nrmse", "status"):
        np.testing.assert_array_equal(soft[name], hard[name])


def test_the_gmi_of_bpsk_is_the_capacity_of_its_channel():
    link = "m=1 n=1 matrix=dct signal=bpsk complex=false noise=gaussian snr=nominal snr_db=0"
    results = sweep(*link.split(), "solver=[map,gamp]", "soft=true", "draws=40000", "trials=1")
    capacity = 1 - stats.norm(1).expect(lambda y: np.logaddexp(0, -2 * y)) / np.log(2)
    assert results.gmi.sel(solver="map").item() == pytest.approx(capacity, abs=0.012)
    assert results.gmi.notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "draws=1 history=true",
        "snr=realised noise=[cauchy,class_a] precision=double",
        "snr_db=inf noise=binary signal=binary",
        "rho=[0,0.3] signal=qam16 m=6 n=4",
        "matrix=conditioned m=4 n=4 until.errors=5",
        "m=3000 n=3 tol=0 max_iter=5",
    ],
)
def test_the_detectors_agree_beside_other_features(settings):
    base = "m=6 n=3 signal=qpsk noise=impulsive snr_db=-8 draws=8 trials=2"
    given = dict(each.split("=") for each in f"{base} {settings}".split())
    results = sweep(*map("=".join, given.items()), "solver=[map,search_vamp]")
    assert not (results.status == 3).any()
    np.testing.assert_allclose(*results.nmse.transpose("solver", ...).values, 0.2, 0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("solver=map", "solver map cannot take this signal. It detects symbols"),
        ("solver=map signal=qam16 rho=0 n=6", r"16\^6 candidates, and its limit is 1,048,576"),
        ("solver=search_vamp signal=binary", "cannot take the noise binary. Binary has no density"),
        ("soft=true", "needs a signal from an alphabet"),
        ("soft=true signal=qpsk", "5 symbols have no bit labels"),
        ("soft=2", "soft must be true or false"),
    ],
)
def test_a_run_that_cannot_work_is_refused_before_it_starts(settings, message):
    with pytest.raises(InputError, match=message):
        model_of(*settings.split())


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_the_report_draws_the_gmi_and_says_who_has_none(cli):
    run = ["run", *LINK, "solver=[map,oracle]", "soft=true", "trials=3", "cluster=inline", "out=a"]
    status, out, errors = cli(*run)
    assert status == 0 and "give no LLRs: oracle" in out + errors and "6 without gmi" in out
    assert Path("a/figures/gmi-snr_db-impulsive.svg").exists()
    assert "GMI (bits per coded bit)" in Path("a/report.html").read_text("utf-8")


def test_a_lost_gmi_is_computed_again():
    before = copy_of_sweep(*SOFT)
    for chunk in Path("run/results.zarr/gmi").glob("c*"):
        shutil.rmtree(chunk) if chunk.is_dir() else chunk.unlink()
    assert not open_results("run").status.any()
    np.testing.assert_array_equal(sweep(*SOFT).gmi, before.gmi)


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_modulations_are_named_and_share_the_axis_of_ebn0(cli):
    link = "m=2 n=1 noise=gaussian snr=nominal snr_db=[0,6] solver=lmmse trials=2 report=false"
    signals = {"bpsk": "BPSK", "psk8": "8-PSK", "qam64": "64-QAM", "qam256": "256-QAM"}
    run = ["run", "-m", *link.split(), f"signal={','.join(signals)}", "cluster=inline", "out=a"]
    assert cli(*run)[0] == 0
    assert cli("report", "a", "--x", "ebn0", "--metric", "ber")[0] == 0
    table, page = pd.read_csv("a/summary.csv"), Path("a/report.html").read_text("utf-8")
    assert all(name in page for name in [*signals.values(), "Eb/N0 (dB)"])
    bits = table["signal"].map({"bpsk": 1, "psk8": 3, "qam64": 6, "qam256": 8})
    np.testing.assert_allclose(table["ebn0"], table["snr_db"] + 10 * np.log10(2 / bits), atol=1e-8)
    assert len(list(Path("a/figures").glob("ber-ebn0-*.svg"))) == 4


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
@pytest.mark.parametrize("signal", ["bpsk", "qpsk", "binary"])
def test_ebn0_puts_bpsk_and_qpsk_on_the_textbook_curve(signal, cli):
    link = "m=16 n=16 matrix=dct noise=gaussian snr=nominal snr_db=2 solver=lmmse draws=3000"
    sweep(*link.split(), f"signal={signal}", "trials=1")
    assert cli("report", "run", "--x", "ebn0", "--metric", "ber")[0] == 0
    row = pd.read_csv("run/summary.csv").iloc[0]
    assert row["ber_mean"] == pytest.approx(
        stats.norm.sf((2 * 10 ** (row["ebn0"] / 10)) ** 0.5), 0.08
    )


def test_report_options_that_do_not_suit_the_run_are_refused(cli):
    sweep("m=4", "n=8", "rho=0.5", "snr_db=0", "trials=1")
    assert "needs a signal from an alphabet" in cli("report", "run", "--x", "ebn0")[2]
    assert "needs a run with soft=true" in cli("report", "run", "--metric", "gmi")[2]


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_names_that_users_had_before_they_were_shipped_stay_theirs(cli, monkeypatch):
    Path("own/signal").mkdir(parents=True)
    Path("own/signal/qam64.yaml").write_text("_target_: pipeline.priors.Alphabet\npoints: [0, 1]\n")
    Path("own_names.py").write_text(
        "def zero(A, y, signal, noise):\n    return 0 * A[0]\n\n"
        "def seven(x_hat, problem):\n    return 7\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    own = ["+solvers.map._target_=own_names.zero", "+solvers.map._partial_=true", "solver=map"]
    own += [f"+metrics.{name}._target_=own_names.seven" for name in ("gmi", "soft")]
    results = sweep(
        "-cd", "own", "signal=qam64", "m=4", "n=4", "rho=0", "snr_db=0", "trials=2", *own
    )
    assert (results.nmse == 1).all() and (results.gmi == 7).all() and (results.soft == 7).all()
    assert cli("report", "run")[0] == 0
    assert "coded bit" not in Path("run/report.html").read_text("utf-8")
