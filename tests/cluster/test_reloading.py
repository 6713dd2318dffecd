"""The code that runs is the code that is hashed, in a process that has imported it before."""

import importlib
import os
import sys
from pathlib import Path

import pytest
from support import model_of, sweep, tiny

from pipeline.cluster import serialisation
from pipeline.config.jobs import plan_jobs

OWN = ["+solvers.own._target_=notebook_solver.Solver", "solver=own"]
SOLVER = """
from notebook_helper import HELPER
CALLS, CONSTANT = [], 1
LEVEL = 1 / 1
class Solver:
    attribute = 1
    def gain(self, default=1): return 1 * default * self.attribute * LEVEL * HELPER
    def __call__(self, A, y, signal, noise): return self.gain() * 0 * y[0] * A[0] + self.gain()
"""


@pytest.fixture(autouse=True)
def modules(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path.cwd()), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("notebook_solver.py").write_text(SOLVER)
    Path("notebook_helper.py").write_text("HELPER = 1\n")
    yield
    for name in ("notebook_solver", "notebook_helper"):
        sys.modules.pop(name, None)


def edit(text):
    """Make the solver's gain 2, by doubling the 1 that ends this text."""
    for path in Path().glob("notebook_*.py"):
        if text in (source := path.read_text()):
            path.write_text(source.replace(text, text[:-1] + "2"))


def gain():
    return model_of(*OWN).solvers["own"].function.gain()


@pytest.mark.slow
def test_an_edit_between_runs_takes_effect_even_within_a_second(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    written = os.stat("notebook_helper.py").st_mtime_ns
    assert gain() == 1
    edit("HELPER = 1")
    for cached in Path("__pycache__").iterdir():
        os.utime(cached, ns=(written, written))
    os.utime("notebook_helper.py", ns=(written + 1, written + 1))
    assert gain() == 2


@pytest.mark.parametrize(
    "text",
    [
        "return 1",
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("default=1", "attribute = 1", "LEVEL = 1", "HELPER = 1")
        ),
    ],
)
def test_an_edit_after_the_users_own_import_takes_effect(text):
    importlib.import_module("notebook_solver")
    edit(text)
    assert gain() == 2


def test_a_module_that_was_not_edited_keeps_its_state():
    module = importlib.import_module("notebook_solver")
    module.CALLS.append(1)
    assert gain() == 1
    module.LEVEL = 3
    assert gain() == 3


def test_a_worker_runs_the_text_that_was_hashed():
    settings = plan_jobs(tiny(*OWN), False, None)[0][0].settings
    payload = serialisation.serialise(settings.model, False, settings.sources)
    edit("HELPER = 1")
    del sys.modules["notebook_solver"], sys.modules["notebook_helper"]
    assert serialisation.deserialise(payload).solvers["own"].function.gain() == 1


@pytest.mark.slow
def test_recompute_in_one_process_stores_the_results_of_the_edited_code():
    config = tiny(*OWN, "noise=gaussian", "trials=1")
    before = sweep(*config)
    edit("return 1")
    after = sweep(*config, "on_change=recompute")
    assert (after.nmse > 3 * before.nmse).all()
