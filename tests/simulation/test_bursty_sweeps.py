"""Sweeps under noise with memory, and users' entries that have the names of ours."""

from pathlib import Path

import numpy as np
import pytest
from support import model_of

from pipeline import detect, draw_problem, run
from pipeline.priors import QAM, Laplace, MarkovMixture, Recording
from pipeline.simulation.trial import run_cells
from pipeline.solvers import Lmmse


def test_parameters_are_set_with_or_without_a_plus():
    model = model_of("noise=markov", "noises.markov.memory=0.5", "+noises.markov.variances=[1,9]")
    assert model.noises["markov"] == MarkovMixture((0.7, 0.3), (1, 9), 0.5)


def test_a_users_own_entries_take_nothing_from_ours():
    noise = "+noises.markov._target_=pipeline.priors.Laplace"
    solver = "+solvers.memoryless_vamp={_target_:pipeline.solvers.Lmmse}"
    model = model_of(noise, solver, "noise=markov", "solver=memoryless_vamp")
    assert (model.noises["markov"], model.solvers["memoryless_vamp"]) == (Laplace(), Lmmse())


def test_a_users_own_experiment_file_is_the_one_that_runs():
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/markov.yaml").write_text("# @package _global_\nm: 7\nn: 9\n")
    problem = draw_problem(
        ["-cd", "own", "experiment=markov", "noise=laplace", "snr_db=0"], trial=0
    )
    assert problem.A.shape == (7, 9)


@pytest.mark.slow
def test_the_memory_of_a_recording_reaches_detectors_that_have_a_kernel():
    np.save("w.npy", MarkovMixture(circular=True).sample(rng := np.random.default_rng(0), 2000))
    noise = Recording("w.npy", max_components=2, memory=True)
    a, y = 3 * rng.standard_normal((20, 8, 2)), noise.sample(rng, (20, 8))
    ours, fitted = (detect(a, y, QAM(4), each, "entrywise_vamp") for each in (noise, noise.mixture))
    np.testing.assert_allclose(ours.llr, fitted.llr)
    words = [
        "m=8",
        "n=2",
        "signal=qpsk",
        "rho=0",
        "snr_db=0",
        "trials=1",
        "draws=50",
        "soft=true",
        "snr=nominal",
        "noise=recording",
    ]
    words += ["noises.recording.path=w.npy", "+noises.recording.max_components=2"]
    words += ["noises.recording.memory=true", "+solvers.memoryless_vamp.form=entrywise"]
    told, untold = run_cells(
        model_of(*words, "solver=[entrywise_vamp,memoryless_vamp]"), np.arange(2)
    ).nmse
    assert told < 0.95 * untold
    with pytest.raises(ValueError, match="Recording couples them"):
        model_of(*words, "solver=map")


@pytest.mark.slow
def test_theory_predicts_the_errors_with_and_without_the_memory():
    words = (
        "experiment=markov m=1500 n=3000 matrix=dct snr_db=10 trials=30 cluster=inline report=false"
    )
    results = run([*words.split(), "noises.markov.weights=[0.6,0.4]", "noises.markov.memory=0.9"])
    np.testing.assert_allclose(results.nmse.mean("trial"), results.nmse_theory, rtol=0.1)
    assert (
        np.diff(results.nmse_theory.sel(solver=["vamp", "memoryless_vamp", "noise_vamp"]).squeeze())
        < 0
    ).all()
