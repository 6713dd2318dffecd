"""What runs on a worker. Only settings come in, and only metrics go out."""

import ctypes
import hashlib
import sys
import threading
import time
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pipeline
from pipeline.arrays import Array
from pipeline.cluster import serialisation
from pipeline.kernel import loading
from pipeline.simulation.metrics import Columns
from pipeline.simulation.model import Model
from pipeline.simulation.predictions import Predictor
from pipeline.simulation.trial import run_cells
from pipeline.threads import blas_threads

LOAD_LOCK = threading.Lock()
"""Held while a model is loaded, so that the threads of one worker share one copy."""

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_HASHED_PACKAGES = (
    "priors",
    "matrices",
    "inference",
    "theory",
    "fitting",
    "detection",
    "kernel",
    "sensors",
    "solvers",
    "simulation",
    "cluster",
)


@cache
def fingerprint() -> str:
    """Return the version and a hash of the code that results depend on."""
    digest, root = hashlib.sha256(), Path(pipeline.__file__).parent
    for package in _HASHED_PACKAGES:
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return f"{pipeline.__version__} (code {digest.hexdigest()[:8]})"


def entry_point() -> Callable[..., Any]:
    """Return the function that Dask runs. It raises ImportError on a worker unfit to run it.

    It is nested so that it travels by value: a worker without vampbench can then say so, and the
    scheduler needs no vampbench at all. For the same reason the error is a built-in one.
    """

    def vampbench(is_theory: bool, cells: Any, expected: str, payload: Any, threads: int) -> Any:
        """Check that the worker has the driver's code, load the model, and run one task."""
        import multiprocessing
        import socket
        import sys

        where = f"A worker on {socket.gethostname()} ({sys.executable})"
        try:
            from pipeline.cluster import worker
        except ImportError as error:
            raise ImportError(f"{where} cannot import vampbench ({error}).") from None
        if worker.fingerprint() != expected:
            raise ImportError(
                f"{where} has vampbench {worker.fingerprint()}, but this process has {expected}."
            )
        if isinstance(payload, str):
            from distributed import get_worker

            payload = get_worker().plugins[payload].payload  # type: ignore[attr-defined]
        try:
            with worker.LOAD_LOCK:
                ready = worker.load(payload)
        except Exception as error:
            raise ImportError(
                f"{where} cannot load a prior or solver of this sweep ({error})."
            ) from None
        multiprocessing.current_process().daemon = False  # or a solver could start no process
        return ready.execute(threads, is_theory, cells)

    return vampbench


def broadcast_plugin(payload: bytes) -> Any:
    """Return a plugin that holds the payload. Dask sends it once to each worker, late ones too."""
    from distributed import WorkerPlugin

    class Broadcast(WorkerPlugin):  # nested, to travel by value
        def __init__(self, payload: bytes) -> None:
            self.payload = payload

    return Broadcast(payload)


@cache
def keep_freed_memory() -> None:
    """Tell glibc's malloc to keep up to 128 MB of freed memory.

    Otherwise each trial faults its pages in anew, the more so under Dask's low trim threshold.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(_M_MMAP_THRESHOLD, 2**25)  # the most that glibc would reach by itself
        mallopt(_M_TRIM_THRESHOLD, 2**27)


@lru_cache(maxsize=2)
def load(payload: bytes) -> "Worker":
    """Return the Worker for a serialised model. It is cached, with its priors' tables."""
    return Worker(serialisation.deserialise(payload))


class Answer(NamedTuple):
    """What a worker sends back for a task."""

    values: Columns
    seconds: float
    warnings: list[str]
    """What the user should know of how it ran. A worker's own output may go to a log."""


class Worker:
    """Runs the tasks of one model."""

    def __init__(self, model: Model) -> None:
        self._model, self._predict = model, Predictor(model)

    def execute(self, threads: int, is_theory: bool, cells: Array) -> Answer:
        """Run a task, and return its results."""
        keep_freed_memory()
        began = time.perf_counter()
        with blas_threads(threads):
            metrics = self._predict(cells) if is_theory else run_cells(self._model, cells)
        return Answer(metrics, time.perf_counter() - began, loading.take_warnings())
