"""What a store's settings hold: its signal, and display names for that and for parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.priors import PSK, QAM, Alphabet, BernoulliGaussian, Binary, NonNegative
from pipeline.priors.traits import for_data, moments
from pipeline.sensors.base import Sensor
from pipeline.sensors.nominal import Adc, Saturation

_PRIORS = "pipeline.priors."
# A report runs no code that a store names, so it can rebuild only these signals.
_SIGNALS = {
    _PRIORS + each.__name__: each
    for each in (BernoulliGaussian, NonNegative, Alphabet, QAM, PSK, Binary)
}
_ADC, _SATURATION = (f"{each.__module__}.{each.__name__}" for each in (Adc, Saturation))
_NAMES = {
    ("Impulsive", "probability"): "Impulse probability",
    ("Impulsive", "ratio_db"): "Impulse-to-background ratio (dB)",
    ("SparseOutliers", "probability"): "Outlier probability",
    ("ClassA", "overlap"): "Impulsive index, A",
    ("ClassA", "background"): "Gaussian-to-impulsive power ratio, Γ",
    ("MarkovMixture", "memory"): "Memory of the noise",
    ("StudentT", "df"): "Degrees of freedom, ν",
    ("AlphaStable", "alpha"): "Characteristic exponent, α",
    ("QAM", "order"): "Constellation size",
    ("PSK", "order"): "Constellation size",
}
_WORDS = {"loc": "location", "low": "lower end", "high": "upper end", "_target_": "class"}


def usual_name(target: str, parameter: str) -> str | None:
    """Return what the literature calls a parameter of a shipped prior, if it has such a name."""
    return _NAMES.get((target.removeprefix(_PRIORS), parameter))


def in_words(parameter: str, owner: str) -> str:
    """Return a name for any parameter, such as "Burst length of the bursty noise"."""
    unit = " (dB)" * parameter.endswith("_db")
    words = _WORDS.get(parameter, parameter.removesuffix("_db").replace("_", " ").replace(".", " "))
    return f"{words[0].upper() + words[1:] if len(words) > 1 else words} of {owner}{unit}"


def stored_signal(settings: Mapping[str, Any], rho: float) -> Any:
    """Return the prior of a store's signal at a share of zeros, or None if it is not shipped."""
    if (kind := _SIGNALS.get(settings["signal._target_"])) is None or "signal._args_" in settings:
        return None
    arguments = {
        key.removeprefix("signal."): value
        for key, value in settings.items()
        if key.startswith("signal.") and not key.startswith("signal._")
    }
    arguments |= {} if kind is Binary else {"rho": max(rho, 0)}
    return for_data(kind(**arguments), settings["complex"])


def stored_sensor(settings: Mapping[str, Any], signal: Any) -> Sensor | None:
    """Return a store's shipped sensor as set for a signal with no noise, or else None."""
    deviation = (moments(signal).power / (1 + settings["complex"])) ** 0.5
    if (target := settings.get("sensor._target_")) == _ADC:
        return Adc(settings["sensor.bits"]).at(deviation)
    return Saturation(settings["sensor.level"]).at(deviation) if target == _SATURATION else None


def sensor_name(settings: Mapping[str, Any]) -> str:
    """Return a phrase for a store's sensor, such as "3-bit ADC", or "" if it has none."""
    if (target := settings.get("sensor._target_", "")) == _ADC:
        return f"{settings['sensor.bits']}-bit ADC"
    if target == _SATURATION:
        return f"clipped at {settings['sensor.level']:g} σ"
    return target and f"{target.rpartition('.')[2]} sensor"


def modulation(settings: Mapping[str, Any]) -> str:
    """Return the name of a store's alphabet, such as "16-QAM". A user's class gives its own."""
    target = settings["signal._target_"]
    if target == f"{_PRIORS}QAM" and "signal._args_" not in settings:
        return "QPSK" if settings["signal.order"] == 4 else f"{settings['signal.order']}-QAM"
    if target == f"{_PRIORS}PSK" and "signal._args_" not in settings:
        return {2: "BPSK", 4: "QPSK"}.get(order := settings["signal.order"], f"{order}-PSK")
    if target == f"{_PRIORS}Binary":
        return "BPSK"
    points = settings.get("signal.points") if target == f"{_PRIORS}Alphabet" else None
    if not isinstance(points, list):
        return f"{target.rpartition('.')[2]} symbols"
    if all(isinstance(each, int | float) for each in points):
        levels = np.unique(points)
        is_pam = np.allclose(levels / (levels[-1] or 1), np.linspace(-1, 1, len(levels)))
        if is_pam and len(levels) > 1:
            return "BPSK" if len(levels) == 2 else f"{len(levels)}-PAM"
    return f"{len(points)}-point alphabet"
