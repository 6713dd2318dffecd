"""The summary table: one row per point of the grid, with its counts, statistics and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import check_choice
from pipeline.report import intervals
from pipeline.report.decibels import PER_DECADE
from pipeline.report.options import ERROR_RATES, RATIO, RATIO_DECIMALS, STATISTICS
from pipeline.store.alignment import differing_settings
from pipeline.store.counts import error_sums, problem_counts
from pipeline.store.reader import Stored
from pipeline.store.schema import EXACT, POINT, Stop

_FLOORS = {"nrmse": EXACT, "nmse": EXACT**2}  # a statistic below its floor is rounding: it reads 0
_GAINS = {"nrmse": "gain_db", "nmse": "nmse_gain_db"}  # the column of each error's gain


@dataclass(frozen=True)
class Summary:
    """The summary table of some stores, with the stores that it came from."""

    table: pd.DataFrame
    """What summary.csv holds, and a column ``run`` with the index of each row's store."""
    stores: Sequence[Stored]
    settings: list[str]
    """The columns that tell the stores apart."""
    baseline: str | None
    """The label of the solver that gains are measured against."""

    @property
    def axes(self) -> list[str]:
        """The columns that, with the solver, identify a row."""
        return [*self.settings, "noise", "snr_db", "rho"]

    @cached_property
    def varying(self) -> list[str]:
        """The axes that take more than one value."""
        return [key for key in self.axes if self.table[key].nunique(dropna=False) > 1]

    @property
    def constant(self) -> list[str]:
        """The axes that take a single value."""
        return [key for key in self.axes if key not in self.varying]

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics that only some runs have: the GMI, and the user's own."""
        return list(dict.fromkeys(name for store in self.stores for name in _optional(store)))

    def history(self, row: Any, statistic: str) -> intervals.Interval | None:
        """Return one row's NRMSE after each iteration, where that is stored."""
        data = self.stores[row["run"]].data
        if "nrmse_history" not in data:
            return None
        values = data["nrmse_history"].sel({name: row[name] for name in POINT}).values
        return _floored(getattr(intervals, statistic)(values.T.astype(float)), EXACT)


def summarise(stores: Sequence[Stored], baseline: str | None = None) -> Summary:
    """Summarise every point. Unconverged trials count in statistics; failed ones have no value."""
    baseline = _choose_baseline(stores, baseline)
    return _join(stores, [_summarise_one(store, baseline) for store in stores], baseline)


def compare(singles: Sequence[Summary]) -> Summary:
    """Join the summaries of single stores, recomputing only those with a different baseline."""
    stores = [single.stores[0] for single in singles]
    baseline = _choose_baseline(stores, None)
    tables = [
        single.table.drop(columns="run")
        if single.baseline == baseline
        else _summarise_one(store, baseline)
        for single, store in zip(singles, stores, strict=True)
    ]
    return _join(stores, tables, baseline)


def run_settings(stores: Sequence[Stored]) -> tuple[pd.DataFrame, list[str]]:
    """Return what ``differing_settings`` does, with a last column m/n if m or n differs."""
    table, axes = differing_settings(stores)
    if {"m", "n"} & set(table):
        ratios = [store.settings["m"] / store.settings["n"] for store in stores]
        table[RATIO] = np.round(ratios, RATIO_DECIMALS)
    return table, axes


def _choose_baseline(stores: Sequence[Stored], wanted: str | None) -> str | None:
    """Return ``wanted`` if given, else vamp or the first solver; None for a lone solver."""
    solvers = list(
        dict.fromkeys(label for store in stores for label in store.data["solver"].values)
    )
    if wanted is not None:
        check_choice("--baseline", wanted, solvers)
    elif len(solvers) > 1:
        return "vamp" if "vamp" in solvers else solvers[0]
    return wanted


