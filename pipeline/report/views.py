"""Choosing which figures a report has, from the axes that vary."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pipeline.errors import InputError, check_choice
from pipeline.report import charts, curves, decibels, text
from pipeline.report.edge import Threshold
from pipeline.report.names import Names
from pipeline.report.options import EBN0, ERROR_RATES, METRICS, RATIO, Options
from pipeline.report.phase import phase_diagram
from pipeline.report.style import Heading
from pipeline.report.summary import Summary
from pipeline.report.transitions import transition_points

# Judgements that trade showing everything against a report that is quick to draw and to read.
_MAX_SLICES = 10  # figures of one kind
_MIN_AXIS_VALUES = 4  # a further grid axis with fewer values gets a figure for each value instead
_UNCONVERGED_SHARE = 0.5  # above this at any point, the share not converged gets its own figure


class View(NamedTuple):
    """A figure's file name and caption, and the function that draws it."""

    name: str
    caption: str
    draw: Callable[[], Figure]
    chart: charts.Chart | None = None
    solver: str | None = None
    """The solver that a phase diagram shows. Such a view has no chart."""


class _Slice(NamedTuple):
    """The summary's rows for one figure, with the end of its file name and its heading."""

    rows: pd.DataFrame
    name: str
    heading: Heading


def _axis_in_file_name(axis: str) -> str:
    """Return an axis's name as part of a file name."""
    return "m_over_n" if axis == RATIO else text.for_file_name(axis)


