"""Setting up the scales, ticks and labels of a chart's axes in matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import blended_transform_factory

from pipeline.arrays import Array
from pipeline.report import text
from pipeline.report.charts import Chart

_LONGEST_TICK = 6  # characters. A value that needs more is not round, and gets no tick of its own


class YScale:
    """Sets up a chart's y axis, and maps values to positions on it.

    A logarithmic axis cannot show zero, so zeros are drawn in a band under a break in the axis.
    """

    def __init__(self, axes: Axes, chart: Chart) -> None:
        self._floor = self._zero = -np.inf
        axes.grid(True)
        axes.set_ylabel(text.shortened(chart.y_label, 40), parse_math=False)
        if not chart.is_y_log:
            if chart.metric in text.RATES:
                axes.set_ylim(-0.04, 1.04)
            return
        bounds = chart.all_values("bound")
        values = np.r_[
            chart.all_values("y"), bounds / 2 if chart.is_rate else chart.all_values("theory")
        ]
        lows = chart.all_values("low")
        lows = lows[chart.max_reach * lows > chart.all_values("y")]
        positive = np.r_[values[values > 0], lows]
        tops = np.r_[positive, chart.all_values("high"), bounds]
        low, high = np.log10([positive.min(), np.nanmax(tops)]) if positive.size else (-3, 0)
        span = max(high - low, 0.3)
        low, high = (low + high) / 2 - 0.58 * span, (low + high) / 2 + 0.55 * span
        axes.set_yscale("log")
        self._floor = bottom = 10**low
        zeros = {}
        if (values == 0).any():
            bottom, self._zero = 10 ** (low - 0.2 * span), 10 ** (low - 0.13 * span)
            axes.axhspan(bottom, 10 ** (low - 0.06 * span), color="0.92", linewidth=0, zorder=0)
            _draw_break(axes, 10 ** (low - 0.06 * span), 10 ** (low - 0.025 * span))
            zeros[self._zero] = chart.zero_name
        if chart.db_per_decade:
            _set_db_ticks(axes.yaxis, low, high, chart.db_per_decade, zeros)
        else:
            _set_log_ticks(axes.yaxis, low, high, zeros)
        axes.set_ylim(bottom, 10**high)

    def position(self, values: Any) -> Array:
        """Return where to draw values: zeros in their band, and others at least at the floor."""
        values = np.asarray(values, float)
        return np.where(
            (values == 0) & np.isfinite(self._zero), self._zero, np.maximum(values, self._floor)
        )

    def is_below(self, values: Array) -> Array:
        """Return whether values lie below the axis, so that ``position`` is not where they are."""
        return (values < self._floor) & (self.position(values) == self._floor)


def _draw_break(axes: Axes, low: float, high: float) -> None:
    """Draw an axis break: a white strip across the plot, with slashes on the frame."""
    axes.axhspan(low, high, -0.01, 1.01, color="white", linewidth=0, zorder=2.6, clip_on=False)
    axes.plot(
        [0, 0, 1, 1],
        [low, high] * 2,
        transform=blended_transform_factory(axes.transAxes, axes.transData),
        marker=[(-1, -0.4), (1, 0.4)],
        markersize=6,
        markeredgewidth=0.6,
        linestyle="none",
        color="black",
        clip_on=False,
        zorder=2.7,
        scalex=False,
        gid="break",
    )


def _set_log_ticks(axis: Axis, low: float, high: float, extra_ticks: dict[float, str]) -> None:
    """Set the ticks of a logarithmic axis from 10**low to 10**high, and any labelled extras."""
    ticks = log_ticks(low, high)
    labels = [f"{tick:g}" if low > -4 and high < 4 else _power(tick) for tick in ticks]
    minor = LogLocator(subs="all").tick_values(10**low, 10**high) if high - low < 8 else []
    axis.set_ticks([tick for tick in minor if 10**low < tick < 10**high], minor=True)
    axis.set_minor_formatter(NullFormatter())
    axis.set_ticks([*extra_ticks, *ticks], [*extra_ticks.values(), *labels])


def _set_db_ticks(
    axis: Axis, low: float, high: float, per_decade: int, extra_ticks: dict[float, str]
) -> None:
    """Mark a logarithmic axis from 10**low to 10**high in round dB, and any labelled extras."""
    levels = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(per_decade * low, per_decade * high)
    ticks = {
        10 ** (level / per_decade): text.tick(level)
        for level in levels
        if low <= level / per_decade <= high
    }
    axis.set_ticks([], minor=True)
    axis.set_ticks([*extra_ticks, *ticks], [*extra_ticks.values(), *ticks.values()])


def log_ticks(low: float, high: float) -> list[float]:
    """Return a few round numbers between 10**low and 10**high."""
    powers = 10 ** np.arange(np.floor(low), high, max(1, (high - low) // 6))
    even = MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(10**low, 10**high)
    for ticks in (powers, np.outer(powers, (1, 3)), np.outer(powers, (1, 2, 5)), even):
        inside = [float(tick) for tick in np.ravel(ticks) if 10**low <= tick <= 10**high]
        if len(inside) >= (3 if high - low < 1.2 else 4):
            break
    return inside


def _power(tick: float) -> str:
    """Return a tick's label in scientific notation, as mathtext."""
    mantissa, exponent = f"{tick:.3e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    return f"${factor}10^{{{int(exponent)}}}$"


def x_axis(axes: Axes, chart: Chart) -> float:
    """Set up the x axis, and return the position at which an infinite x is drawn."""
    axes.set_xlabel(text.shortened(chart.x_label, 56), parse_math=False)
    distinct = np.unique(chart.all_values("x")).tolist()
    if chart.categories:
        labels = [text.shortened(each, 18) for each in chart.categories]
        slant: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 40 else {}
        )
        axes.set_xticks(range(len(labels)), labels, parse_math=False, **slant)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif np.isinf(distinct).any():  # an infinite SNR gets a tick to the right of the rest
        finite = [each for each in distinct if np.isfinite(each)] or [0]
        end = finite[-1] + (np.ptp(finite) / 5 or 1)
        ticks = finite[:: -(-len(finite) // 7)] * (len(distinct) > 1)
        axes.set_xticks([*ticks, end], [*map(text.tick, ticks), text.tick(np.inf)])
        return end
    elif chart.is_x_log:
        low, high = np.log10([distinct[0], distinct[-1]])
        margin = max(0.05 * (high - low), 0.3 if chart.kind == "time" else 0)
        axes.set_xscale("log")
        _set_log_ticks(axes.xaxis, low - margin, high + margin, {})
        axes.set_xlim(10 ** (low - margin), 10 ** (high + margin))
    elif chart.kind == "iteration":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    elif len(distinct) <= 11 and (12 * np.diff(distinct) > np.ptp(distinct)).all():
        labels = [f"{each:g}".replace("-", "−") for each in distinct]
        if max(map(len, labels), default=0) <= _LONGEST_TICK:
            axes.set_xticks(distinct, labels)
    return np.inf
