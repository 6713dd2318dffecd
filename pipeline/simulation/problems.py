"""Drawing a trial's problems.

Random streams are keyed by what they are for, never by a position in a list. So all solvers see
the same problem, curves are smooth in SNR and rho, and adding a point changes no other's problem.
"""

import hashlib
from functools import partial

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.priors import Prior
from pipeline.priors.traits import Scaled
from pipeline.simulation.model import Model, Point
from pipeline.solvers.base import Truth

_MAX_DRAWS = 100_000


class Trial:
    """One matrix, one x for each rho, and one w for each noise, which the SNR only scales."""

    def __init__(self, model: Model, number: int) -> None:
        self._model, self._number = model, number
        self.matrix = model.ensemble.draw(
            self._stream("matrix"), model.m, model.n, model.is_complex, model.mixed
        )
        self._signals: dict[float, tuple[Array, Array, float]] = {}
        self._noises: dict[str, tuple[Array, float]] = {}

    def problem(self, point: Point) -> tuple[Array, Truth]:
        """Return y, and what it was made from."""
        x, clean, size = self.signal(point.rho)
        unit, unit_size = self._noise(point.noise)
        factor = size / unit_size * 10 ** (-point.snr_db / 20)
        w, noise = factor * unit, Scaled(self._model.noises[point.noise], factor)
        stream = partial(self._stream, f"solver {tuple(point)}")
        return clean + w, Truth(x, w, self._model.signals[point.rho], noise, stream)

    def signal(self, rho: float) -> tuple[Array, Array, float]:
        """Return x, A x and ‖A x‖."""
        if rho not in self._signals:
            x = self._draw(self._model.signals[rho], "signal", self._model.n)
            clean = self.matrix.forward(x[None])[0]
            if not clean.any():
                raise InputError("A x is zero, so there is no SNR or NRMSE. Use a larger m.")
            self._signals[rho] = x, clean, float(np.linalg.norm(clean))
        return self._signals[rho]

    def _noise(self, label: str) -> tuple[Array, float]:
        if label not in self._noises:
            w = self._draw(self._model.noises[label], f"noise {label}", self._model.m)
            scale = self._model.heavy_tail_scales.get(label)
            self._noises[label] = w, scale * len(w) ** 0.5 if scale else float(np.linalg.norm(w))
        return self._noises[label]

    def _stream(self, purpose: str) -> np.random.Generator:
        key = np.frombuffer(hashlib.sha256(purpose.encode()).digest()[:16], "<u4").tolist()
        seed = np.random.SeedSequence(self._model.seed, spawn_key=(self._number, *key))
        return np.random.Generator(np.random.SFC64(seed))

    def _draw(self, prior: Prior, purpose: str, size: int) -> Array:
        """Redraw an all-zero vector, for which neither the SNR nor the NRMSE is defined."""
        rng = self._stream(purpose)
        for _ in range(_MAX_DRAWS):
            values = np.asarray(
                prior.sample(rng, (size,)), complex if self._model.is_complex else float
            )
            if values.any():
                return values
        raise InputError(
            f"The {purpose} is all zeros in {_MAX_DRAWS:,} draws. Make it less sparse."
        )
