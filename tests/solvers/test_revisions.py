"""A built-in solver's results change only with its revision, which stores record.

After raising a revision, run ``python tests/solvers/test_revisions.py LABEL`` to pin that solver's
new results in fixtures/solver_pins.json.
"""

import json
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

from pipeline.config.jobs import plan_jobs
from pipeline.errors import InputError
from pipeline.simulation.trial import run_cells
from pipeline.store.revisions import stored_revisions

ROOT = Path(__file__).parents[2]
FIXTURE = ROOT / "tests/fixtures/solver_pins.json"
PINS = json.loads(FIXTURE.read_text())
SOLVERS = list(yaml.safe_load((ROOT / "conf/catalogue.yaml").read_text("utf-8"))["solvers"])
COMMON = "noise=impulsive snr_db=0 trials=1"
LINK = "signal=qpsk snr=nominal draws=4"
SETTINGS = {
    "sparse": "m=30 n=60 rho=0.9",
    "symbols": "m=16 n=12 signal=binary rho=0",
    "mimo": f"{LINK} m=8 n=4 snr_db=-18",
    "ofdm": f"{LINK} matrix=ofdm m=16 n=8 snr=background snr_db=3",
    "markov": "m=60 n=30 rho=0.7 noise=markov snr=nominal snr_db=5",
    "adc": "m=80 n=20 rho=0.7 sensor=adc sensor.bits=2 snr_db=5",
    "clipped_mimo": f"{LINK} m=8 n=3 sensor=clip noise=gaussian snr_db=-3",
}


def solved(label, setting):
    """Return a solver's revision and its NRMSE on one cell. It runs by itself."""
    overrides = f"{COMMON} {SETTINGS[setting]} solver={label}".split()
    model = plan_jobs(overrides, False, None)[0][0].settings.model
    return model.solvers[label].revision, run_cells(model, np.arange(1)).nrmse.item()


def test_every_solver_and_every_setting_is_pinned():
    assert set(PINS) == set(SOLVERS) and all(len(each["nrmse"]) > 2 for each in PINS.values())
    assert {setting for each in PINS.values() for setting in each["nrmse"]} == set(SETTINGS)


@pytest.mark.slow
@pytest.mark.parametrize("label", PINS)
def test_results_that_move_need_a_new_revision(label):
    advice = f"If the method of {label} has changed, raise its revision and pin its results."
    for setting, error in PINS[label]["nrmse"].items():
        want = PINS[label]["revision"], pytest.approx(error, rel=0.02, abs=1e-6)
        assert solved(label, setting) == want, f"{setting}: {advice}"


@pytest.mark.parametrize(("fixture", "revision"), [("format_1", 0), ("39bb27d", 1)])
def test_a_store_without_revisions_has_those_of_its_release(fixture, revision):
    root = json.loads((ROOT / "tests/fixtures" / fixture / "results.zarr/zarr.json").read_text())
    settings = {f"solvers.{label}._target_": "pipeline.solvers.Vamp" for label in "ab"}
    settings |= {"solvers.b.form": "entrywise", "solvers.c._target_": "pipeline.solvers.Auto"}
    found = stored_revisions(
        root["attributes"], settings, {"noise": [], "rho": [], "solver": "abc"}
    )
    assert found == {"solvers.a": 1, "solvers.b": revision, "solvers.c": revision}


if __name__ == "__main__":
    for name in sys.argv[1:]:
        PINS[name] = {"nrmse": {}}
        for each in SETTINGS:
            with suppress(InputError):  # the solver cannot take that setting
                PINS[name]["revision"], found = solved(name, each)
                PINS[name]["nrmse"][each] = float(f"{found:.4g}")
    lines = (f" {json.dumps(name)}: {json.dumps(pin)}" for name, pin in PINS.items())
    FIXTURE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
