"""Reading A and y from one or two files, and checking that they fit together."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.files.naming import Naming
from pipeline.files.selection import pairing
from pipeline.files.selection.columns import ColumnSelector, check_finite, drop_named
from pipeline.files.selection.headers import resolve_header, resolve_headers
from pipeline.files.selection.labels import likely_ids
from pipeline.files.selection.locating import Located, locate_both, locate_one
from pipeline.files.source import Hints, Source
from pipeline.files.table import Table


class LoadedSystem(NamedTuple):
    """A and y as read from files, with their names and the messages for the user."""

    a: Any
    """Dense or sparse. It has no column for the intercept, even if the hints ask for one."""
    y: Array
    naming: Naming
    notes: list[str]
    """What became A and y, and what was left out."""
    warnings: list[str]


def read_system(a: Source, y: Source | None, hints: Hints) -> LoadedSystem:
    """Read A and y, check that they match, and record which rows and columns were used.

    If ``y`` is None, the first file holds both.
    """
    found_a, found_y = locate_both(a, y, hints)
    with a.reporting_errors():
        is_one_table = found_a.table is found_y.table
        select = _select_from_one_table if is_one_table else _select_from_two_tables
        matrix, target, y_columns = select(found_a, found_y, hints)
        rhs = _dense(target.source, target.numbers(y_columns))
        a_columns = matrix.take_named(found_a.column) if found_a.column else None
        rhs = pairing.align_rhs(matrix, target, rhs)
        if a_columns is None:
            pairing.drop_copies_of_y(matrix, target, y_columns, rhs)
            if hints.intercept:
                matrix.drop(pairing.constant_columns(matrix), "constant, like the intercept")
            a_columns = matrix.remaining()
            if hints.index is not False:
                matrix.warn_of_ids(a_columns)
        values = matrix.numbers(a_columns)

        labelled = matrix if matrix.table.lines is not None or matrix.table.names else target
        has_same_rows = labelled.table.height == len(rhs)
        names = [target.table.name(k) or f"column {k + 1}" for k in y_columns]
        names = names if len(names) == rhs.shape[1] else ["y"]  # it was a row
        naming = Naming(
            matrix.table.names,
            a_columns,
            hints.intercept,
            names,
            Naming.row_labels(labelled.table, labelled.label_column()) if has_same_rows else None,
            labelled.location,
        )
        tables = [matrix] + [target] * (target is not matrix)
        notes = [note for each in tables for note in each.notes()] + [
            f"y is {target.describe(y_columns)}.",
            f"A is {matrix.describe(a_columns)}{', and an intercept' * hints.intercept}.",
        ]
        warnings = [warning for each in tables for warning in each.all_warnings()]
    return LoadedSystem(values, rhs[:, 0] if rhs.shape[1] == 1 else rhs, naming, notes, warnings)


def read_array(role: str, spec: str, hints: Hints) -> tuple[Array, list[str]]:
    """Return the dense array at FILE or FILE:NAME, and any warnings. ``role`` names it in them."""
    source = Source.parse(role, spec)
    found = locate_one(source, hints)
    with source.reporting_errors():
        if found.table.is_array and not found.column:
            return check_finite(source, _dense(source, found.table.values)), []
        table = resolve_header(source, found.table, hints.header, found.column or "")
        selector = replace(_selector(found, table), can_drop=False)
        if found.column:
            values = selector.numbers(selector.take_named(found.column))
            return _dense(source, values)[:, 0], selector.all_warnings()
        selector.drop_indexes(hints.index)
        if hints.index is not False:
            selector.warn_of_ids(selector.free)
        return selector.numbers(selector.remaining()), selector.all_warnings()


def _select_from_one_table(
    found_a: Located, found_y: Located, hints: Hints
) -> tuple[ColumnSelector, ColumnSelector, Array]:
    """Choose y's column in the table that also holds A, and drop the unwanted columns.

    Returns the selectors of A and of y, which here are one object, and the columns of y.
    """
    name = found_y.column or "y"
    selector = _selector(found_a, resolve_header(found_a.source, found_a.table, hints.header, name))
    if not found_y.column and not selector.find(name):
        raise selector.missing_error(
            name, "Name the column of y with --target, or give y as a second file."
        )
    y_columns = selector.take_named(name, "y")
    drop_named(hints.drop, [selector])
    if not found_a.column:
        selector.drop_indexes(hints.index)
    return selector, selector, y_columns


def _select_from_two_tables(
    found_a: Located, found_y: Located, hints: Hints
) -> tuple[ColumnSelector, ColumnSelector, Array]:
    """Choose y's columns in a table of its own, and drop the unwanted columns of both tables.

    Returns the selectors of A and of y, and the columns of y. ``--header`` and ``--index`` apply to
    A's table, and to y's where that is ambiguous in the same way.
    """
    tables = resolve_headers(found_a.source, found_a.table, found_y.table, hints.header)
    matrix, target = map(_selector, (found_a, found_y), tables)
    has_y = "y" in target.table.names and target.table.width > 1
    name = found_y.column or ("y" if has_y else None)
    y_columns = target.take_named(name) if name else None
    drop_named(hints.drop, [matrix, target])
    may_have_index = [_may_have_index(each) for each in (matrix, target)]
    applies_to_y = may_have_index[1] and (
        not may_have_index[0] or hints.index or not target.table.name(0)
    )
    applies_to_a = may_have_index[0] or not applies_to_y
    if hints.index and pairing.same_first_column(matrix.table, target.table):
        applies_to_a = applies_to_y = True
    if not found_a.column:
        matrix.drop_indexes(hints.index if applies_to_a else None)
    if y_columns is None:
        target.drop_indexes(hints.index if applies_to_y else None)
        y_columns = target.remaining()
    target.drop(np.setdiff1d(target.free, y_columns, assume_unique=True).tolist(), "not y")
    return matrix, target, y_columns


def _may_have_index(selector: ColumnSelector) -> bool:
    """Return whether a table's first numeric column is unnamed or looks like an ID."""
    table, first = selector.table, selector.table.numeric[:1]
    if len(table.numeric) < 2 or table.is_array:
        return False
    return bool(table.names and not table.name(first[0])) or bool(likely_ids(table, first))


def _selector(found: Located, table: Table) -> ColumnSelector:
    """Return a column selector for a table. A vector becomes one column; 3-D is refused."""
    if table.values.ndim > 2:
        raise found.source.error(
            f"it has {table.values.ndim} dimensions. Reshape it to a matrix or a vector."
        )
    if table.values.ndim < 2:
        table = replace(table, values=table.values.reshape(-1, 1))
    return ColumnSelector(found.source, table, found.location)


def _dense(source: Source, values: Any) -> Array:
    """Return values as a dense array, or refuse a sparse matrix that would be too large."""
    if sparse.issparse(values):
        source.check_size(values.shape)
        return values.toarray()
    return values
