"""Checking A against y: their lengths, the order of their rows, and columns that copy y."""

from typing import Any

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.files.selection.columns import ColumnSelector
from pipeline.files.table import Table

# These limits bound the time of the checks on a large table. What lies beyond them is not checked.
_LABEL_SAMPLE = 2000  # rows whose labels are compared
_MAX_RHS_CHECKED = 20  # right-hand sides that are searched for among A's columns
_MAX_COPY_CANDIDATES = 200  # columns of A that are compared in full with each
# Two files label the same rows if they share over half of this many labels, or of all if fewer.
# It is well below the sample, since the first rows of two long, shuffled files overlap little.
_SHARED_LABELS = 200
_COPY_RTOL = 1e-6  # a copy of y may have been saved in single precision


def align_rhs(matrix: ColumnSelector, target: ColumnSelector, rhs: Array) -> Array:
    """Return y with a row for each row of A, transposing a single row if need be.

    If the lengths differ, the error gives the likeliest cause.
    """
    m, n = matrix.table.height, len(matrix.free) or 1
    if len(rhs) == 1 < m:
        rhs = rhs.T
    elif len(rhs) == m and matrix is not target:
        _check_order(matrix, target)
    if len(rhs) == m:
        return rhs
    hint = "Each row of A needs one entry of y."
    if len(rhs) == n:
        hint = "A looks transposed: save it with one row for each measurement."
    elif rhs.shape[1] == m:
        hint = "y looks transposed: save it with one column for each right-hand side."
    shorter, longer = (target, matrix) if len(rhs) < m else (matrix, target)
    if len(shorter.table.gaps):
        hint += (
            f" Line {_empty_line(shorter.table, 0)} of {shorter.location} is empty:"
            " is a value missing there?"
        )
    elif abs(len(rhs) - m) == 1 and longer.table.first_row:
        hint += (
            f" If {longer.table.row_location(0)} of {longer.location} is a header,"
            " give --header yes."
        )
    skipped = [note for note in matrix.notes() + target.notes() if ": skipped line" in note]
    raise InputError(
        f"A in {matrix.source} is {m} x {n}, but y in {target.source} has {len(rhs)} rows. {hint}"
        + "".join(
            f" {each.rstrip('.')}."
            for each in skipped + matrix.all_warnings() + target.all_warnings()
        )
    )


def _empty_line(table: Table, k: int) -> int:
    """Return the number of the line just above the data that follows a table's k-th empty row."""
    assert table.lines is not None
    return table.lines[table.gaps[k]] - 1


def _check_order(matrix: ColumnSelector, target: ColumnSelector) -> None:
    """Refuse files whose empty rows are in different places; warn if their IDs differ in order."""
    first, second = matrix.table, target.table
    is_double_spaced = len(second.gaps) >= second.height - 1
    if (
        len(first.gaps)
        and len(second.gaps)
        and not is_double_spaced
        and not np.array_equal(first.gaps, second.gaps)
    ):
        raise InputError(
            f"{matrix.location} and {target.location} have empty rows in different places,"
            f" first on lines {_empty_line(first, 0)} and {_empty_line(second, 0)}, so their rows"
            " would be paired wrongly. Remove those rows from both."
        )
    a_labels, y_labels = (_labels(each) for each in (matrix, target))
    if (
        a_labels != y_labels
        and 2 * len(set(a_labels) & set(y_labels)) > min(len(a_labels), _SHARED_LABELS) > 0
    ):
        row = next(k for k in range(len(a_labels)) if a_labels[k] != y_labels[k])
        matrix.warnings.append(
            f"{first.row_location(row)} is labelled {a_labels[row]!r}, but its y in"
            f" {target.location} is labelled {y_labels[row]!r}. Rows are paired by position:"
            " sort both files alike."
        )


def _labels(selector: ColumnSelector) -> list[str]:
    """Return the labels of a table's first rows, or an empty list if no column labels them."""
    column, table = selector.label_column(), selector.table
    rows = range(0 if column is None else min(table.height, _LABEL_SAMPLE))
    return [table.cell(row, column or 0) for row in rows]


def same_first_column(first: Table, second: Table) -> bool:
    """Return whether two tables have the same first column."""
    return np.array_equal(_dense(first.values[:, [0]]), _dense(second.values[:, [0]]))


def drop_copies_of_y(
    matrix: ColumnSelector, target: ColumnSelector, y_columns: Array, rhs: Array
) -> None:
    """Warn of each column of A that equals y, and leave it out if it also has y's name."""
    table, free = matrix.table, matrix.free
    for k, column in zip(y_columns, rhs.T[:_MAX_RHS_CHECKED], strict=False):
        row = np.abs(column).argmax()
        likely = free[np.isclose(_dense(table.values[[row]])[0, free], column[row], _COPY_RTOL, 0)]
        for candidate in likely[:_MAX_COPY_CANDIDATES].tolist() if column[row] else []:
            if not np.allclose(_dense(table.values[:, [candidate]])[:, 0], column, _COPY_RTOL, 0):
                continue
            if table.name(candidate).casefold() in {"y", target.table.name(k).casefold()} - {""}:
                matrix.drop([candidate], "y")
                matrix.warnings.append(
                    f"{table.column_label(candidate)} is y itself, so it was left out of A."
                )
            else:
                matrix.warnings.append(
                    f"y is also {table.column_label(candidate)} of A, which explains it by itself."
                    + matrix.drop_hint(candidate)
                )


def constant_columns(matrix: ColumnSelector) -> list[int]:
    """Return the free columns that are constant and not zero, unless all of them are."""
    values, free = matrix.table.values, matrix.free
    ends = _dense(values[[0, values.shape[0] // 2, -1]])[:, free]
    likely = free[(ends == ends[0]).all(0) & (ends[0] != 0)].tolist()
    found = [k for k in likely if not np.diff(_dense(values[:, [k]]), axis=0).any()]
    return found if len(found) < len(free) else []


def _dense(values: Any) -> Array:
    """Return values as a dense array."""
    return values.toarray() if sparse.issparse(values) else values
