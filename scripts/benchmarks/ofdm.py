"""What an OFDM block costs."""

import time
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from benchmarks.measuring import interleaved, model_of
from pipeline.arrays import standard_normal
from pipeline.simulation.trial import run_cells

_SAMPLES = 2**17  # in each timed trial


def blocks() -> None:
    """a block of the ofdm experiment at 15 dB, drawing included, in µs and in FFTs of its size"""
    for m in (64, 256, 1024, 4096):
        draws = _SAMPLES // m
        link = f"experiment=ofdm noise=mixture snr_db=15 m={m} n={m * 11 // 16} draws={draws}"
        samples = standard_normal(np.random.default_rng(0), (draws, m), True)
        rivals: dict[str, Any] = {"fft": lambda _, samples=samples: fft.fft(samples)}
        for name in ("lmmse", "blanking", "noise_vamp", "blind_vamp"):
            run = partial(run_cells, model_of(*link.split(), f"solver={name}"))
            rivals[name] = lambda number, run=run: run(np.array([number]))
        seconds = interleaved(rivals, 5, time.process_time)
        unit = seconds.pop("fft")
        shown = (
            f"{name} {1e6 * s / draws:6.0f} µs, {s / unit:3.0f}" for name, s in seconds.items()
        )
        print(f"{m:5} tones ", "   ".join(shown), flush=True)
