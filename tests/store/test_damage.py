"""Stores that have lost a file, as to a purge of scratch space or a broken copy."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_identical, sweep, tiny

from pipeline import open_results

RUN = tiny("signal=binary", "rho=0.5", "history=true", "max_iter=30", "trials=2")
HARMS = {"deleted": Path.unlink, "cut short": lambda path: os.truncate(path, 9)}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return folder, sweep(*RUN, f"out={folder}")


def harm(source, name, how="deleted"):
    shutil.copytree(source, "run")
    for chunk in Path("run/results.zarr", name).glob("c.*"):
        HARMS[how](chunk)


@pytest.mark.parametrize(
    ("name", "how"),
    [
        *((name, "deleted") for name in ("nrmse", "nmse", "ser", "seconds", "iterations")),
        *(("nrmse_history", "deleted"), ("nrmse", "cut short")),
    ],
)
def test_lost_values_are_shown_as_pending_and_computed_again(whole, cli, name, how):
    harm(whole[0], name, how)
    assert "damaged  16" in cli("status", "run")[1]
    with pytest.warns(UserWarning, match="16 cells.*lost"):
        assert (open_results("run").status == 0).all()
    status, output, _ = cli("run", *RUN, "cluster=inline", "out=run", "report=false")
    assert (status, "16 cells had lost" in output) == (0, True)
    assert_identical(open_results("run"), whole[1])
    np.testing.assert_array_equal(open_results("run").nrmse_history, whole[1].nrmse_history)


@pytest.mark.parametrize("how", HARMS)
@pytest.mark.parametrize("name", ["status", "nrmse_theory", "snr_db", "rho", "solver", "trial"])
def test_markers_theory_and_axes_are_restored(whole, name, how):
    harm(whole[0], name, how)
    assert open_results("run").coords.equals(whole[1].coords)
    mended = sweep(*RUN)
    assert mended.coords.equals(whole[1].coords)
    assert_identical(mended, whole[1])
    assert list(Path("run/results.zarr", name).glob("c.*"))


@pytest.mark.parametrize("name", ["snr_db", "noise"])
def test_a_lost_axis_with_no_copy_is_refused_by_name(cli, name):
    harm(ROOT / "tests/fixtures/format_1", name)
    for command in (["status", "run"], ["report", "run"], ["run", *RUN, "out=run"]):
        status, _, errors = cli(*command)
        assert (status, f"lost its axis {name}" in errors) == (2, True)


def test_every_file_is_on_disk_before_it_takes_its_name(monkeypatch):
    synced, published, sync, replace = set(), [], os.fsync, os.replace

    def syncing(descriptor):
        synced.add(os.fstat(descriptor).st_ino)
        sync(descriptor)

    def replacing(source, target):
        published.append((Path(target).name, os.stat(source).st_ino in synced))
        synced.discard(os.stat(source).st_ino)
        replace(source, target)

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(os, "replace", replacing)
    sweep(*tiny("trials=1")), sweep(*tiny("trials=2"))
    assert {".journal.npz", "zarr.json", "c.0.0.0.0.0"} <= {name for name, _ in published}
    assert all(was_synced for _, was_synced in published)
    assert os.stat("run/results.zarr/status").st_ino in synced
