"""A program written against release 39bb27d, with each of its public names, keys and flags.

It must keep passing as it stands. Give a later release a file of its own.

That release wrote fixtures/39bb27d with ``vampbench run``, the overrides ``LINK`` and ``STORED``,
and ``report=false``. values.json has every variable as its ``open_results`` gave it.
"""

import json
import shutil
import warnings
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import sparse, stats
from scipy.sparse.linalg import aslinearoperator

import pipeline
from pipeline import matrices, metrics, priors, solvers, theory
from pipeline.sklearn import VampRegressor

FIXTURE = Path(__file__).parent.parent / "fixtures/39bb27d"
LINK = [
    *("m=8", "n=4", "signal=qpsk", "noise=gaussian", "solver=[lmmse,noise_vamp]", "snr=nominal"),
    *("draws=20", "cluster=inline"),
    "+metrics.missed={_target_:pipeline.metrics.missed_entries,threshold:0.8}",
]
STORED = ["snr_db=[0,6,20,30]", "trials=3", "until.errors=10"]

RNG = np.random.default_rng(0)
A, X = RNG.standard_normal((40, 12)), np.r_[2.0, -1.0, np.zeros(10)]
Y = A @ X + 0.01 * RNG.standard_normal(40)
SMALL = ["m=16", "n=24", "rho=0.9", "snr_db=30", "trials=1", "cluster=inline"]


def settings_of(results):
    return json.loads(results.attrs["settings"])


def write_table(path, values):
    """Write numbers with decimal commas, under a row and beside a column that both count."""
    pd.DataFrame(values).to_csv(path, sep=";", decimal=",")


# The Python interface.


def test_priors():
    with_moments = [
        (priors.QAM(order=4, rho=0.1, circular=False), 0, 0.9),
        (priors.AlphaStable(alpha=2, scale=2, circular=False), 0, 8),
        (
            priors.Alphabet(points=[1, 2], probabilities=[0.4, 0.6], rho=0.5, circular=False),
            0.8,
            0.76,
        ),
        (priors.BernoulliGaussian(rho=0.5, variance=2, circular=True), 0, 1),
        (priors.Binary(scale=2), 0, 4),
        (priors.Cauchy(scale=2, circular=False), 0, np.inf),
        (priors.ClassA(overlap=0.1, background=0.1, variance=2, circular=False), 0, 2),
        (priors.Gaussian(variance=2, circular=False), 0, 2),
        (
            priors.GaussianMixture(
                weights=[0.5, 0.5], variances=[1, 2], means=[0, 2], circular=False
            ),
            1,
            2.5,
        ),
        (priors.Impulsive(probability=0.1, ratio_db=20, variance=2, circular=False), 0, 2),
        (priors.Laplace(scale=2, loc=1), 1, 8),
        (priors.NonNegative(rho=0.5, scale=2), 1, 3),
        (priors.ScipyPrior(distribution=stats.logistic()), 0, np.pi**2 / 3),
        (priors.SparseOutliers(probability=0.25, variance=2, circular=False), 0, 0.5),
        (priors.StudentT(df=3, scale=2, circular=False), 0, 12),
        (priors.Uniform(low=0, high=6), 3, 3),
        (priors.fit_mixture(samples=Y, max_components=1), Y.mean(), Y.var()),
    ]
    for prior, *want in with_moments:
        values = prior.sample(rng=np.random.default_rng(0), shape=(5,))
        mean, variance = prior.denoise(r=values, var=1e-8)
        np.testing.assert_allclose(mean, values, atol=1e-3)
        assert (variance < 1e-7).all()
        assert [prior.moments().mean, prior.moments().variance] == pytest.approx(want, abs=1e-4)


def test_what_only_some_priors_have():
    assert priors.Gaussian().as_complex() == priors.Gaussian(circular=True)
    assert priors.BernoulliGaussian(0.5, 2).non_zero() == priors.Gaussian(2)
    assert priors.Alphabet([1, 2], rho=0.5).symbols.tolist() == [0, 1, 2]
    assert priors.QAM(16).axis.symbols * 10**0.5 == pytest.approx([-3, -1, 1, 3])
    assert np.array(priors.Binary(2).components).tolist() == [[0.5, 0.5], [0, 0], [-2, 2]]
    assert priors.ScipyPrior(stats.cauchy(scale=2)).scale == pytest.approx(2)
    assert repr(priors.Laplace(2, 1)) == "Laplace(scale=2, loc=1)"


