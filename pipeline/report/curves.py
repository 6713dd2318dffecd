"""Figures with one series a solver."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from pipeline.arrays import Array
from pipeline.report import text
from pipeline.report.intervals import Interval
from pipeline.report.options import ERROR_RATES, RATIO
from pipeline.report.style import add_legend, new_figure, solver_style

_ZERO_NAMES = {"nrmse": "exact", "nmse": "exact"} | dict.fromkeys(ERROR_RATES, "0")
"""The metrics on a logarithmic axis."""

_BOUND: dict[str, Any] = {  # a bar, with an arrow that hangs from it
    "marker": Path(
        [(-0.4, 0), (0.4, 0), (0, 0), (0, -1), (-0.28, -0.62), (0, -1), (0.28, -0.62)],
        [Path.MOVETO, Path.LINETO] * 2 + [Path.MOVETO, Path.LINETO, Path.LINETO],
    ),
    "markersize": 14,
    "markerfacecolor": "none",
    "linestyle": "none",
}


class _Scale:
    """The y axis. A logarithmic one gets a labelled band below its range, where zeros are drawn."""

    def __init__(self, axes: Axes, metric: str, values: Array, tops: Array) -> None:
        self._floor = self._zero = -np.inf
        axes.grid(True)
        known = values[np.isfinite(values)]
        is_wide = (
            metric not in text.METRIC_NAMES and known.size and 0 < 300 * known.min() < known.max()
        )
        if metric not in _ZERO_NAMES and not (is_wide and metric != "gain_db"):
            if metric in text.RATES:
                axes.set_ylim(-0.04, 1.04)
            return
        positive = values[values > 0]
        low, high = (
            np.log10([positive.min(), np.nanmax(np.r_[positive, tops])])
            if positive.size
            else (-3, 0)
        )
        span = max(high - low, 0.3)
        low, high = (low + high) / 2 - 0.58 * span, (low + high) / 2 + 0.55 * span
        axes.set_yscale("log")
        ticks = _log_ticks(low, high)
        labels = [f"{tick:g}" if low > -4 and high < 4 else _power(tick) for tick in ticks]
        minor = LogLocator(subs="all").tick_values(10**low, 10**high) if span < 7 else []
        axes.set_yticks([tick for tick in minor if 10**low < tick < 10**high], minor=True)
        axes.yaxis.set_minor_formatter(NullFormatter())
        self._floor = bottom = 10**low
        if (values == 0).any():
            bottom, self._zero = 10 ** (low - 0.16 * span), 10 ** (low - 0.09 * span)
            axes.axhspan(bottom, 10 ** (low - 0.02 * span), color="0.92", linewidth=0, zorder=0)
            ticks, labels = [self._zero, *ticks], [_ZERO_NAMES[metric], *labels]
        axes.set_yticks(ticks, labels)
        axes.set_ylim(bottom, 10**high)

    def place(self, values: Any) -> Array:
        values = np.asarray(values, float)
        return np.where(
            (values == 0) & np.isfinite(self._zero), self._zero, np.maximum(values, self._floor)
        )


def _log_ticks(low: float, high: float) -> list[float]:
    if high - low < 0.8:
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(10**low, 10**high))
    else:
        powers = np.arange(np.floor(low), high, max(1, (high - low) // 6))
        ticks = np.outer(10**powers, (1, 2, 5) if high - low < 2.2 else (1,)).ravel()
    return [float(tick) for tick in ticks if 10**low <= tick <= 10**high]


def _power(tick: float) -> str:
    mantissa, exponent = f"{tick:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    return f"${factor}10^{{{int(exponent)}}}$"


def _x_axis(axes: Axes, key: str, values: pd.Series) -> pd.Series:
    """Label the x axis, and return where each value lies on it."""
    axes.set_xlabel(text.shortened(text.axis_name(key), 56), parse_math=False)
    distinct = list(values.unique())
    if not pd.api.types.is_numeric_dtype(values):
        labels = [text.shortened(each, 18) for each in distinct]
        slant: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 40 else {}
        )
        axes.set_xticks(range(len(labels)), labels, parse_math=False, **slant)
        axes.set_xlim(-0.5, len(labels) - 0.5)
        return values.map(distinct.index)
    if np.isinf(distinct).any():  # no noise: a place of its own, past the rest
        finite = sorted(each for each in distinct if np.isfinite(each)) or [0]
        end = finite[-1] + (np.ptp(finite) / 5 or 1)
        ticks = finite[:: -(-len(finite) // 7)] * (len(distinct) > 1)
        axes.set_xticks([*ticks, end], [*map(text.tick, ticks), text.tick(np.inf)])
        return values.clip(upper=end)
    if (
        key not in ("snr_db", "rho", RATIO)
        and values.min() > 0
        and values.max() > 20 * values.min()
    ):
        axes.set_xscale("log")
    elif len(distinct) <= 11 and (12 * np.diff(sorted(distinct)) > np.ptp(distinct)).all():
        axes.set_xticks(distinct, [f"{each:g}".replace("-", "−") for each in distinct])
    return values


def _draw_points(
    axes: Axes, scale: _Scale, x: Any, rows: pd.DataFrame, column: str, style: dict[str, Any]
) -> None:
    """Draw markers with intervals. A marker is hollow if trials are missing, or it has just one."""
    x, y = np.asarray(x, float), scale.place(rows[column])
    low, high = scale.place(rows[f"{column}_low"]), scale.place(rows[f"{column}_high"])
    axes.vlines(x, low, high, color=style["color"], linewidth=0.7)
    partial = _is_partial(rows)
    axes.plot(x[~partial], y[~partial], linestyle="none", zorder=3, **style)
    axes.plot(x[partial], y[partial], linestyle="none", zorder=3, markerfacecolor="white", **style)


def _is_partial(rows: pd.DataFrame) -> Array:
    return ((rows["pending"] + rows["failed"] > 0) | (rows["finished"] == 1)).to_numpy()


def _legend(figure: Figure, rows: pd.DataFrame, theory: bool = False, bound: bool = False) -> None:
    entries = [
        (Line2D([], [], linestyle="none", **solver_style(s)), s) for s in rows["solver"].unique()
    ]
    if theory:
        entries.append((Line2D([], [], color="0.35"), "theory"))
    if bound:
        entries.append((Line2D([], [], color="0.35", **_BOUND), "no error: 95% bound"))
    if _is_partial(rows).any():
        hollow = Line2D([], [], color="0.35", marker="o", markerfacecolor="white", linestyle="none")
        entries.append((hollow, "single trial" if rows["finished"].max() == 1 else "incomplete"))
    add_legend(figure, entries)


def against_axis(
    rows: pd.DataFrame, x: str, metric: str, column: str, label: str, title: str
) -> Figure:
    """Draw a column against an axis. Solid lines are theory; dotted ones only join the points."""
    figure, axes = new_figure(title, text.counts_note(rows))
    theory, bounds = rows.get(f"{metric}_theory", rows[column] * np.nan), text.bounds(rows, metric)
    rows = rows.assign(**{column: rows[column].where(bounds.isna())})
    is_rate = metric in ERROR_RATES  # its theory falls without end, and may leave the plot
    shown = np.r_[rows[column], bounds / 2 if is_rate else theory]
    scale = _Scale(axes, metric, shown, np.r_[rows[f"{column}_high"], bounds])
    places, joined = _x_axis(axes, x, rows[x]), pd.api.types.is_numeric_dtype(rows[x])
    solvers = list(rows["solver"].unique())
    for k, solver in enumerate(solvers):
        own, style = places[rows["solver"] == solver].sort_values(), solver_style(solver)
        at = own.to_numpy(float) + (0 if joined else 0.6 * ((k + 0.5) / len(solvers) - 0.5))
        predicted = (
            theory[own.index].clip(lower=1e-30) if is_rate else scale.place(theory[own.index])
        )
        if joined and len(at) > 1:
            is_apart = np.isinf(rows.loc[own.index, x].to_numpy(float))
            axes.plot(at[~is_apart], np.asarray(predicted)[~is_apart], color=style["color"])
            if is_apart.any():
                apart = at[is_apart], np.asarray(predicted)[is_apart]
                axes.plot(*apart, "_", markersize=12, color=style["color"])
            if is_rate or np.isnan(predicted).any():
                axes.plot(at, scale.place(rows.loc[own.index, column]), ":", color=style["color"])
        else:
            axes.plot(at, predicted, "_", markersize=12, color=style["color"])
        is_bound = bounds[own.index].notna().to_numpy()
        _draw_points(axes, scale, at[~is_bound], rows.loc[own.index[~is_bound]], column, style)
        axes.plot(at, bounds[own.index], color=style["color"], **_BOUND)
    if metric == "gain_db":
        axes.axhline(0, color="0.35", linewidth=0.6)
    axes.set_ylabel(label, parse_math=False)
    _legend(figure, rows, bool(theory.notna().any()), bool(bounds.notna().any()))
    return figure


def against_time(rows: pd.DataFrame, statistic: str, title: str) -> Figure:
    """Draw each solver's error against its time, at one point of the grid."""
    figure, axes = new_figure(title, text.counts_note(rows))
    column, seconds = f"nrmse_{statistic}", rows[f"seconds_{statistic}"].clip(lower=1e-7)
    scale = _Scale(axes, "nrmse", rows[column].to_numpy(), rows[f"{column}_high"].to_numpy())
    axes.set_xscale("log")
    axes.set_xlim(seconds.min() / 4, seconds.max() * 4)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    for solver, own in rows.groupby("solver", sort=False):
        _draw_points(axes, scale, seconds[own.index], own, column, solver_style(str(solver)))
    axes.set(
        xlabel=text.metric_name("seconds", statistic), ylabel=text.metric_name("nrmse", statistic)
    )
    _legend(figure, rows)
    return figure


def against_iteration(
    rows: pd.DataFrame, paths: Mapping[str, Interval], statistic: str, title: str
) -> Figure:
    """Draw the error after each iteration, with a band for its interval."""
    figure, axes = new_figure(title, text.counts_note(rows))
    values, tops = (np.concatenate([path[k] for path in paths.values()]) for k in (0, 2))
    scale = _Scale(axes, "nrmse", values, tops)
    for k, (solver, path) in enumerate(paths.items()):
        steps, style = np.arange(1, len(path.value) + 1), solver_style(solver)
        axes.fill_between(
            steps,
            scale.place(path.low),
            scale.place(path.high),
            color=style["color"],
            alpha=0.2,
            linewidth=0,
        )
        every = max(1, len(steps) // 10)
        axes.plot(steps, scale.place(path.value), markevery=(k % every, every), **style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="Iteration", ylabel=text.metric_name("nrmse", statistic))
    _legend(figure, rows[rows["solver"].isin(paths)])
    return figure
