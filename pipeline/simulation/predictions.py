"""State evolution for the points of a sweep."""

import io
import math
import pickle
from functools import cache, lru_cache
from types import FunctionType
from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.priors import QAM, Gaussian, Prior
from pipeline.priors.base import Discrete, Moments
from pipeline.priors.traits import fixed_samples, is_coupled, marginal, moments
from pipeline.simulation.metrics import Predictions
from pipeline.simulation.model import Model, Point
from pipeline.theory.channel import Channel
from pipeline.theory.detection import MAX_SYMBOLS, symbol_error_rate
from pipeline.theory.evolution import evolve
from pipeline.theory.sensing import SensorChannel

_NO_PREDICTION = math.nan, math.nan, math.nan
_NOISELESS_DB = 240
"""The SNR that stands for no noise: the 1e-12 in amplitude that the solvers are told of."""
_SYMBOL_SAMPLES = 2**16
"""The samples that estimate a user's symbol probabilities, to a standard error of 0.002."""


class Predictor:
    """Computes state evolution for a model's points, caching each prior's MMSE table."""

    def __init__(self, model: Model) -> None:
        self._model, self._spectrum = model, model.ensemble.spectrum(model.m, model.n)
        self._signal, self._noise = cache(self._signal_parts), cache(self._noise_parts)
        self._errors = cache(self._predict)

    def __call__(self, points: Array) -> Predictions:
        """Return the store's values for these points."""
        model, values = self._model, []
        for point in model.grid.locate(points):
            kind = model.solvers[point.solver].predicted_by(model.ensemble)
            is_noiseless = point.snr_db == math.inf
            is_heavy = point.noise in model.heavy_tail_scales and not is_noiseless
            knows_noise = kind in ("true", "marginal")
            if kind is None or (is_heavy and not knows_noise):
                values.append(_NO_PREDICTION)
            elif model.sensor:
                values.append(self._behind_sensor(point, kind))
            else:
                label = point.noise if knows_noise and not is_noiseless else None
                snr_db = point.snr_db
                if model.is_over_background and label is None:  # it is told the whole power
                    whole = moments(model.noises[point.noise]).power
                    snr_db -= 10 * math.log10(whole / model.noise_powers[point.noise])
                values.append(self._errors(label, snr_db, point.rho, kind))
        nrmse, nmse, ser = np.array(values).T
        return Predictions(
            nrmse_theory=nrmse,
            nmse_theory=nmse,
            theory_done=np.ones(len(points), "i1"),
            ser_theory=ser if model.has_symbols else None,
        )

    def _behind_sensor(self, point: Point, kind: str) -> tuple[float, float, float]:
        """Return a point's errors, if its solver knows the sensor and assumes the true noise."""
        model, is_noiseless = self._model, point.snr_db == math.inf
        is_gaussian = is_noiseless or type(model.noises[point.noise]) is Gaussian
        if kind == "linear" or (kind == "gaussian" and not is_gaussian):
            return _NO_PREDICTION
        kind = "marginal" if kind == "marginal" else "true"
        label = None if is_noiseless else point.noise
        return self._errors(label, point.snr_db, point.rho, kind, point._replace(solver=""))

    def _signal_parts(self, rho: float, is_linear: bool) -> tuple[Channel, Moments]:
        """Return the signal's scalar channel and moments. A linear solver's channel is Gaussian."""
        signal = self._model.signals[rho]
        own = moments(signal)
        return (Channel(Gaussian(own.variance)) if is_linear else _channel(signal)), own

    def _noise_parts(self, label: str | None, is_marginal: bool) -> tuple[Channel, float]:
        """Return a noise's scalar channel and unscaled power. None stands for a unit Gaussian."""
        if label is None:
            return Channel(Gaussian()), 1.0
        noise = self._model.noises[label]
        return _channel(marginal(noise) if is_marginal else noise), self._model.noise_powers[label]

    def _predict(
        self, label: str | None, snr_db: float, rho: float, kind: str, sensed: Point | None = None
    ) -> tuple[float, float, float]:
        """Return the predicted NRMSE, NMSE and symbol error rate, or NaNs where there are none.

        ``sensed`` is the point, if there is a sensor.
        """
        if self._spectrum is None:
            return _NO_PREDICTION
        is_linear = kind == "linear"
        try:
            signal, own = self._signal(rho, is_linear)
            noise, power = self._noise(label, kind == "marginal")
            gain = (
                self._spectrum.gain * own.power / power * 10 ** (-min(snr_db, _NOISELESS_DB) / 10)
            )
            behind = sensed and self._sensor_channel(sensed, kind, gain, own)
            output, gain = (behind, 1.0) if behind and behind.acts else (noise, gain)
            prediction, t = evolve(signal, own, output, gain, self._spectrum)
            if not prediction.converged:
                return _NO_PREDICTION
            prior, is_complex = self._model.signals[rho], self._model.is_complex
            return prediction.nrmse, prediction.nmse, _error_rate(prior, t, is_complex, is_linear)
        except (Exception, SystemExit):  # from a user's prior: its cells keep the message
            return _NO_PREDICTION

    def _sensor_channel(self, point: Point, kind: str, gain: float, own: Moments) -> SensorChannel:
        """Return the channel of a point's noise, whose power is scaled by the gain, and sensor."""
        model, sensor = self._model, self._model.sensor_at(point)
        assert sensor is not None and self._spectrum is not None
        noise = model.noises[point.noise] if point.snr_db < math.inf else model.negligible_noise
        noise = marginal(noise) if kind == "marginal" else noise
        power = self._spectrum.gain * own.power
        return SensorChannel(sensor, noise, gain**0.5, power, model.is_complex)


