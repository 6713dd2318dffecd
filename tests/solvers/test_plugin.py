"""A user's own solver in a sweep."""

from pathlib import Path

import numpy as np
import pytest
from support import sweep, tiny

MODULE = """
import numpy as np
from scipy.optimize import minimize

WORK = np.empty(40)

def fresh(A, y, signal, noise):
    return A.T @ y

def reusing(A, y, signal, noise):
    return np.matmul(A.T, y, out=WORK)

def cut_short(A, y, signal, noise):
    return minimize(lambda x: np.sum((A @ x - y) ** 2), np.zeros(40), options={"maxiter": 2})

def random(A, y, signal, noise, rng):
    return rng.standard_normal(40)
"""


@pytest.fixture
def own(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("own_solvers.py").write_text(MODULE)

    def run(name, *overrides):
        entry = f"+solvers.own={{_target_:own_solvers.{name},_partial_:true}}"
        return sweep(*tiny(entry, "solver=own", f"out={name}", *overrides))

    return run


def test_a_reused_work_array_is_scored_as_it_was_returned(own):
    np.testing.assert_array_equal(own("reusing").nrmse, own("fresh").nrmse)


def test_a_scipy_result_says_how_it_ended(own):
    results = own("cut_short", "trials=1")
    assert (results.status == 2).all()
    assert (results.iterations == 2).all()


def test_a_random_solver_gets_a_generator_that_depends_on_its_cell_alone(own):
    first = own("random")
    wider = own("random", "snr_db=[5,10,0]", "noise=[binary,uniform,laplace]", "out=wider")
    np.testing.assert_array_equal(wider.nmse.sel(first.coords), first.nmse)
    assert len(np.unique(first.nmse)) == first.nmse.size
