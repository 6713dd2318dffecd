"""Whole commands: start-up, scaling and memory. The memory gauge needs Linux."""

import pickle
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks.measuring import Usage, interleaved, measure, model_of
from pipeline import open_results
from pipeline.cluster import executors
from pipeline.cluster.clusters import open_client
from pipeline.cluster.serialisation import serialise
from pipeline.cluster.tasks import Backlog, Task
from pipeline.config.jobs import plan_jobs
from pipeline.simulation.metrics import Metrics
from pipeline.simulation.trial import run_cells
from pipeline.store.writer import Request, open_writer
from pipeline.sweep.provenance import provenance

_BARE = """
import sys, numpy
from pipeline.config.jobs import plan_jobs
from pipeline.simulation.trial import run_cells
model = plan_jobs(sys.argv[2:], False, None)[0][0].settings.model
for trial in range(int(sys.argv[1])):
    run_cells(model, numpy.arange(model.grid.points) + trial * model.grid.points)
import time; time.sleep(0.1)
"""


def _run(*overrides: str) -> tuple[Usage, float, float]:
    """Run a sweep. Return its usage, its mean NRMSE and its mean theory."""
    with tempfile.TemporaryDirectory() as out:
        usage = measure("-m", "pipeline", "run", "report=false", f"out={out}", *overrides)
        results = open_results(out)
    return usage, float(results.nrmse.mean()), float(results.nrmse_theory.mean())


def memory() -> None:
    """a task's peak resident memory at 2000 x 4000, above the interpreter's own"""
    idle = measure("-c", _BARE, "0").megabytes
    for precision in ("mixed", "double"):
        extra = (
            measure("-c", _BARE, "2", "m=2000", "n=4000", f"precision={precision}").megabytes - idle
        )
        print(f"precision={precision}: {extra:.0f} MB, {extra / 64:.1f} x the matrix in double")


def startup() -> None:
    """vampbench --help"""
    commands = {
        "python": ("-c", ""),
        "--help": ("-m", "pipeline", "--help"),
        "run --help": ("-m", "pipeline", "run", "--help"),
    }

    def run(name: str, _: int) -> None:
        measure(*commands[name])

    seconds = interleaved({name: partial(run, name) for name in commands}, 9)
    print(", ".join(f"{name} {value:.2f} s" for name, value in seconds.items()))


def workers() -> None:
    """two workers against one, whole command, beside two bare processes against one"""
    trials = 1200
    one, two = (_run(f"trials={trials}", f"cluster.workers={count}")[0].seconds for count in (1, 2))
    print(f"{trials} trials: {one:.0f} s on one worker, {two:.0f} s on two: {one / two:.2f} x")
    alone = measure("-c", _BARE, "300").seconds
    with ThreadPoolExecutor(2) as pool:
        both = max(
            usage.seconds for usage in pool.map(lambda _: measure("-c", _BARE, "300"), (0, 1))
        )
    print(f"two bare processes: {2 * alone / both:.2f} x")


def driver() -> None:
    """the processor time that the driver, with its scheduler, spends on a task and on a trial"""
    job = plan_jobs(["m=2", "n=2", "rho=0", "max_iter=1", "trials=10000"], False, None)[0][0]
    model, points = job.settings.model, job.settings.model.grid.points

    class OneTrialEach(Backlog):
        def record(self, task: Task, seconds: float | None) -> None:
            """Report more than the target duration, so that a task stays at one trial."""
            super().record(task, 1.0)

    payload, count = serialise(model, False), 2000
    backlog = OneTrialEach(model, np.arange(count * points), np.arange(0))
    with open_client(job.cluster, 0, 2, Path()) as connection:
        began = time.process_time()
        ended = executors.run_on_dask(
            connection, model, payload, backlog, job.cluster, lambda _: None
        )
        outcomes = list(chain.from_iterable(ended))
        task = (time.process_time() - began) / count

    # A second's results from 1,000 workers: pickled as Dask sends them, then stored.
    metrics = Metrics.joined(
        [each for _, each in outcomes if isinstance(each, Metrics)] * 5
    ).variables
    metrics |= {
        name: np.random.default_rng(0).random(10_000 * points)
        for name in ("nrmse", "nmse", "seconds")
    }
    request = Request(job.settings.axes, list(metrics), {}, {}, [provenance("")])
    with tempfile.TemporaryDirectory() as out, open_writer(Path(out), request) as writer:
        began = time.process_time()
        writer.commit(
            model.grid.index(np.arange(10_000 * points)), pickle.loads(pickle.dumps(metrics))
        )
        stored = (time.process_time() - began) / 10_000

    default = model_of()
    trial = interleaved({"": lambda k: run_cells(default, np.arange(points) + k * points)}, 9)[""]
    print(
        f"a task {1e3 * task:.1f} ms;"
        f" storing a trial {1e3 * stored:.3f} ms; computing one {trial:.3f} s"
    )
    print(f"storing alone fills one core at {trial / stored:,.0f} workers of default trials")


def million_cells() -> None:
    """a sweep of a million 20 x 40 cells on two workers, and its report"""
    grid = [
        "m=20",
        "n=40",
        "rho=0.9",
        "noise=[gaussian,laplace]",
        f"snr_db={list(range(25))}".replace(" ", ""),
    ]
    for trials in (1000, 10_000):
        with tempfile.TemporaryDirectory() as out:
            store = Path(out, "results.zarr")
            first: list[float] = []

            def watch(seconds: float, store: Path = store, first: list[float] = first) -> None:
                if not first and any(store.glob("status/c.*")):
                    first.append(seconds)

            command = ["-m", "pipeline", "run", "report=false", f"out={out}", f"trials={trials}"]
            usage = measure(*command, *grid, "cluster.workers=2", watch=watch)
            files = sum(1 for _ in Path(out).rglob("*"))
            report = measure("-m", "pipeline", "report", out)
        print(
            f"{100 * trials:,} cells: first results after {first[0]:.1f} s,"
            f" all in {usage.seconds:.0f} s,"
            f" driver {usage.megabytes:.0f} MB, {files} files;"
            f" report {report.seconds:.0f} s, {report.megabytes:.0f} MB",
            flush=True,
        )


def large() -> None:
    """one matrix-free solve, Laplace noise at 10 dB, as a whole command in one process"""
    fixed = ["noise=laplace", "snr_db=10", "solver=noise_vamp", "trials=1", "cluster=inline"]
    for matrix in ("lazy_gaussian", "dct"):
        for n in (100_000, 300_000, 1_000_000):
            usage, nrmse, theory = _run(f"matrix={matrix}", f"m={n // 2}", f"n={n}", *fixed)
            print(
                f"{matrix:14}n={n:<8} {usage.seconds:5.1f} s {usage.megabytes:6.0f} MB"
                f"   NRMSE {nrmse:.4f}, theory {theory:.4f} ({nrmse / theory - 1:+.2%})",
                flush=True,
            )