def test_a_prior_of_ones_own():
    class Normal(priors.Prior):
        def sample(self, rng, shape):
            return rng.standard_normal(shape)

        def denoise(self, r, var):
            return r / (1 + var), np.broadcast_to(var / (1 + var), r.shape)

    assert pipeline.solve([[1.0]], [4.0], signal=Normal(), noise=Normal()).x == pytest.approx(
        2, 1e-3
    )


def test_a_recording_and_a_matrix_from_files():
    write_table("w.csv", Y)
    noise = priors.Recording(
        path="w.csv", max_components=1, decimal="comma", index=True, header=True
    )
    np.testing.assert_allclose(noise.sample(np.random.default_rng(0), 40), Y)
    assert noise.denoise(Y.mean(), Y.var())[1] == pytest.approx(Y.var() / 2, rel=1e-3)
    with pytest.raises(ValueError, match="40 samples"):
        noise.check(length=41)

    write_table("A.csv", A)
    one = matrices.File(path="A.csv", decimal="comma", index=True, header=True)
    assert one.shape == A.shape and one.is_fixed
    np.testing.assert_allclose(one.draw(RNG, *A.shape, False, False).dense(), A)
    np.save("stack.npy", A.reshape(8, 5, 12))
    many = matrices.File("stack.npy", axis=1)
    second = many.stored(first=1, count=1, is_complex=False, mixed=False).dense()
    np.testing.assert_array_equal(second[0], A[1::5])


def test_ensembles():
    for ensemble, shared, independent in (
        (matrices.Conditioned(condition_number=10), True, False),
        (matrices.Correlated(correlation=0.3), True, False),
        (matrices.Dct(), True, False),
        (matrices.Gaussian(), True, True),
        (matrices.LazyGaussian(), False, True),
        (matrices.Rademacher(), True, True),
    ):
        assert isinstance(ensemble, matrices.Ensemble)
        assert (ensemble.shared, ensemble.independent) == (shared, independent)
        drawn = ensemble.draw(rng=RNG, m=3, n=12, is_complex=False, mixed=False)
        assert drawn.shape == (3, 12)
        np.testing.assert_allclose(drawn.forward(A), A @ drawn.dense().T, atol=1e-12)
        assert ensemble.gains(m=3, n=12, is_complex=False)[0] == 1

    gaussian = matrices.Gaussian()
    assert gaussian.spectrum(m=3, n=12).gain == pytest.approx(1)
    assert gaussian.numbers(m=3, n=12, iterations=1) >= gaussian.entries(m=3, n=12) == 36
    stack = gaussian.draw_stack(rng=RNG, count=2, m=3, n=12, is_complex=True)
    assert gaussian.join(parts=[stack, stack]).dense().shape == (4, 3, 12)
    with pytest.raises(ValueError, match="must not exceed"):
        matrices.Dct().check(m=12, n=3)


def test_solve_with_given_priors():
    signal, seen = priors.BernoulliGaussian(0.8), []
    got = pipeline.solve(
        A=A,
        y=Y + 9 * (np.arange(40) == 0),
        weights=np.arange(40) > 0,
        signal=signal,
        noise=stats.laplace(0, 0.01),
        max_iter=200,
        tol=1e-3,
        damping=0.7,
        form="entrywise",
        precision="mixed",
        callback=seen.append,
    )
    assert isinstance(got, solvers.Estimate)
    assert (got.converged, got.form, got.signal) == (True, "entrywise", signal)
    assert got.iterations > 1 and got.noise.moments().variance == pytest.approx(2e-4)
    np.testing.assert_allclose(got.x, X, atol=0.01)
    np.testing.assert_allclose(seen[-1], got.x)
    np.testing.assert_allclose(got.w[1:], (Y - A @ got.x)[1:])
    assert 0 < got.x_var.max() < 1e-4


