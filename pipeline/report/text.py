"""Formatting names, numbers and counts, and escaping users' text for file names and CSV."""

import hashlib
import math
import re
from typing import Any

import pandas as pd

from pipeline.report import decibels
from pipeline.report.options import ERROR_RATES
from pipeline.store.schema import Stop

_AXES = {
    "snr_db": "SNR (dB)",
    "ebn0": "Eb/N0 (dB)",
    "rho": "Share of zeros, ρ",
    "noise": "Noise",
    "solver": "Solver",
    "matrix.condition_number": "Condition number",
    "sensor": "Sensor",
    "sensor.bits": "Bits",
    "sensor.level": "Clipping level (standard deviations)",
    "m": "Measurements, m",
    "n": "Unknowns, n",
    "m/n": "Measurements per unknown, m/n",
}
METRIC_NAMES = {
    "nrmse": "NRMSE",
    "nmse": "NMSE",
    "ser": "symbol error rate",
    "ber": "bit error rate",
    "fer": "frame error rate",
    "exact": "Exact-recovery rate",
    "unconverged": "Share not converged or failed",
    "iterations": "iterations",
    "seconds": "seconds a solve",
}
RATES = ("exact", "unconverged")
INCOMPLETE_STATES = {"unconverged": "not converged", "failed": "failed", "pending": "pending"}
_MIN_THEORY_RATE = 1e-15  # a predicted error rate below this is lost in rounding error


def axis_name(key: str) -> str:
    """Return the default display name of an axis."""
    return _AXES.get(key, key)


def column_of(metric: str, statistic: str) -> str:
    """Return the summary's column for a metric."""
    return f"{metric}_rate" if metric in RATES else f"{metric}_{statistic}"


def metric_name(metric: str, statistic: str) -> str:
    """Return the default display name of a statistic of a metric, such as "Mean NRMSE"."""
    name = METRIC_NAMES.get(metric, metric)
    if metric in ERROR_RATES and statistic == "mean":
        return name.capitalize()
    return name if metric in RATES else f"{statistic.capitalize()} {name}"


def main_metric(rows: pd.DataFrame) -> str:
    """Return "nrmse", or "nmse" if some rows have no noise.

    NRMSE is the error in A x, which without noise can be 0 for a wrong x.
    """
    return "nmse" if (rows["snr_db"] == math.inf).any() else "nrmse"


def plain(value: Any) -> str:
    """Return a coordinate as text."""
    return value if isinstance(value, str) else f"{value:.10g}"


def tick(value: float) -> str:
    """Return a number as the label of a tick."""
    return "∞" if value == math.inf else f"{value:.4g}".replace("-", "−")


def number(value: float, metric: str) -> str:
    """Return a statistic as text for a table: "-" if it is missing, "exact" for an error of 0."""
    if pd.isna(value):
        return "-"
    return "exact" if is_exact(value, metric) else f"{value:.4g}"


def is_exact(value: float, metric: str) -> bool:
    """Return whether a statistic stands for exact recovery: an error of 0, or of −∞ dB."""
    if metric.endswith(decibels.UNIT):
        return value == -math.inf
    return value == 0 and metric in ("nrmse", "nmse")


def interval(low: float, high: float, metric: str) -> str:
    """Return an interval as text for a table, or "-" if it is missing or holds only no error."""
    is_empty = is_exact(high, metric) or pd.isna(high) or low == high == 0
    return "-" if is_empty else f"{low:.4g} to {high:.4g}".replace("inf", "∞")


def theory(value: float, metric: str) -> str:
    """Return a prediction as text for a table. A vanishing error rate is shown as a bound."""
    return (
        "< 1e-15" if metric in ERROR_RATES and value < _MIN_THEORY_RATE else number(value, metric)
    )


def count(value: Any) -> str:
    """Return a count as text for a table, or "-" if it is missing. A string is passed through."""
    return value if isinstance(value, str) else "-" if pd.isna(value) else f"{value:.0f}"


def zero_error_bounds(rows: pd.DataFrame, metric: str) -> pd.Series:
    """Return the upper 95% bound of an error rate in each row with no errors, and NaN elsewhere."""
    if metric not in ERROR_RATES:
        return rows["finished"] * float("nan")
    return rows[f"{metric}_mean_high"].where(rows[f"{metric}_mean"] == 0)


def numbers(rows: pd.DataFrame, metric: str, statistic: str) -> list[str]:
    """Return a statistic of each row as text. An error rate of 0 is shown as its upper bound."""
    pairs = zip(rows[column_of(metric, statistic)], zero_error_bounds(rows, metric), strict=True)
    return [f"< {bound:.2g}" if bound > 0 else number(value, metric) for value, bound in pairs]


def counts_note(rows: pd.DataFrame) -> str:
    """Return a phrase on how many trials the rows have, and how many of all are incomplete."""
    run = rows["finished"][(rows["finished"] > 0) | (rows["unneeded"] == 0)]
    least, most = (run.min(), run.max()) if len(run) else (0, 0)
    unit = "trial" if (rows["finished"] == rows["trials"]).all() else "problem"
    number = f"{most:,}" if least == most else f"{least:,} to {most:,}"
    phrase = f"{number} {unit}{'s' * int(most != 1)} a point{' (no intervals)' * int(most == 1)}"
    lacking = rows.columns[rows.columns.str.endswith("_lacking")]
    states = INCOMPLETE_STATES | {c: f"without {c.removesuffix('_lacking')}" for c in lacking}
    parts = [f"{n:,} {words}" for column, words in states.items() if (n := int(rows[column].sum()))]
    if not parts:
        return phrase
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"{phrase}, with {listed} in total"


def full_counts_note(rows: pd.DataFrame) -> str:
    """Return ``counts_note`` and, after ``until``, how many points stopped for each reason."""
    stops = rows["stopped"].tolist() if "stopped" in rows else []
    reasons = [each.words for each in Stop if each.words and each.words in stops]
    tally = ", ".join(f"{stops.count(words)} {words}" for words in reasons)
    return counts_note(rows) + f"; why points stopped: {tally}" * bool(tally)


def shortened(text: str, limit: int) -> str:
    """Return text cut to ``limit`` characters by an ellipsis in its middle."""
    return (
        text if len(text) <= limit else f"{text[: limit // 2]}…{text[-(limit - limit // 2 - 1) :]}"
    )


def for_file_name(text: str) -> str:
    """Return text as part of a file name. A hash keeps altered texts distinct."""
    safe = re.sub(r"[^a-z0-9_=.+-]|\.\.+", "_", text.lower())[:80]
    return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def for_spreadsheet(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would read as a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value
