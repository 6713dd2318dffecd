"""Timers and memory gauges."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pipeline.config.jobs import plan_jobs
from pipeline.simulation.model import Model


def model_of(*overrides: str) -> Model:
    return plan_jobs(overrides, False, None)[0][0].settings.model


def interleaved(
    rivals: Mapping[str, Callable[[int], Any]],
    rounds: int,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Return each rival's median seconds. They take turns, so a slow spell hits all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    for number in range(rounds):
        for name, rival in rivals.items():
            began = clock()
            rival(number)
            seconds[name].append(clock() - began)
    return {name: float(np.median(each)) for name, each in seconds.items()}


def array_peak(work: Callable[[], Any]) -> float:
    """Return the most MB held in Python and NumPy at once. LAPACK's own workspace is not seen."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    """The peak resident size of the process itself, without its workers."""


def measure(*arguments: str, watch: Callable[[float], Any] | None = None) -> Usage:
    """Run Python with these arguments. ``watch`` is called with the seconds so far."""
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    began, peak = time.perf_counter(), 0.0
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=quiet, stderr=quiet, env=environment
    ) as child:
        while child.poll() is None:
            with open(f"/proc/{child.pid}/status") as status:
                sizes = [int(line.split()[1]) for line in status if line.startswith("VmHWM")]
            peak = max([peak, *(size * 1024 / 1e6 for size in sizes)])
            if watch:
                watch(time.perf_counter() - began)
            time.sleep(0.02)
    if child.returncode:
        raise SystemExit(f"{' '.join(arguments)} exited with {child.returncode}")
    return Usage(time.perf_counter() - began, peak)
