"""The problems of a sweep have the stated distribution and SNR, whatever ``draws`` is."""

import re
from pathlib import Path

import numpy as np
import own_models
import pytest
from support import model_of, sweep

from pipeline import draw_problem
from pipeline.config.jobs import plan_jobs
from pipeline.report import intervals
from pipeline.simulation import problems
from pipeline.simulation.trial import run_cells

CELL = ["m=8", "n=4", "noise=gaussian", "snr_db=10", "solver=lmmse"]
SIGNALS = [
    "signal=bernoulli_gaussian rho=0.9",
    "signal=non_negative rho=0.8",
    "signal=binary signal.points=[0,1] rho=0",
    "signal=qpsk rho=0.7",
    "~signal +signal._target_=own_models.TwoSparse",
    "~signal +signal._target_=own_models.TwoSparseSubclass rho=0.9",
    "~signal +signal._target_=own_models.Level",
]
NOISES = [
    *("noise=gaussian", "noise=impulsive", "noise=sparse_outliers", "noise=binary"),
    "noise=own +noises.own._target_=own_models.Burst",
    "noise=own +noises.own._target_=own_models.TwoSparse",
    "noise=recording noises.recording.path=w.npy +noises.recording.max_components=1",
]
MATRICES = [
    *("matrix=gaussian", "matrix=correlated", "matrix=conditioned", "matrix=dct"),
    "matrix=file matrix.path=A.npy matrix.shuffle=true",
    "matrix._target_=own_models.shadowed",
]


def random_config(seed):
    """Return overrides, and a ``draws``. Seven seeds in a row have every signal and noise."""
    rng, (turn, place) = np.random.default_rng(seed), divmod(seed, 7)
    orders = np.random.default_rng(turn)
    signal, noise, matrix = (
        each[orders.permutation(len(each))[place % len(each)]]
        for each in (SIGNALS, NOISES, MATRICES)
    )
    if "qpsk" in signal and noise in NOISES[4:]:  # those noises are real
        signal = "signal=binary rho=0.7"
    np.save("A.npy", rng.random((20, 5, 7)) * np.linspace(1, 3, 20)[:, None, None])
    np.save("w.npy", rng.standard_normal(40) * np.where(np.arange(40) < 3, 5, 1))
    snr = f"snr={'realised' if seed % 4 == 3 else 'nominal'} snr_db={rng.integers(15)}"
    text = f"m=5 n=7 solver=lmmse {signal} {noise} {matrix} {snr}"
    return text.split(), int(rng.choice([2, 10, 25]))


def powers(model, count):
    """Return ‖A x‖² and ‖w‖² for the first problems of a model."""
    trials = range(count // model.draws)
    blocks = [block for stack in problems.stacks_of(model, trials) for block in stack]
    drawn, [point] = problems.ProblemSet(model, blocks), model.grid.locate(np.arange(1))
    y, truth = drawn.problem(point, np.arange(len(drawn.trials)))
    return (abs(y - truth.w) ** 2).sum(1), (abs(truth.w) ** 2).sum(1)


SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, *range(2, 7)))]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_the_snr_is_the_stated_one_and_draws_change_no_mean(seed):
    config, draws = random_config(seed)
    model = model_of(*config, f"draws={100 * draws}")
    clean, noise = powers(model, 5000)
    clean /= 10 ** (model.grid.snr_db[0] / 10)
    if model.is_nominal:
        error = (clean / clean.mean() - noise / noise.mean()).std() / len(clean) ** 0.5
        assert clean.mean() / noise.mean() == pytest.approx(1, abs=3 * error + 0.023), config
    else:
        np.testing.assert_allclose(clean, noise)

    found = []
    for each in (1, draws):
        model = model_of(*config, f"draws={each}", f"trials={500 // each}", f"seed={each}")
        cells = run_cells(model, np.arange(model.grid.trials))
        assert not cells.error.any()
        found.append([intervals.mean(values) for values in (cells.nmse, cells.nrmse)])
    for one, many in zip(*found, strict=True):
        assert one.low < many.high and many.low < one.high, config


@pytest.mark.parametrize("prior", ["TwoSparse", "TwoSparseSubclass"])
def test_an_own_prior_is_sampled_once_for_each_problem(prior):
    drawn = draw_problem([*CELL, "~signal", f"+signal._target_=own_models.{prior}", "draws=30"])
    assert (np.count_nonzero(drawn.x, axis=1) == 2).all()
    assert type(drawn.signal) is getattr(own_models, prior)


