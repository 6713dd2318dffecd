"""Extending a store after the user's own code or data has changed."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import sweep, tiny

from pipeline import open_results

OWN = ["+solvers.own={_target_:edited.main.solver,_partial_:true}", "solver=[vamp,own]"]
RECORDED = [
    "+noises.rec={_target_:pipeline.priors.fit_mixture,max_components:1,"
    "samples:{_target_:numpy.loadtxt,fname:rec.txt}}",
    "noise=[laplace,rec]",
]


@pytest.fixture
def edit(monkeypatch):
    """Write a solver that scales by a constant from a sibling, which it imports late."""
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("edited").mkdir()
    Path("edited/main.py").write_text(
        "def solver(A, y, *_):\n    from .size import SIZE\n    return SIZE * A.T @ y\n"
    )

    def write(size):
        Path("edited/size.py").write_text(f"SIZE = {size}\n")
        for name in [name for name in sys.modules if name.partition(".")[0] == "edited"]:
            del sys.modules[name]

    write(1)
    yield write
    write(1)


def test_changed_code_is_refused_by_name_and_nothing_changes(edit):
    before = sweep(*tiny(*OWN))
    edit(0)
    words = r"edited\.size\.py.*solvers\.own.*on_change=recompute.*on_change=keep"
    with pytest.raises(ValueError, match=words):
        sweep(*tiny(*OWN, "trials=4"))
    xr.testing.assert_identical(open_results("run"), before)
    assert sweep(*tiny("solver=vamp", "trials=4")).sizes["trial"] == 4


def test_recompute_redoes_that_label_alone(edit):
    before = sweep(*tiny(*OWN))
    edit(0)
    after = sweep(*tiny(*OWN, "snr_db=0", "on_change=recompute"))
    xr.testing.assert_equal(after.sel(solver="vamp"), before.sel(solver="vamp"))
    assert (after.status.sel(solver="own", snr_db=10) == 0).all()
    np.testing.assert_allclose(sweep(*tiny(*OWN)).nrmse.sel(solver="own"), 1)


def test_keep_mixes_on_request_and_asks_only_once(edit):
    before = sweep(*tiny(*OWN))
    edit(0)
    sweep(*tiny(*OWN, "on_change=keep"))
    after = sweep(*tiny(*OWN, "trials=4"))
    xr.testing.assert_equal(after.sel(before.coords), before)
    np.testing.assert_allclose(after.nrmse.sel(solver="own", trial=3), 1)


@pytest.mark.slow
def test_a_changed_data_file_is_refused_and_its_theory_redone():
    np.savetxt("rec.txt", np.sin(np.arange(50)))
    before = sweep(*tiny(*RECORDED))
    np.savetxt("rec.txt", 3 + np.sin(np.arange(50)))
    with pytest.raises(ValueError, match=r"rec\.txt.*noises\.rec"):
        sweep(*tiny(*RECORDED))
    after = sweep(*tiny(*RECORDED, "on_change=recompute"))
    fresh = sweep(*tiny(*RECORDED, "out=fresh"))
    np.testing.assert_allclose(after.nrmse_theory, fresh.nrmse_theory)
    np.testing.assert_allclose(after.nrmse, fresh.nrmse, rtol=5e-3)
    xr.testing.assert_equal(after.sel(noise="laplace"), before.sel(noise="laplace"))


def test_a_store_without_fingerprints_extends_with_a_note(edit, capsys):
    sweep(*tiny(*OWN))
    path = Path("run/results.zarr/zarr.json")
    root = json.loads(path.read_text())
    del root["attributes"]["fingerprints"]
    path.write_text(json.dumps(root))
    capsys.readouterr()
    assert sweep(*tiny(*OWN, "trials=4")).sizes["trial"] == 4
    assert "has no fingerprint of solvers.own" in capsys.readouterr().out
    edit(0)
    with pytest.raises(ValueError, match="has changed"):
        sweep(*tiny(*OWN))
