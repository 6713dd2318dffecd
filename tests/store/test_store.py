"""Resuming, extending, locking and reading stores."""

import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from support import ROOT, assert_identical, copy_of_sweep, sweep, tiny

from pipeline import open_results
from pipeline.config.jobs import plan_jobs
from pipeline.errors import RunError
from pipeline.store import lock
from pipeline.store.lock import WriterLock
from pipeline.sweep.driver import Driver

FIXTURE = ROOT / "tests/fixtures/format_1"
FIXTURE_RUN = tiny(
    "noise=[laplace,binary]", "signal=binary", "rho=0.5", "history=true", "max_iter=30", "trials=2"
)


def set_attribute(folder, name, change):
    path = Path(folder, "results.zarr/zarr.json")
    root = json.loads(path.read_text())
    root["attributes"][name] = change(root["attributes"][name])
    path.write_text(json.dumps(root))


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_the_store():
    results = copy_of_sweep(*tiny())
    plain = xr.open_zarr("run/results.zarr")
    assert plain.status.dtype == np.int8
    assert plain.nrmse.dims == ("noise", "snr_db", "rho", "solver", "trial")
    assert plain.nrmse.sel(noise="binary", solver="vamp").mean() == results.nrmse[1, :, :, 0].mean()
    assert (plain.attrs["format_version"], json.loads(plain.attrs["settings"])["m"]) == (1, 20)


@pytest.mark.slow
def test_extension_keeps_old_cells_and_agrees_with_a_direct_run(capsys):
    size = ["m=100", "n=200"]
    old = sweep(*tiny(*size, "noise=laplace", "solver=vamp"))
    wider = tiny(
        *size,
        "noise=[sparse_outliers,laplace]",
        "solver=[noise_vamp,vamp]",
        "snr_db=[10,-2,0]",
        "rho=[0.95,0.9]",
        "trials=5",
    )
    extended = sweep(*wider)
    assert "120 cells, 6 stored, 114 to run" in capsys.readouterr().out
    xr.testing.assert_equal(extended.sel(old.coords), old)
    assert extended.snr_db.values.tolist() == [-2, 0, 10]
    direct = sweep(*wider, "out=direct").sel(extended.coords)
    np.testing.assert_allclose(extended.nrmse, direct.nrmse, rtol=5e-3)
    xr.testing.assert_equal(
        sweep(*tiny(*size, "noise=laplace", "solver=vamp", "trials=1")), extended
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("m=21", "m=20, but this run has m=21"),
        ("tol=0", "tol=0.005, but this run has tol=0"),
        ("matrix=rademacher", "matrices.Gaussian, but this run has matrix._target_"),
        ("noises.laplace.loc=1", "noises.laplace.loc=0.0, but this run has noises.laplace.loc=1"),
        ("+solvers.vamp.damping=0.5", "solvers.vamp.damping=null, but this run has"),
        ("noises.gaussian._target_=pipeline.priors.Uniform", "solvers.vamp.noise._target_"),
    ],
)
def test_another_meaning_is_refused_and_changes_nothing(change, words):
    before = copy_of_sweep(*tiny())
    with pytest.raises(ValueError, match=words):
        sweep(*tiny(change, "trials=4"))
    xr.testing.assert_identical(open_results("run"), before)


@pytest.mark.slow
def test_a_label_with_a_dot_is_compared_too():
    def with_df(df):
        Path("own/experiment").mkdir(parents=True, exist_ok=True)
        entry = f"{{t2.5: {{_target_: pipeline.priors.StudentT, df: {df}}}}}"
        Path("own/experiment/t.yaml").write_text(
            f"# @package _global_\nnoise: t2.5\nnoises: {entry}"
        )
        return sweep(*tiny("experiment=t"), "-cd", "own")

    with_df(2.5)
    with pytest.raises(ValueError, match=r"df=2\.5"):
        with_df(4)


def test_a_setting_from_a_later_release_locks_no_store_out():
    copy_of_sweep(*tiny())
    later = ("precision", "noises.laplace.scale")
    set_attribute(
        "run",
        "settings",
        lambda text: json.dumps({k: v for k, v in json.loads(text).items() if k not in later}),
    )
    with pytest.raises(ValueError, match="precision=mixed, but"):
        sweep(*tiny("precision=double"))
    assert sweep(*tiny("trials=4", "+noises.binary.scale=1")).sizes["trial"] == 4


@pytest.mark.slow
def test_a_store_of_format_1_opens_reports_and_extends(cli, svg_only):
    shutil.copytree(FIXTURE, "run")
    old = open_results("run")
    assert set(old.data_vars) == {
        *xr.open_zarr("run/results.zarr"),
        "ber",
        "fer",
        "ser_theory",
        "nmse_theory",
    }
    expected = np.loadtxt(FIXTURE / "nrmse.txt")
    np.testing.assert_array_equal(old.nrmse.values.ravel(), expected)
    assert cli("report", "run", "--metric", "ser")[0] == 0
    xr.testing.assert_equal(sweep(*FIXTURE_RUN, "trials=3").isel(trial=[0, 1]), old)


def test_a_newer_format_and_other_folders_are_refused(cli):
    shutil.copytree(FIXTURE, "run")
    set_attribute("run", "format_version", lambda _: 2)
    zarr.create_group("foreign/results.zarr")
    Path("damaged/results.zarr").mkdir(parents=True)
    for command, words in [
        (["status", "run"], "Upgrade vampbench"),
        (["report", "run"], "Upgrade vampbench"),
        (["run", *FIXTURE_RUN, "out=run"], "Upgrade vampbench"),
        (["report", "foreign"], "not a vampbench store"),
        (["report", "damaged"], "Cannot read"),
        (["status", "absent"], "does not exist"),
    ]:
        status, _, errors = cli(*command)
        assert (status, words in errors) == (2, True)


