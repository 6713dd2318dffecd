"""Rows that sum up the others, and so are no measurements."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from pipeline.arrays import Array
from pipeline.files.table import TEXT, Table
from pipeline.files.words import listed, quoted

_TOTALS = (
    "total",
    "totals",
    "subtotal",
    "grand total",
    "sum",
    "summe",
    "gesamt",
    "mean",
    "average",
)
_SUMMARY = re.compile(
    rf"({'|'.join(_TOTALS)}|all|avg|means|median|sd|std|stdev|se|var|min|max|count|n)(\b[ :.].*)?",
    re.IGNORECASE,
)
_MAX_COLUMNS, _MAX_SUMMARY_ROWS = 40, 12


def without_totals(table: Table) -> Table:
    """Leave out last rows whose labels and numbers agree that they are totals. Warn of others."""
    if table.is_array or not len(table.numeric):
        return table
    stop = table.height
    while stop > max(2, table.height - _MAX_SUMMARY_ROWS) and _SUMMARY.fullmatch(
        _label(table, stop - 1)
    ):
        stop -= 1
    columns = table.numeric[-_MAX_COLUMNS:]
    body, last = table.values[:stop], range(stop, table.height)
    warnings = []
    if any(_is_summary_row(table, body, row, columns) for row in last):
        warnings.append(f"skipped {_describe_rows(table, last)}, as a summary of the rows above.")
        table = table.slice_rows(0, stop)
    rows = _rows_labelled_total(table)
    if not len(rows) and table.height > 3 and len(columns) > 1:
        values = table.values
        ends = ((0, values[1:]), (table.height - 1, values[:-1]))
        rows = [row for row, rest in ends if _adds_up(rest, values[row], columns)]
    if len(rows):
        warnings.append(
            f"{_describe_rows(table, rows)} looks like a total, but is used as a measurement."
            " If it is one, remove it."
        )
    return replace(table, warnings=(*table.warnings, *warnings))


def _label(table: Table, row: int) -> str:
    cells = (
        table.cell(row, k) for k in sorted(table.text_cells)[:3] if np.isnan(table.values[row, k])
    )
    return next(filter(None, cells), "")


def _is_summary_row(table: Table, body: Array, row: int, columns: Array) -> bool:
    values = table.values[row]
    is_partial = (np.isnan(values[columns]) & ~np.isnan(body[-1, columns])).any()
    return bool(is_partial) or any(_adds_up(body, values * n, columns, n) for n in (1, len(body)))


def _adds_up(rows: Array, total: Array, columns: Array, factor: int = 1) -> bool:
    """Say whether most of a row is the sum of others, as far as rounding allows."""

    def fits(k: int) -> bool:
        column = rows[:, k]
        tolerance = 0.003 * (abs(total[k]) + np.linalg.norm(column)) + 0.005 * (factor - 1)
        return bool(total[k] and abs(column.sum() - total[k]) <= tolerance)

    misses = (k for k in columns if not fits(k))
    return next(islice(misses, len(columns) // 4, None), None) is None


def _rows_labelled_total(table: Table) -> list[int]:
    """Return the few rows that a column of text calls totals."""
    spellings = [form(word) for word in _TOTALS for form in (str, str.title, str.upper)]
    for k in sorted(table.non_numeric)[:2]:
        is_total = np.isin(table.text_cells[k], np.array(spellings, TEXT))
        if 0 < is_total.sum() <= table.height / 3:
            return np.flatnonzero(np.isnan(table.values[:, k]))[is_total].tolist()
    return []


def _describe_rows(table: Table, rows: range | list[int]) -> str:
    def describe(row: int) -> str:
        label = _label(table, row)
        return table.row_location(row) + f" ({quoted(label)})" * bool(label)

    return listed(map(describe, rows), len(rows), 5)
