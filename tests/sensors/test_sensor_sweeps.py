"""State evolution and sweeps with a sensor."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import model_of, sweep, tiny

from pipeline import draw_problem, recovery_threshold, state_evolution
from pipeline.errors import InputError
from pipeline.inference.messages import Gaussians
from pipeline.inference.sensing import denoise_intervals
from pipeline.priors import BernoulliGaussian, Binary, Gaussian, Impulsive, MarkovMixture
from pipeline.sensors import Clip, Quantiser
from pipeline.sensors.base import intervals_of
from pipeline.sensors.mixture import mixture_of
from pipeline.simulation.trial import run_cells
from pipeline.theory.sensing import SensorChannel

SIGNS, SPARSE = Quantiser([0]), BernoulliGaussian(0.9)


def test_the_perceptron_has_the_values_that_tree_amp_publishes():
    errors = [
        state_evolution(Binary(), Gaussian(1e-14), d, sensor=SIGNS).nmse for d in (0.5, 1, 1.5)
    ]
    assert errors == pytest.approx([0.7071, 0.4396, 0], abs=0.001)
    assert recovery_threshold(Binary(), sensor=SIGNS) == pytest.approx(1.493, abs=0.003)


@pytest.mark.slow
def test_thresholds_are_where_state_evolution_turns_exact():
    assert recovery_threshold(SPARSE, sensor=SIGNS) == np.inf
    edge = recovery_threshold(SPARSE, sensor=Clip(low=0))
    below, above = (
        state_evolution(SPARSE, Gaussian(1e-24), edge * share, sensor=Clip(low=0)).nmse
        for share in (0.98, 1.02)
    )
    assert below > 0.01 and above < 1e-12


def test_a_sensor_that_hardly_acts_leaves_the_theory_as_it_was():
    noise = Impulsive(variance=0.01)
    plain = state_evolution(SPARSE, noise, 0.5).nmse
    for sensor in (Clip(), Clip(-5, 5), Quantiser(np.arange(-5, 5, 1e-4))):
        assert state_evolution(SPARSE, noise, 0.5, sensor=sensor).nmse == pytest.approx(plain, 1e-3)
    with pytest.raises(InputError, match="no theory for MarkovMixture"):
        state_evolution(SPARSE, MarkovMixture(), 0.5, sensor=SIGNS)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("sensor", [Quantiser([-1, 0.2, 0.5]), Clip(high=0.3)])
def test_the_channel_has_the_error_of_a_simulation(sensor, is_complex):
    rng, noise, shape = (
        np.random.default_rng(0),
        Impulsive(0.3, 25, 1, circular=is_complex),
        (1, 50_000),
    )
    p, error = (Gaussian(v, circular=is_complex).sample(rng, shape) for v in (0.9, 0.1))
    ends = intervals_of(sensor, sensor.measure(p + error + noise.sample(rng, shape)))
    message = Gaussians(-p, np.full((1, 1), 0.1))
    mean = denoise_intervals(mixture_of(noise), np.ones((1, 1)), ends, message).mean
    odds = SensorChannel(sensor, noise, 1, 1, is_complex).odds(0.1)
    assert np.mean(abs(mean + p + error) ** 2) == pytest.approx(0.1 * odds / (1 + odds), 0.02)


def test_a_sensor_changes_only_y_and_is_set_to_the_nominal_power():
    cell = tiny("noise=gaussian", "snr_db=0", "rho=0.5")
    plain, seen = draw_problem(cell), draw_problem([*cell, "sensor=adc", "sensor.bits=2"])
    assert plain.sensor is None
    np.testing.assert_array_equal(seen.y, seen.sensor.measure(plain.y))
    assert seen.sensor.edges == pytest.approx([-0.9957, 0, 0.9957], 1e-3)


@pytest.mark.slow
def test_each_solver_that_uses_the_sensor_gains_from_it():
    labels = "lmmse,bussgang,biht,vamp,noise_vamp,blind_vamp,entrywise_vamp,auto_vamp,gamp,oracle"
    cell = ["m=160", "noise=impulsive", "snr_db=20", "trials=1", f"solver=[{labels}]"]
    found = run_cells(model_of(*cell, "sensor=clip", "sensor.level=0.4"), np.arange(10))
    lmmse, bussgang, biht, *others = found.nmse
    assert lmmse > bussgang and biht < 0.5 and max(others) < bussgang / 5


@pytest.mark.slow
def test_stores_with_and_without_a_sensor_are_told_apart(capsys):
    results = sweep(
        "-m",
        *tiny("sensor=none,adc", "noise=gaussian", "solver=[noise_vamp,lmmse]"),
        "report=false",
    )
    assert "ignore the sensor, and take y for A x + w: lmmse" in "".join(capsys.readouterr())
    theory = results.nmse_theory.sel(snr_db=10).squeeze()
    assert theory.sel(sensor="adc", solver="lmmse").isnull()
    assert (theory.sel(sensor="adc") > theory.sel(sensor="none")).sel(solver="noise_vamp")
    root = json.loads(Path("run/sensor=none/results.zarr/zarr.json").read_text())["attributes"]
    assert "sensor" not in root["settings"] + root["fingerprints"]
    with pytest.raises(InputError, match=r"sensor\._target_"):
        sweep(*tiny("noise=gaussian"), "out='run/sensor=adc'")


def test_a_users_experiment_with_a_shipped_name_is_the_one_that_runs():
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/adc.yaml").write_text("# @package _global_\nm: 7\nn: 3\nrho: 0.5\n")
    problem = draw_problem(["-cd", "own", "experiment=adc", "noise=laplace", "snr_db=0"])
    assert problem.A.shape == (7, 3) and problem.sensor is None


def test_a_users_own_names_keep_working():
    Path("own.py").write_text(
        "def solver(A, y, signal, noise, sensor=None):\n"
        "    return 0 * A[0] + (sensor.high if sensor else 0)\n"
        "def metric(x_hat, problem):\n"
        "    return x_hat[0]\n"
    )
    own = ["+solvers.biht._target_=own.solver", "+solvers.biht._partial_=true", "solver=biht"]
    cell = tiny("noise=gaussian", "snr_db=200", "rho=0.75", *own)
    found = run_cells(model_of(*cell, "+metrics.sensor._target_=own.metric"), np.arange(1))
    assert found.user["sensor"] == 0
    found = run_cells(
        model_of(*cell, "sensor=clip", "+metrics.x._target_=own.metric"), np.arange(1)
    )
    assert found.user["x"] == pytest.approx(0.5, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [1, 2, 3])
def test_large_simulations_follow_the_theory(bits):
    size = ["m=4000", "n=4000", "matrix=lazy_gaussian", "rho=0.8", "trials=8", "max_iter=40"]
    cell = ["noise=impulsive", "snr_db=10", "solver=noise_vamp", "report=false"]
    results = sweep(*size, *cell, "sensor=adc", f"sensor.bits={bits}")
    assert results.nrmse.mean().item() == pytest.approx(results.nrmse_theory.item(), 0.05)
