"""Drawing a ``Chart`` with matplotlib.

Solid lines are theory. Markers, and the dotted lines between them, are simulation.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from pipeline.arrays import Array
from pipeline.report import markers
from pipeline.report.charts import Chart, Series
from pipeline.report.scales import YScale, x_axis
from pipeline.report.style import Heading, add_legend, new_figure

_BOUND = Path(  # a bar, with an arrow that hangs from it
    [(-0.4, 0), (0.4, 0), (0, 0), (0, -1), (-0.28, -0.62), (0, -1), (0.28, -0.62)],
    [Path.MOVETO, Path.LINETO] * 2 + [Path.MOVETO, Path.LINETO, Path.LINETO],
)
_OPEN_END = Path([(-0.55, 1), (0, 0), (0.55, 1)])  # an arrowhead, with its tip at the origin
_PLOT_SIZE = np.array([205, 125])  # about the size of the plot, in points
_SHADE = 0.4  # the opacity of the face of an incomplete point's marker
_LEGEND_GREY = "0.35"


def draw(chart: Chart, heading: Heading | None) -> Figure:
    """Return the figure of a chart, with a title unless ``heading`` is None."""
    figure, axes = new_figure(heading, has_fixed_ticks=chart.is_y_log)
    scale, end = YScale(axes, chart), x_axis(axes, chart)
    if chart.metric == "gain_db":
        axes.axhline(0, color="0.35", linewidth=0.6, linestyle="--")
    xs = [np.minimum(each.x, end) for each in chart.series]
    for x, series in zip(xs, chart.series, strict=True):
        _draw_lines(axes, scale, chart, series, x)
        _draw_intervals(axes, scale, chart, series, x)
    axes.get_xlim(), axes.get_ylim()  # applies any pending autoscaling
    marked = [_marked(chart, k) for k in range(len(xs))]
    places = [
        np.c_[x, scale.position(np.fmax(series.y, series.bound))][rows]
        for x, series, rows in zip(xs, chart.series, marked, strict=True)
    ]
    shapes = [each.style["marker"] for each in chart.series]
    to_axes = axes.transScale + axes.transLimits
    sizes = markers.nested_sizes([to_axes.transform(each) * _PLOT_SIZE for each in places], shapes)
    for series, rows, place, size in zip(chart.series, marked, places, sizes, strict=True):
        _draw_markers(axes, series, rows, place, size)
    _legend(figure, chart, sizes, has_open_end=any(each.get_gid() == "open" for each in axes.lines))
    return figure


def _marked(chart: Chart, number: int) -> slice:
    """Return which points of a series get a marker: all, or about ten iterations of a history.

    Those iterations are staggered between the solvers.
    """
    every = max(1, len(chart.series[number].x) // 10) if chart.kind == "iteration" else 1
    return slice(number * every // len(chart.series), None, every)


def _draw_lines(axes: Axes, scale: YScale, chart: Chart, series: Series, x: Array) -> None:
    """Draw a solver's theory and the dotted line through its points, and fit the axes to them."""
    colour = series.style["color"]
    theory = np.maximum(series.theory, 1e-30) if chart.is_rate else scale.position(series.theory)
    is_joined = np.isfinite(series.x) & (not chart.categories and len(x) > 1)
    axes.plot(x[is_joined], theory[is_joined], color=colour)
    axes.plot(x[~is_joined], theory[~is_joined], "_", markersize=9, color=colour)
    if is_joined.any() and (chart.is_rate or np.isnan(theory).any()):
        axes.plot(x, scale.position(series.y), ":", color=colour)
    axes.update_datalim(np.c_[x, scale.position(np.fmax(series.y, series.bound))])
    axes.autoscale_view()


def _draw_intervals(axes: Axes, scale: YScale, chart: Chart, series: Series, x: Array) -> None:
    """Draw a solver's intervals: a band for a history, and else bars.

    A bar that goes on below the axis ends in an arrowhead.
    """
    colour, low, high = series.style["color"], *map(scale.position, (series.low, series.high))
    if chart.kind == "iteration":
        axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        return
    bars = np.c_[low, high, np.full(len(x), np.nan)].ravel()
    axes.plot(x.repeat(3), bars, color=colour, linewidth=0.6, solid_capstyle="butt", gid="bars")
    if (is_open := scale.is_below(series.low)).any():
        axes.plot(x[is_open], low[is_open], **_outline(colour, _OPEN_END, 6), gid="open")


def _draw_markers(axes: Axes, series: Series, rows: slice, places: Array, size: float) -> None:
    """Draw the markers of some rows of a series. An incomplete point's marker is shaded."""
    colour = series.style["color"]
    is_bound, is_partial = np.isfinite(series.bound[rows]), series.is_partial[rows]
    plain = _marker(series, size)
    for chosen, style in (
        (~is_bound & ~is_partial, plain),
        (~is_bound & is_partial, plain | {"markerfacecolor": to_rgba(colour, _SHADE)}),
        (is_bound, _bound(colour, size)),
    ):
        if chosen.any():
            axes.plot(*places[chosen].T, **style, zorder=3, label=series.label)


def _outline(colour: str, marker: Any, size: float) -> dict[str, Any]:
    """Return the style of hollow markers with no line between them."""
    hollow = {"markerfacecolor": "none", "linestyle": "none"}
    return {"color": colour, "marker": marker, "markersize": size, **hollow}


def _marker(series: Series, size: float) -> dict[str, Any]:
    """Return the style of a solver's markers at a size."""
    return _outline(series.style["color"], *markers.at_size(series.style["marker"], size))


def _bound(colour: str, size: float) -> dict[str, Any]:
    """Return the style of the arrow that stands for a marker of a size, where no error was seen."""
    return _outline(colour, _BOUND, 5 + 2.5 * size)


def _legend(figure: Figure, chart: Chart, sizes: Sequence[float], has_open_end: bool) -> None:
    """Add a legend of the solvers, and of each other symbol that the chart uses."""
    entries = [
        (_marker(each, size), each.name) for each, size in zip(chart.series, sizes, strict=True)
    ]
    if np.isfinite(chart.all_values("theory")).any():
        entries.append(({"color": _LEGEND_GREY}, "theory"))
    if np.isfinite(chart.all_values("bound")).any():
        entries.append((_bound(_LEGEND_GREY, markers.SIZE), "no error: 95% bound"))
    if has_open_end:
        entries.append((_outline(_LEGEND_GREY, _OPEN_END, 6), "interval goes lower"))
    if chart.all_values("is_partial").any():
        shaded = _outline(_LEGEND_GREY, "o", 4) | {"markerfacecolor": to_rgba(_LEGEND_GREY, _SHADE)}
        entries.append((shaded, "single trial" if chart.is_single_trial else "incomplete"))
    add_legend(figure, [(Line2D([], [], **style), name) for style, name in entries])
