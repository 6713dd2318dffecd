"""The edge of noiseless recovery in state evolution, as a curve in Donoho and Tanner's axes."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from pipeline.arrays import Array
from pipeline.report.options import RATIO
from pipeline.report.parameters import stored_sensor, stored_signal
from pipeline.store.reader import Stored
from pipeline.store.schema import entry_key

Threshold: TypeAlias = Callable[..., float]
"""``recovery_threshold``. The command hands it in, since ``report`` does not import ``theory``."""

_SOLVERS = ("pipeline.solvers.Vamp", "pipeline.solvers.Gamp")  # their theory uses the true signal
_NODES = 9  # values of ρ at which the threshold is computed; a spline joins them
_TOLERANCE = 2e-3  # in m/n: nearer to the edge than this, a stored prediction may go either way


def exact_in_theory(rows: pd.DataFrame) -> pd.Series:
    """Return 1 where the stored theory predicts exact recovery, 0 where not, and NaN with none."""
    theory = rows["nmse_theory"].fillna(rows["nrmse_theory"])
    return (theory == 0).astype(float).where(theory.notna())


def noiseless_edge(
    rows: pd.DataFrame, stores: Sequence[Stored], threshold: Threshold
) -> tuple[Array, Array] | None:
    """Return m/n and k/m along the edge, over the range of ρ in one solver's rows of the summary.

    Returns None where the threshold does not describe the rows: under noise, for another solver or
    a user's signal or sensor, and wherever it contradicts their stored theory, as for a matrix of
    low rank.
    """
    settings = stores[rows["run"].iloc[0]].settings
    predicted = rows.assign(is_exact=exact_in_theory(rows)).dropna(subset="is_exact")
    if (
        predicted.empty
        or rows["rho"].nunique() < 2
        or np.isfinite(rows["snr_db"]).any()
        or stored_signal(settings, 0) is None
        or settings[f"{entry_key('solver', rows['solver'].iloc[0])}._target_"] not in _SOLVERS
    ):
        return None
    # The threshold is smooth in the root of k/n. Chebyshev nodes crowd where it bends, at the ends.
    low, high = np.sqrt(1 - rows["rho"].agg(["max", "min"]))
    nodes = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2
    signals = [stored_signal(settings, 1 - each**2) for each in nodes]
    if "sensor._target_" in settings and stored_sensor(settings, signals[0]) is None:
        return None
    if "sensor._target_" in settings:
        needed = [threshold(each, sensor=stored_sensor(settings, each)) for each in signals]
    else:
        needed = [threshold(each) for each in signals]
    if not np.isfinite(needed).all():
        return None
    ratio = CubicSpline(nodes, needed)
    margin = predicted[RATIO] - ratio(np.sqrt(1 - predicted["rho"]))
    if (((margin > 0) != (predicted["is_exact"] == 1)) & (margin.abs() > _TOLERANCE)).any():
        return None
    roots = np.linspace(low, high, 400)
    return ratio(roots), roots**2 / ratio(roots)
