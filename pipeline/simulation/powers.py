"""The mean powers of x, A x and w over a sweep's problems, which set a nominal SNR.

A power is first worked out from the priors' moments and the ensemble's gains. That is exact for
the built-in ones. For a user's own it is checked on vectors and matrices of the problems' size, and
replaced only if they refute it, since any change of a power changes the problems that a seed gives.
"""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pipeline.arrays import abs2
from pipeline.matrices import Ensemble
from pipeline.matrices.base import Normalised
from pipeline.priors import MarkovMixture, Prior, Recording
from pipeline.priors.base import Moments
from pipeline.priors.own import Measured, as_given, has_own_sampler, sample_rows
from pipeline.priors.traits import is_coupled, moments, zero_probability
from pipeline.simulation.model import Model
from pipeline.simulation.monte_carlo import Average, estimate

_TOLERANCE = 10**0.01 - 1
"""The share by which a power that sets the SNR may differ from the measured one: 0.1 dB."""
_ROUGH_TOLERANCE = 0.25
"""The same for a power that only solvers are told of. An error of 1 dB hardly changes a result."""
_STANDARD_ERRORS = 3
"""A prior's moments may be exact, so a measurement refutes them only by this many of its errors."""
_FINITE_ERROR = 0.1
"""The relative standard error below which a mean power is taken to exist.

Without a variance, the largest draw is a good part of the sum, and the error stays far above this.
"""
_NEGLIGIBLE_ZEROS = 1e-3
"""The chance of x = 0 below which its redrawing is not allowed for. That is 0.004 dB."""
_ROWS_PER_SIGNAL = 8
"""A sampled matrix multiplies one x for this many of its rows, so both cost about the same."""


class Calibration(NamedTuple):
    """A model with its priors' true moments and its nominal powers, and what was found of them."""

    model: Model
    corrected: list[float]
    """Each rho at which the nominal power is not the one that moments and gains state."""
    warnings: list[str]


def calibrate(model: Model) -> Calibration:
    """Measure the powers of a model whose priors are still those that its config names."""
    signals = {rho: _measure(each, model.n, False)[0] for rho, each in model.signals.items()}
    noises, errors, powers, corrected = {}, {}, {}, []
    for label, noise in model.noises.items():
        noise, errors[f"the noise {label}"] = _measure(noise, model.m, model.is_nominal)
        noises[label] = _with_length(noise, model.m)
    signals = {rho: _with_length(each, model.n) for rho, each in signals.items()}
    if model.is_nominal or model.sensor:
        meter = _SignalMeter(model)
        for rho, signal in signals.items():
            powers[rho], error = meter.power(signal)
            if powers[rho] != meter.stated_power(signal):
                corrected.append(rho)
            errors["A x"] = max(errors.get("A x", 0), error)
    warnings = [
        f"Warning: the power of {name} varies so much that its mean, and so the nominal SNR, has a"
        f" standard error of {10 * math.log10(1 + error):.1f} dB. All points share that error."
        " snr=realised has none."
        for name, error in errors.items()
        if model.is_nominal and error > _TOLERANCE
    ]
    model = replace(model, signals=signals, noises=noises, nominal_powers=powers)
    return Calibration(model, corrected, warnings)


def _with_length(prior: Prior, length: int) -> Prior:
    """Return a prior with coupled entries as one for vectors of this length, unless it is a chain.

    Theory then simulates such vectors, and no solver takes it for the class that it derives from.
    """
    if type(prior) in (Measured, MarkovMixture) or not is_coupled(prior):
        return prior
    return Measured(prior, length, moments(prior))


def _measure(prior: Prior, length: int, is_precise: bool) -> tuple[Prior, float]:
    """Return a prior with the moments of its vectors, and the relative error of their power."""
    if isinstance(prior, Recording) and not has_own_sampler(prior):
        own = prior.stretch_moments(length)
        found = Average(own.power, own.mean, 0.0)
    elif has_own_sampler(prior):
        found = estimate(partial(_observe_vector, prior, length), length, False)
    else:
        return prior, 0.0
    try:
        stated = moments(prior).power
    except (Exception, SystemExit):  # its cells fail, and keep the message
        return prior, 0.0
    if math.isinf(stated) and not found.error < _FINITE_ERROR * found.power:
        return prior, 0.0
    if is_precise and has_own_sampler(prior):
        found = estimate(partial(_observe_vector, prior, length), length, True)
    if not found.power > 0:
        return prior, 0.0
    tolerance = _TOLERANCE if is_precise else _ROUGH_TOLERANCE
    if abs(stated - found.power) > max(tolerance * found.power, _STANDARD_ERRORS * found.error):
        variance = max(found.power - abs(found.mean) ** 2, 0)
        prior = Measured(prior, length, Moments(found.mean, variance))
    return prior, found.error / found.power


