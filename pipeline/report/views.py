"""Choosing the figures that suit the axes that vary."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pipeline.errors import InputError, check_choice
from pipeline.report import curves, text
from pipeline.report.options import ERROR_RATES, Options
from pipeline.report.phase import phase_diagram
from pipeline.report.summary import Summary

_MOST_OF_A_KIND = 10


class View(NamedTuple):
    """A figure that has not been drawn yet."""

    name: str
    caption: str
    draw: Callable[[], Figure]


class _Slice(NamedTuple):
    rows: pd.DataFrame
    name: str
    title: str


class Views:
    """Iterates over a summary's figures. ``left_out`` then counts those over the limit."""

    def __init__(self, summary: Summary, options: Options) -> None:
        self._summary, self._options, self._table = summary, options, summary.table
        self._varying = [key for key in summary.axes if self._table[key].nunique() > 1]
        self.left_out = 0
        if options.x:
            check_choice("--x", options.x, summary.axes)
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

    def __iter__(self) -> Iterator[View]:
        options = self._options
        # An axis with two or three values is better served by a figure for each of them.
        axes = [key for key in self._varying if key != "noise"]
        axes.sort(key=lambda key: -self._table[key].nunique())
        xs = [
            key
            for key in axes
            if key in axes[:1] + self._summary.settings or self._table[key].nunique() > 3
        ]
        xs = [options.x] if options.x else xs or ["noise"]
        if options.metric in (None, "exact") and not options.x:
            yield from self._phases(
                [key for key in axes if pd.api.types.is_numeric_dtype(self._table[key])]
            )
        for x in xs:
            for metric in [options.metric] if options.metric else self._metrics(x, xs[0]):
                yield from self._errors(metric, x)
        if options.metric in (None, "nrmse"):
            yield from self._gains(xs[0])
        if options.metric is None:
            yield from self._convergence()
            yield from self._times(xs[0])

    def _metrics(self, x: str, main: str) -> list[str]:
        suits = {
            "nrmse": True,
            "nmse": x.startswith("matrix"),  # the error in A x hides what A hardly measures
            "ser": "ser_mean" in self._table,
            "ber": "ber_mean" in self._table,
            "unconverged": x == main and (self._table["unconverged_rate"] > 0.5).any(),
        }
        return [metric for metric, is_suited in suits.items() if is_suited]

    def _slices(
        self, table: pd.DataFrame, free: Sequence[str], extra: Sequence[str] = ()
    ) -> Iterator[_Slice]:
        """Split a table by every axis that a figure does not show."""
        keys = [key for key in [*self._summary.axes, *extra] if key not in free]
        named = [key for key in keys if key in (*self._varying, "noise", *extra)]
        groups = table.groupby(keys, sort=False).ngroup()
        count = groups.nunique()
        self.left_out += max(0, count - _MOST_OF_A_KIND)
        for number in np.linspace(0, count - 1, min(count, _MOST_OF_A_KIND)).round():
            rows = table[groups == number]
            if rows["finished"].any():
                at = rows.iloc[0]
                name = "-".join(
                    at[k] if k in ("noise", "solver") else f"{k}={text.plain(at[k])}" for k in named
                )
                shown = [key for key in keys if key != "rho" or at[key] > 0]
                title = ", ".join(text.condition(key, at[key]) for key in shown)
                yield _Slice(rows, f"-{text.for_file_name(name)}" if name else "", title)

    def _errors(self, metric: str, x: str) -> Iterator[View]:
        statistic = self._options.statistic
        column, label = text.column_of(metric, statistic), text.metric_name(metric, statistic)
        for rows, name, title in self._slices(self._table, [x]):
            if rows[column].notna().any():
                draw = partial(curves.against_axis, rows, x, metric, column, label, title)
                yield View(f"{metric}-{text.for_file_name(x)}{name}", f"{label}: {title}", draw)

    def _gains(self, x: str) -> Iterator[View]:
        column, baseline = f"gain_db_{self._options.statistic}", self._summary.baseline
        if column not in self._table:
            return
        label = f"Gain over {text.shortened(str(baseline), 20)} (dB)"
        for rows, name, title in self._slices(self._table[self._table["solver"] != baseline], [x]):
            rows = rows[rows.groupby("solver")[column].transform("count") > 0]
            if len(rows):
                draw = partial(curves.against_axis, rows, x, "gain_db", column, label, title)
                caption = f"{label}, with paired intervals; none where recovery is exact: {title}"
                yield View(f"gain-{text.for_file_name(x)}{name}", caption, draw)

    def _phases(self, numeric: list[str]) -> Iterator[View]:
        if len(numeric) < 2:
            return
        x, y = sorted(numeric[:2], key=lambda key: key != "snr_db")
        for rows, name, title in self._slices(self._table, [x, y], ["solver"]):
            if rows["exact"].any() or (rows["nrmse_theory"] == 0).any():
                yield View(
                    f"phase{name}",
                    f"Exact-recovery rate: {title}",
                    partial(phase_diagram, rows, x, y, title),
                )

    def _convergence(self) -> Iterator[View]:
        runs = [k for k, store in enumerate(self._summary.stores) if "nrmse_history" in store.data]
        statistic = self._options.statistic
        for rows, name, title in self._slices(self._table[self._table["run"].isin(runs)], []):
            found = {
                row["solver"]: self._summary.history(row, statistic) for _, row in rows.iterrows()
            }
            paths = {
                solver: path
                for solver, path in found.items()
                if path and np.isfinite(path.value).any()
            }
            if paths:
                draw = partial(curves.against_iteration, rows, paths, statistic, title)
                yield View(f"convergence{name}", f"NRMSE after each iteration: {title}", draw)

    def _times(self, x: str) -> Iterator[View]:
        values = self._table[x].unique()
        middle = (
            self._table if x == "noise" else self._table[self._table[x] == values[len(values) // 2]]
        )
        for rows, name, title in self._slices(middle[middle["finished"] > 0], []):
            if len(rows) > 1:
                draw = partial(curves.against_time, rows, self._options.statistic, title)
                yield View(f"time{name}", f"Accuracy against time: {title}", draw)
