"""State evolution for the points of a sweep."""

import math
from functools import cache

import numpy as np

from pipeline.arrays import Array
from pipeline.priors import Gaussian
from pipeline.priors.base import Moments
from pipeline.priors.traits import moments
from pipeline.simulation.metrics import Predictions
from pipeline.simulation.model import Model
from pipeline.theory.channel import Channel
from pipeline.theory.evolution import evolve


class Predictor:
    """Keeps each prior's table of errors, which serves every SNR."""

    def __init__(self, model: Model) -> None:
        self._model, self._spectrum = model, model.ensemble.spectrum(model.m, model.n)
        self._signal, self._noise = cache(self._signal_parts), cache(self._noise_parts)
        self._nrmse = cache(self._predict)

    def __call__(self, points: Array) -> Predictions:
        """Return the store's values for these points."""
        values = []
        for point in self._model.grid.locate(points):
            kind = self._model.solvers[point.solver].predicted_by(self._model.ensemble)
            if kind is None or (
                kind == "gaussian" and point.noise in self._model.heavy_tail_scales
            ):
                values.append(math.nan)
            else:
                values.append(
                    self._nrmse(point.noise if kind == "true" else None, point.snr_db, point.rho)
                )
        return Predictions(nrmse_theory=np.array(values), theory_done=np.ones(len(points), "i1"))

    def _signal_parts(self, rho: float) -> tuple[Channel, Moments]:
        return Channel(self._model.signals[rho]), moments(self._model.signals[rho])

    def _noise_parts(self, label: str | None) -> tuple[Channel, float]:
        prior = Gaussian() if label is None else self._model.noises[label]
        scale = self._model.heavy_tail_scales.get(label or "")
        return Channel(prior), scale**2 if scale else moments(prior).power

    def _predict(self, label: str | None, snr_db: float, rho: float) -> float:
        if self._spectrum is None:
            return math.nan
        try:
            (signal, signal_moments), (noise, power) = self._signal(rho), self._noise(label)
            gain = self._spectrum.gain * signal_moments.power / power * 10 ** (-snr_db / 10)
            prediction = evolve(signal, signal_moments, noise, gain, self._spectrum)
        except (Exception, SystemExit):  # from a user's prior: its cells keep the message
            return math.nan
        return prediction.nrmse if prediction.converged else math.nan