class _SignalMeter:
    """Finds E‖A x‖² / m over a model's problems, in which x is never all zeros."""

    def __init__(self, model: Model) -> None:
        self._ensemble, self._n = model.ensemble, model.n
        self._shape = model.m, model.n, model.is_complex
        self._entries = model.ensemble.entries(model.m, model.n)
        self._gains = model.ensemble.gains(*self._shape)
        self._are_gains_sampled = type(model.ensemble).gains is Ensemble.gains
        self._gain = cache(self._measure_gain)

    def stated_power(self, signal: Prior) -> float:
        """Return the power by the ensemble's gains and the signal's moments, with x = 0 allowed."""
        mean, variance = moments(as_given(signal))
        return self._gains[0] * variance + self._gains[1] * abs(mean) ** 2

    def power(self, signal: Prior) -> tuple[float, float]:
        """Return the power for a signal, and its relative standard error."""
        stated = self.stated_power(signal)
        if math.isinf(moments(signal).variance):
            return math.inf, 0.0
        if has_own_sampler(signal) or is_coupled(signal) or isinstance(as_given(signal), Recording):
            power, _, error = self._measure_jointly(signal)
        else:
            zeros = zero_probability(signal) ** self._n
            share = 1 - zeros if zeros > _NEGLIGIBLE_ZEROS else 1
            stated /= share
            if not self._are_gains_sampled:
                return stated, 0.0
            power, error = (each / share for each in self._measure_by_gains(signal))
        if not power > 0:
            return stated, 0.0
        slack = 0 if self._are_gains_sampled else _STANDARD_ERRORS * error
        is_refuted = abs(stated - power) > max(_TOLERANCE * power, slack)
        return power if is_refuted else stated, error / power

    def _measure_by_gains(self, signal: Prior) -> tuple[float, float]:
        """Return the power for independent entries, with x = 0 allowed, and its standard error."""
        mean, variance = moments(signal)
        parts = [(variance, self._gain(False))]
        if mean:
            parts.append((abs(mean) ** 2, self._gain(True)))
        return sum(w * gain.power for w, gain in parts), sum(w * gain.error for w, gain in parts)

    def _measure_gain(self, is_constant: bool) -> Average:
        """Return the ensemble's gain for x = 1, or else for a white x."""
        observe = partial(_observe_gain, self._ensemble, self._shape, is_constant)
        return estimate(observe, self._entries, True)

    def _measure_jointly(self, signal: Prior) -> Average:
        """Return the power for a signal whose entries may be correlated, or differ in power."""
        if isinstance(self._ensemble, Normalised) and self._gains == (1, 1):  # E AᴴA = (m / n) I
            return estimate(partial(_observe_non_zero, signal, self._n), self._n, True)
        observe = partial(_observe_product, self._ensemble, self._shape, signal)
        return estimate(observe, self._entries, True)


def _observe_vector(prior: Prior, length: int, rng: np.random.Generator) -> tuple[float, complex]:
    """Draw one vector, and return its power and its mean."""
    values = np.asarray(as_given(prior).sample(rng, (length,)), complex)
    return np.vdot(values, values).real / length, values.sum() / length


def _observe_non_zero(prior: Prior, length: int, rng: np.random.Generator) -> tuple[float, complex]:
    """Draw one vector, and return its power, or NaN if it is all zeros."""
    return _observe_vector(prior, length, rng)[0] or math.nan, 0


def _observe_gain(
    ensemble: Ensemble, shape: tuple[int, int, bool], is_constant: bool, rng: np.random.Generator
) -> tuple[float, complex]:
    """Draw one matrix, and return its gain for x = 1, or else for a white x."""
    matrix = ensemble.draw(rng, *shape, False)
    return abs2(matrix.forward(np.ones((1, shape[1])))).mean() if is_constant else matrix.gain, 0


def _observe_product(
    ensemble: Ensemble, shape: tuple[int, int, bool], signal: Prior, rng: np.random.Generator
) -> tuple[float, complex]:
    """Draw one matrix and some x, and return the power of A x over those that are not all zeros."""
    m, n, is_complex = shape
    rows = sample_rows(signal, rng, max(m // _ROWS_PER_SIGNAL, 1), n)
    x = rows[rows.any(1)].astype(complex if is_complex else float)
    return abs2(ensemble.draw(rng, *shape, False).forward(x)).mean() if len(x) else math.nan, 0
