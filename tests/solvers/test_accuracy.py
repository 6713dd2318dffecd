"""Whole sweeps against theory, against double precision, and against each other."""

import numpy as np
import pytest
import yaml
from scipy.optimize import linprog, minimize
from sklearn.linear_model import Lasso as Reference
from support import ROOT, model_of, sweep, tiny

from pipeline.inference.problem import Problem, Stopping
from pipeline.matrices.dense import Dense
from pipeline.simulation.problems import Block, ProblemSet
from pipeline.solvers import Lasso, RobustLasso
from pipeline.solvers.base import Truth

slow = pytest.mark.slow
CATALOGUE = yaml.safe_load((ROOT / "conf/catalogue.yaml").read_text())
NOISES = ",".join(name for name in CATALOGUE["noises"] if name != "recording")  # it needs a file


def mean_and_error(values):
    return values.mean("trial"), values.std("trial", ddof=1) / values.sizes["trial"] ** 0.5


@pytest.mark.parametrize("trials", [12, pytest.param(100, marks=slow)])
def test_the_papers_experiment(trials):
    results = sweep(f"trials={trials}")
    mean, error = mean_and_error(results.nrmse.sel(noise="laplace"))
    assert (abs(mean - results.nrmse_theory.sel(noise="laplace")) < 3.5 * error).all()
    exact = results.nrmse.sel(noise="binary", solver="noise_vamp") < 1e-6
    assert (exact.mean("trial") >= 0.99).all()
    assert (results.status == 1).all()


@slow
@pytest.mark.parametrize("matrix", ["gaussian", "conditioned"])
def test_early_stopping_and_mixed_precision_move_no_mean(matrix):
    common = [f"matrix={matrix}", "trials=12", "snr_db=[-10,0,10,20,40,60,80]"]
    quick = sweep(*common).nrmse.mean("trial")
    full = sweep(*common, "out=full", "tol=0", "precision=double").nrmse.mean("trial")
    moved = abs(quick / full - 1).where(full > 1e-6)
    print(f"{matrix}: largest move {float(moved.max()):.3%}")
    assert moved.max() < 1e-3
    assert quick.where(full < 1e-6).max() < 1e-6


@slow
def test_learning_comes_within_one_db_of_the_true_priors():
    noises = "noise=[gaussian,laplace,impulsive,student_t,cauchy]"
    results = sweep(
        "m=250", "n=500", "snr_db=10", "trials=50", noises, "solver=[vamp,noise_vamp,blind_vamp]"
    )
    db = 10 * np.log10(results.nmse.median("trial").squeeze())
    print(db.to_pandas().round(2))
    assert (db.sel(solver="blind_vamp") - db.sel(solver="noise_vamp") < 1).all()
    impulsive = db.sel(noise="impulsive")
    assert (
        impulsive.sel(solver="vamp") - impulsive.sel(solver=["noise_vamp", "blind_vamp"]) > 18
    ).all()


@pytest.mark.parametrize(
    ("m", "trials"),
    [
        (20, 1),
        pytest.param(20, 20, marks=slow),
        pytest.param(100, 5, marks=slow),
        pytest.param(250, 2, marks=slow),
    ],
)
def test_every_noise_gives_finite_estimates_with_no_warning(m, trials):
    grid = [
        "snr_db=[-10,10,30,60]",
        "rho=[0.5,0.9,0.99]",
        "solver=[vamp,noise_vamp,blind_vamp,gamp]",
    ]
    results = sweep(f"m={m}", f"n={2 * m}", f"trials={trials}", f"noise=[{NOISES}]", *grid)
    print(
        f"m={m}: not converged",
        (results.status == 2).mean(["noise", "snr_db", "rho", "trial"]).values,
    )
    assert np.isfinite(results.nrmse).all()
    assert results.status.isin([1, 2]).all()
    assert ((results.iterations < 100) | (results.status == 2)).mean() > 0.99


@slow
@pytest.mark.parametrize(("matrix", "m"), [("gaussian", 2000), ("conditioned", 1000)])
def test_large_problems_sit_on_theory(matrix, m):
    noises = "noise=[gaussian,laplace,uniform,impulsive]"
    size = f"m={m}", f"n={2 * m}"
    results = sweep(*size, f"matrix={matrix}", noises, "snr_db=[0,10,20]", "trials=15")
    mean, error = mean_and_error(results.nrmse)
    gap = abs(mean - results.nrmse_theory)
    print(
        f"{matrix}: largest gap {float((gap / mean).max()):.1%},"
        f" {float((gap / error).max()):.1f} standard errors"
    )
    assert ((gap < 0.03 * mean) | (gap < 3 * error)).all()


