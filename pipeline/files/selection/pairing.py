"""Checking A against y: their lengths, the order of their rows, and columns that copy y."""

from typing import Any

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.files.cells import is_absent
from pipeline.files.selection.columns import ColumnSelector
from pipeline.files.selection.measurements import Part
from pipeline.files.table import Table

# These limits bound the time of the checks on a large table. What lies beyond them is not checked.
_LABEL_SAMPLE = 2000  # rows whose labels are compared
_MAX_RHS_CHECKED = 20  # right-hand sides that are searched for among A's columns
_MAX_COPY_CANDIDATES = 200  # columns of A that are compared in full with each
# Two files label the same rows if they share over half of this many labels, or of all if fewer.
# It is well below the sample, since the first rows of two long, shuffled files overlap little.
_SHARED_LABELS = 200
_COPY_RTOL = 1e-6  # a copy of y may have been saved in single precision


def pair_rows(a: Part, y: Part, drop_missing: bool) -> tuple[Array, Array]:
    """Return numbers for the rows of A and of y, which are equal where two rows belong together.

    With ``drop_missing``, an empty row may stand for the missing values of a row in the other file.
    If the lengths differ even so, the error gives the likeliest cause.
    """
    matrix, target = a.selector, y.selector
    first, second = matrix.table, target.table
    positions = (rows := np.arange(a.length)), rows
    if y.is_row or matrix is target:
        if a.length == y.length:
            return positions
    elif drop_missing and a.length + len(first.gaps) == y.length + len(second.gaps):
        positions = first.positions, second.positions
        _check_order(matrix, target, *positions)
        return positions
    elif a.length == y.length:
        _check_gaps(matrix, target)
        _check_order(matrix, target, *positions)
        return positions
    raise _length_error(a, y)


def _length_error(a: Part, y: Part) -> InputError:
    """Return the error for an A and a y of different lengths."""
    matrix, target, m, n = a.selector, y.selector, a.length, len(a.columns)
    hint = "Each row of A needs one entry of y."
    if y.length == n:
        hint = "A looks transposed: save it with one row for each measurement."
    elif len(y.columns) == m:
        hint = "y looks transposed: save it with one column for each right-hand side."
    shorter, longer = (target, matrix) if y.length < m else (matrix, target)
    if len(shorter.table.gaps):
        hint += (
            f" Line {_empty_line(shorter.table, 0)} of {shorter.location} is empty:"
            " is a value missing there? --drop-missing leaves out such rows, but the first and the"
            " last need a mark such as NA."
        )
    elif abs(y.length - m) == 1 and longer.table.first_row:
        hint += (
            f" If {longer.table.row_location(0)} of {longer.location} is a header,"
            " give --header yes."
        )
    skipped = [note for note in matrix.notes() + target.notes() if ": skipped line" in note]
    return InputError(
        f"A in {matrix.source} is {m} x {n}, but y in {target.source} has {y.length} rows. {hint}"
        + "".join(
            f" {each.rstrip('.')}."
            for each in skipped + matrix.all_warnings() + target.all_warnings()
        )
    )


def _empty_line(table: Table, k: int) -> int:
    """Return the number of the line just above the data that follows a table's k-th empty row."""
    assert table.lines is not None
    return table.lines[table.gaps[k]] - 1


def _check_gaps(matrix: ColumnSelector, target: ColumnSelector) -> None:
    """Refuse files whose empty rows are in different places."""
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
            " would be paired wrongly. Remove those rows from both, or add --drop-missing."
        )


def _check_order(matrix: ColumnSelector, target: ColumnSelector, a_at: Array, y_at: Array) -> None:
    """Warn if the IDs of two files, whose rows have these positions, differ in order."""
    _, a_rows, y_rows = np.intersect1d(a_at[:_LABEL_SAMPLE], y_at[:_LABEL_SAMPLE], True, True)
    a_labels, y_labels = _labels(matrix, a_rows), _labels(target, y_rows)
    pairs = enumerate(zip(a_labels, y_labels, strict=False))
    k = next((k for k, (a, y) in pairs if a != y and not (is_absent(a) or is_absent(y))), None)
    shared = len(set(a_labels) & set(y_labels))
    if k is not None and 2 * shared > min(len(a_labels), _SHARED_LABELS):
        matrix.warnings.append(
            f"{matrix.table.row_location(a_rows[k])} is labelled {a_labels[k]!r}, but its y in"
            f" {target.location} is labelled {y_labels[k]!r}. Rows are paired by position:"
            " sort both files alike."
        )


def _labels(selector: ColumnSelector, rows: Array) -> list[str]:
    """Return the labels of some rows, or an empty list if no column labels them."""
    column = selector.label_column()
    return [] if column is None else [selector.table.cell(row, column) for row in rows.tolist()]


def same_first_column(first: Table, second: Table) -> bool:
    """Return whether two tables have the same first column."""
    return np.array_equal(_dense(first.values[:, [0]]), _dense(second.values[:, [0]]))


def drop_copies_of_y(
    matrix: ColumnSelector, target: ColumnSelector, y_columns: Array, rhs: Array, kept: Array
) -> None:
    """Warn of each column of A that equals y in the rows ``kept``; drop it if it has y's name."""
    table, free = matrix.table, matrix.free
    for k, column in zip(y_columns, rhs.T[:_MAX_RHS_CHECKED], strict=False):
        row = np.abs(column).argmax()
        in_row = _dense(table.values[[kept[row]]])[0, free]
        likely = free[np.isclose(in_row, column[row], _COPY_RTOL, 0)]
        for candidate in likely[:_MAX_COPY_CANDIDATES].tolist() if column[row] else []:
            if not np.allclose(
                _dense(table.values[:, [candidate]])[kept, 0], column, _COPY_RTOL, 0
            ):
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


def constant_columns(matrix: ColumnSelector, kept: Array) -> list[int]:
    """Return the free columns that are a non-zero constant in the rows ``kept``, unless all are."""
    values, free = matrix.table.values, matrix.free
    ends = _dense(values[kept[[0, len(kept) // 2, -1]]])[:, free]
    likely = free[(ends == ends[0]).all(0) & (ends[0] != 0)].tolist()
    found = [k for k in likely if not np.diff(_dense(values[:, [k]])[kept], axis=0).any()]
    return found if len(found) < len(free) else []


def _dense(values: Any) -> Array:
    """Return values as a dense array."""
    return values.toarray() if sparse.issparse(values) else values
