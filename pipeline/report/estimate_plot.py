"""The figure of ``vampbench solve --plot``: the estimate of x, and the residuals."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pipeline.arrays import Array
from pipeline.files.messages import printable
from pipeline.files.naming import Naming
from pipeline.report import text
from pipeline.report.estimate import RhsEstimate
from pipeline.report.intervals import Z_95
from pipeline.report.style import WIDTH, solver_style

# These limits keep a figure of column width legible.
_MAX_NAMED, _NAMED_OF_MANY = 24, 12  # entries that all get a named line; and if there are more
_MAX_ANNOTATED = 5  # outliers that get a label
_SYMLOG_RATIO = 20  # a ratio of entries from which a linear axis hides the small ones
_MAX_VECTOR_POINTS = 5000  # more are rasterised, to keep a PDF or SVG file small
_COLOUR, _OUTLIER_COLOUR = solver_style("noise_vamp")["color"], solver_style("vamp")["color"]


def plot_estimate(estimate: Any, naming: Naming, weights: Array | None = None) -> Figure:
    """Draw x with 95% intervals above the residuals, for the first right-hand side."""
    side, form = RhsEstimate.of(estimate, 0, weights), "{}"
    if np.iscomplexobj(side.x):
        side, form = side._replace(x=np.abs(side.x), w=np.abs(side.w)), "|{}|"
    is_long = len(side.x) > _MAX_NAMED
    named = side.most_significant(_NAMED_OF_MANY if is_long else _MAX_NAMED)
    named = named if naming.header or not is_long else named[:0]
    heights = [1.4] * is_long + [0.3 + 0.14 * len(named)] * bool(len(named)) + [1.3]
    figure = Figure(figsize=(WIDTH, sum(heights) + 0.5 * len(heights)), layout="constrained")
    # Subfigures keep the long names of one plot from narrowing the others.
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=np.add(heights, 0.5))
    panels = [each.add_subplot() for each in parts.flat]
    if is_long:
        _draw_all(panels[0], side, form.format("x"))
    if len(named):
        _draw_named(panels[is_long], side, named, naming, form.format("x"))
        panels[is_long].set_title(f"The {len(named)} clearest entries")
    verdict = "" if np.all(estimate.converged) else " (NOT converged)"
    panels[0].set_title(f"Estimate, with 95% intervals{verdict}")
    residual = "y − Ax" if weights is None else "(y − Ax) √weight"
    _draw_residuals(panels[-1], side, naming, form.format(residual))
    return figure


def _draw_all(axes: Axes, side: RhsEstimate, label: str) -> None:
    """Draw every entry of x, with its 95% interval, against its number."""
    entries, half = np.arange(1, len(side.x) + 1), Z_95 * side.sd
    is_many = len(entries) > _MAX_VECTOR_POINTS
    axes.vlines(entries, side.x - half, side.x + half, _COLOUR, linewidth=0.5, rasterized=is_many)
    axes.plot(entries, side.x, ".", color=_COLOUR, markersize=2.5, rasterized=is_many)
    axes.set(
        xlabel="Entry",
        ylabel=label + _choose_scale(axes, "y", _significant_magnitudes(side), side.x),
    )
    axes.locator_params(axis="x", integer=True)


def _draw_named(axes: Axes, side: RhsEstimate, shown: Array, naming: Naming, label: str) -> None:
    """Draw the entries ``shown``, one a line, with their names, intervals and printed values."""
    x, half, positions = side.x[shown], Z_95 * side.sd[shown], np.arange(len(shown))
    axes.axvline(0, color="0.6", linewidth=0.6)
    axes.hlines(positions, x - half, x + half, _COLOUR)
    axes.plot(x, positions, "o", color=_COLOUR, markersize=3)
    names = [text.shortened(printable(naming.entry(k)), 20) for k in shown]
    axes.set_yticks(positions, names, parse_math=False)
    axes.set(
        ylim=(len(shown) - 0.4, -0.6),
        xlabel=label + _choose_scale(axes, "x", _significant_magnitudes(side), x),
    )
    axes.grid(True)
    values = [_with_interval(side.x[k], Z_95 * side.sd[k]) for k in shown]
    right = axes.secondary_yaxis("right")
    right.set_yticks(positions, values, size=7)
    right.tick_params(length=0)


def _with_interval(value: float, half: float) -> str:
    """Return "value ± half", rounded to the digits that the interval supports."""
    shown = f"{value + 0:.4g} ± {half:.1g}"
    if 1e-5 < half < 1e4 and abs(value) < 1e6 * half:
        decimals = max(1 - int(np.floor(np.log10(half))), 0)
        shown = f"{round(value, decimals) + 0:.{decimals}f} ± {half:.{decimals}f}"
    return shown.replace("-", "−")


def _significant_magnitudes(side: RhsEstimate) -> Array:
    """Return |x| for the entries that are probably non-zero and over two sd from zero."""
    return np.abs(side.x[(side.support > 0.5) & (np.abs(side.x) > 2 * side.sd)])


def _choose_scale(axes: Axes, which: Literal["x", "y"], sizes: Array, values: Array) -> str:
    """Make an axis symmetric-logarithmic if the largest of ``values`` dwarfs the smaller ``sizes``.

    Returns a note on the scale for the axis label, or "" if the axis stays linear.
    """
    axis, top = getattr(axes, f"{which}axis"), np.abs(values).max()
    small = np.quantile(sizes, 0.1, method="lower") if sizes.size else top
    if not 0 < _SYMLOG_RATIO * small < top:
        axis.set_major_locator(MaxNLocator(4))
        return ""
    low, high = int(np.floor(np.log10(max(small, 1e-12 * top)))), int(np.log10(top) + 1e-9)
    step = (high - low) // 3 + 1 if values.min() < -(10.0**low) else (high - low) // 5 + 1
    getattr(axes, f"set_{which}scale")("symlog", linthresh=10.0**low, linscale=step)
    axes.autoscale(axis=which)
    powers = 10.0 ** np.arange(low, high + 2, step)
    start, end = axis.get_view_interval()
    axis.set_ticks([each for each in (*-powers, 0, *powers) if start <= each <= end])
    axis.set_major_formatter(FuncFormatter(lambda value, _: text.tick(value)))
    axis.set_ticks([], minor=True)
    return f" (logarithmic beyond ±{text.tick(10.0**low)})"


def _draw_residuals(axes: Axes, side: RhsEstimate, naming: Naming, label: str) -> None:
    """Draw the used rows' residuals, mark the outliers, and label the worst where there is room."""
    w, flags, table = side.w, side.is_outlier, naming.rows
    has_lines = table is not None and table.lines is not None
    rows = np.asarray(table.lines) if table and has_lines else naming.positions + 1
    inliers = side.is_used & ~flags
    axes.plot(
        rows[inliers],
        w[inliers],
        ".",
        color="0.45",
        markersize=2.5,
        rasterized=len(w) > _MAX_VECTOR_POINTS,
    )
    axes.plot(rows[flags], w[flags], "x", color=_OUTLIER_COLOUR)
    axes.margins(y=0.2)
    bulk = 3 * np.quantile(np.abs(w[inliers]), [0.95]) if flags.any() and inliers.any() else w[:0]
    scale = "\n(logarithmic away from 0)" * bool(_choose_scale(axes, "y", bulk, w))
    axes.set(
        xlabel="Line of the file" if has_lines else "Measurement",
        ylabel=label + scale,
        title="Residuals; crosses look like outliers",
    )
    axes.locator_params(axis="x", integer=True)
    annotated: list[int] = []
    shown = rows[side.is_used]
    across = (rows - shown[0]) / max(shown[-1] - shown[0], 1)  # the share of the axis's width
    for row in side.worst[:_MAX_ANNOTATED].tolist():
        if all(
            abs(across[row] - across[each]) > 1 / 6 or w[row] * w[each] < 0 for each in annotated
        ):
            annotated.append(row)
            axes.annotate(
                text.shortened(naming.label(row) or naming.measurement(row), 12),
                (rows[row], w[row]),
                (0, 3 if w[row] > 0 else -4),
                textcoords="offset points",
                ha=("left", "center", "right")[int(np.digitize(across[row], (0.1, 0.9)))],
                va="bottom" if w[row] > 0 else "top",
                size=6.5,
                parse_math=False,
            )
