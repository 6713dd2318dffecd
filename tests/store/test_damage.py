"""Stores that have lost a file, as to a purge of scratch space or a broken copy."""

import json
import os
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import zarr
from support import ROOT, assert_identical, sweep, tiny

from pipeline import open_results
from pipeline.config.jobs import plan_jobs
from pipeline.simulation.metrics import variable_names
from pipeline.store.writer import Request, open_writer
from pipeline.sweep.provenance import provenance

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


@pytest.mark.slow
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


@pytest.mark.parametrize(("is_old", "lost"), [(False, 8), (True, 4)])
def test_lost_iterations_are_noticed_for_any_solver_unless_the_store_is_old(cli, is_old, lost):
    """An old store may rightly lack the chunk, so there only VAMP's cells count as damaged."""
    sweep(*tiny("solver=[vamp,lmmse]", "trials=1", "out=made"))
    if is_old:
        path = Path("made/results.zarr/zarr.json")
        root = json.loads(path.read_text())
        del root["attributes"]["writes_empty_chunks"]
        path.write_text(json.dumps(root))
    harm("made", "iterations")
    assert f"damaged  {lost}" in cli("status", "run")[1]
    again = tiny("solver=[vamp,lmmse]", "trials=1", "cluster=inline", "out=run", "report=false")
    assert f"{lost} cells had lost" in cli("run", *again)[1]


@pytest.mark.slow
def test_a_store_is_repaired_one_chunk_at_a_time():
    settings = plan_jobs(tiny("history=true", "trials=12000"), False, None)[0][0].settings
    names, runs = variable_names(settings.model), [provenance("")]
    request = Request(settings.axes, names, settings.recorded, settings.defaults, runs)
    with open_writer(Path("run"), request) as writer:
        cell_names = ("nrmse", "nmse", "seconds", "iterations", "nrmse_history", "status")
        writer.fill(dict.fromkeys(cell_names, np.array(1)))
    history = zarr.open_array("run/results.zarr/nrmse_history")
    os.truncate("run/results.zarr/nrmse_history/c.0.0.0.0.3.0", 9)

    tracemalloc.start()
    try:
        with open_writer(Path("run"), request) as writer:
            peak = tracemalloc.get_traced_memory()[1]
            is_pending = writer.read("status") == 0
    finally:
        tracemalloc.stop()
    assert peak < history.nbytes / 5
    assert (is_pending == (np.arange(12000) // history.chunks[4] == 3)).all()
