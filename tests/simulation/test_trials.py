"""What a sweep computes: its problems, its metrics and its failures."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import assert_identical, model_of, sweep, tiny

from pipeline import open_results, solve
from pipeline.simulation.model import Point
from pipeline.simulation.predictions import Predictor
from pipeline.simulation.problems import Block, ProblemSet
from pipeline.simulation.trial import run_cells


def test_the_snr_is_met_exactly_or_by_scale():
    trial = ProblemSet(model_of("noise=[laplace,cauchy]"), [Block(0)])
    y, truth = trial.problem(Point("laplace", 7.0, 0.9, "vamp"))
    clean = trial.matrix.one(0).dense() @ truth.x
    np.testing.assert_allclose(y, clean + truth.w)
    assert 10 * np.log10(clean @ clean / (truth.w @ truth.w)) == pytest.approx(7)
    scale = trial.problem(Point("cauchy", 7.0, 0.9, "vamp"))[1].noise.factor
    assert 10 * np.log10(clean @ clean / (20 * scale**2)) == pytest.approx(7)


def test_a_problem_depends_on_values_and_not_on_the_grid():
    point = Point("binary", 10.0, 0.9, "vamp")
    wider = model_of("noise=[cauchy,binary]", "rho=[0.5,0.9]", "snr_db=[10,3]")
    np.testing.assert_array_equal(
        ProblemSet(wider, [Block(2)]).problem(point)[0],
        ProblemSet(model_of(), [Block(2)]).problem(point)[0],
    )
    assert not np.array_equal(
        ProblemSet(wider, [Block(1)]).problem(point)[0],
        ProblemSet(wider, [Block(2)]).problem(point)[0],
    )


def test_metrics_equal_a_solve_of_the_same_problem():
    settings = [
        "signal=binary",
        "rho=0",
        "noise=laplace",
        "snr_db=3",
        "solver=noise_vamp",
        "precision=double",
    ]
    cell = sweep(*tiny(*settings, "history=true")).isel(trial=1).squeeze()
    trial = ProblemSet(model_of(*settings), [Block(1)])
    (y, truth), a = trial.problem(Point("laplace", 3.0, 0.0, "")), trial.matrix.one(0).dense()

    def nrmse(x):
        return np.linalg.norm(a @ (x - truth.x)) / np.linalg.norm(a @ truth.x)

    options = {"signal": truth.signal, "noise": truth.noise, "form": "scalar"}
    got = solve(a, y, **options)
    assert cell.nrmse == pytest.approx(nrmse(got.x))
    assert cell.nmse == pytest.approx(np.mean((got.x - truth.x) ** 2))
    assert cell.ser == np.mean(np.sign(got.x) != truth.x) > 0
    assert cell.iterations == got.iterations
    assert cell.nrmse_history.sel(iteration=2) == pytest.approx(
        nrmse(solve(a, y, max_iter=2, tol=0, **options).x)
    )
    assert cell.nrmse_history[-1] == pytest.approx(float(cell.nrmse))


@pytest.mark.slow
def test_packing_trials_into_tasks_changes_nothing():
    model = model_of(f"snr_db={[k / 10 for k in range(300)]}".replace(" ", ""), "max_iter=30")
    assert model.batch_cells < model.grid.points
    cells = np.arange(2 * model.grid.points)
    cuts = [model.batch_cells, model.grid.points]
    parts = [run_cells(model, part).nrmse for part in np.split(cells, cuts)]
    np.testing.assert_array_equal(np.concatenate(parts), run_cells(model, cells).nrmse)


def test_a_solver_that_raises_fails_only_its_own_cells_and_is_retried(cli):
    Path("moody.py").write_text(
        "import os\n"
        "def solver(A, y, signal, noise):\n"
        "    if 'Binary' in repr(noise) and not os.path.exists('mended'):\n"
        "        raise KeyError('no binary')\n"
        "    return A.T @ y\n"
    )
    own = "+solvers.own={_target_:moody.solver,_partial_:true}"
    command = ["run", *tiny(own, "solver=[vamp,own]", "cluster=inline", "out=run", "report=false")]
    status, output, _ = cli(*command)
    assert (status, "KeyError: 'no binary'" in output) == (1, True)
    results = open_results("run")
    assert (results.status == 3).sum() == 6
    assert (
        results.error.sel(noise="binary", solver="own")
        == "KeyError: 'no binary' (moody.py, line 4)"
    ).all()
    assert "6 x KeyError: 'no binary'" in cli("status", "run")[1]

    Path("mended").touch()
    status, output, _ = cli(*command)
    assert (status, "18 stored, 6 to run" in output) == (0, True)
    assert (open_results("run").error == "").all()


def test_a_prior_that_raises_spares_the_rest_of_its_batch():
    Path("grumpy.py").write_text(
        "class Prior:\n"
        "    def sample(self, rng, shape): return rng.normal(size=shape)\n"
        "    def denoise(self, r, var):\n"
        "        if var.max() < 100: raise SystemExit('too narrow')\n"
        "        return r / (1 + var), var / (1 + var) + 0 * r\n"
    )
    with pytest.warns(UserWarning, match="6 cells failed"):
        results = sweep(*tiny("+noises.own._target_=grumpy.Prior", "noise=[laplace,own]"))
    assert (results.status.sel(noise="own", solver="noise_vamp") == 3).all()


def test_scipy_and_fitted_noises_serve_as_labels():
    np.savetxt("recorded.txt", np.random.default_rng(0).gumbel(size=300))
    results = sweep(
        *tiny("noise=[t,recorded]", "snr_db=10", "trials=1"),
        "+noises.t={_target_:scipy.stats.logistic}",
        "+noises.recorded={_target_:pipeline.priors.fit_mixture,samples:{_target_:numpy.loadtxt,fname:recorded.txt}}",
    )
    assert (results.nrmse < 1).all()
    assert np.isfinite(results.nrmse_theory).all()


@pytest.mark.slow
def test_workers_change_no_bit():
    settings = ["m=100", "n=200", "trials=12", "solver=[vamp,noise_vamp,gamp]"]
    inline = sweep(*settings)
    for workers in (1, 2):
        assert_identical(
            sweep(*settings, "cluster=local", f"cluster.workers={workers}", f"out=w{workers}"),
            inline,
        )


def test_a_trial_whose_ax_is_zero_fails_and_says_why():
    settings = ["m=1", "n=2", "matrix=rademacher", "signal=binary", "rho=0", "solver=lasso"]
    with pytest.warns(UserWarning, match="cells failed"):
        results = sweep(*tiny(*settings, "trials=8"))
    assert (np.isnan(results.nrmse) == (results.status == 3)).all()
    assert all("A x is zero" in each for each in results.error.values.flat if each)


@pytest.mark.slow
def test_theory_follows_a_prior_that_is_redefined_under_its_name(monkeypatch):
    """Built-in priors share their tables between sweeps, which a user's must not."""
    found = []
    for shape in ("Laplace", "Impulsive"):
        names = {"__name__": "__main__"}
        exec(
            f"from pipeline.priors import {shape} as Shape\n"
            "class Mine:\n"
            "    def sample(self, rng, shape): return Shape().sample(rng, shape)\n"
            "    def denoise(self, r, var): return Shape().denoise(r, var)\n",
            names,
        )
        monkeypatch.setattr("__main__.Mine", names["Mine"], raising=False)
        model = model_of("+noises.mine._target_=__main__.Mine", "noise=mine", "solver=noise_vamp")
        found.append(Predictor(model)(np.arange(2)).nrmse_theory[1])
    assert abs(found[0] / found[1] - 1) > 0.01


def test_a_worker_needs_no_library_of_the_store():
    code = "import sys, pipeline.cluster.worker; print({'xarray', 'zarr'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
