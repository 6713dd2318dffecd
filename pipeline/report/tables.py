"""Formatting the summary as CSV, and as a table of text for the page."""

from pathlib import Path

import pandas as pd

from pipeline.report import decibels, text
from pipeline.report.names import Names
from pipeline.report.options import EBN0, ERROR_RATES, Options
from pipeline.report.summary import Summary

MAX_ROWS = 2000  # in the page and in LaTeX, which more would make slow; summary.csv has every row
_COUNT_COLUMNS = ["finished", "unconverged", "failed", "pending"]


def as_csv(summary: Summary) -> bytes:
    """Return the bytes of summary.csv."""
    return _csv(summary.table.drop(columns="run"))


def write_transitions(table: pd.DataFrame, path: Path) -> None:
    """Write the 50% points or, if there are none, remove those of an earlier report."""
    if len(table):
        path.write_bytes(_csv(table))
    elif path.is_file() and b",along,value,low,high" in path.read_bytes()[:1000]:
        path.unlink()


def _csv(table: pd.DataFrame) -> bytes:
    """Return a table as CSV, after escaping, in place, text that looks like a formula."""
    for column in table.select_dtypes(exclude="number"):
        table[column] = table[column].map(
            {each: text.for_spreadsheet(each) for each in table[column].unique()}
        )
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n").encode()


def shown_metrics(summary: Summary, options: Options) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows and the metrics for the tables, with the errors in dB under ``--db``.

    The metrics are ``--metric``, or the main one and then the others.
    """
    table = summary.table
    main = "ser" if "ser_mean" in table else text.main_metric(table)
    others = ["ber", "nrmse"] * (main == "ser") + summary.metrics
    metrics = [main, *(each for each in others if table[f"{each}_mean"].notna().any())]
    metrics = [options.metric] if options.metric else metrics
    if not options.is_db:
        return table, metrics
    in_db = [each + decibels.UNIT * (each in decibels.PER_DECADE) for each in metrics]
    return decibels.with_columns(table), in_db


def display_table(summary: Summary, options: Options, names: Names) -> pd.DataFrame:
    """Return the axes that vary, the solver, the metrics and the counts, all as text."""
    table, (metric, *others) = shown_metrics(summary, options)
    table, statistic = table.head(MAX_ROWS), options.statistic
    column = text.column_of(metric, statistic)
    shown = [
        (names.axis(key, is_short=True), [names.value(key, each) for each in table[key]])
        for key in [*summary.varying, *[EBN0] * (EBN0 in table), "solver"]
    ]
    intervals = [
        text.interval(low, high, metric)
        for low, high in zip(table[f"{column}_low"], table[f"{column}_high"], strict=True)
    ]
    shown += [
        (names.metric(metric, statistic), text.numbers(table, metric, statistic)),
        ("95% interval", intervals),
    ]
    if f"{metric}_theory" in table:
        shown.append(("Theory", [text.theory(each, metric) for each in table[f"{metric}_theory"]]))
    shown += [
        (names.metric(each, statistic), text.numbers(table, each, statistic)) for each in others
    ]
    counts = [*_COUNT_COLUMNS, "errors" if metric in ERROR_RATES else "exact"]
    counts += ["stopped"] * ("stopped" in table)
    shown += [(each.capitalize(), list(map(text.count, table[each]))) for each in counts]
    headings, columns = zip(*shown, strict=True)
    return pd.DataFrame(zip(*columns, strict=True), columns=headings)
