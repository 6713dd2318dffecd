"""Checks of A against y: their lengths, the order of their rows, and what both hold."""

from typing import Any

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.files.selection.columns import Columns
from pipeline.files.table import Table

_SAMPLE = 2000  # rows whose labels are compared


def aligned(matrix: Columns, target: Columns, right: Array) -> Array:
    """Return y with a row for each row of A, or refuse."""
    m, n = matrix.table.height, len(matrix.free) or 1
    if len(right) == 1 < m:
        right = right.T
    elif len(right) == m and matrix is not target:
        _check_order(matrix, target)
    if len(right) == m:
        return right
    hint = "Each row of A needs one entry of y."
    if len(right) == n:
        hint = "A looks transposed: save it with one row for each measurement."
    elif right.shape[1] == m:
        hint = "y looks transposed: save it with one column for each right-hand side."
    shorter, longer = (target, matrix) if len(right) < m else (matrix, target)
    if len(shorter.table.gaps):
        hint += (
            f" Line {_gap(shorter.table, 0)} of {shorter.place} is empty: is a value missing there?"
        )
    elif abs(len(right) - m) == 1 and longer.table.top:
        hint += f" If {longer.table.place(0)} of {longer.place} is a header, give --header yes."
    skipped = [note for note in matrix.notes() + target.notes() if ": skipped line" in note]
    raise InputError(
        f"A in {matrix.source} is {m} x {n}, but y in {target.source} has {len(right)} rows. {hint}"
        + "".join(f" {each.rstrip('.')}." for each in skipped + matrix.doubts() + target.doubts())
    )


def _gap(table: Table, k: int) -> int:
    assert table.lines is not None
    return table.lines[table.gaps[k]] - 1


def _check_order(matrix: Columns, target: Columns) -> None:
    first, second = matrix.table, target.table
    is_spaced = len(second.gaps) >= second.height - 1
    if (
        len(first.gaps)
        and len(second.gaps)
        and not is_spaced
        and not np.array_equal(first.gaps, second.gaps)
    ):
        raise InputError(
            f"{matrix.place} and {target.place} have empty rows in different places, first on lines"
            f" {_gap(first, 0)} and {_gap(second, 0)}, so their rows would be paired wrongly."
            " Remove those rows from both."
        )
    ours, theirs = (_labels(each) for each in (matrix, target))
    if ours != theirs and 2 * len(set(ours) & set(theirs)) > min(len(ours), _SAMPLE // 10) > 0:
        row = next(k for k in range(len(ours)) if ours[k] != theirs[k])
        matrix.warnings.append(
            f"{first.place(row)} is labelled {ours[row]!r}, but its y in {target.place} is labelled"
            f" {theirs[row]!r}. Rows are paired by position: sort both files alike."
        )


def _labels(own: Columns) -> list[str]:
    column, table = own.label(), own.table
    rows = range(0 if column is None else min(table.height, _SAMPLE))
    return [table.cell(row, column or 0) for row in rows]


def start_alike(first: Table, second: Table) -> bool:
    """Say whether two tables have the same first column."""
    return np.array_equal(_dense(first.values[:, [0]]), _dense(second.values[:, [0]]))


def drop_copies(matrix: Columns, target: Columns, chosen: Array, right: Array) -> None:
    """Warn of a column of A that is y. One that also has y's name is left out."""
    table, free = matrix.table, matrix.free
    for k, column in zip(chosen, right.T[:20], strict=False):
        row = np.abs(column).argmax()
        likely = free[np.isclose(_dense(table.values[[row]])[0, free], column[row], 1e-6, 0)]
        for own in likely[:200].tolist() if column[row] else []:
            if not np.allclose(_dense(table.values[:, [own]])[:, 0], column, 1e-6, 0):
                continue
            if table.name(own).casefold() in {"y", target.table.name(k).casefold()} - {""}:
                matrix.drop([own], "y")
                matrix.warnings.append(f"{table.called(own)} is y itself, so it was left out of A.")
            else:
                matrix.warnings.append(
                    f"y is also {table.called(own)} of A, which explains it by itself."
                    + matrix.how_to_drop(own)
                )


def constant_columns(matrix: Columns) -> list[int]:
    values, free = matrix.table.values, matrix.free
    ends = _dense(values[[0, values.shape[0] // 2, -1]])[:, free]
    likely = free[(ends == ends[0]).all(0) & (ends[0] != 0)].tolist()
    found = [k for k in likely if not np.diff(_dense(values[:, [k]]), axis=0).any()]
    return found if len(found) < len(free) else []


def _dense(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else values
