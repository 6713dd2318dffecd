"""The phase diagram: the exact-recovery rate over two axes."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.report import text
from pipeline.report.style import add_legend, new_figure


def phase_diagram(rows: pd.DataFrame, x: str, y: str, title: str) -> Figure:
    """Draw one cell a point, evenly spaced, and outline where theory expects exact recovery."""
    figure, axes = new_figure(title, text.counts_note(rows))
    rate, theory = (
        rows.pivot(index=y, columns=x, values=v) for v in ("exact_rate", "nrmse_theory")
    )
    edges = [np.arange(size + 1) - 0.5 for size in rate.shape[::-1]]
    mesh = axes.pcolormesh(*edges, rate.to_numpy(), cmap="cividis", vmin=0, vmax=1, rasterized=True)
    figure.colorbar(mesh, label=text.METRIC_NAMES["exact"], pad=0.03)
    for axis, key, values in ((axes.xaxis, x, rate.columns), (axes.yaxis, y, rate.index)):
        every = -(-len(values) // 8)
        labels = [f"{value:g}".replace("-", "−") for value in values[::every]]
        axis.set_ticks(range(0, len(values), every), labels)
        axis.set_label_text(text.shortened(text.axis_name(key), 36), parse_math=False)

    exact = np.where(theory.isna(), np.nan, theory == 0)
    row, column = np.nonzero(np.abs(np.diff(exact, axis=1)) == 1)
    above, beside = np.nonzero(np.abs(np.diff(exact, axis=0)) == 1)
    for colour, width in (("white", 2.4), ("black", 0.9)):
        axes.vlines(column + 0.5, row - 0.5, row + 0.5, colour, linewidth=width)
        axes.hlines(above + 0.5, beside - 0.5, beside + 0.5, colour, linewidth=width)
    if row.size or above.size:
        add_legend(figure, [(Line2D([], [], color="black"), "edge of exact recovery in theory")])
    return figure
