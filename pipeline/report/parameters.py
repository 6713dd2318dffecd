"""Display names for what a store's settings hold: a signal's modulation, and single parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_PRIORS = "pipeline.priors."
_NAMES = {
    ("Impulsive", "probability"): "Impulse probability",
    ("Impulsive", "ratio_db"): "Impulse-to-background ratio (dB)",
    ("SparseOutliers", "probability"): "Outlier probability",
    ("ClassA", "overlap"): "Impulsive index, A",
    ("ClassA", "background"): "Gaussian-to-impulsive power ratio, Γ",
    ("StudentT", "df"): "Degrees of freedom, ν",
    ("AlphaStable", "alpha"): "Characteristic exponent, α",
    ("QAM", "order"): "Constellation size",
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


def modulation(settings: Mapping[str, Any]) -> str:
    """Return the name of a store's alphabet, such as "16-QAM". A user's class gives its own."""
    target = settings["signal._target_"]
    if target == f"{_PRIORS}QAM" and "signal._args_" not in settings:
        return "QPSK" if settings["signal.order"] == 4 else f"{settings['signal.order']}-QAM"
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