def test_solve_with_learned_priors():
    y = Y + 9 * (np.arange(40) == 7)
    got = solvers.solve(pd.DataFrame(A), np.c_[y, -y])
    np.testing.assert_allclose(got.x, np.c_[X, -X], atol=0.01)
    assert got.converged.all() and len(got.noise) == len(got.form) == 2
    assert np.flatnonzero(got.support[:, 0] > 0.5).tolist() == [0, 1]
    assert np.flatnonzero(got.outlier[:, 0] > 0.5).tolist() == [7]

    grouped = solvers.solve(A, Y, groups=np.arange(12) // 6)
    assert set(grouped.signal) == {0, 1}
    np.testing.assert_allclose(grouped.x, X, atol=0.01)
    for a in (sparse.csr_array(A), aslinearoperator(A)):
        free = solvers.solve(a, Y, form="matrix_free")
        assert free.converged
        np.testing.assert_allclose(free.x, X, atol=0.01)


def test_an_estimate_can_be_built():
    fields = [X, X**2, Y, True, 3, "scalar", priors.Binary(), priors.Laplace(), X != 0, Y > 9]
    by_position = solvers.Estimate(*fields)
    by_name = solvers.Estimate(
        x=X,
        x_var=fields[1],
        w=Y,
        converged=True,
        iterations=3,
        form="scalar",
        signal=fields[6],
        noise=fields[7],
        support=fields[8],
        outlier=fields[9],
    )
    names = "x x_var w converged iterations form signal noise support outlier"
    for name, value in zip(names.split(), fields, strict=True):
        assert getattr(by_position, name) is getattr(by_name, name) is value


def test_what_solve_warns_of_and_refuses():
    assert issubclass(solvers.ConvergenceWarning, UserWarning)
    with pytest.warns(solvers.ConvergenceWarning):
        assert not pipeline.solve(A, Y, max_iter=1, form="scalar").converged
    with pytest.warns(UserWarning, match="square"):
        pipeline.solve(A[:8, :8], A[8, :8])
    with pytest.raises(ValueError):
        pipeline.solve(A, Y[1:])


def test_the_regressor():
    model = VampRegressor(
        signal=priors.BernoulliGaussian(0.8),
        noise=priors.Laplace(0.01),
        fit_intercept=True,
        max_iter=200,
        tol=1e-3,
        damping=0.7,
        form="entrywise",
    ).fit(X=A, y=Y + 5 + 9 * (np.arange(40) == 0), sample_weight=1.0 * (np.arange(40) > 0))
    mean, sd = model.predict(X=A, return_std=True)
    np.testing.assert_allclose(mean, Y + 5, atol=0.05)
    assert 0.003 < sd.min() <= sd.max() < 0.03 and model.score(A, Y + 5) > 0.999
    np.testing.assert_allclose([model.intercept_, *model.coef_], [5, *X], atol=0.01)
    assert model.converged_ and model.n_iter_ > 1 and model.coef_var_.max() < 1e-4
    assert model.noise_.moments().variance == pytest.approx(2e-4)


def test_theory():
    unit = priors.Gaussian()
    got = theory.state_evolution(signal=unit, noise=unit, delta=1, spectrum=[1], max_iter=9)
    assert isinstance(got, theory.Prediction) and got.converged
    errors = [got.nmse, got.nmse_path[-1], got.nrmse**2, got.nrmse_path[-1] ** 2]
    assert errors == pytest.approx([0.5] * 4)
    assert theory.Prediction(nrmse=1, nmse=2, converged=True, nrmse_path=X, nmse_path=Y).nmse == 2
    assert pipeline.state_evolution is theory.state_evolution
    assert pipeline.recovery_threshold is theory.recovery_threshold
    assert theory.recovery_threshold(signal=unit) == pytest.approx(1)


def test_solver_classes():
    own = solvers.Vamp(signal="learn", noise=priors.Laplace(), form="auto", damping=0.5)
    assert (own.signal, own.noise, own.form, own.damping) == (
        "learn",
        priors.Laplace(),
        "auto",
        0.5,
    )
    assert solvers.Gamp(damping=0.5).damping == 0.5
    plain = (
        solvers.Auto(),
        solvers.Lasso(),
        solvers.Lmmse(),
        solvers.Oracle(),
        solvers.RobustLasso(),
    )
    assert list(map(repr, plain)) == ["Auto()", "Lasso()", "Lmmse()", "Oracle()", "RobustLasso()"]


def test_drawn_problems_and_the_metrics():
    cell = ["m=16", "n=24", "rho=0.5", "snr_db=10", "noise=laplace", "draws=3"]
    problem = pipeline.draw_problem(overrides=cell, trial=2, draw=1)
    np.testing.assert_array_equal(pipeline.draw_problem(cell, 2).A[1], problem.A)
    np.testing.assert_allclose(problem.y, problem.A @ problem.x + problem.w)
    assert np.sum((problem.y - problem.w) ** 2) / np.sum(problem.w**2) == pytest.approx(10)
    assert problem.signal == priors.BernoulliGaussian(0.5) and problem.noise.moments().variance > 0
    zeros, ones = int((problem.x == 0).sum()), np.ones(24)
    assert metrics.false_entries(x_hat=ones, problem=problem, threshold=0.1) == zeros
    assert metrics.false_entries(ones, problem, threshold=99) == 0
    assert metrics.missed_entries(x_hat=0 * ones, problem=problem, threshold=0.1) == 24 - zeros


# The config.


def test_every_noise():
    np.save("w.npy", Y)
    labels = [
        "gaussian",
        "laplace",
        "binary",
        "uniform",
        "impulsive",
        "sparse_outliers",
        "class_a",
        "student_t",
        "cauchy",
        "alpha_stable",
        "recording",
    ]
    given = {
        "noises.laplace.loc": 0.5,
        "noises.impulsive.probability": 0.2,
        "noises.impulsive.ratio_db": 20,
        "noises.sparse_outliers.probability": 0.2,
        "noises.class_a.overlap": 0.2,
        "noises.class_a.background": 0.1,
        "noises.student_t.df": 4,
        "noises.alpha_stable.alpha": 1.8,
    }
    overrides = [*SMALL, f"noise=[{','.join(labels)}]", "noises.recording.path=w.npy"]
    overrides += ["solver=noise_vamp", "matrix=correlated", *(f"{k}={v}" for k, v in given.items())]
    results = pipeline.run(overrides=overrides, client=None)
    assert results.noise.values.tolist() == labels
    assert results.status.isin([1, 2]).all() and (results.nrmse < 0.1).all()
    recorded = settings_of(results)
    assert given.items() <= recorded.items()
    for label in labels:
        name = label.title().replace("_", "")
        assert recorded[f"noises.{label}._target_"] == f"pipeline.priors.{name}"


def test_every_solver_and_setting():
    targets = {
        **dict.fromkeys(["vamp", "noise_vamp", "blind_vamp", "entrywise_vamp"], "Vamp"),
        **{"auto_vamp": "Auto", "gamp": "Gamp", "lmmse": "Lmmse", "oracle": "Oracle"},
        **{"lasso": "Lasso", "robust_lasso": "RobustLasso"},
    }
    given = {
        **{"seed": 1, "max_iter": 60, "tol": 0.01, "precision": "double", "history": True},
        **{"solvers.gamp.damping": 0.7, "solvers.entrywise_vamp.form": "auto"},
        **{"solvers.blind_vamp.signal": "learn", "solvers.blind_vamp.noise": "learn"},
    }
    overrides = [*SMALL, "noise=gaussian", f"solver=[{','.join(targets)}]", "out=all"]
    overrides += ["solvers.vamp.noise=laplace", "cluster.threads=1", "cluster.cell_timeout=600"]
    results = pipeline.run([*overrides, *(f"{key}={value}" for key, value in given.items())])
    assert results.nrmse.dims == ("noise", "snr_db", "rho", "solver", "trial")
    assert results.status.isin([1, 2]).all() and (results.nrmse < 0.1).all()
    assert results.nrmse_history.sizes["iteration"] == 60
    assert 0 < results.nrmse_theory.sel(solver="noise_vamp").item() < 0.1
    recorded = settings_of(results)
    assert given.items() <= recorded.items()
    assert recorded["solvers.vamp.noise._target_"] == "pipeline.priors.Laplace"
    for label, name in targets.items():
        assert recorded[f"solvers.{label}._target_"] == f"pipeline.solvers.{name}"


@pytest.mark.parametrize(
    ("overrides", "signal", "holds"),
    [
        (
            "matrix=gaussian signal=bernoulli_gaussian signal.variance=4 complex=true",
            priors.BernoulliGaussian(0.5, 4, circular=True),
            np.iscomplexobj,
        ),
        (
            "matrix=conditioned matrix.condition_number=9 signal=non_negative signal.scale=2",
            priors.NonNegative(0.5, 2),
            lambda a: np.isclose(np.linalg.cond(a), 9),
        ),
        (
            "matrix=correlated matrix.correlation=0.999 signal=binary signal.points=[-2,2]",
            priors.Alphabet([-2, 2], rho=0.5),
            lambda a: np.corrcoef(a.T)[0, 1] > 0.9,
        ),
        (
            "matrix=dct signal=qpsk",
            priors.QAM(4, 0.5),
            lambda a: np.allclose(a @ a.conj().T, np.eye(8)),
        ),
        (
            "matrix=rademacher signal=qam16 signal.order=64",
            priors.QAM(64, 0.5),
            lambda a: np.allclose(abs(a), 12**-0.5),
        ),
        (
            "matrix=lazy_gaussian solver=vamp",
            priors.BernoulliGaussian(0.5),
            lambda a: 0.5 < 12 * a.var() < 2,
        ),
        (
            "matrix=file matrix.path=A.csv matrix.axis=0 matrix.decimal=comma matrix.index=true"
            " matrix.header=true",
            priors.BernoulliGaussian(0.5),
            lambda a: np.allclose(a, A[:8]),
        ),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_every_matrix_and_signal(overrides, signal, holds):
    write_table("A.csv", A[:8])
    cell = ["m=8", "n=12", "rho=0.5", "snr_db=10", "noise=gaussian"]
    problem = pipeline.draw_problem([*cell, *overrides.split()])
    assert problem.signal == signal and holds(problem.A)


BATCH = {
    **{"workers": 8, "cores": 2, "memory": "1GB", "walltime": "00:10:00", "queue": "a"},
    **{"account": "b", "threads": 2, "timeout": 9, "cell_timeout": 5},
}
CLUSTERS = {
    "inline": {"threads": 2, "cell_timeout": 5},
    "local": {"workers": 1, "threads": 2, "timeout": 9, "address": None, "cell_timeout": 5},
    "scheduler": {
        "address": "a",
        "scheduler_file": "b",
        "threads": 2,
        "timeout": 9,
        "cell_timeout": 5,
    },
    "slurm": BATCH,
    "pbs": BATCH,
}


@pytest.mark.parametrize(
    ("overrides", "cluster", "want"),
    [
        ("experiment=paper", "inline", {"noise": ["laplace", "binary"], "m": 500, "n": 1000}),
        ("experiment=ber", "local", {"m": 8, "n": 4, "snr": "nominal"}),
        ("experiment=conditioning matrix.condition_number=9", "scheduler", {"snr_db": [30]}),
        ("experiment=convergence", "slurm", {"history": True}),
        ("experiment=donoho_tanner m=80", "pbs", {"n": 400, "snr_db": [np.inf]}),
        ("experiment=heavy_tails", "inline", {"m": 250, "max_iter": 300}),
        ("experiment=large_scale", "inline", {"n": 10**6}),
        (
            "experiment=mismatch solvers.assume_laplace.noise=cauchy"
            " solvers.assume_student_t.noise=uniform",
            "inline",
            {"noise": ["gaussian", "laplace", "impulsive"]},
        ),
        ("experiment=phase_transition", "inline", {"noise": ["binary"]}),
        ("experiment=qam solvers.learned_noise.noise=gaussian", "inline", {"m": 256, "n": 128}),
        ("experiment=rivals", "inline", {"noise": ["laplace", "impulsive"]}),
        (
            "experiment=support metrics.missed.threshold=0.2 metrics.spurious.threshold=0.3",
            "inline",
            {"noise": ["impulsive"]},
        ),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_every_experiment_and_cluster(cli, overrides, cluster, want):
    keys = {"kind": cluster, **CLUSTERS[cluster]}
    given = [f"cluster.{key}={json.dumps(value)}" for key, value in keys.items()]
    if CLUSTERS[cluster] is BATCH:
        given, keys["options"] = [*given, "+cluster.options.interface=lo"], {"interface": "lo"}
    status, output, errors = cli(
        "run", "--cfg", "job", "--resolve", *overrides.split(), f"cluster={cluster}", *given
    )
    assert status == 0, errors
    config = yaml.safe_load(output)
    assert {key: config[key] for key in want} == want
    assert {key: config["cluster"][key] for key in keys} == keys
    for key, value in (each.split("=") for each in overrides.split()[1:]):
        assert str(reduce(getitem, key.split("."), config)) == value


def test_a_changed_file_and_a_rule_of_precision():
    overrides = ["matrix=file", "matrix.path=A.npy", "noise=gaussian", "solver=lmmse", "rho=0.5"]
    overrides += ["snr_db=10", "trials=40", "until.precision=0.5", "cluster=inline", "out=run"]
    np.save("A.npy", A)
    first = pipeline.run(overrides)
    assert first.stopped.item() == 2 and first.trials_needed.item() < 40
    np.save("A.npy", A[::-1])
    with pytest.raises(ValueError, match="on_change"):
        pipeline.run([*overrides, "on_change=refuse"])
    assert pipeline.run([*overrides, "on_change=keep"]).nrmse.equals(first.nrmse)
    np.save("A.npy", -A)
    assert not pipeline.run([*overrides, "on_change=recompute"]).nrmse.equals(first.nrmse)


@pytest.mark.slow
def test_a_running_cluster():
    from distributed import Client

    common = [*SMALL[:-1], "noise=gaussian"]
    want = pipeline.run([*common, "cluster=inline", "out=inline"]).nrmse
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, protocol="tcp", host="127.0.0.1", **options) as client:
        assert pipeline.run([*common, "out=client"], client=client).nrmse.equals(want)
        by_address = ["cluster=scheduler", f"cluster.address={client.scheduler.address}"]
        assert pipeline.run([*common, *by_address, "out=address"]).nrmse.equals(want)


# The command.


def test_the_flags_of_run_status_merge_and_report(cli):
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/a.yaml").write_text(
        "# @package _global_\n"
        "hydra: {mode: MULTIRUN, sweeper: {params: {seed: '0,1'}}}\n"
        "noise: gaussian\n"
        "solver: [vamp, lmmse]"
    )
    assert cli("--version")[1].startswith("vampbench 0.")
    assert cli("run", "-c", "job", "-p", "m", "-m", "m=3")[1] == "{m: 3}\n"
    assert cli("run", "--cfg", "job", "--package", "m", "-cd", "own")[1] == "{m: 500}\n"
    for flag in ("-cn", "--config-name"):
        assert cli("run", flag, "a")[0] == 2
    command = ["run", "--multirun", "--config-dir", "own", "experiment=a", "report=false"]
    assert cli(*command, *SMALL, "matrix=correlated", "out=run")[0] == 0
    assert cli("status", "run/seed=0", "run/seed=1")[1].count("done     2") == 2
    both = pipeline.open_results("run/seed=0", "run/seed=1")
    assert both.seed.values.tolist() == [0, 1]

    shutil.copytree("run/seed=0", "copy")
    assert cli("merge", "run/seed=0", "copy", "--out", "joined")[0] == 0
    joined = pipeline.open_results(path="joined").nrmse
    np.testing.assert_array_equal(joined, both.nrmse.sel(seed=0))

    flags = (
        "--out o --metric nmse --x rho --statistic median --baseline lmmse --pool seed"
        " --select noise=gaussian --name vamp=Proposed --no-title"
    )
    assert cli("report", "run", *flags.split())[0] == 0
    assert "Proposed" in Path("o/summary.tex").read_text("utf-8")
    assert "Proposed" in Path("o/report.html").read_text("utf-8")
    assert {path.suffix for path in Path("o/figures").glob("nmse-*")} == {".pdf", ".png", ".svg"}
    summary = pd.read_csv("o/summary.csv").set_index("solver")
    assert summary.nmse_mean["vamp"] == pytest.approx(
        both.nmse.sel(solver="vamp").mean().item(), 1e-4
    )


@pytest.mark.parametrize("command", ["", "run", "report", "status", "merge", "solve"])
def test_help(cli, capsys, command):
    for flag in ("-h", "--help"):
        with pytest.raises(SystemExit, match="0"):
            cli(*command.split(), flag)
        assert capsys.readouterr().out.startswith(f"usage: vampbench {command}")


@pytest.mark.usefixtures("svg_only")
def test_the_flags_of_solve_on_two_files(cli):
    np.savez("data.npz", Phi=A)
    np.savetxt("y.csv", Y)
    Path("x.npy").touch()
    flags = (
        "--out x.npy --full --force --plot x.svg --signal BernoulliGaussian(0.8)"
        " --noise laplace:scale=0.01 --form scalar --max-iter 99 --tol 0.001 --damping 0.8"
        " --decimal point --index no --header no"
    )
    assert cli("solve", "data.npz:Phi", "y.csv", *flags.split())[0] == 0
    np.testing.assert_allclose(np.load("x.npy"), np.c_[X, 0 * X], atol=0.01)
    assert "<svg" in Path("x.svg").read_text("utf-8")


def test_the_flags_of_solve_on_one_table(cli):
    table = pd.DataFrame(A[:, :4], columns=list("abcd")).assign(level=Y + 5)
    with pd.ExcelWriter("data.xlsx") as book:
        table[::-1].assign(level=0).to_excel(book, sheet_name="old", index=False)
        table.to_excel(book, sheet_name="new", index=False)
    flags = "--sheet new --target level --drop c,d --intercept --table x.csv --out x.npz"
    assert cli("solve", "data.xlsx", *flags.split())[0] == 0
    saved, named = np.load("x.npz"), pd.read_csv("x.csv")
    assert {"x", "x_var", "w", "outliers", "converged", "iterations"} <= set(saved)
    np.testing.assert_allclose(saved["x"], [2, -1, 5], atol=0.01)
    assert named.columns.tolist() == ["name", "estimate", "sd", "support"]
    assert named.name.tolist() == ["a", "b", "intercept"]
    np.testing.assert_allclose(named.estimate, saved["x"], rtol=1e-5)


# Its store, which has draws, a stopping rule and a metric.


@pytest.fixture
def stored():
    """Copy the store to the folder run, and open it with no warning of lost values."""
    shutil.copytree(FIXTURE, "run")
    with warnings.catch_warnings(action="error", category=UserWarning):
        return pipeline.open_results("run")


def test_its_store_opens_whole(stored):
    values = json.loads((FIXTURE / "values.json").read_text("utf-8"))
    assert {"ber", "ber_var", "missed", "stopped", "trials_needed"} <= set(values)
    for name, want in values.items():
        np.testing.assert_array_equal(stored[name].values.ravel().tolist(), want, err_msg=name)
    assert set(stored.stopped.values.ravel()) == {1, 3, 4} and stored.missed.max() > 0


@pytest.mark.usefixtures("svg_only")
def test_its_store_reports(cli, stored):
    assert cli("report", "run", "--metric", "missed")[0] == 0
    assert list(Path("run/figures").glob("missed-*.svg"))
    summary = pd.read_csv("run/summary.csv").set_index(["snr_db", "solver"])
    point = stored.sel(snr_db=6, solver="lmmse")
    for name in ("ber", "missed"):
        assert summary[f"{name}_mean"][6, "lmmse"] == pytest.approx(point[name].mean().item(), 1e-4)


def test_its_store_resumes_with_nothing_to_do(stored):
    again = pipeline.run([*LINK, *STORED, "out=run"])
    for name in stored.data_vars:  # seconds would differ in any cell that was solved again
        assert again[name].equals(stored[name]), name


def test_its_store_extends_to_what_a_direct_run_gives(stored):
    wider = [*LINK, "snr_db=[0,3,6,20,30]", "trials=5", "until.errors=25"]
    extended, direct = (pipeline.run([*wider, f"out={out}"]) for out in ("run", "direct"))
    was_solved = stored.status.isin([1, 2])
    assert extended.status.isin([1, 2]).sum() > was_solved.sum()
    for name in ("nrmse", "ber", "missed", "seconds"):
        assert extended[name].sel(stored.coords).where(was_solved).equals(stored[name]), name
    for name in ("status", "stopped", "trials_needed", "ser", "ber", "fer", "missed"):
        np.testing.assert_allclose(extended[name], direct[name], rtol=1e-6, err_msg=name)
    for name in ("nrmse", "nmse", "nrmse_theory", "ser_theory"):  # to the solver's tolerance
        np.testing.assert_allclose(extended[name], direct[name], 5e-3, 1e-6, err_msg=name)
