"""What a figure with one series a solver shows. matplotlib and the page both draw from this."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Array
from pipeline.report import text
from pipeline.report.intervals import Interval
from pipeline.report.names import Names
from pipeline.report.options import ERROR_RATES, RATIO

_ZERO_NAMES = {"nrmse": "exact", "nmse": "exact"} | dict.fromkeys(ERROR_RATES, "0")
"""The metrics on a logarithmic axis."""


class Series(NamedTuple):
    """One solver's points, in the order of x. What a point lacks is NaN."""

    label: str
    name: str
    x: Array
    """An infinite one has a place of its own. A category's is its number."""
    y: Array
    low: Array
    high: Array
    theory: Array
    bound: Array
    """The upper end of the interval of an error rate with no errors, whose y is NaN."""
    is_partial: Array
    """Trials are missing, or there is just one."""
    counts: list[str]


@dataclass(frozen=True)
class Chart:
    kind: Literal["axis", "time", "iteration"]
    metric: str
    x_label: str
    y_label: str
    series: list[Series]
    is_single_trial: bool
    """No point has more than one trial."""
    categories: tuple[str, ...] = ()
    is_x_log: bool = False

    def all_values(self, field: str) -> Array:
        return np.concatenate([getattr(each, field) for each in self.series])

    @property
    def zero_name(self) -> str:
        return _ZERO_NAMES.get(self.metric, "0")

    @property
    def is_rate(self) -> bool:
        """An error rate's theory falls without end, and may leave the plot."""
        return self.metric in ERROR_RATES

    @property
    def is_y_log(self) -> bool:
        known = self.all_values("y")[np.isfinite(self.all_values("y"))]
        is_user_metric = self.metric not in (*text.METRIC_NAMES, "gain_db")
        return self.metric in _ZERO_NAMES or bool(
            is_user_metric and known.size and 0 < 300 * known.min() < known.max()
        )


def metric_chart(
    rows: pd.DataFrame, x: str, metric: str, column: str, label: str, names: Names
) -> Chart:
    positions, categories = rows[x], tuple[str, ...]()
    if not pd.api.types.is_numeric_dtype(positions):
        distinct = list(positions.unique())
        positions = positions.map(distinct.index)
        categories = tuple(names.value(x, each) for each in distinct)
    is_log = (
        x not in ("snr_db", "rho", RATIO) and 0 < 20 * positions.min() < positions.max() < np.inf
    )
    series = _series(rows, positions, metric, column, names, has_theory=True)
    return Chart(
        "axis",
        metric,
        names.axis(x),
        label,
        series,
        _is_single_trial(rows),
        categories,
        bool(is_log),
    )


def time_chart(rows: pd.DataFrame, statistic: str, names: Names) -> Chart:
    """Return each solver's error against its time, at one point of the grid."""
    seconds = rows[f"seconds_{statistic}"].clip(lower=1e-7)
    series = _series(rows, seconds, "nrmse", f"nrmse_{statistic}", names, has_theory=False)
    x_label, y_label = (names.metric(each, statistic) for each in ("seconds", "nrmse"))
    return Chart("time", "nrmse", x_label, y_label, series, _is_single_trial(rows), is_x_log=True)


def convergence_chart(
    rows: pd.DataFrame, histories: Mapping[str, Interval], statistic: str, names: Names
) -> Chart:
    series = []
    for label, history in histories.items():
        solver_rows, size = rows[rows["solver"] == label], len(history.value)
        missing, is_partial = np.full(size, np.nan), np.repeat(_is_partial(solver_rows), size)
        points = np.arange(1.0, size + 1), *history, missing, missing, is_partial
        series.append(Series(label, names.solver(label), *points, _counts(solver_rows) * size))
    label = names.metric("nrmse", statistic)
    return Chart("iteration", "nrmse", "Iteration", label, series, _is_single_trial(rows))


def _series(
    rows: pd.DataFrame,
    positions: pd.Series,
    metric: str,
    column: str,
    names: Names,
    has_theory: bool,
) -> list[Series]:
    bounds = text.zero_error_bounds(rows, metric)
    theory = rows.get(f"{metric}_theory", np.nan) if has_theory else np.nan
    points = pd.DataFrame(
        {
            "x": positions,
            "y": rows[column].where(bounds.isna()),
            "low": rows[f"{column}_low"].where(bounds.isna()),
            "high": rows[f"{column}_high"].where(bounds.isna()),
            "theory": theory,
            "bound": bounds,
        },
        dtype=float,
    )
    series = []
    for label in rows["solver"].unique():
        solver_points = points[rows["solver"] == label].sort_values("x", kind="stable")
        solver_rows = rows.loc[solver_points.index]
        x, y, low, high, theory, bound = solver_points.to_numpy().T
        series.append(
            Series(
                label,
                names.solver(label),
                x,
                y,
                low,
                high,
                theory,
                bound,
                _is_partial(solver_rows),
                _counts(solver_rows),
            )
        )
    return series


def _is_partial(rows: pd.DataFrame) -> Array:
    return ((rows["pending"] + rows["failed"] > 0) | (rows["finished"] == 1)).to_numpy()


def _is_single_trial(rows: pd.DataFrame) -> bool:
    return bool(rows["finished"].max() == 1)


def _counts(rows: pd.DataFrame) -> list[str]:
    columns = {"finished": "finished", **text.INCOMPLETE_STATES}
    return [
        ", ".join(f"{n:,} {words}" for n, words in zip(row, columns.values(), strict=True) if n)
        for row in rows[list(columns)].to_numpy().tolist()
    ]
