"""Stores of release 39bb27d whose problems later changed, and similar ones whose did not.

That release wrote fixtures/39bb27d_stores.zip, by running this file in an empty folder.
"""

import json
import shutil
import sys
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
import xarray as xr
import zarr

import pipeline

FIXTURES = Path(__file__).parent.parent / "fixtures"
MODULE = """
import numpy as np
class Plain:
    def sample(self, rng, shape): return rng.standard_normal(shape)
    def denoise(self, r, var): return r / (1 + var), np.broadcast_to(var / (1 + var), r.shape)
class Burst(Plain):
    def sample(self, rng, shape): return (3 if rng.random() < 0.5 else 1) * rng.normal(size=shape)
class OneHot(Plain):
    def sample(self, rng, shape):
        x = np.zeros(shape)
        x.flat[rng.integers(x.size)] = 1
        return x
def normal(rng, m, n): return rng.standard_normal((m, n))
def shadowed(rng, m, n): return np.full((m, n), 1.5 if rng.random() < 0.8 else 1.0)
"""
COMMON = "m=8 n=4 rho=0 noise=gaussian snr_db=5 solver=lmmse trials=2 cluster=inline"
NOISE = "noise=[gaussian,own] +noises.own._target_=released."
CHANGED = {  # the overrides, the entry that is named, and the cells that stay
    "rho": ("signal=qpsk rho=[0,0.9] snr=nominal", "signal at rho=0.9", {"rho": 0}),
    "signal": ("~signal +signal._target_=released.OneHot draws=5", "signal", None),
    "noise": (NOISE + "Burst draws=5", "noises.own", {"noise": "gaussian"}),
    "noise_power": (NOISE + "Burst snr=nominal", "noises.own", {"noise": "gaussian"}),
    "matrix": ("matrix._target_=released.shadowed m=256 n=256 snr=nominal", "rho=0", None),
}
UNCHANGED = {
    "plain": NOISE + "Plain matrix._target_=released.normal snr=nominal draws=5",
    "seldom_zero": "m=100 n=200 rho=0.95 snr=nominal",
    "stack": "matrix=file matrix.path=A.npy snr=nominal draws=5",
}
OTHERS = {
    "one_draw": "~signal +signal._target_=released.OneHot",
    "skipped": "m=4 signal=binary noise=binary snr_db=[40,50] until.errors=1",
}
STORES = {name: each[0] for name, each in CHANGED.items()} | UNCHANGED | OTHERS


def write_inputs():
    Path("released.py").write_text(MODULE)
    np.save("A.npy", np.sin(np.arange(320) ** 2).reshape(10, 8, 4))


def run(name, *more):
    return pipeline.run([*COMMON.split(), *STORES[name].split(), f"out={name}", *more])


def unpack(name):
    write_inputs()
    sys.modules.pop("released", None)
    with ZipFile(FIXTURES / "39bb27d_stores.zip") as archive:
        archive.extractall(members=[n for n in archive.namelist() if n.startswith(f"{name}/")])
    return pipeline.open_results(name)


def slow_but(first, names):
    return [first, *(pytest.param(n, marks=pytest.mark.slow) for n in names if n != first)]


@pytest.mark.parametrize("name", slow_but("rho", CHANGED))
def test_a_store_whose_problems_have_changed_is_refused_by_name(name):
    old = unpack(name)
    assert (old.status == 1).all()
    with pytest.raises(ValueError, match=f"draws problems.*{CHANGED[name][1]}.*on_change"):
        run(name, "trials=3")
    xr.testing.assert_identical(pipeline.open_results(name), old)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rho", "noise"])
def test_recompute_replaces_just_the_cells_whose_problems_have_changed(name, cli):
    old, kept = unpack(name), CHANGED[name][2]
    direct = run(name, "out=direct")
    assert "different code or data" in cli("merge", name, "direct", "--out", "joined")[2]
    new = run(name, "on_change=recompute")
    xr.testing.assert_equal(new.sel(kept), old.sel(kept))
    xr.testing.assert_allclose(new.nmse, direct.nmse)
    assert not np.allclose(new.nmse, old.nmse)
    assert cli("merge", name, "direct", "--out", "joined")[0] == 0


@pytest.mark.slow
def test_other_values_of_rho_extend_freely_and_keep_asks_once():
    old = unpack("rho")
    run("rho", "rho=[0,0.5]")
    run("rho", "on_change=keep")
    xr.testing.assert_equal(run("rho", "rho=[0,0.5,0.9]").sel(rho=old.rho), old)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNCHANGED)
def test_other_stores_extend_with_the_same_problems(name, cli, capsys):
    old, direct = unpack(name), run(name, "out=direct")
    xr.testing.assert_allclose(direct.nmse, old.nmse, rtol=1e-6)
    assert "Warning" not in capsys.readouterr().out
    if name == "stack":
        assert cli("merge", name, "direct", "--out", "joined")[0] == 0
    xr.testing.assert_equal(run(name, "trials=3").sel(trial=old.trial), old)
    assert "Warning" not in capsys.readouterr().out


@pytest.mark.slow
def test_the_same_problems_with_other_moments_extend_with_a_warning(capsys):
    old = unpack("one_draw")
    xr.testing.assert_equal(run("one_draw", "trials=3").sel(trial=old.trial), old)
    assert "signal at rho=0 by revision 1" in capsys.readouterr().out


@pytest.mark.slow
def test_snrs_that_were_left_out_are_now_run():
    assert unpack("skipped").stopped.values.ravel().tolist() == [3, 4]
    assert (run("skipped").status == 1).all()


def test_a_solver_of_another_revision_is_named_until_its_cells_are_computed_again(capsys):
    old = unpack("stack")
    root = json.loads((path := Path("stack/results.zarr/zarr.json")).read_text())
    root["attributes"]["revisions"] = json.dumps({"solvers.lmmse": 0})
    path.write_text(json.dumps(root))
    xr.testing.assert_equal(run("stack"), old)
    assert "cells of solvers.lmmse by revision 0" in capsys.readouterr().out
    new = run("stack", "on_change=recompute")
    assert json.loads(new.attrs["revisions"])["solvers.lmmse"] == 1
    assert (new.seconds != old.seconds).all()


@pytest.mark.parametrize(("name", "blank"), [("fer", np.nan), ("ber", np.nan), ("unconverged", 0)])
def test_a_value_that_was_copied_too_early_is_missed(name, blank):
    shutil.copytree(FIXTURES / "39bb27d", "run")
    cell = (0, 1, 0, 1, 2)  # it has a problem that did not converge
    with zarr.config.set({"array.write_empty_chunks": True}):
        zarr.open_array(f"run/results.zarr/{name}", mode="r+")[cell] = blank
    with pytest.warns(UserWarning, match="1 cells.*lost a value"):
        assert pipeline.open_results("run").status[cell] == 0


if __name__ == "__main__":
    write_inputs()
    for each in STORES:
        run(each)
        shutil.move(f"{each}/results.zarr", f"stores/{each}/results.zarr")
    shutil.make_archive("39bb27d_stores", "zip", "stores")
