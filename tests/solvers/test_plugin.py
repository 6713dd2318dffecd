"""A user's own solver in a sweep."""

from pathlib import Path

import numpy as np
import pytest
from support import assert_identical, sweep, tiny

from pipeline.errors import InputError

MODULE = """
import multiprocessing
import numpy as np
from scipy.optimize import minimize

WORK = np.empty(40)

def fresh(A, y, signal, noise):
    return A.T @ y

def reusing(A, y, signal, noise):
    return np.matmul(A.T, y, out=WORK)

def cut_short(A, y, signal, noise):
    return minimize(lambda x: np.sum((A @ x - y) ** 2), np.zeros(40), options={"maxiter": 2})

def hanging(A, y, signal, noise):
    while "Binary" in repr(noise):
        pass
    return A.T @ y

def pooled(A, y, signal, noise):
    with multiprocessing.Pool(1) as pool:
        return pool.apply(np.dot, (y, A))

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


@pytest.mark.parametrize("cluster", ["inline", pytest.param("local", marks=pytest.mark.slow)])
def test_a_hanging_cell_fails_alone_and_by_name(own, cluster):
    with pytest.warns(UserWarning, match="1 cells failed"):
        results = own(
            "hanging", "snr_db=0", "trials=1", f"cluster={cluster}", "cluster.cell_timeout=0.5"
        )
    assert "more than 0.5 s; see cluster.cell_timeout" in results.error.sel(noise="binary").item()
    assert results.status.sel(noise="laplace").item() == 1


def test_a_time_limit_changes_no_result():
    assert_identical(sweep(*tiny("cluster.cell_timeout=60")), sweep(*tiny("out=free")))


@pytest.mark.slow
def test_a_solver_may_start_processes_on_the_default_cluster(own):
    small = ("snr_db=0", "trials=1")
    np.testing.assert_allclose(
        own("pooled", *small, "cluster=local").nrmse, own("fresh", *small).nrmse
    )


def test_a_plain_function_is_told_what_its_entry_lacks(own):
    with pytest.raises(InputError, match="add `_partial_: true`"):
        own("fresh", "solvers.own._partial_=false")
