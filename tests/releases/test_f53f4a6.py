"""A program written against release f53f4a6, with each of its public names, keys and flags.

It must keep passing as it stands. Give a later release a file of its own.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import pipeline
from pipeline import matrices, priors, solvers, theory
from pipeline.sklearn import VampRegressor

FIXTURE = Path(__file__).parent.parent / "fixtures/format_1"
RNG = np.random.default_rng(0)
A, X = RNG.standard_normal((40, 12)), np.r_[2.0, -1.0, np.zeros(10)]
Y = A @ X + 0.01 * RNG.standard_normal(40)
NOISES = (
    "gaussian,laplace,binary,uniform,impulsive,sparse_outliers,"
    "class_a,student_t,cauchy,alpha_stable"
)
SOLVERS = "vamp,noise_vamp,blind_vamp,entrywise_vamp,auto_vamp,gamp,lasso,robust_lasso,oracle"
SMALL = ["m=16", "n=24", "rho=0.9", "snr_db=20", "trials=1", "cluster=inline"]


def test_priors():
    every = [
        priors.QAM(order=4, rho=0.1),
        priors.AlphaStable(alpha=1.5, scale=2, circular=False),
        priors.Alphabet(points=[1, 2], probabilities=[0.4, 0.6], rho=0.1),
        priors.BernoulliGaussian(rho=0.5, variance=2, circular=True),
        priors.Binary(scale=2),
        priors.Cauchy(scale=2, circular=False),
        priors.ClassA(overlap=0.1, background=0.1, variance=2, circular=False),
        priors.Gaussian(variance=2, circular=False),
        priors.GaussianMixture(weights=[0.5, 0.5], variances=[1, 2], means=[0, 1], circular=False),
        priors.Impulsive(probability=0.1, ratio_db=20, variance=2, circular=False),
        priors.Laplace(scale=2, loc=1),
        priors.NonNegative(rho=0.5, scale=2),
        priors.ScipyPrior(distribution=stats.logistic()),
        priors.SparseOutliers(probability=0.5, variance=2, circular=False),
        priors.StudentT(df=3, scale=2, circular=False),
        priors.Uniform(low=0, high=1),
        priors.fit_mixture(samples=Y, max_components=2),
    ]
    for prior in every:
        values = prior.sample(rng=np.random.default_rng(0), shape=(5,))
        mean, variance = prior.denoise(r=values, var=1e-8)
        np.testing.assert_allclose(mean, values, atol=1e-3)
        assert (variance < 1e-7).all()
        assert prior.moments().variance > 0
    assert callable(priors.Prior.denoise)


def test_solve_and_the_regressor():
    options = {"max_iter": 200, "tol": 1e-3, "damping": 0.7, "form": "entrywise"}
    given = {"signal": priors.BernoulliGaussian(0.8), "noise": stats.laplace(0, 0.01)}
    got = pipeline.solve(A=A, y=Y, precision="mixed", **given, **options)
    assert isinstance(got, solvers.Estimate)
    assert (got.converged, got.form, got.signal) == (True, "entrywise", given["signal"])
    assert got.iterations > 1 and got.noise.moments().variance == pytest.approx(2e-4)
    np.testing.assert_allclose(got.x, X, atol=0.01)
    np.testing.assert_allclose(got.w, Y - A @ got.x)
    fields = ("x", "x_var", "w", "converged", "iterations", "form", "signal", "noise")
    assert solvers.Estimate(*(getattr(got, name) for name in fields)).x_var.shape == (12,)
    with pytest.warns(solvers.ConvergenceWarning):
        solvers.solve(A, Y, max_iter=1, form="scalar")

    model = VampRegressor(fit_intercept=True, **given, **options).fit(X=A, y=Y + 5)
    np.testing.assert_allclose(model.predict(X=A), Y + 5, atol=0.05)
    np.testing.assert_allclose([model.intercept_, *model.coef_], [5, *X], atol=0.01)
    assert model.converged_ and model.n_iter_ > 1 and model.coef_var_.max() < 1e-4
    assert model.noise_.moments().variance == pytest.approx(2e-4)


def test_theory():
    signal, noise = priors.Gaussian(), priors.Gaussian(1)
    got = theory.state_evolution(signal=signal, noise=noise, delta=1, spectrum=[1], max_iter=9)
    assert isinstance(got, theory.Prediction)
    assert got.converged
    assert [got.nmse, got.nmse_path[-1], got.nrmse**2, got.nrmse_path[-1] ** 2] == pytest.approx(
        [0.5] * 4
    )
    assert pipeline.state_evolution is theory.state_evolution
    assert pipeline.recovery_threshold is theory.recovery_threshold
    assert theory.recovery_threshold(signal=signal) == pytest.approx(1)


def test_matrices_and_solvers():
    for ensemble in (
        matrices.Conditioned(condition_number=10),
        matrices.Correlated(correlation=0.3),
        *(matrices.Dct(), matrices.Gaussian(), matrices.LazyGaussian(), matrices.Rademacher()),
    ):
        assert isinstance(ensemble, matrices.Ensemble)
        assert ensemble.draw(rng=RNG, m=3, n=5, is_complex=False, mixed=False).dense().shape == (
            3,
            5,
        )
    assert (
        solvers.Vamp(signal="learn", noise=priors.Laplace(), form="auto", damping=0.5).form
        == "auto"
    )
    assert solvers.Gamp(damping=0.5).damping == 0.5


def test_every_label_and_target():
    noises = pipeline.run(overrides=[*SMALL, f"noise=[{NOISES}]", "out=a"], client=None)
    others = pipeline.run([*SMALL, "noise=laplace", f"solver=[{SOLVERS}]", "out=b"])
    assert noises.status.isin([1, 2]).all() and others.status.isin([1, 2]).all()
    recorded = json.loads(others.attrs["settings"])
    assert {
        value
        for key, value in recorded.items()
        if key.startswith("solvers.") and key.count(".") == 2 and key.endswith("_target_")
    } == {
        f"pipeline.solvers.{name}"
        for name in ("Vamp", "Auto", "Gamp", "Lasso", "RobustLasso", "Oracle")
    }
    assert pipeline.open_results("a", "b").sizes["store"] == 2


@pytest.mark.parametrize(
    "overrides",
    [
        "experiment=paper seed=1 complex=true max_iter=9 tol=0.1 precision=double history=true"
        " out=x report=false matrix=lazy_gaussian signal=qpsk cluster=local cluster.workers=1"
        " cluster.threads=2 cluster.timeout=9 cluster.address=null",
        "experiment=heavy_tails matrix=dct signal=non_negative cluster=scheduler cluster.address=a"
        " cluster.scheduler_file=b noises.impulsive.probability=0.2 noises.impulsive.ratio_db=9",
        "experiment=mismatch matrix=correlated matrix.correlation=0.1 signal=binary cluster=slurm"
        " cluster.cores=2 cluster.memory=1GB cluster.walltime=00:10:00 cluster.queue=a"
        " cluster.account=b +cluster.options.interface=lo",
        "experiment=qam matrix=rademacher signal=qam16 cluster=pbs solvers.gamp.damping=0.5",
        "experiment=rivals matrix=conditioned matrix.condition_number=9 noises.laplace.loc=1",
        "experiment=phase_transition matrix=gaussian signal=bernoulli_gaussian",
        *(f"experiment={name}" for name in ("conditioning", "convergence", "large_scale")),
    ],
)
def test_every_key_and_group(cli, overrides):
    status, output, errors = cli("run", "--cfg", "job", "--resolve", *overrides.split())
    assert status == 0, errors
    assert {"noise", "snr_db", "rho", "solver", "trials"} <= set(next(yaml.safe_load_all(output)))


@pytest.mark.usefixtures("svg_only")
def test_the_flags_of_run_report_and_status(cli):
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/a.yaml").write_text(
        "# @package _global_\n"
        "hydra: {mode: MULTIRUN, sweeper: {params: {seed: '0,1'}}}\n"
        "noise: laplace"
    )
    assert cli("--version")[1].startswith("vampbench 0.")
    assert cli("run", "-c", "job", "-p", "m", "-m", "m=3")[1] == "{m: 3}\n"
    assert cli("run", "--cfg", "job", "--package", "m", "-cd", "own")[1] == "{m: 500}\n"
    command = ["--multirun", "--config-dir", "own", "experiment=a", "out=run", "report=false"]
    assert cli("run", *command, *SMALL)[0] == 0
    assert cli("status", "run/seed=0", "run/seed=1")[1].count("done     2") == 2
    flags = (
        "--out o --metric nmse --x seed --statistic median --baseline noise_vamp --select rho=0.9"
    )
    assert cli("report", "run", *flags.split())[0] == 0
    assert {"report.html", "summary.csv", "summary.tex", "figures"} <= {
        p.name for p in Path("o").iterdir()
    }


@pytest.mark.usefixtures("svg_only")
def test_the_flags_of_solve(cli):
    np.savez("data.npz", Phi=A)
    np.savetxt("y.csv", Y)
    flags = (
        "--full --plot x.svg --force --signal BernoulliGaussian(0.8) --noise laplace:scale=0.01"
        " --form scalar --max-iter 99 --tol 0.001 --damping 0.8 --decimal point --index no"
        " --header no"
    )
    assert cli("solve", "data.npz:Phi", "y.csv", "--out", "x.npz", *flags.split())[0] == 0
    saved = np.load("x.npz")
    assert {"x", "x_var", "w", "outliers", "converged", "iterations"} <= set(saved)
    assert saved["outliers"].dtype == bool
    np.testing.assert_allclose(saved["x"], X, atol=0.01)


def test_its_store_opens_and_extends_with_the_same_problems():
    shutil.copytree(FIXTURE, "run")
    old = pipeline.open_results(path="run")
    np.testing.assert_array_equal(old.nrmse.values.ravel(), np.loadtxt(FIXTURE / "nrmse.txt"))
    made_with = [
        "m=20",
        "n=40",
        "signal=binary",
        "rho=0.5",
        "history=true",
        "max_iter=30",
        "cluster=inline",
    ]
    wider = pipeline.run([*made_with, "snr_db=[0,5,10]", "trials=3", "out=run"])
    assert wider.sel(old.coords).equals(old)
    assert wider.status.size == 36 and wider.status.isin([1, 2]).all()
    again = pipeline.run([*made_with, "snr_db=[0,10]", "trials=2", "out=again"])
    first = {"iteration": 1}  # before rounding on another processor can have grown
    np.testing.assert_allclose(
        again.nrmse_history.sel(first), old.nrmse_history.sel(first), rtol=1e-3
    )
