"""Compiling once, and keeping the code."""

import importlib
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, assert_identical, finished_cells, start, sweep, wait_for

from pipeline import open_results
from pipeline.kernel import cache, loading

LINK = ["m=8", "n=4", "signal=qpsk", "noise=impulsive", "snr=nominal", "solver=entrywise_vamp"]
LINK += ["snr_db=[-9,0]", "draws=5000", "report=false"]


@pytest.fixture
def cold(tmp_path, monkeypatch):
    """Return the folder of an empty cache, which this process and its children use."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path / "cache" / "vampbench"


def test_of_many_that_start_at_once_one_builds(cold):
    builds = []

    def build():
        builds.append(time.sleep(0.2))
        return b"code"

    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda _: cache.fetch("name", b"stamp", build), range(8)))
    assert found == [b"code"] * 8 and len(builds) == 1


def test_a_damaged_or_outdated_file_is_built_again(cold):
    assert cache.fetch("name", b"stamp", lambda: b"first") == b"first"
    assert cache.fetch("name", b"stamp", lambda: b"second") == b"first"
    assert cache.fetch("name", b"other", lambda: b"third") == b"third"
    for size in (-1, 3, 0):
        (cold / "name").write_bytes((cold / "name").read_bytes()[:size])
        assert cache.fetch("name", b"other", f"after {size}".encode) == f"after {size}".encode()


def test_a_read_only_folder_is_read_and_another_is_written(cold, tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    closed, is_writable = [], cache._is_writable  # root can write anywhere
    monkeypatch.setattr(cache, "_is_writable", lambda f: f not in closed and is_writable(f))
    for name in ("home/vampbench", f"tmp/vampbench-{os.getuid()}"):
        key = name.partition("/")[0]
        assert cache.fetch(key, b"", key.encode) == key.encode()
        assert (tmp_path / name / key).exists()
        closed.append(tmp_path / name)
        assert cache.fetch(key, b"", lambda: b"again") == key.encode()
    assert cache.fetch("nowhere", b"", lambda: b"code") == b"code"


def test_a_temporary_folder_that_others_can_write_to_is_not_used(cold, tmp_path, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    assert cache.fetch("name", b"", lambda: b"first") == b"first"
    assert cache.fetch("name", b"", lambda: b"second") == b"first"
    (tmp_path / "tmp" / f"vampbench-{os.getuid()}").chmod(0o777)
    assert cache.fetch("name", b"", lambda: b"third") == b"third"


def test_a_constant_or_a_step_that_changes_in_another_file_is_compiled_in(cold, monkeypatch):
    compiles = []
    monkeypatch.setattr(loading, "announce", lambda: compiles.append(1))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(".")
    Path("k_entry.py").write_text(
        "from k_step import shift\nfrom pipeline.kernel.styles import on_lanes\n"
        "@on_lanes.compiled\ndef entry(x): return shift(x)\n"
    )

    def result(constant, formula):
        Path("k_constant.py").write_text(f"SHIFT = {constant}\n")
        Path("k_step.py").write_text(
            "from k_constant import SHIFT\nfrom pipeline.kernel.styles import on_lanes\n"
            f"@on_lanes.step\ndef shift(x): return {formula}\n"
        )
        importlib.invalidate_caches()
        for name in ("k_entry", "k_step", "k_constant"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        return importlib.import_module("k_entry").entry(1.0), len(compiles)

    assert result(2, "x + SHIFT") == result(2, "x + SHIFT") == (3, 1)
    assert result(5, "x + SHIFT") == (6, 2)
    assert result(5, "2 * x + SHIFT") == (7, 3)


@pytest.mark.parametrize("limit", [None, 0.3])
def test_loading_counts_neither_as_a_solvers_time_nor_against_its_limit(limit):
    loaded = []

    def solver(seconds):
        loading.loaded(solver, lambda: loaded.append(time.sleep(0.4)))
        time.sleep(seconds)
        return "answer"

    answer, seconds = loading.timed(limit, lambda: solver(0))
    assert (answer, len(loaded)) == ("answer", 1) and seconds < 0.3
    with pytest.raises(TimeoutError):
        loading.timed(0.02, lambda: solver(0.2))


@pytest.mark.slow
def test_a_new_process_runs_cached_code_that_allocates():
    script = (
        "from pipeline import detect; from pipeline.priors import PSK, Gaussian\n"
        "print(detect([[1.0]], [-0.5], PSK(2), Gaussian(), method='map').llr.item())"
    )
    exec(script)
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert float(ended.stdout) == pytest.approx(1)


@pytest.mark.slow
def test_only_a_run_that_uses_the_kernel_imports_numba():
    script = f"""
import contextlib, sys
from pipeline.cli import main
with contextlib.suppress(SystemExit):
    main(["--help"])
small = ["trials=1", "snr_db=10", "cluster=inline", "report=false"]
link = [*{LINK[:6]}, *small]
for k, words in enumerate([
    ["m=20", "n=40", "solver=[vamp,noise_vamp,entrywise_vamp]", *small],
    [*link, "precision=double"],
]):
    assert main(["run", *words, f"out={{k}}"]) == 0
assert not {{"numba", "llvmlite"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.slow
def test_the_process_that_compiles_gets_the_bits_of_one_that_loads(cold):
    script = """
import sys, numpy as np
from pipeline import detect
from pipeline.priors import QAM, Impulsive
rng, signal, noise = np.random.default_rng(0), QAM(16), Impulsive(0.1, 30, 20, circular=True)
A = rng.standard_normal((300, 8, 4, 2)) @ [1, 1j]
y = (A @ signal.sample(rng, (300, 4))[..., None])[..., 0] + noise.sample(rng, (300, 8))
methods = "entrywise_vamp", "search_vamp", "map"
np.save(sys.argv[1], [detect(A, y, signal, noise, method).llr for method in methods])
"""
    for name, notices in ("first", 1), ("second", 0):
        ended = subprocess.run([sys.executable, "-c", script, name], capture_output=True, text=True)
        assert (ended.returncode, ended.stderr.count(loading.NOTICE)) == (0, notices), ended.stderr
    np.testing.assert_array_equal(np.load("first.npy"), np.load("second.npy"))


@pytest.mark.slow
@pytest.mark.alone
def test_workers_on_a_cold_cache_compile_once_and_no_cell_times_out(cold):
    command = [*COMMAND, "run", *LINK, "trials=8", "cluster.workers=3", "cluster.cell_timeout=2"]
    for out, notices in ("first", 1), ("second", 0):
        ended = subprocess.run([*command, f"out={out}"], capture_output=True, text=True)
        assert ended.returncode == 0, ended.stdout + ended.stderr
        assert (ended.stdout + ended.stderr).count(loading.NOTICE) == notices
    first = open_results("first")
    assert_identical(first, open_results("second"))
    assert first.seconds.max() * 5000 < 1


@pytest.mark.slow
@pytest.mark.alone
def test_a_run_that_is_killed_resumes_to_the_same_bits():
    settings = [*LINK, "snr_db=[-15,-9,0]", "trials=50"]
    unbroken = sweep(*settings, "out=unbroken")
    process = start("run", *settings, "cluster=inline", "out=run")
    wait_for(lambda: finished_cells("run"))
    process.kill()
    process.wait()
    assert finished_cells("run") < unbroken.status.size
    resumed = sweep(*settings, "cluster=local")
    assert_identical(resumed, unbroken)
    np.testing.assert_array_equal(resumed.ber, unbroken.ber)