@slow
@pytest.mark.parametrize(
    "settings",
    [
        ["matrix=dct", "m=4000", "n=8000", "noise=[laplace,impulsive,cauchy]"],
        ["matrix=lazy_gaussian", "m=1500", "n=3000", "signal=non_negative", "noise=uniform"],
        ["matrix=lazy_gaussian", "m=1000", "n=2000", "complex=true", "noise=[class_a,student_t]"],
        ["matrix=rademacher", "m=600", "n=300", "signal=qam16", "snr_db=-8", "noise=impulsive"],
        ["m=400", "n=500", "signal=binary", "snr_db=3", "noise=laplace"],
    ],
)
def test_other_signals_and_matrices_sit_on_theory(settings):
    results = sweep("snr_db=10", "trials=10", "solver=noise_vamp", *settings)
    mean, error = mean_and_error(results.nrmse)
    assert (abs(mean - results.nrmse_theory) < 3 * error + 0.02 * mean).all()


@slow
def test_gamp_agrees_on_independent_entries_and_fails_on_conditioned_ones():
    common = [
        "m=250",
        "n=500",
        "noise=[laplace,impulsive]",
        "solver=[noise_vamp,gamp]",
        "trials=20",
    ]
    mean, error = mean_and_error(sweep(*common, "snr_db=[0,20]").nrmse)
    assert (abs(mean.diff("solver")) < 0.5 * error.min("solver")).all()
    hard = sweep(*common, "snr_db=20", "out=hard", "matrix=conditioned")
    assert (hard.status.sel(solver="gamp") == 2).all()
    assert (hard.status.sel(solver="noise_vamp") == 1).mean() > 0.9
    assert np.isnan(hard.nrmse_theory.sel(solver="gamp")).all()


@pytest.mark.slow
def test_the_rivals_rank_as_they_must():
    order = ["oracle", "noise_vamp", "robust_lasso", "lasso"]
    results = sweep(
        "m=80", "n=160", "noise=impulsive", "snr_db=-5", "trials=8", f"solver=[{','.join(order)}]"
    )
    assert (results.nrmse.mean("trial").diff("solver") > 0).all()
    assert np.isfinite(results.nrmse_theory).values.ravel().tolist() == [False, True, False, False]


def test_the_lassos_find_their_best_penalty():
    rng = np.random.default_rng(0)
    a, x = rng.standard_normal((30, 12)), np.r_[2.0, -1.0, np.zeros(10)]
    w = 0.2 * rng.standard_normal(30) + 8 * (np.arange(30) % 10 == 0)
    y = a @ x + w
    given = Dense(a), [Problem(y, None, None)], [Truth(x, w, None, None)], Stopping(1, 0)
    lasso, robust = (solver.solve_batch(*given).x[0] for solver in (Lasso(), RobustLasso()))

    def huber_lasso(penalty, threshold):
        def cost(parts):
            size = np.abs(y - a @ (parts[:12] - parts[12:]))
            core = np.minimum(size, threshold)
            return (core * (size - core / 2)).sum() + penalty * parts.sum()

        parts = minimize(cost, np.zeros(24), bounds=[(0, None)] * 24).x
        return parts[:12] - parts[12:]

    def best(estimates):
        return min(np.linalg.norm(a @ (each - x)) for each in estimates)

    assert best([lasso]) < 1.02 * best(
        Reference(p, fit_intercept=False).fit(a, y).coef_ for p in np.geomspace(0.01, 3, 60)
    )
    assert best([robust]) < 1.1 * best(
        huber_lasso(p, t) for p in (0.3, 1, 3) for t in (0.05, 0.15, 0.5)
    )


def test_the_lasso_recovers_whatever_basis_pursuit_does():
    settings = ["rho=0.8", "noise=gaussian", "snr_db=200", "solver=lasso", "trials=20"]
    ours, model = sweep(*tiny(*settings)).nrmse.values.ravel() < 1e-6, model_of(*settings)
    theirs = []
    for number in range(20):
        trial = ProblemSet(model, [Block(number)])
        a, ([x], [clean], _) = trial.matrix.dense(), trial.signal(0.8)
        parts = linprog(np.ones(80), A_eq=np.c_[a, -a], b_eq=clean).x
        theirs.append(np.allclose(parts[:40] - parts[40:], x, atol=1e-6))
    assert 5 < sum(theirs) < 20
    assert ours[theirs].all()