@pytest.mark.slow
def test_every_break_in_creation_extension_or_commit_is_recovered(monkeypatch):
    """Each rename publishes one file, so failing the k-th covers every state that a kill leaves."""
    first, second = (
        plan_jobs(
            tiny("trials=1", "solver=vamp", "max_iter=3", "cluster=inline", *grid), False, None
        )[0][0]
        for grid in (["noise=laplace"], ["noise=[laplace,uniform]", "snr_db=[0,10,5]"])
    )
    real, left = os.replace, [10**6]

    def failing(*arguments, **options):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(28, "No space left on device")
        return real(*arguments, **options)

    def run(job, folder):
        with Driver([job], "") as driver:
            driver.run(replace(job, folder=folder))

    monkeypatch.setattr(os, "replace", failing)
    run(first, Path("whole"))
    in_first = 10**6 - left[0]
    shutil.copytree("whole", "first")
    run(second, Path("whole"))
    whole, renames = open_results("whole"), 10**6 - left[0]
    for point in range(0, renames, 3):
        folder, stages, left[0] = Path(f"broken{point}"), (first, second), point
        if point >= in_first:
            shutil.copytree("first", folder)
            stages, left[0] = (second,), point - in_first
        for stage in stages:
            try:
                run(stage, folder)
            except RunError as error:
                assert "No space left" in str(error)
                time.sleep(0.02)  # Zarr's other writes of that step fail too
                if (folder / "results.zarr").exists():
                    seen = open_results(folder)
                    assert (np.isfinite(seen.nrmse) == (seen.status > 0)).all()
                left[0] = 10**6
                run(stage, folder)
        assert_identical(open_results(folder), whole)


def test_a_lock_from_another_host_holds_until_it_expires(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.1)
    record = Path("run/.writer/owner.json")
    record.parent.mkdir(parents=True)
    record.write_text(json.dumps({"host": "node17", "pid": 4242, "started": "then", "token": "t"}))
    with pytest.raises(ValueError, match=r"process 4242 on node17.*expires in \d+ s.*rm -r"):
        sweep(*tiny())
    long_ago = time.time() - lock.EXPIRY_SECONDS - 1
    os.utime(record, (long_ago, long_ago))
    assert (sweep(*tiny()).status > 0).all()


@pytest.mark.parametrize("whose_clock", ["ours is ahead", "theirs is behind"])
def test_a_live_lock_holds_though_the_clocks_differ(monkeypatch, whose_clock):
    record = Path("run/.writer/owner.json")
    record.parent.mkdir(parents=True)
    record.write_text(json.dumps({"host": "node17", "pid": 4242, "started": "then", "token": "t"}))
    now = time.time()
    if whose_clock == "ours is ahead":
        monkeypatch.setattr(time, "time", lambda: now + 3600)
    else:
        os.utime(record, (now - 3600,) * 2)
        monkeypatch.setattr(time, "sleep", lambda _: os.utime(record, (now - 3590,) * 2))
    with pytest.raises(ValueError, match="on node17"), WriterLock(Path("run")):
        pass


def test_a_failed_read_of_the_record_does_not_stop_the_writer(monkeypatch):
    def stale(*_):
        raise OSError(116, "Stale file handle")

    Path("run").mkdir()
    with WriterLock(Path("run")) as held:
        with monkeypatch.context() as patch:
            patch.setattr(Path, "read_text", stale)
            held.verify()
        assert lock.live_writer(Path("run"))


@pytest.mark.slow
def test_nothing_but_dask_needs_fcntl():
    """On Windows, Dask has a lock of its own."""
    code = (
        "import sys; sys.modules['fcntl'] = None\n"
        "import pipeline; from pipeline.cli import main\n"
        f"pipeline.run({tiny('cluster=inline', 'out=run', 'noise=laplace')!r})\n"
        "assert main(['status', 'run']) == main(['report', 'run', '--metric', 'nrmse']) == 0\n"
        "print(pipeline.open_results('run').status.size)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("\n12\n")


def test_a_writer_excludes_its_own_process_and_notices_a_lost_lock():
    Path("run").mkdir()
    with WriterLock(Path("run")) as held:
        with pytest.raises(ValueError, match=f"process {os.getpid()}"):
            sweep(*tiny())
        held.verify()
        shutil.rmtree("run/.writer")
        with pytest.raises(RunError, match="no longer holds"):
            held.verify()


@pytest.mark.slow
def test_stores_line_up_along_what_differs():
    a = sweep(*tiny("out=all/a", "m=10", "n=20"))
    sweep(*tiny("out=all/b", "snr_db=[5,10]", "trials=4"))
    both = open_results("all")
    assert (both.nrmse.dims[0], both.n.values.tolist()) == ("m", [20, 40])
    assert both.status.dtype == np.int8
    np.testing.assert_array_equal(both.nrmse.sel(m=10).sel(a.coords), a.nrmse)
    assert (both.status.sel(m=10, snr_db=5) == 0).all()

    sweep(*tiny("out=all/c", "matrix=conditioned"))
    three = open_results(["all/a", "all/b"], "all/c")
    assert three.nrmse.dims[:2] == ("m", "matrix")
    assert (three.status.sel(m=10, matrix="conditioned") == 0).all()
    sweep(*tiny("out=all/d", "noise=uniform"))
    assert open_results("all/b", "all/d").store.values.tolist() == ["b", "d"]
