"""Names, numbers and counts in words, and users' text made harmless for each kind of file."""

import hashlib
import re
from typing import Any

import pandas as pd

_AXES = {
    "snr_db": "SNR (dB)",
    "rho": "Share of zeros, ρ",
    "noise": "Noise",
    "matrix.condition_number": "Condition number",
    "m": "Measurements, m",
    "n": "Unknowns, n",
}
METRIC_NAMES = {
    "nrmse": "NRMSE",
    "nmse": "NMSE",
    "ser": "symbol error rate",
    "exact": "Exact-recovery rate",
    "unconverged": "Share not converged or failed",
    "iterations": "iterations",
    "seconds": "seconds a solve",
}
RATES = ("exact", "unconverged")
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},  # these would be read as arguments of \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def axis_name(key: str) -> str:
    return _AXES.get(key, key)


def column_of(metric: str, statistic: str) -> str:
    """Return the summary's column for a metric."""
    return f"{metric}_rate" if metric in RATES else f"{metric}_{statistic}"


def metric_name(metric: str, statistic: str) -> str:
    name = METRIC_NAMES[metric]
    return name if metric in RATES else f"{statistic.capitalize()} {name}"


def plain(value: Any) -> str:
    """Return a coordinate as text."""
    return value if isinstance(value, str) else f"{value:.10g}"


def condition(key: str, value: Any) -> str:
    """Say that an axis is held at a value."""
    forms = {"noise": "{} noise", "snr_db": "SNR {} dB", "rho": "ρ = {}"}
    return forms[key].format(plain(value)) if key in forms else f"{key} = {plain(value)}"


def number(value: float, metric: str) -> str:
    """Return a statistic for a table."""
    if pd.isna(value):
        return "-"
    return "exact" if value == 0 and metric in ("nrmse", "nmse") else f"{value:.4g}"


def counts_note(rows: pd.DataFrame) -> str:
    """Say how many trials lie behind some points, and what is wrong with any of them."""
    least, most = rows["finished"].min(), rows["finished"].max()
    parts = [f"{most:,}" if least == most else f"{least:,} to {most:,}"]
    parts[0] += " trial a point, so no intervals" if most == 1 else " trials a point"
    for column, words in (
        ("unconverged", "not converged"),
        ("failed", "failed"),
        ("pending", "pending"),
    ):
        if total := rows[column].sum():
            parts.append(f"{total:,} {words}")
    return "; ".join(parts)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most - most // 2 - 1) :]}"


def for_file_name(text: str) -> str:
    """Return text as part of a file name. A hash keeps altered texts distinct."""
    safe = re.sub(r"[^a-z0-9_=.+-]|\.\.+", "_", text.lower())[:80]
    return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def for_spreadsheet(value: Any) -> Any:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value


def for_latex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)
