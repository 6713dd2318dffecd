"""Detecting where the compiled code cannot be loaded."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from links import draw
from support import COMMAND, sweep

from pipeline import detect, open_results
from pipeline.arrays import standard_normal
from pipeline.kernel import compiling, loading, numpy_tree, tree
from pipeline.priors import PSK, QAM, Cauchy, ClassA, Gaussian, GaussianMixture, Impulsive

WARNING = "cannot be loaded"
METHODS = ("entrywise_vamp", "search_vamp", "map")
LINK = ["m=6", "n=3", "signal=qam16", "noise=impulsive", "snr=nominal", "snr_db=5", "draws=5"]
LINK += ["trials=4", f"solver=[{','.join(METHODS)}]", "report=false"]
FAULTS = {  # what Python runs as it starts, and words of the cause
    "disabled": ("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'", "NUMBA_DISABLE_JIT is set"),
    "missing": ("import sys; sys.modules['numba'] = None", "ModuleNotFoundError"),
    "other_internals": (
        "from numba.core.compiler import CompileResult; del CompileResult._rebuild",
        "_rebuild",
    ),
}


@pytest.fixture
def break_loading(monkeypatch):
    """Return a function after whose call this process can load no machine code."""

    def fail(*_):
        raise OSError("no executable memory")

    def begin():
        monkeypatch.setattr(compiling, "load", fail)
        monkeypatch.setattr(loading, "_loaded", {})
        monkeypatch.setattr(loading, "_failures", {})
        loading._warn.cache_clear()

    return begin


def environment_with(fault):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(FAULTS[fault][0])
    return os.environ | {"PYTHONPATH": str(Path("site").resolve())}


@pytest.mark.parametrize("seed", range(6))
def test_random_links_get_the_compiled_codes_llrs_with_one_warning(seed, break_loading):
    rng = np.random.default_rng(seed)
    signal, n = [(QAM(4), 6), (QAM(16), 3), (PSK(8), 4)][seed % 3]
    n, power = rng.integers(n - 1, n + 1), 10 ** rng.uniform(-1.5, -0.5)
    noise = [
        Gaussian(power),
        Impulsive(variance=30 * power),
        ClassA(variance=30 * power),
        Cauchy(0.3 * power**0.5),
        GaussianMixture([0.8, 0.2], [power, 2 * power], [0, 1j]),
    ][seed % 5]
    matrices, _, y = draw(n + rng.integers(3), n, signal, noise, 12, seed)
    want = {method: detect(matrices, y, signal, noise, method).llr for method in METHODS}
    break_loading()
    with pytest.warns(UserWarning, match=f"{WARNING}.*no executable memory") as caught:
        got = {method: detect(matrices, y, signal, noise, method).llr for method in METHODS}
    assert len(caught) == 1
    np.testing.assert_allclose(got["map"], want["map"], 1e-8, 1e-7)
    for method in METHODS[:2]:  # a problem that swings between answers magnifies any rounding
        gaps = np.abs(np.tanh(got[method] / 2) - np.tanh(want[method] / 2)).max((1, 2))
        assert (gaps < 1e-3).sum() >= len(y) - 1, method


@pytest.mark.parametrize("seed", range(20))
def test_numpy_keeps_the_particles_that_the_compiled_search_keeps(seed):
    rng = np.random.default_rng(seed)
    (m, n), kinds, order = rng.integers(1, 9, 2), rng.integers(1, 4), rng.integers(2, 17)
    matrices, y, symbols, means = (
        standard_normal(rng, shape, True) for shape in ((3, m, n), (3, m), order, kinds)
    )
    log_weights, log_prior = (np.log(rng.dirichlet(np.full(size, 3))) for size in (kinds, order))
    noise = log_weights, 10 ** rng.uniform(-3, 1, kinds), means, rng.choice([0.5, 1.0]).item()
    arguments = matrices, y, *noise, symbols, log_prior, 32, int(rng.integers(1, 33))
    found = (each.sample_posterior(*arguments) for each in (numpy_tree, tree))
    for got, want in zip(*found, strict=True):
        np.testing.assert_allclose(got, want, atol=0.01)  # the compiled exp is coarse near 0


def test_a_sweep_warns_once_and_only_if_it_lacked_the_code(break_loading, capsys):
    want = sweep(*LINK, "out=compiled")
    break_loading()
    got = sweep(*LINK, "cluster.cell_timeout=60")
    assert capsys.readouterr().out.count(WARNING) == 1
    assert Path("run/run.log").read_text("utf-8").count(WARNING) == 1
    assert not (got.status == 3).any()
    np.testing.assert_array_equal(got.ber.sel(solver="map"), want.ber.sel(solver="map"))
    np.testing.assert_allclose(got.ber.mean("trial"), want.ber.mean("trial"), atol=0.01)
    sweep(*LINK, "solver=lmmse", "out=linear")
    assert WARNING not in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_detect_answers_in_a_process_whose_numba_is_unusable(fault):
    script = f"""
import numpy as np
from pipeline import detect
from pipeline.priors import QAM, Gaussian
rng, signal = np.random.default_rng(0), QAM(16)
A, x = rng.standard_normal((20, 8, 5)) + 0j, signal.sample(rng, (20, 5))
y = (A @ x[..., None])[..., 0] + Gaussian(0.02, circular=True).sample(rng, (20, 8))
for method in {METHODS}:
    assert np.allclose(detect(A[:3], y[:3], signal, Gaussian(0.02), method).symbols, x[:3])
assert np.allclose(detect(A, y, signal, Gaussian(1)).symbols, x)  # unsure, and so searched
"""
    command = [sys.executable, "-W", "always", "-c", script]
    ended = subprocess.run(command, env=environment_with(fault), capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert ended.stderr.count(WARNING) == 1 and FAULTS[fault][1] in ended.stderr


@pytest.mark.slow
def test_the_workers_and_jobs_of_a_multirun_give_one_warning():
    command = [*COMMAND, "run", "-m", *LINK, "seed=0,1", "cluster.workers=2", "out=run"]
    ended = subprocess.run(
        command, env=environment_with("disabled"), capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert (ended.stdout + ended.stderr).count(WARNING) == 1
    assert open_results("run").status.isin([1, 2]).all()
