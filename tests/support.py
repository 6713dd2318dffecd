"""Helpers that several test modules share."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest

from pipeline import open_results, run
from pipeline.config.jobs import plan_jobs
from pipeline.errors import InputError

ROOT = Path(__file__).parent.parent
TINY = ["m=20", "n=40", "rho=0.9", "snr_db=[0,10]", "trials=3"]
COMMAND = [sys.executable, "-m", "pipeline"]


def sweep(*overrides):
    """Run a sweep in this process."""
    return run(["cluster=inline", "out=run", *overrides])


def copy_of_sweep(*overrides, out="run"):
    """Like ``sweep``, but run only once in a process: later calls get a copy of its folder.

    The overrides must not name a file of the test's own.
    """
    folder, results = _swept(overrides)
    shutil.copytree(folder.name, out)
    return results.copy(deep=True)


@cache
def _swept(overrides):
    folder = tempfile.TemporaryDirectory()
    return folder, sweep(*overrides, f"out={folder.name}")


def tiny(*overrides):
    """Return the overrides of a tiny sweep, with the given ones in place of their defaults."""
    given = {each.partition("=")[0] for each in overrides}
    return [*(each for each in TINY if each.partition("=")[0] not in given), *overrides]


def model_of(*overrides):
    """Return the model of a tiny sweep."""
    return plan_jobs(tiny(*overrides), False, None)[0][0].settings.model


def start(*arguments, prefix=(), **options):
    """Start the real command. Its output goes to a file, which ``output`` reads."""
    log = Path(f"output-{time.monotonic_ns()}.txt")
    with log.open("w") as file:
        process = subprocess.Popen(
            [*prefix, *COMMAND, *arguments], stdout=file, stderr=subprocess.STDOUT, **options
        )
    process.output = log.read_text
    return process


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


def finished_cells(folder):
    try:
        return int((open_results(folder).status > 0).sum())
    except InputError:
        return 0


def local_workers(process):
    """Return the worker processes of a driver that this test started."""
    children = psutil.Process(process.pid).children(recursive=True)
    return [each for each in children if "spawn_main" in " ".join(_command_line(each))]


def _command_line(process):
    try:
        return process.cmdline()
    except psutil.Error:
        return []


def assert_identical(first, second):
    for name in ("nrmse", "nmse", "iterations", "status", "nrmse_theory"):
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def error_db(estimate, truth):
    return 20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth) + 1e-30)


def needs(program):
    """Skip where a program is missing, except in CI, which must run every test."""
    is_missing = not shutil.which(program) and not os.environ.get("CI")
    return pytest.mark.skipif(is_missing, reason=f"needs {program}")


def needs_namespaces(flag, *programs):
    """Skip where the machine cannot run a test, except in CI, which must run them all."""
    able = all(map(shutil.which, ("unshare", *programs))) and os.geteuid() == 0
    reason = f"needs root for `unshare {flag}`, and {programs}"
    return pytest.mark.skipif(not able and not os.environ.get("CI"), reason=reason)
