"""The summary as CSV, as LaTeX, and as rows of text for the page."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pipeline.report import text
from pipeline.report.options import ERROR_RATES, Options
from pipeline.report.summary import Summary

MOST_ROWS = 2000  # in the tables that are for reading; summary.csv has every row
_COUNTS = ["finished", "unconverged", "failed", "pending"]


def write_csv(summary: Summary, path: Path) -> None:
    """Write every row and column."""
    _write(summary.table.drop(columns="run"), path)


def write_transitions(table: pd.DataFrame, path: Path) -> None:
    """Write the 50% points or, if there are none, remove those of an earlier report."""
    if len(table):
        _write(table, path)
    elif path.is_file() and b",along,value,low,high" in path.read_bytes()[:1000]:
        path.unlink()


def _write(table: pd.DataFrame, path: Path) -> None:
    for column in table.select_dtypes(exclude="number"):
        table[column] = table[column].map(
            {each: text.for_spreadsheet(each) for each in table[column].unique()}
        )
    table.to_csv(path, index=False, float_format="%.10g", lineterminator="\n")


def readable(summary: Summary, options: Options) -> pd.DataFrame:
    """Return the chosen metric with its interval and its counts, all as text."""
    table = summary.table.head(MOST_ROWS)
    metric = options.metric or ("ser" if "ser_mean" in table else text.main_metric(table))
    column = text.column_of(metric, options.statistic)
    shown = table[[*summary.axes, "solver"]].map(text.plain)
    shown[text.metric_name(metric, options.statistic)] = text.numbers(
        table, metric, options.statistic
    )
    shown["95% interval"] = [
        f"{low:.4g} to {high:.4g}" if high > 0 or low < 0 else "-"
        for low, high in zip(table[f"{column}_low"], table[f"{column}_high"], strict=True)
    ]
    if f"{metric}_theory" in table:
        shown["theory"] = [text.theory(value, metric) for value in table[f"{metric}_theory"]]
    if not options.metric:
        for other in ["ber", "nrmse"] * (metric == "ser") + summary.metrics:
            if table[f"{other}_mean"].notna().any():
                name = text.metric_name(other, options.statistic)
                shown[name] = text.numbers(table, other, options.statistic)
    counts = [*_COUNTS, "errors" if metric in ERROR_RATES else "exact"]
    counts += ["stopped"] * ("stopped" in table)
    return pd.concat([shown, table[counts].map(text.count)], axis=1)


def as_latex(table: pd.DataFrame, labels: int) -> str:
    """Return a booktabs table whose first columns are labels."""

    def line(cells: Iterable[str]) -> str:
        return " & ".join(map(text.for_latex, cells)) + r" \\"

    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.",
            r"\begin{tabular}{" + "l" * labels + "r" * (table.shape[1] - labels) + "}",
            r"\toprule",
            line(table.columns),
            r"\midrule",
            *map(line, table.to_numpy()),
            r"\bottomrule",
            r"\end{tabular}",
            "",
        ]
    )
