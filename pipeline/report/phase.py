"""Drawing a phase diagram: the exact-recovery rate over two axes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from pipeline.arrays import Array
from pipeline.report import text
from pipeline.report.edge import Threshold, exact_in_theory, noiseless_edge
from pipeline.report.names import Names
from pipeline.report.options import RATIO
from pipeline.report.style import Heading, add_legend, new_figure
from pipeline.report.transitions import l1_curve, transition_points
from pipeline.store.reader import Stored

_HALO = [withStroke(linewidth=2.2, foreground="white")]
_THEORY: dict[str, Any] = {"color": "black", "path_effects": _HALO}
_L1: dict[str, Any] = {"color": "black", "linestyle": "--", "path_effects": _HALO}
_TRANSITION: dict[str, Any] = {
    "color": "#D55E00",
    "marker": "o",
    "markeredgecolor": "white",
    "markersize": 4.5,
    "linestyle": "none",
}


def phase_diagram(
    rows: pd.DataFrame,
    x: str,
    y: str,
    names: Names,
    stores: Sequence[Stored],
    threshold: Threshold | None,
    heading: Heading | None,
) -> Figure:
    """Return a heat map of the rate, with its 50% points and the boundary that theory predicts.

    Cells are evenly spaced, except that m/n and ρ are drawn in the axes of Donoho and Tanner
    (2009), m/n and k/m. There real data get the ℓ₁ threshold, and theory's edge is a curve if
    ``threshold`` gives it. Otherwise theory is known only at the cells, and those are outlined.
    """
    figure, axes = new_figure(heading)
    rows = rows.assign(theory=exact_in_theory(rows))
    rate, theory = (rows.pivot(index=y, columns=x, values=v) for v in ("exact_rate", "theory"))
    xs, ys = rate.columns.to_numpy(float), rate.index.to_numpy(float)
    is_donoho_tanner = (x, y) == (RATIO, "rho")
    x_centres, y_centres = (_donoho_tanner_axes if is_donoho_tanner else _grid_axes)(
        axes, names.axis(x), names.axis(y), xs, ys
    )

    entries = {}
    x_edges = _edges(x_centres)
    for k, column in enumerate(y_centres.T):
        values = rate.to_numpy()[:, k, None]
        mesh = axes.pcolormesh(
            x_edges[k : k + 2],
            _edges(column),
            values,
            cmap="cividis",
            vmin=0,
            vmax=1,
            rasterized=True,
        )
    figure.colorbar(mesh, pad=0.03).set_label(
        text.shortened(names.metric("exact", "mean"), 36), parse_math=False
    )
    if is_donoho_tanner and threshold and (edge := noiseless_edge(rows, stores, threshold)):
        axes.plot(*edge, **_THEORY, scalex=False, scaley=False)
        entries["edge in theory"] = _THEORY
    elif borders := _borders(theory.to_numpy(), x_edges, y_centres):
        axes.add_collection(LineCollection(borders, linewidth=0.9, **_THEORY), autolim=False)
        entries["edge in theory, to the nearest cell"] = _THEORY
    if is_donoho_tanner and not any(store.settings.get("complex") for store in stores):
        axes.plot(*l1_curve(), **_L1, scalex=False, scaley=False)
        entries["ℓ₁ limit"] = _L1

    for value, *ends in transition_points(rows, x, y).to_numpy():
        k, is_finite = np.flatnonzero(xs == value)[0], np.isfinite(ys)
        middle, low, high = np.interp(ends, ys[is_finite], y_centres[is_finite, k])
        axes.plot([x_centres[k]] * 2, [low, high], color=_TRANSITION["color"], path_effects=_HALO)
        axes.plot(x_centres[k], middle, **_TRANSITION, zorder=4)
        entries["50% point"] = _TRANSITION
    if entries:
        add_legend(figure, [(Line2D([], [], **style), name) for name, style in entries.items()])
    return figure


def _grid_axes(axes: Axes, x: str, y: str, xs: Array, ys: Array) -> tuple[Array, Array]:
    """Set up axes with evenly spaced cells. Return each column's x, and each cell's y."""
    for axis, label, values in ((axes.xaxis, x, xs), (axes.yaxis, y, ys)):
        positions = sorted(
            {*range(0, len(values), -(-len(values) // 8)), *np.flatnonzero(np.isinf(values))}
        )
        axis.set_ticks(positions, list(map(text.tick, values[positions])))
        axis.set_label_text(text.shortened(label, 36), parse_math=False)
    return np.arange(len(xs)), np.tile(np.arange(len(ys))[:, None], len(xs))


def _donoho_tanner_axes(axes: Axes, x: str, y: str, xs: Array, ys: Array) -> tuple[Array, Array]:
    """Set up axes of m/n and k/m. Return each column's x, and each cell's y."""
    y_centres = (1 - ys[:, None]) / xs
    axes.set_xlabel(text.shortened(x, 44), parse_math=False)
    axes.set_ylabel("Non-zeros per measurement, k/m")
    axes.set(xlim=_edges(xs)[[0, -1]], ylim=(0, min(y_centres.max(), 1)))
    return xs, y_centres


def _edges(centres: Array) -> Array:
    """Return the edges of the cells with these centres."""
    between = (centres[1:] + centres[:-1]) / 2
    if not between.size:
        return centres + np.array([-0.5, 0.5])
    return np.r_[2 * centres[0] - between[0], between, 2 * centres[-1] - between[-1]]


def _borders(exact: Array, x_edges: Array, y_centres: Array) -> list[list[tuple[float, float]]]:
    """Return the segments between the cells that are exact in theory and the cells that are not.

    The columns of Donoho and Tanner's axes have different heights, so their cells are not paired by
    row: each column is cut at the edges of its neighbour's cells too.
    """
    y_edges, segments = [_edges(column) for column in y_centres.T], []
    for row, k in zip(*np.nonzero(np.abs(np.diff(exact, axis=0)) == 1), strict=True):
        segments.append([(x, y_edges[k][row + 1]) for x in x_edges[k : k + 2]])

    def at(k: int, height: float) -> float:
        """Return the value of the cell of column k at a height, or NaN if it has none there."""
        is_inside = (y_edges[k][:-1] - height) * (y_edges[k][1:] - height) < 0
        return exact[is_inside, k][0] if is_inside.any() else np.nan

    for k in range(1, len(y_edges)):
        for ends in pairwise(np.union1d(y_edges[k - 1], y_edges[k])):
            if abs(at(k - 1, sum(ends) / 2) - at(k, sum(ends) / 2)) == 1:
                segments.append([(x_edges[k], height) for height in ends])
    return segments
