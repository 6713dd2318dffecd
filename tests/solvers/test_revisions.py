"""A built-in solver's results change only with its revision, which stores record."""

import json

import numpy as np
import pytest
from support import ROOT, model_of

from pipeline.simulation.trial import run_cells
from pipeline.store.revisions import stored_revisions

SETTINGS = ["m=30 n=60 rho=0.9", "m=16 n=12 signal=binary rho=0"]
# The revision, and the NRMSE under impulsive noise at 0 dB for each of those settings.
PINNED = {
    "vamp": (1, [0.5962, 0.7707]),
    "noise_vamp": (1, [0.2898, 0.7765]),
    "blind_vamp": (1, [0.3106, 0.9789]),
    "entrywise_vamp": (1, [0.1904, 0.7535]),
    "auto_vamp": (2, [0.2226, 0.9432]),
    "gamp": (1, [0.2958, 0.7777]),
    "lmmse": (1, [0.7045, 0.7422]),
    "lasso": (1, [0.5758, 0.7863]),
    "robust_lasso": (1, [0.1479, 0.7863]),
    "oracle": (1, [0.07917, 0.7765]),
}


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(SETTINGS)))
def test_results_that_move_need_a_new_revision(number):
    grid = ["noise=impulsive", "snr_db=0", "trials=1", f"solver=[{','.join(PINNED)}]"]
    model = model_of(*SETTINGS[number].split(), *grid)
    found = run_cells(model, np.arange(len(PINNED))).nrmse
    for (label, (revision, errors)), error in zip(PINNED.items(), found, strict=True):
        advice = f"If the method of {label} has changed, raise its revision and pin its results."
        assert model.solvers[label].revision == revision, advice
        assert error == pytest.approx(errors[number], rel=0.02, abs=1e-6), advice


@pytest.mark.parametrize(("fixture", "revision"), [("format_1", 0), ("39bb27d", 1)])
def test_a_store_without_revisions_has_those_of_its_release(fixture, revision):
    root = json.loads((ROOT / "tests/fixtures" / fixture / "results.zarr/zarr.json").read_text())
    settings = {f"solvers.{label}._target_": "pipeline.solvers.Vamp" for label in "ab"}
    settings |= {"solvers.b.form": "entrywise", "solvers.c._target_": "pipeline.solvers.Auto"}
    found = stored_revisions(
        root["attributes"], settings, {"noise": [], "rho": [], "solver": "abc"}
    )
    assert found == {"solvers.a": 1, "solvers.b": revision, "solvers.c": revision}
