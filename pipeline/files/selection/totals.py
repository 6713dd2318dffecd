"""Detecting rows of totals or means, which must not be used as measurements."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from pipeline.arrays import Array
from pipeline.files.messages import listed, quoted
from pipeline.files.table import TEXT, Table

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
_MAX_COLUMNS = 40  # numeric columns whose sums are checked; it bounds the time on a wide table
_MAX_SUMMARY_ROWS = 12  # at the end of a table: room for a block of sum, mean, sd, min, max, ...
_LABEL_COLUMNS, _TOTAL_COLUMNS = 3, 2  # leftmost text columns searched for a label, and for "Total"
# Judgements that trade a missed total, which is rounded and may skip columns, against a false one.
_SUM_RTOL = 0.003  # about the error of rounding to three digits
_MEAN_ATOL = 0.005  # the error of rounding a mean to two decimals
_COLUMNS_PER_MISS = 4  # one column in this many may fail to add up
_MIN_ROWS = 4  # in a shorter table, an unlabelled row too easily adds up by chance
_ROWS_PER_TOTAL = 3  # if over one row in this many is called "Total", that is a category


def without_totals(table: Table) -> Table:
    """Return a table without its last rows, if both their labels and values show a summary.

    Any other row that is labelled as a total, or that is the sum of the rest, stays with a warning.
    """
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
    if not len(rows) and table.height >= _MIN_ROWS and len(columns) > 1:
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
    """Return the first text in a row, or "" if its first text columns have none."""
    cells = (
        table.cell(row, k)
        for k in sorted(table.text_cells)[:_LABEL_COLUMNS]
        if np.isnan(table.values[row, k])
    )
    return next(filter(None, cells), "")


def _is_summary_row(table: Table, body: Array, row: int, columns: Array) -> bool:
    """Return whether a row is the sum or mean of ``body``, or lacks cells that data rows fill."""
    values = table.values[row]
    is_partial = (np.isnan(values[columns]) & ~np.isnan(body[-1, columns])).any()
    return bool(is_partial) or any(_adds_up(body, values, columns, each) for each in (False, True))


def _adds_up(rows: Array, total: Array, columns: Array, is_mean: bool = False) -> bool:
    """Return whether ``total`` is the sum or the mean of ``rows`` in most columns, up to rounding.

    A mean is multiplied by the number of rows, and so is the allowance for its rounding error.
    """

    def fits(k: int) -> bool:
        """Return whether one column has a non-zero total that matches its sum."""
        column = rows[~np.isnan(rows[:, k]), k]  # spreadsheets skip missing values too
        factor = len(column) if is_mean else 1
        expected = total[k] * factor
        tolerance = _SUM_RTOL * (abs(expected) + np.linalg.norm(column)) + _MEAN_ATOL * (factor - 1)
        return bool(total[k] and abs(column.sum() - expected) <= tolerance)

    misses = (k for k in columns if not fits(k))
    return next(islice(misses, len(columns) // _COLUMNS_PER_MISS, None), None) is None


def _rows_labelled_total(table: Table) -> list[int]:
    """Return the rows that a text column labels "Total" or the like, if they are few."""
    spellings = [form(word) for word in _TOTALS for form in (str, str.title, str.upper)]
    for k in sorted(table.non_numeric)[:_TOTAL_COLUMNS]:
        is_total = np.isin(table.text_cells[k], np.array(spellings, TEXT))
        if 0 < is_total.sum() <= table.height / _ROWS_PER_TOTAL:
            return np.flatnonzero(np.isnan(table.values[:, k]))[is_total].tolist()
    return []


def _describe_rows(table: Table, rows: range | list[int]) -> str:
    """Return rows as messages name them, such as "line 10 ('Total')"."""

    def describe(row: int) -> str:
        """Return one row's line, and its label if it has one."""
        label = _label(table, row)
        return table.row_location(row) + f" ({quoted(label)})" * bool(label)

    return listed(map(describe, rows), len(rows), 5)