def _join(stores: Sequence[Stored], tables: list[pd.DataFrame], baseline: str | None) -> Summary:
    """Concatenate the stores' tables, with a column for each setting in which they differ."""
    differing, axes = run_settings(stores)
    tables = [table.assign(run=k) for k, table in enumerate(tables)]
    table = pd.concat(tables, ignore_index=True) if len(tables) > 1 else tables[0]
    if "stopped" in table:
        table["stopped"] = table["stopped"].fillna("")
    for position, key in enumerate(differing):
        table.insert(position, key, differing[key].to_numpy()[table["run"]])
    table = table.sort_values(axes, kind="stable", ignore_index=True) if axes else table
    return Summary(table, stores, axes, baseline)


def _summarise_one(store: Stored, baseline: str | None) -> pd.DataFrame:
    """Return the summary table of one store."""
    data, cells, draws = store.data, store.cells, store.settings["draws"]
    nrmse = cells["nrmse"]
    columns = {name: each.sum(-1) for name, each in problem_counts(cells, draws).items()}
    columns["trials"] = np.isfinite(nrmse).sum(-1)
    if "stopped" in data:
        columns["stopped"] = np.array([each.words for each in Stop], object)[cells["stopped"]]

    def add(name: str, interval: intervals.Interval) -> None:
        columns.update(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))

    for metric in ("nrmse", "nmse", *ERROR_RATES, "iterations", "seconds"):
        if metric in data:
            values = np.where(np.isnan(nrmse), np.nan, data[metric].values)
            for statistic in STATISTICS:
                add(
                    f"{metric}_{statistic}",
                    _floored(getattr(intervals, statistic)(values), _FLOORS.get(metric, 0)),
                )
    for metric in _optional(store):
        for statistic in STATISTICS:
            add(f"{metric}_{statistic}", getattr(intervals, statistic)(cells[metric]))
        columns[f"{metric}_lacking"] = columns["trials"] - np.isfinite(cells[metric]).sum(-1)
    for metric, floor in _FLOORS.items():
        theory = cells[f"{metric}_theory"]
        columns[f"{metric}_theory"] = np.where(theory < floor, 0, theory)
    if "ser" in data:
        for rate in reversed(ERROR_RATES):
            sums = [each.sum(-1) for each in error_sums(cells, draws, rate)]
            add(f"{rate}_mean", intervals.error_rate(*sums))
        columns["errors"], columns["ser_theory"] = sums[3].astype(int), cells["ser_theory"]
    finished, failed = columns["finished"], columns["failed"]
    add("unconverged_rate", intervals.wilson(columns["unconverged"] + failed, finished + failed))
    add("exact_rate", intervals.wilson(columns["exact"], finished))

    labels = data["solver"].values.tolist()
    if baseline in labels and store.is_paired:
        reference = [labels.index(baseline)]
        for (metric, name), statistic in product(_GAINS.items(), STATISTICS):
            errors, values = columns[f"{metric}_{statistic}"], cells[metric]
            # Where either solver is exact, the gain is infinite or undefined.
            defined = (errors > 0) & (errors[..., reference] > 0)
            gain = intervals.gain_db(values[..., reference, :], values, statistic)
            share = PER_DECADE[metric] / PER_DECADE["nrmse"]  # gain_db is for amplitudes
            add(
                f"{name}_{statistic}",
                intervals.Interval(*(np.where(defined, share * each, np.nan) for each in gain)),
            )
    points = pd.MultiIndex.from_product([data[name].values for name in POINT], names=POINT)
    flat = {name: points.get_level_values(name) for name in POINT} | {
        name: values.ravel() for name, values in columns.items()
    }
    return pd.DataFrame(flat, copy=False)


def _optional(store: Stored) -> list[str]:
    """Return the names of a store's optional metrics."""
    return ["gmi"] * store.settings["soft"] + list(store.metrics)


def _floored(interval: intervals.Interval, floor: float) -> intervals.Interval:
    """Return an interval with every value below ``floor`` set to 0."""
    return intervals.Interval(*(np.where(each < floor, 0.0, each) for each in interval))
