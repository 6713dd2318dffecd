"""The detectors beside the optimum: their costs, and a coded link beside Sionna's EP detector."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.measuring import interleaved, model_of
from benchmarks.peers import Sionna
from pipeline import detect
from pipeline.arrays import Array, standard_normal
from pipeline.kernel import loading
from pipeline.priors import QAM, Gaussian, Impulsive
from pipeline.simulation.model import Model
from pipeline.simulation.trial import run_cells

_DETECTORS = ("entrywise_vamp", "search_vamp", "map")
_SQUARE = [  # m = n, SNR in dB, problems
    (8, 25, 1_000_000),
    (16, 20, 20_000),
    (16, 9, 300),
    (32, 20, 5000),
    (32, 17, 1000),
    (32, 14, 500),
]
_WITHOUT_COMPILING: list[tuple[Any, ...]] = [  # m, n, the QAM's order, noise, problems, methods
    (8, 4, 4, Impulsive(variance=10, circular=True), 5000, _DETECTORS),
    (8, 4, 16, Impulsive(variance=2.5, circular=True), 200, _DETECTORS),
    (16, 16, 16, Gaussian(0.01, circular=True), 500, _DETECTORS[:2]),
]
_M, _N, _BITS = 8, 4, 2
_DATA_BITS, _CODED_BITS = 256, 512
_TARGET, _STEP_DB = 0.01, 0.5
_BATCH, _ENOUGH_ERRORS, _MOST_BLOCKS = 100, 50, 5000


def _trial(model: Model, number: int) -> None:
    """Run one trial of a model that has one point."""
    run_cells(model, np.array([number]))


def costs() -> None:
    """each detector's processor time for a problem of the ber experiment, drawing included"""
    for snr_db in model_of("experiment=ber").grid.snr_db:
        point = "experiment=ber", f"snr_db={snr_db}"
        models = {name: model_of(*point, f"solver={name}") for name in _DETECTORS}
        trials = {name: partial(_trial, model) for name, model in models.items()}
        seconds = interleaved(trials, 5, time.process_time)
        print(f"{snr_db:3g} dB", _costs(seconds, models["map"].draws), flush=True)


def search() -> None:
    """what the search gains, and what it costs, on square 16-QAM channels under Gaussian noise"""
    for size, snr_db, draws in _SQUARE:
        link = f"m={size} n={size} signal=qam16 noise=gaussian snr=nominal snr_db={snr_db}".split()
        line = f"{size} x {size}, {snr_db} dB"
        for name in _DETECTORS[:2]:
            model = model_of(*link, f"draws={draws}", f"solver={name}", "soft=true")
            found: Any = run_cells(model, np.arange(1))
            line += (
                f"   {name}: SER {found.ser[0]:.2e} ({found.fer[0] * draws:.0f} problems),"
                f" GMI {found.gmi[0]:.4f}, {1e6 * found.seconds[0]:.0f} µs"
            )
        print(line, flush=True)


def fallback() -> None:
    """detect where the compiled code cannot be loaded, as a multiple of its usual time"""

    def without_compiled_code(call: Callable[[], object], _: int) -> None:
        with patch.object(loading, "module", side_effect=loading.Unavailable):
            call()

    rng = np.random.default_rng(0)
    for m, n, order, noise, count, methods in _WITHOUT_COMPILING:
        signal, a = QAM(order), standard_normal(rng, (count, m, n), True) / n**0.5
        y = (a @ signal.sample(rng, (count, n, 1)))[..., 0] + noise.sample(rng, (count, m))
        line = f"{m} x {n} {order}-QAM, {noise}:"
        for method in methods:
            call = partial(detect, a, y, signal, noise, method)
            rivals: dict[str, Any] = {"compiled": lambda _, call=call: call()}
            seconds = interleaved(rivals | {"NumPy": partial(without_compiled_code, call)}, 3)
            line += f"   {method} {seconds['NumPy'] / seconds['compiled']:.1f}"
        print(line, flush=True)


def _costs(seconds: dict[str, float], problems: int) -> str:
    """Return each detector's time for a problem, and that as a multiple of the first one's."""
    first = seconds[_DETECTORS[0]]
    shown = (f"{name} {1e6 * s / problems:.1f} µs ({s / first:.2f})" for name, s in seconds.items())
    return "   ".join(shown)


class _CodedLink:
    """Sionna's 5G LDPC code and QPSK mapper, over 8 x 4 Rayleigh channels that change each use."""

    def __init__(self) -> None:
        import torch
        from sionna.phy import mapping, mimo
        from sionna.phy.fec import ldpc

        torch.set_num_threads(1)
        self._tensor, self._map = torch.as_tensor, mapping.Mapper("qam", _BITS)
        self._encode = ldpc.LDPC5GEncoder(_DATA_BITS, _CODED_BITS)
        self._decode = ldpc.LDPC5GDecoder(self._encode)
        self._detect = mimo.EPDetector("bit", _BITS)

    def sionna(self, matrices: Array, y: Array, noise: Any) -> Any:
        """Return the LLRs of Sionna's EP detector, which is told the power of the noise."""
        given = y, matrices, noise.variance * np.eye(_M)
        return self._detect(*(self._tensor(each.astype(np.complex64)) for each in given))

    def ours(self, method: str, matrices: Array, y: Array, noise: Any) -> Any:
        """Return the LLRs of one of ``detect``'s methods."""
        return self._tensor(detect(matrices, y, QAM(2**_BITS), noise, method).llr).float()

    def block_error_rate(self, detector: Callable[..., Any], noise: Any) -> float:
        """Send blocks until enough are wrong. Every detector gets the same ones."""
        rng, errors, blocks = np.random.default_rng(0), 0, 0
        while errors < _ENOUGH_ERRORS and blocks < _MOST_BLOCKS:
            data = self._tensor(rng.integers(2, size=(_BATCH, _DATA_BITS))).float()
            x = self._map(self._encode(data)).numpy().reshape(-1, _N)
            matrices = standard_normal(rng, (len(x), _M, _N), True) / _N**0.5
            y = (matrices @ x[..., None])[..., 0] + noise.sample(rng, (len(x), _M))
            decoded = self._decode(detector(matrices, y, noise).reshape(_BATCH, _CODED_BITS))
            errors, blocks = errors + int((decoded != data).any(1).sum()), blocks + _BATCH
        return max(errors, 0.5) / blocks

    def threshold(self, detector: Callable[..., Any], kind: Any, snr_db: float) -> float:
        """Return the SNR at which the target is met, searching upward from one that misses it."""
        before = 1.0
        while True:
            rate = self.block_error_rate(
                detector, kind(variance=10 ** (-snr_db / 10), circular=True)
            )
            if rate <= _TARGET:
                return snr_db - _STEP_DB * np.log(rate / _TARGET) / np.log(rate / before)
            snr_db, before = snr_db + _STEP_DB, rate


def coded() -> None:
    """the SNR at which an LDPC-coded link loses 1% of its blocks, with each detector"""
    if not Sionna.is_there():
        print("Skipped: it needs Sionna.")
        return
    link = _CodedLink()
    ours = partial(link.ours, "search_vamp")
    for kind, starts in ((Impulsive, (0.5, -20)), (Gaussian, (-0.5, -0.5))):
        theirs = link.threshold(link.sionna, kind, starts[0])
        found = link.threshold(ours, kind, starts[1])
        print(
            f"{kind.__name__:10} Sionna's EP {theirs:.1f} dB   search_vamp {found:.1f} dB"
            f"   gain {theirs - found:.1f} dB",
            flush=True,
        )
