"""The data of a chart with one series per solver. Both matplotlib and page.js draw from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Array
from pipeline.report import decibels, text
from pipeline.report.intervals import Interval
from pipeline.report.names import Names
from pipeline.report.options import EBN0, ERROR_RATES, RATIO
from pipeline.report.style import solver_style

_ZERO_NAMES = {"nrmse": "exact", "nmse": "exact"} | dict.fromkeys(ERROR_RATES, "0")
"""The metrics that always get a logarithmic axis, each with the label for a value of zero."""
# An axis of positive values turns logarithmic once its largest is this many times its smallest.
# These are judgements: by then a linear axis crowds the small values together.
_LOG_X_RATIO, _LOG_Y_RATIO = 20, 300
_MIN_SECONDS = 1e-7  # a time of 0 has no place on a logarithmic axis


class Series(NamedTuple):
    """One solver's points, sorted by x. A missing value is NaN. page.js uses the field names."""

    label: str
    name: str
    style: dict[str, Any]
    """Its colour and marker."""
    x: Array
    """It may be infinite, for no noise. On a categorical axis it is the category's index."""
    y: Array
    low: Array
    high: Array
    theory: Array
    bound: Array
    """The upper end of the interval of an error rate with no errors, whose y is NaN."""
    is_partial: Array
    """Whether a point has failed or pending trials, or just one trial."""
    counts: list[str]
    """For each point, its numbers of trials in words."""


@dataclass(frozen=True)
class Chart:
    """The series of one figure, with its labels and the kinds of its axes."""

    kind: Literal["axis", "time", "iteration"]
    metric: str
    x_label: str
    y_label: str
    series: list[Series]
    is_single_trial: bool
    """Whether no point has more than one trial."""
    categories: tuple[str, ...] = ()
    is_x_log: bool = False
    db_per_decade: int = 0
    """If not 0, the logarithmic y axis is read in dB. The series still hold plain values."""
    max_reach: ClassVar[int] = 50
    """A logarithmic axis reaches an interval's lower end, unless the value is this many times it.

    After a single error the factor is 40. Student's interval can reach to zero, and past it.
    """

    def in_decibels(self) -> "Chart":
        """Return this chart with its y axis in dB, or as it is if its metric has no such value."""
        if not (factor := decibels.PER_DECADE.get(self.metric)):
            return self
        return replace(self, y_label=self.y_label + decibels.UNIT, db_per_decade=factor)

    def all_values(self, field: str) -> Array:
        """Return one field of ``Series``, concatenated over all solvers."""
        return np.concatenate([getattr(each, field) for each in self.series])

    @property
    def zero_name(self) -> str:
        """The label for a value of zero: "exact" or "0"."""
        return _ZERO_NAMES.get(self.metric, "0")

    @property
    def is_rate(self) -> bool:
        """Whether y is an error rate, whose theory falls too far to set the range of the axis."""
        return self.metric in ERROR_RATES

    @property
    def is_y_log(self) -> bool:
        """Whether the y axis is logarithmic: for errors, and a user's metric of wide range."""
        known = self.all_values("y")[np.isfinite(self.all_values("y"))]
        is_user_metric = self.metric not in (*text.METRIC_NAMES, "gain_db", "gmi")
        return self.metric in _ZERO_NAMES or bool(
            is_user_metric and known.size and 0 < _LOG_Y_RATIO * known.min() < known.max()
        )


def metric_chart(
    rows: pd.DataFrame, x: str, metric: str, column: str, label: str, names: Names
) -> Chart:
    """Return the chart of a metric, from ``column`` of the summary's rows, against axis ``x``."""
    positions, categories = rows[x], tuple[str, ...]()
    if not pd.api.types.is_numeric_dtype(positions):
        distinct = list(positions.unique())
        positions = positions.map(distinct.index)
        categories = tuple(names.value(x, each) for each in distinct)
    is_log = (
        x not in ("rho", RATIO, EBN0)
        and not x.endswith("_db")
        and 0 < _LOG_X_RATIO * positions.min() < positions.max() < np.inf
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
    """Return the chart of each solver's NRMSE against its time, at one point of the grid."""
    seconds = rows[f"seconds_{statistic}"].clip(lower=_MIN_SECONDS)
    series = _series(rows, seconds, "nrmse", f"nrmse_{statistic}", names, has_theory=False)
    x_label, y_label = (names.metric(each, statistic) for each in ("seconds", "nrmse"))
    return Chart("time", "nrmse", x_label, y_label, series, _is_single_trial(rows), is_x_log=True)


def convergence_chart(
    rows: pd.DataFrame, histories: Mapping[str, Interval], statistic: str, names: Names
) -> Chart:
    """Return the chart of each solver's NRMSE after each iteration, at one point of the grid."""
    series = []
    for label, history in histories.items():
        solver_rows, size = rows[rows["solver"] == label], len(history.value)
        missing, is_partial = np.full(size, np.nan), np.repeat(_is_partial(solver_rows), size)
        points = np.arange(1.0, size + 1), *history, missing, missing, is_partial
        series.append(Series(*_identity(label, names), *points, _counts(solver_rows) * size))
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
    """Split the summary's rows into one series per solver. ``positions`` holds each row's x."""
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
                *_identity(label, names),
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


def _identity(label: str, names: Names) -> tuple[str, str, dict[str, Any]]:
    """Return the fields of a ``Series`` that say which solver it is: label, name and style."""
    return label, names.solver(label), solver_style(label, names.solvers)


def _is_partial(rows: pd.DataFrame) -> Array:
    """Return, for each row, whether it has failed or pending trials, or just one trial."""
    return ((rows["pending"] + rows["failed"] > 0) | (rows["finished"] == 1)).to_numpy()


def _is_single_trial(rows: pd.DataFrame) -> bool:
    """Return whether the most trials that any row has finished is one."""
    return bool(rows["finished"].max() == 1)


def _counts(rows: pd.DataFrame) -> list[str]:
    """Return each row's numbers of trials in words, such as "8 finished, 2 failed"."""
    columns = {"finished": "finished", **text.INCOMPLETE_STATES}
    return [
        ", ".join(f"{n:,} {words}" for n, words in zip(row, columns.values(), strict=True) if n)
        for row in rows[list(columns)].to_numpy().tolist()
    ]
