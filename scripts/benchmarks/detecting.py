"""Many small problems: their cost in SVDs, and their error rates beside Sionna's."""

import os
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.measuring import array_peak, interleaved, measure, model_of
from benchmarks.peers import Sionna
from pipeline.arrays import standard_normal
from pipeline.simulation.metrics import Metrics
from pipeline.simulation.model import Model
from pipeline.simulation.trial import run_cells

_RAYLEIGH = [  # m, n, the order of the QAM, SNR in dB, problems
    (2, 2, 4, 20, 400_000),
    (4, 4, 4, 16, 400_000),
    (4, 4, 16, 24, 100_000),
    (8, 4, 4, 10, 1_000_000),
    (8, 8, 4, 14, 200_000),
    (8, 8, 16, 24, 100_000),
    (12, 16, 4, 16, 30_000),
    (16, 8, 64, 22, 100_000),
    (16, 16, 16, 22, 30_000),
    (32, 32, 16, 20, 8000),
    (64, 32, 16, 15, 20_000),
]
_TIMED = [  # the same, and the noise
    (8, 4, 4, 10, 20_000, "gaussian"),
    (8, 4, 4, 15, 20_000, "impulsive"),
    (8, 4, 16, 17, 10_000, "gaussian"),
    (8, 8, 16, 25, 5000, "gaussian"),
    (16, 16, 16, 20, 1000, "gaussian"),
    (2, 2, 4, 10, 30_000, "gaussian"),
    (4, 4, 16, 20, 10_000, "gaussian"),
    (12, 16, 4, 16, 1000, "gaussian"),
    (16, 8, 64, 22, 3000, "gaussian"),
    (32, 32, 16, 20, 256, "gaussian"),
    (64, 32, 16, 15, 256, "gaussian"),
    (64, 64, 16, 20, 64, "gaussian"),
    (128, 96, 16, 16, 16, "gaussian"),
    (64, 96, 4, 12, 10, "gaussian"),  # too wide for the kernel
]
_ONE_PROBLEM = """
import numpy as np, pipeline
from pipeline.priors import QAM, Gaussian
pipeline.detect(np.eye(4) + 0j, np.ones(4), QAM(4), Gaussian(), method="{}")
"""


def _link(m: int, n: int, order: int, snr_db: float, draws: int, solver: str, *more: str) -> Model:
    """Return the model of a QAM link over a Rayleigh channel, by default in Gaussian noise."""
    return model_of(
        *f"m={m} n={n} signal=qpsk signal.order={order} noise=gaussian snr=nominal".split(),
        *f"snr_db={snr_db} draws={draws} solver={solver}".split(),
        *more,
    )


def _trials(model: Model, count: int, number: int) -> Metrics:
    """Run ``count`` trials and return their metrics. Each ``number`` gives other trials."""
    cells = count * model.grid.points
    return run_cells(model, np.arange(cells) + number * cells)


def _compare(name: str, models: dict[str, Model], link: tuple[int, float] | None = None) -> None:
    """Print each model's cost for a problem and, given its order and SNR, Sionna's."""
    model = next(iter(models.values()))
    m, n, trials = model.m, model.n, model.stack_trials if model.draws == 1 else 1
    shape = (max(2**19 // (m * n), 1), m, n)
    stack = standard_normal(np.random.default_rng(0), shape, model.is_complex)
    rivals: dict[str, Any] = {"svd": lambda _: np.linalg.svd(stack, full_matrices=False)}
    rivals |= {label: partial(_trials, each, trials) for label, each in models.items()}
    if link and Sionna.is_there():
        peer = Sionna(m, n, *link)
        rivals["Sionna"] = lambda _: peer.errors(model.draws)
    seconds = interleaved(rivals, 5 if model.block_draws > 1 else 25)
    svd = seconds.pop("svd") / len(stack)
    each = {rival: spent / (trials * model.draws) for rival, spent in seconds.items()}
    shown = (f"{rival} {1e6 * s:8.1f} µs, {s / svd:5.2f} SVDs" for rival, s in each.items())
    print(f"{name:36}", "   ".join(shown), flush=True)


def _starts() -> None:
    """Print what the kernel adds to a process: the first time, and from its cache."""

    def run(method: str, _: int = 0) -> float:
        return measure("-c", _ONE_PROBLEM.format(method)).seconds

    with TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        first = run("entrywise_vamp")
        later = interleaved({each: partial(run, each) for each in ("entrywise_vamp", "lmmse")}, 5)
    cold, cached = first - later["lmmse"], later["entrywise_vamp"] - later["lmmse"]
    print(f"The kernel adds {cold:.1f} s to its first process, and {cached:.2f} s to a later one")


def costs() -> None:
    """a problem's cost, drawing included, in SVDs of its matrix; a trial's where it has several"""
    print("entrywise_vamp, by default and with precision=double:")
    for m, n, order, snr_db, draws, noise in _TIMED:
        link = partial(_link, m, n, order, snr_db, draws, "entrywise_vamp", f"noise={noise}")
        _compare(
            f"{m} x {n} {order}-QAM, {snr_db} dB, {noise}",
            {"ours": link(), "double": link("precision=double")},
            (order, snr_db) if noise == "gaussian" else None,
        )
    _starts()
    _compare("8 x 4 QPSK, noise_vamp", {"ours": _link(8, 4, 4, 10, 20_000, "noise_vamp")}, (4, 10))
    _compare(
        "64 x 32 16-QAM, noise_vamp", {"ours": _link(64, 32, 16, 15, 1024, "noise_vamp")}, (16, 15)
    )
    five = "m=64 n=32 signal=qam16 noise=impulsive snr_db=[-5,0,5,10,15] solver=noise_vamp"
    _compare("64 x 32, five SNRs, draws=1", {"ours": model_of(*five.split())})
    _compare("the default trial", {"ours": model_of()})
    _compare(
        "11 Cauchy solves, 500 x 1000", {"ours": model_of("noise=cauchy", "solver=noise_vamp")}
    )
    for draws in (30_000, 300_000):
        peak = array_peak(partial(_trials, _link(8, 4, 4, 10, draws, "entrywise_vamp"), 1, 0))
        print(f"8 x 4, draws={draws}: {peak:.0f} MB in arrays")


def error_rates() -> None:
    """entrywise_vamp's symbol error rate on Rayleigh channels, beside Sionna's EP detector"""
    for m, n, order, snr_db, draws in _RAYLEIGH:
        ours = _trials(_link(m, n, order, snr_db, draws, "entrywise_vamp"), 1, 0)
        assert ours.ser is not None and ours.ser_var is not None
        line = f"{m:3} x {n:<3} {order:2}-QAM {snr_db} dB  {ours.ser[0]:.2e}"
        if Sionna.is_there():
            theirs = Sionna(m, n, order, snr_db).errors(draws)
            ratio = ours.ser[0] / theirs.mean()
            spread = ours.ser_var[0] / ours.ser[0] ** 2 + theirs.var() / theirs.mean() ** 2
            error = ratio * (spread / draws) ** 0.5
            line += f"  Sionna {theirs.mean():.2e}  ratio {ratio:.2f} ± {error:.2f}"
        print(line, flush=True)