def test_solvers_are_told_the_variance_that_an_own_signal_has_in_a_problem():
    model = model_of(*CELL, *SIGNALS[4].split(), "rho=0", "snr_db=30", "trials=1")
    assert run_cells(model, np.arange(1)).nmse[0] < 0.01


def test_a_nominal_snr_allows_for_an_x_that_is_drawn_again():
    drawn = draw_problem([*CELL, "signal=qpsk", "rho=0.9", "snr=nominal"])
    assert drawn.noise.moments().variance == pytest.approx(0.1 / (1 - 0.9**4) / 10)


def test_a_nominal_snr_holds_for_a_noise_that_is_loud_in_whole_problems():
    own = ["noise=own", "+noises.own._target_=own_models.Burst", "signal=binary", "snr=nominal"]
    noise = draw_problem([*CELL, *own]).noise
    assert 8.5 * noise.factor**2 == pytest.approx(0.1, rel=0.023)
    assert noise.moments().power == pytest.approx(0.1)


@pytest.mark.slow
def test_the_power_of_a_shadowed_ensemble_is_found():
    own = ["matrix._target_=own_models.shadowed_ones", "m=256", "n=256", "signal=binary"]
    power = 10 * draw_problem([*CELL, *own, "snr=nominal"]).noise.moments().variance
    assert power == pytest.approx(np.exp((0.2 * np.log(10)) ** 2 / 2), rel=0.023)


def test_a_power_that_cannot_be_found_in_time_comes_with_its_error(monkeypatch):
    monkeypatch.setattr("pipeline.simulation.monte_carlo._MAX_DRAWS", 64)
    own = ["matrix._target_=own_models.shadowed", "+matrix.db=8", "snr=nominal"]
    [warning] = plan_jobs([*CELL, *own], False, None)[0][0].settings.warnings
    assert re.search(r"power of A x .* standard error of [12]\.\d dB", warning)


def test_a_stack_is_shuffled_by_the_seed_and_each_matrix_is_taken_once():
    np.save("A.npy", np.arange(1, 51)[:, None, None] * np.ones((8, 4)))
    config = [*CELL, "matrix=file", "matrix.path=A.npy", "matrix.shuffle=true", "draws=50"]
    first, second = (draw_problem([*config, f"seed={seed}"]).A[:, 0, 0] for seed in (0, 1))
    assert sorted(first) == sorted(second) == list(range(1, 51))
    assert (first != second).mean() > 0.8 and first[:10].mean() > 15


@pytest.mark.parametrize(
    ("more", "seen"),
    [
        ("trials=30 until.errors=1", 10),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [("trials=2", 20), ("trials=5", 0), ("trials=2 matrix.shuffle=true", 0)]
        ),
    ],
)
def test_a_run_that_sees_only_the_start_of_a_stack_says_so(capsys, more, seen):
    stack = np.random.default_rng(0).standard_normal((50, 8, 4))
    stack[-1, :, 0] = 0
    np.save("A.npy", stack)
    link = ["matrix=file", "matrix.path=A.npy", "signal=binary", "snr_db=-5", "draws=10"]
    sweep(*CELL, *link, *more.split())
    output = capsys.readouterr().out
    assert output.count("matrix.shuffle=true") == bool(seen)
    assert not seen or f"first {seen} of the 50 matrices" in Path("run/run.log").read_text()
    assert "0.5% of the columns of A are all zeros" in output


@pytest.mark.slow
def test_a_null_tone_of_an_own_ensemble_is_named(capsys):
    sweep(*CELL, "m=4", "matrix._target_=own_models.with_a_null_tone", "signal=qpsk", "trials=1")
    assert "25% of the columns of A are all zeros" in capsys.readouterr().out


def test_a_diverged_answer_is_not_converged_and_counts_in_the_median():
    own = ["+solvers.own={_target_:own_models.exploding,_partial_:true}", "solver=own"]
    cells = run_cells(model_of(*CELL, *own, "rho=0", "trials=20"), np.arange(20))
    has_diverged = cells.status == 2
    assert 5 < has_diverged.sum() < 15 and (cells.nmse[~has_diverged] < 0.9).all()
    np.testing.assert_allclose(cells.nmse[has_diverged], 1)


def test_a_partial_is_called_with_nothing_in_between():
    plain = "{_target_:own_models.caller,_partial_:true}"
    nested = f"+solvers.b={{_target_:own_models.Holder,inner:{plain}}}"
    model = model_of(f"+solvers.a={plain}", nested, "solver=[a,b]", f"+metrics.c={plain}")
    here = __name__.partition(".")[0]
    assert model.solvers["a"].function() == model.metrics["c"]() == here
    assert model.solvers["b"].function() == "own_models"