class Views:
    """The figures of a report, as an iterable of ``View``. It also checks ``--x`` and ``--metric``.

    After iterating, ``left_out`` is the number of slices that were skipped for being too many.
    """

    def __init__(
        self, summary: Summary, options: Options, threshold: Threshold | None = None
    ) -> None:
        self._summary, self._options, self._table = summary, options, summary.table
        self._varying, self.names = summary.varying, Names(summary, options.names)
        self._threshold, self.left_out = threshold, 0
        # The setting, m or else n, that m/n can replace as an axis; "" if two runs would coincide.
        self._ratio_axis = next((key for key in "mn" if key in summary.settings), "")
        others = [key for key in summary.settings if key != self._ratio_axis]
        if self._ratio_axis and len(self._table[[*others, RATIO]].drop_duplicates()) < len(
            self._table[summary.settings].drop_duplicates()
        ):
            self._ratio_axis = ""
        if options.x:
            check_choice("--x", options.x, [*summary.axes, *[RATIO] * bool(self._ratio_axis), EBN0])
        if options.metric == "gmi" and "gmi" not in summary.metrics:
            raise InputError("--metric gmi needs a run with soft=true.")
        if options.metric:
            check_choice("--metric", options.metric, [*METRICS, *summary.metrics])
        if options.is_db and options.metric and options.metric not in decibels.PER_DECADE:
            raise InputError(
                f"--db shows nrmse and nmse in dB, so it cannot apply to --metric {options.metric}."
                " Leave out one of the two flags."
            )
        if options.metric in ERROR_RATES and "ser_mean" not in self._table:
            raise InputError(
                f"--metric {options.metric} needs a signal from an alphabet, such as signal=qpsk."
            )
        has_cells = self._table["finished"].any()
        if options.metric == "ber" and has_cells and self._table["ber_mean"].isna().all():
            raise InputError(
                "These cells have no bit error rate: their symbols carry no whole number of bits,"
                " or an earlier release stored them. Use --metric ser."
            )

    @property
    def _longest_first(self) -> list[str]:
        """The varying axes other than the noise, in decreasing order of their number of values."""
        axes = [key for key in self._varying if key != "noise"]
        return sorted(axes, key=lambda key: -self._table[key].nunique())

    @property
    def _numeric_axes(self) -> list[str]:
        """The axes that can have a phase transition, with m/n in place of m or n."""
        keys = [k for k in self._longest_first if pd.api.types.is_numeric_dtype(self._table[k])]
        return [RATIO if key == self._ratio_axis else key for key in keys if key != "seed"]

    def transitions(self) -> pd.DataFrame:
        """Return the 50% points of exact recovery, along each numeric axis."""
        parts, named = [], [RATIO if key == self._ratio_axis else key for key in self._summary.axes]
        for along in self._numeric_axes if self._table["exact"].any() else []:
            held = [key for key in [*named, "solver"] if key != along]
            lines = self._table.assign(line=self._table.groupby(held, sort=False).ngroup())
            found = transition_points(lines, "line", along).astype({"line": int})
            coordinates = lines.drop_duplicates("line").set_index("line")[held]
            parts.append(found.join(coordinates, "line").assign(along=along))
        columns = [*named, "solver", "along", "value", "low", "high"]
        return pd.concat(parts).reindex(columns=columns) if parts else pd.DataFrame()

    def __iter__(self) -> Iterator[View]:
        return iter(self._all)

    @cached_property
    def _all(self) -> list[View]:
        """Every view, with a number added to any repeated name.

        A user's metric may be named like a built-in figure, such as "gain".
        """
        uses: Counter[str] = Counter()
        views = []
        for view in self._candidates():
            uses[view.name] += 1
            count = uses[view.name]
            views.append(view if count == 1 else view._replace(name=f"{view.name}-{count}"))
        return views

    def _candidates(self) -> Iterator[View]:
        """Yield the views that suit the options and the data, in the order of the page."""
        options = self._options
        axes = self._longest_first
        xs = [
            key
            for key in axes
            if key in axes[:1] + self._summary.settings
            or self._table[key].nunique() >= _MIN_AXIS_VALUES
        ]
        xs = [options.x] if options.x else xs or ["noise"]
        if options.metric in (None, "exact") and not options.x:
            yield from self._phase_views()
        for x in xs:
            for metric in [options.metric] if options.metric else self._default_metrics(x, xs[0]):
                yield from self._metric_views(metric, x)
        has_noise = np.isfinite(self._table["snr_db"]).any()
        if options.metric in (None, "nrmse") and has_noise:
            yield from self._gain_views(xs[0])
        if options.metric is None:
            yield from self._convergence_views()
        if options.metric is None and has_noise:
            yield from self._time_views(xs[0])

    def _default_metrics(self, x: str, main: str) -> list[str]:
        """Return the metrics to draw against the axis ``x``. ``main`` is the first x axis."""
        is_noiseless = np.isinf(self._table["snr_db"])
        suits = {
            "nrmse": not is_noiseless.all(),  # the error in A x hides what A does not measure
            "nmse": x.startswith(("matrix", "sensor")) or is_noiseless.any(),
            "ser": "ser_mean" in self._table,
            "ber": "ber_mean" in self._table,
            "unconverged": x == main
            and (self._table["unconverged_rate"] > _UNCONVERGED_SHARE).any(),
        }
        return [metric for metric, is_suited in suits.items() if is_suited] + self._summary.metrics

    def _slices(
        self, table: pd.DataFrame, free: Sequence[str], extra: Sequence[str] = ()
    ) -> Iterator[_Slice]:
        """Yield a few slices of a table, split by ``extra`` and by every axis not in ``free``."""
        free = [{RATIO: self._ratio_axis, EBN0: "snr_db"}.get(key, key) for key in free]
        keys = [key for key in [*self._summary.axes, *extra] if key not in free]
        named = [key for key in keys if key in (*self._varying, "noise", *extra)]
        groups = table.groupby(keys, sort=False).ngroup()
        count = groups.nunique()
        self.left_out += max(0, count - _MAX_SLICES)
        for number in np.linspace(0, count - 1, min(count, _MAX_SLICES)).round():
            rows = table[groups == number]
            if rows["finished"].any():
                at = rows.iloc[0]
                name = "-".join(
                    at[k] if k in ("noise", "solver") else f"{k}={text.plain(at[k])}" for k in named
                )
                heading = Heading(self.names.conditions(rows, keys), text.counts_note(rows))
                yield _Slice(rows, f"-{text.for_file_name(name)}" if name else "", heading)

    def _chart_view(self, name: str, what: str, heading: Heading, chart: charts.Chart) -> View:
        """Return the view of a chart, whose caption starts with ``what``."""
        chart = chart.in_decibels() if self._options.is_db else chart
        draw = partial(curves.draw, chart, heading if self._options.has_titles else None)
        return View(name, f"{what}: {'; '.join(heading)}", draw, chart)

    def _metric_views(self, metric: str, x: str) -> Iterator[View]:
        """Yield the charts of a metric against the axis ``x``."""
        statistic = self._options.statistic
        column, label = text.column_of(metric, statistic), self.names.metric(metric, statistic)
        for rows, name, heading in self._slices(self._table, [x]):
            if column in rows and rows[column].notna().any():
                chart = charts.metric_chart(rows, x, metric, column, label, self.names)
                name = f"{text.for_file_name(metric)}-{_axis_in_file_name(x)}{name}"
                yield self._chart_view(name, label, heading, chart)

    def _gain_views(self, x: str) -> Iterator[View]:
        """Yield the charts of the gain over the baseline solver against the axis ``x``."""
        column, baseline = f"gain_db_{self._options.statistic}", self._summary.baseline
        if column not in self._table:
            return
        label = f"Gain over {text.shortened(self.names.solver(str(baseline)), 24)} (dB)"
        for rows, name, heading in self._slices(
            self._table[self._table["solver"] != baseline], [x]
        ):
            rows = rows[rows.groupby("solver")[column].transform("count") > 0]
            if len(rows):
                chart = charts.metric_chart(rows, x, "gain_db", column, label, self.names)
                what = f"{label}, with paired intervals; none where recovery is exact"
                yield self._chart_view(f"gain-{_axis_in_file_name(x)}{name}", what, heading, chart)

    def _phase_views(self) -> Iterator[View]:
        """Yield each solver's phase diagrams over the two longest numeric axes, if any is exact."""
        if len(self._numeric_axes) < 2:
            return
        x, y = sorted(self._numeric_axes[:2], key=lambda key: (key != "snr_db", key != RATIO))
        stores = self._summary.stores
        for rows, name, heading in self._slices(self._table, [x, y], ["solver"]):
            if rows["exact"].any() or (rows["nrmse_theory"] == 0).any():
                shown = heading if self._options.has_titles else None
                yield View(
                    f"phase{name}",
                    f"Exact-recovery rate: {'; '.join(heading)}",
                    partial(phase_diagram, rows, x, y, self.names, stores, self._threshold, shown),
                    solver=rows["solver"].iloc[0],
                )

    def _convergence_views(self) -> Iterator[View]:
        """Yield the charts of NRMSE against the iteration, for the stores that have history."""
        runs = [k for k, store in enumerate(self._summary.stores) if "nrmse_history" in store.data]
        statistic = self._options.statistic
        for rows, name, heading in self._slices(self._table[self._table["run"].isin(runs)], []):
            found = {
                row["solver"]: self._summary.history(row, statistic) for _, row in rows.iterrows()
            }
            histories = {
                solver: history
                for solver, history in found.items()
                if history and np.isfinite(history.value).any()
            }
            if histories:
                chart = charts.convergence_chart(rows, histories, statistic, self.names)
                yield self._chart_view(
                    f"convergence{name}", "NRMSE after each iteration", heading, chart
                )

    def _time_views(self, x: str) -> Iterator[View]:
        """Yield the charts of NRMSE against time, at the middle value of the axis ``x``."""
        x = "snr_db" if x == EBN0 else x
        values = self._table[x].unique()
        middle = (
            self._table if x == "noise" else self._table[self._table[x] == values[len(values) // 2]]
        )
        for rows, name, heading in self._slices(middle[middle["finished"] > 0], []):
            if len(rows) > 1:
                chart = charts.time_chart(rows, self._options.statistic, self.names)
                yield self._chart_view(f"time{name}", "Accuracy against time", heading, chart)
