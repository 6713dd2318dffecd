"""What a second run, a copy or a merge makes of a store's cells and stops."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import sweep

from pipeline import open_results

LINK = ["m=4", "n=2", "signal=binary", "noise=gaussian", "snr=nominal", "snr_db=3", "solver=lmmse"]
FLAKY = [*LINK, "+solvers.own={_target_:own_models.zero_forcing,_partial_:true}", "solver=own"]


def assert_same(first, second):
    xr.testing.assert_allclose(first.drop_vars("seconds"), second.drop_vars("seconds"))


def broken_sweep(*overrides):
    Path("broken").touch()
    with pytest.warns(UserWarning, match="problems.* failed"):
        results = sweep(*overrides)
    Path("broken").unlink()
    return results


@pytest.mark.parametrize(
    ("skip", "stopped"),
    [
        ("", [[3, 4], [3, 1]]),
        pytest.param("until.skip=true", [[3, 4], [3, 4]], marks=pytest.mark.slow),
        pytest.param("until.skip=false", [[3, 3], [3, 1]], marks=pytest.mark.slow),
    ],
)
def test_higher_snrs_are_left_out_only_where_errors_cannot_return(skip, stopped):
    """Binary noise is told from the symbols unless it has their size, as it has at 0 dB."""
    np.save("A.npy", np.eye(2))
    link = ["matrix=file", "matrix.path=A.npy", "signal=binary", "snr=nominal", "draws=20"]
    link += ["solver=entrywise_vamp", "trials=1", "until.errors=3", *skip.split()]
    found = sweep(*link, "noise=binary", "snr_db=[-10,0]").stopped.values.ravel().tolist()
    assert found == stopped[1]
    if skip:
        gaussian = sweep(*link, "noise=gaussian", "snr_db=[20,30]", "out=gaussian")
        assert gaussian.stopped.values.ravel().tolist() == stopped[0]


@pytest.mark.slow
def test_failed_problems_are_tried_again(cli):
    config = [*FLAKY, "draws=20", "trials=2"]
    broken = broken_sweep(*config)
    assert (broken.failed > 0).all() and (broken.status == 2).all()
    assert "Run the same command again" in cli("status", "run")[1]
    mended = sweep(*config)
    assert (mended.status == 1).all() and (mended.error == "").all() and not mended.failed.any()


@pytest.mark.slow
def test_problems_that_are_tried_again_give_the_stop_and_values_of_an_unbroken_run(cli):
    config = [*FLAKY, "draws=20", "trials=30", "until.errors=12"]
    metric = "+metrics.missed._target_=pipeline.metrics.missed_entries"
    broken = broken_sweep(*config, metric)
    shutil.copytree("run", "broken_copy")
    mended, direct = sweep(*config), sweep(*config, "out=direct")
    needed = direct.trials_needed.item()
    assert mended.trials_needed.item() == needed < broken.trials_needed.item()
    assert not mended.failed.any() and mended.missed.isnull().all()
    assert_same(mended[list(direct)].isel(trial=slice(needed)), direct.isel(trial=slice(needed)))

    assert cli("merge", "broken_copy", "run", "--out", "joined")[0] == 0
    joined = open_results("joined")
    assert not joined.failed.any() and joined.missed.isnull().all()


def test_a_stricter_rule_under_the_same_cap_gives_its_own_reason():
    config = [*LINK, "draws=200", "trials=1"]
    assert sweep(*config, "until.errors=1").stopped.item() == 1
    assert sweep(*config, "until.errors=199").stopped.item() == 3


@pytest.mark.slow
def test_merge_counts_the_trials_past_a_stop_as_status_does(cli):
    config = [*LINK, "draws=200", "until.errors=1"]
    sweep(*config, "trials=1")
    sweep(*config, "snr_db=0", "trials=3", "out=longer")
    merged = cli("merge", "run", "longer", "--out", "joined")[1]
    assert "pending  0" in merged and cli("status", "joined")[1].startswith(merged)


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    """Return the overrides of a store, its folders after one and two trials, and its results."""
    folder = tmp_path_factory.mktemp("copies")
    config = [*LINK, "solver=noise_vamp", "draws=20", "history=true", "max_iter=4"]
    sweep(*config, "trials=1", f"out={folder}/late")
    shutil.copytree(folder / "late", folder / "early")
    return [*config, "trials=2"], folder, sweep(*config, "trials=2", f"out={folder}/late")


def copy_with_older(folder, *names):
    shutil.rmtree("run", ignore_errors=True)
    shutil.copytree(folder / "late", "run")
    for name in names:
        for chunk in (folder / "early/results.zarr" / name).glob("c.*"):
            shutil.copy(chunk, Path("run/results.zarr", name))


def test_a_copy_made_during_a_run_is_damaged_and_a_rerun_mends_it(copies):
    config, folder, whole = copies
    copy_with_older(folder, "ber", "ber_var", "exact", "failed", "fer")
    with pytest.warns(UserWarning, match="1 cells.*lost a value"):
        assert open_results("run").status.values.ravel()[1] == 0
    assert_same(sweep(*config), whole)


@pytest.mark.slow
def test_each_value_of_a_cell_is_missed_by_itself(copies):
    _, folder, whole = copies
    names = {name for name in whole.data_vars if "trial" in whole[name].dims} - {"status", "error"}
    assert len(names) == 13
    for name in names:
        copy_with_older(folder, name)
        with warnings.catch_warnings(record=True, action="always") as caught:
            status = open_results("run").status.values.ravel()
        assert (status[0] > 0, status[1], len(caught)) == (True, 0, 1), name