class _BuiltInPickler(pickle.Pickler):
    """Refuses a user's class or function, since it could be redefined under the same name."""

    def reducer_override(self, obj: Any) -> Any:
        is_code = isinstance(obj, type | FunctionType)
        if is_code and obj.__module__.partition(".")[0] not in ("pipeline", "numpy", "builtins"):
            raise pickle.PicklingError
        return NotImplemented


def _channel(prior: Prior) -> Channel:
    """Return a prior's scalar channel. Equal built-in priors share one, with its MMSE table.

    Filling the table is most of the cost of state evolution, and every job of a multirun needs it.
    """
    state = io.BytesIO()
    try:
        _BuiltInPickler(state).dump(prior)
    except (pickle.PicklingError, AttributeError, TypeError):
        return Channel(prior)
    return _shared_channel(state.getvalue())


@lru_cache(maxsize=64)
def _shared_channel(state: bytes) -> Channel:
    """Return the channel of a pickled prior."""
    return Channel(pickle.loads(state))


def _error_rate(signal: Any, t: float, is_complex: bool, is_linear: bool) -> float:
    """Return the symbol error rate in Gaussian noise of variance t, or NaN with no usable alphabet.

    Square QAM is treated as two independent real axes. Symbols that are coupled have no such rate.
    """
    if is_coupled(signal) and not is_linear:
        return math.nan
    if isinstance(signal, QAM) and signal.axis:
        wrong = _error_rate(signal.axis, t / 2, False, is_linear)
        return wrong * (2 - wrong)
    if not isinstance(signal, Discrete) or len(symbols := np.unique(signal.symbols)) > MAX_SYMBOLS:
        return math.nan
    if hasattr(signal, "components"):
        shares, _, values = signal.components
    else:
        values = fixed_samples(signal, _SYMBOL_SAMPLES)
        shares = np.full(len(values), 1 / len(values))
    weights = np.bincount(abs(values[:, None] - symbols).argmin(1), shares, len(symbols))

    def estimate(r: Array) -> Array:
        return r if is_linear else signal.denoise(r, t)[0]

    return symbol_error_rate(symbols, weights, t, is_complex, estimate)
