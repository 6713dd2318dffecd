"""Many small problems: their cost in SVDs, and their error rates beside Sionna's."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import array_peak, interleaved, model_of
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


def _link(m: int, n: int, order: int, snr_db: float, draws: int, solver: str) -> Model:
    """Return the model of a QAM link over an m x n Rayleigh channel with Gaussian noise."""
    return model_of(
        *f"m={m} n={n} signal=qpsk signal.order={order} noise=gaussian snr=nominal".split(),
        *f"snr_db={snr_db} draws={draws} solver={solver}".split(),
    )


def _trials(model: Model, count: int, number: int) -> Metrics:
    """Run ``count`` trials and return their metrics. Each ``number`` gives other trials."""
    cells = count * model.grid.points
    return run_cells(model, np.arange(cells) + number * cells)


def costs() -> None:
    """a problem's cost, drawing included, in SVDs of its matrix; a trial's where it has several"""
    five = "m=64 n=32 signal=qam16 noise=impulsive snr_db=[-5,0,5,10,15] solver=noise_vamp"
    works: dict[str, tuple[Model, Any]] = {
        "8 x 4 QPSK, entrywise_vamp": (_link(8, 4, 4, 10, 50_000, "entrywise_vamp"), (4, 10)),
        "64 x 32 16-QAM, noise_vamp": (_link(64, 32, 16, 15, 2048, "noise_vamp"), (16, 15)),
        "64 x 32, five SNRs, draws=1": (model_of(*five.split()), None),
        "the default trial": (model_of(), None),
        "11 Cauchy solves, 500 x 1000": (model_of("noise=cauchy", "solver=noise_vamp"), None),
    }
    for name, (model, link) in works.items():
        m, n, trials = model.m, model.n, model.stack_trials
        shape = (max(2**20 // (m * n), 1), m, n)
        stack = standard_normal(np.random.default_rng(0), shape, model.is_complex)
        rivals: dict[str, Any] = {
            "svd": lambda _, stack=stack: np.linalg.svd(stack, full_matrices=False),
            "ours": partial(_trials, model, trials),
        }
        if link and Sionna.is_there():
            peer = Sionna(m, n, *link)
            rivals["Sionna"] = lambda _, peer=peer, count=model.draws: peer.errors(count)
        seconds = interleaved(rivals, 7 if model.block_draws > 1 else 25)
        svd = seconds.pop("svd") / len(stack)
        each = {rival: spent / (trials * model.draws) for rival, spent in seconds.items()}
        shown = (f"{rival} {1e6 * s:8.1f} µs, {s / svd:.2f} SVDs" for rival, s in each.items())
        print(f"{name:30}", "   ".join(shown), flush=True)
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
