"""Drawing a ``Chart`` with matplotlib.

Solid lines are theory. Markers, and the dotted lines between them, are simulation.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from pipeline.arrays import Array
from pipeline.report.charts import Chart, Series
from pipeline.report.scales import YScale, x_axis
from pipeline.report.style import Heading, add_legend, new_figure, solver_style

_BOUND_STYLE: dict[str, Any] = {  # a bar, with an arrow that hangs from it
    "marker": Path(
        [(-0.4, 0), (0.4, 0), (0, 0), (0, -1), (-0.28, -0.62), (0, -1), (0.28, -0.62)],
        [Path.MOVETO, Path.LINETO] * 2 + [Path.MOVETO, Path.LINETO, Path.LINETO],
    ),
    "markersize": 14,
    "markerfacecolor": "none",
    "linestyle": "none",
}
_PLOT_SIZE = np.array([205, 125])  # about the size of the plot, in points
_OVERLAP = 2.4  # points within which one marker hides another: two thirds of its width
_DODGE_STEP = 3.8  # points between markers that are moved apart: just over their width


def draw(chart: Chart, heading: Heading | None) -> Figure:
    """Return the figure of a chart, with a title unless ``heading`` is None."""
    figure, axes = new_figure(heading, has_fixed_ticks=chart.is_y_log)
    scale, end = YScale(axes, chart), x_axis(axes, chart)
    count = len(chart.series)
    axes.set_xmargin(0.07 if count > 3 else 0.05)  # for markers that are moved
    positions = [
        np.minimum(each.x, end) + bool(chart.categories) * 0.6 * ((k + 0.5) / count - 0.5)
        for k, each in enumerate(chart.series)
    ]
    if chart.metric == "gain_db":
        axes.axhline(0, color="0.35", linewidth=0.6, linestyle="--")
    if chart.kind == "iteration":
        for k, series in enumerate(chart.series):
            _draw_history(axes, scale, series, k / count)
    else:
        for x, series in zip(positions, chart.series, strict=True):
            _draw_lines(axes, scale, chart, series, x)
        shifts = _dodge_offsets(
            axes, positions, [scale.position(np.fmax(each.y, each.bound)) for each in chart.series]
        )
        for x, series, shift in zip(positions, chart.series, shifts, strict=True):
            _draw_points(axes, scale, series, x, shift)
    _legend(figure, chart)
    return figure


def _draw_history(axes: Axes, scale: YScale, series: Series, phase: float) -> None:
    """Draw the error after each iteration, with a band for its interval.

    About ten iterations get a marker. ``phase``, in [0, 1), staggers those between solvers.
    """
    style, every = solver_style(series.label), max(1, len(series.x) // 10)
    ends = scale.position(series.low), scale.position(series.high)
    axes.fill_between(series.x, *ends, color=style["color"], alpha=0.2, linewidth=0)
    y, marked = scale.position(series.y), slice(int(phase * every), None, every)
    face = "white" if series.is_partial.any() else style["color"]
    axes.plot(series.x, y, ":", color=style["color"])
    axes.plot(
        series.x[marked], y[marked], linestyle="none", zorder=3, markerfacecolor=face, **style
    )


def _draw_lines(axes: Axes, scale: YScale, chart: Chart, series: Series, x: Array) -> None:
    """Draw a solver's theory and the dotted line through its points, and fit the axes to them."""
    colour = solver_style(series.label)["color"]
    theory = np.maximum(series.theory, 1e-30) if chart.is_rate else scale.position(series.theory)
    is_joined = np.isfinite(series.x) & (not chart.categories and len(x) > 1)
    axes.plot(x[is_joined], theory[is_joined], color=colour)
    axes.plot(x[~is_joined], theory[~is_joined], "_", markersize=9, color=colour)
    if is_joined.any() and (chart.is_rate or np.isnan(theory).any()):
        axes.plot(x, scale.position(series.y), ":", color=colour)
    ends = scale.position(np.r_[np.fmax(series.y, series.bound), series.low, series.high])
    axes.update_datalim(np.c_[np.tile(x, 3), ends])
    axes.autoscale_view()


def _dodge_offsets(axes: Axes, xs: list[Array], ys: list[Array]) -> list[Array]:
    """Return, in points, how far sideways each marker must move so that none hides another."""
    points = np.c_[np.concatenate(xs), np.concatenate(ys)]
    axes.get_xlim(), axes.get_ylim()  # applies any pending autoscaling
    x, y = ((axes.transScale + axes.transLimits).transform(points) * _PLOT_SIZE).T
    shifts = np.zeros(len(points))
    columns = np.unique(x[np.isfinite(y)])
    spacing = np.diff(columns).min(initial=np.inf) if len(columns) < len(points) else np.inf
    for column in columns:
        members = np.flatnonzero((x == column) & np.isfinite(y))
        members = members[np.argsort(y[members])]
        for cluster in np.split(members, np.flatnonzero(np.diff(y[members]) > _OVERLAP) + 1):
            step = min(_DODGE_STEP, 0.9 * spacing / len(cluster))
            shifts[np.sort(cluster)] = step * (np.arange(len(cluster)) - (len(cluster) - 1) / 2)
    return np.split(shifts, np.cumsum([len(each) for each in xs])[:-1])


def _draw_points(axes: Axes, scale: YScale, series: Series, x: Array, shifts: Array) -> None:
    """Draw markers with intervals. A marker is hollow if trials are missing, or it has just one."""
    style = solver_style(series.label)
    y, low, high = map(scale.position, (series.y, series.low, series.high))
    for shift, is_hollow in sorted(
        {*zip(shifts.tolist(), series.is_partial.tolist(), strict=True)}
    ):
        in_group = (shifts == shift) & (series.is_partial == is_hollow)
        offset = ScaledTranslation(shift / 72, 0, axes.figure.dpi_scale_trans)
        shifted: dict[str, Any] = {
            "transform": axes.transData + offset,
            "scalex": False,
            "scaley": False,
        }
        bars = np.c_[low, high, np.full(len(y), np.nan)][in_group].ravel()
        axes.plot(x[in_group].repeat(3), bars, color=style["color"], linewidth=0.7, **shifted)
        if np.isfinite(bounds := np.where(in_group, series.bound, np.nan)).any():
            axes.plot(x, bounds, color=style["color"], **_BOUND_STYLE, **shifted)
        face = "white" if is_hollow else style["color"]
        axes.plot(
            x[in_group],
            y[in_group],
            linestyle="none",
            zorder=3,
            markerfacecolor=face,
            **style,
            **shifted,
        )


def _legend(figure: Figure, chart: Chart) -> None:
    """Add a legend of the solvers, and of each other symbol that the chart uses."""
    entries = [
        (Line2D([], [], linestyle="none", **solver_style(each.label)), each.name)
        for each in chart.series
    ]
    if np.isfinite(chart.all_values("theory")).any():
        entries.append((Line2D([], [], color="0.35"), "theory"))
    if np.isfinite(chart.all_values("bound")).any():
        entries.append((Line2D([], [], color="0.35", **_BOUND_STYLE), "no error: 95% bound"))
    if chart.all_values("is_partial").any():
        hollow = Line2D([], [], color="0.35", marker="o", markerfacecolor="white", linestyle="none")
        entries.append((hollow, "single trial" if chart.is_single_trial else "incomplete"))
    add_legend(figure, entries)
