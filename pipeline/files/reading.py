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
from pipeline.files.selection.measurements import (
    Part,
    check_cells,
    checked_weights,
    complete_rows,
    missing_notes,
)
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
    weights: Array | None


def read_system(a: Source, y: Source | None, hints: Hints) -> LoadedSystem:
    """Read A and y, check that they match, and record which rows and columns were used.

    If ``y`` is None, the first file holds both.
    """
    found_a, found_y, found_weights = locate_both(a, y, hints)
    with a.reporting_errors():
        is_one_table = found_a.table is found_y.table
        select = _select_from_one_table if is_one_table else _select_from_two_tables
        column = None if found_weights else hints.weights
        matrix, y_part, w_part = select(found_a, found_y, replace(hints, weights=column))
        target, m = y_part.selector, matrix.table.height
        a_part = Part(
            matrix, matrix.take_named(found_a.column) if found_a.column else matrix.remaining()
        )
        y_part = replace(y_part, is_row=target.table.height == 1 < m)
        target.source.check_size((target.table.height, len(y_part.columns)))  # it becomes dense
        w_part = _weights_variable(found_weights, m) if found_weights else w_part
        parts = [a_part, y_part] + ([w_part] if w_part else [])

        check_cells(parts, hints.drop_missing)
        positions = list(pairing.pair_rows(a_part, y_part, hints.drop_missing))
        positions += [positions[each.selector is target] for each in parts[2:]]
        kept = complete_rows(parts, positions)
        rhs, weights = _dense(target.source, y_part.values(kept[1])), None
        if w_part:
            weights = _dense(w_part.selector.source, w_part.values(kept[2]))[:, 0]
            weights = checked_weights(w_part, kept[2], weights)
        if not found_a.column:
            a_part = Part(matrix, _features(matrix, y_part, rhs, kept[0], hints))

        naming = _naming(a_part, y_part, positions, kept, hints.intercept)
        tables = {id(each.selector): each.selector for each in parts}.values()
        notes = [note for each in tables for note in each.notes()] + missing_notes(parts)
        if hints.drop_missing and len(rhs) < naming.height:
            notes.append(f"{len(rhs):,} of {naming.height:,} rows are complete, and are used.")
        notes += [
            f"y is {target.describe(y_part.columns)}.",
            f"A is {matrix.describe(a_part.columns)}{', and an intercept' * hints.intercept}.",
        ]
        notes += [_weights_note(w_part, weights)] if w_part and weights is not None else []
        warnings = [warning for each in tables for warning in each.all_warnings()]
        values = a_part.values(kept[0])
    rhs = rhs[:, 0] if rhs.shape[1] == 1 else rhs
    return LoadedSystem(values, rhs, naming, notes, warnings, weights)


def read_array(role: str, spec: str, hints: Hints) -> tuple[Array, list[str]]:
    """Return the dense array at FILE or FILE:NAME, and any warnings. ``role`` names it in them."""
    values, _, warnings = read_columns(role, spec, hints)
    return values, warnings


def read_columns(role: str, spec: str, hints: Hints) -> tuple[Array, list[str], list[str]]:
    """Return what ``read_array`` does, with the names of any columns between the two."""
    source = Source.parse(role, spec)
    found = locate_one(source, hints)
    with source.reporting_errors():
        if found.table.is_array and not found.column:
            return check_finite(source, _dense(source, found.table.values)), [], []
        table = resolve_header(source, found.table, hints.header, found.column or "")
        selector = replace(_selector(found, table), can_drop=False)
        if found.column:
            part = Part(selector, selector.take_named(found.column))
        else:
            selector.drop_indexes(hints.index)
            if hints.index is not False:
                selector.warn_of_ids(selector.free)
            part = Part(selector, selector.remaining())
        check_cells([part], None)
        values = _dense(source, selector.table.take(part.columns))
        names = [selector.table.name(each) for each in part.columns]
        return values[:, 0] if found.column else values, names, selector.all_warnings()


def _features(matrix: ColumnSelector, y: Part, rhs: Array, kept: Array, hints: Hints) -> Array:
    """Return the columns of A, less those that in the rows ``kept`` copy y or the intercept."""
    pairing.drop_copies_of_y(matrix, y.selector, y.columns, rhs, kept)
    if hints.intercept:
        matrix.drop(pairing.constant_columns(matrix, kept), "constant, like the intercept")
    columns = matrix.remaining()
    if hints.index is not False:
        matrix.warn_of_ids(columns)
    return columns


def _weights_note(part: Part, weights: Array) -> str:
    """Return a note on where the weights come from, and how many are 0."""
    zeros = np.count_nonzero(weights == 0)
    ending = f" They leave out {zeros:,} row{'s' * int(zeros > 1)} of weight 0." * bool(zeros)
    return f"The weights are {part.selector.describe(part.columns)}.{ending}"


def _naming(
    a: Part, y: Part, positions: list[Array], kept: list[Array], has_intercept: bool
) -> Naming:
    """Return the user's names. Rows go by A's table, or by y's if A is a plain array.

    ``positions`` and ``kept`` start with the results of ``pair_rows`` and ``complete_rows`` for A
    and y.
    """
    k = int(a.selector.table.is_array and not y.is_row)
    labelled, at = (a, y)[k].selector, positions[k]
    table = labelled.table
    if table.width > 1 and len(table.gaps):  # in a single column, empty lines may be double spacing
        at = table.positions
    names = [y.selector.table.name(each) or f"column {each + 1}" for each in y.columns]
    return Naming(
        a.selector.table.names,
        a.columns,
        has_intercept,
        ["y"] if y.is_row else names,
        Naming.row_labels(table, labelled.label_column(), kept[k]),
        labelled.location,
        at if len(kept[k]) == len(at) else at[kept[k]],
        int(at[-1]) + 1,
    )


def _select_from_one_table(
    found_a: Located, found_y: Located, hints: Hints
) -> tuple[ColumnSelector, Part, Part | None]:
    """Choose y's column in the table that also holds A, and drop the unwanted columns.

    Returns the selector of A, y, and any weights.
    """
    name = found_y.column or "y"
    selector = _selector(found_a, resolve_header(found_a.source, found_a.table, hints.header, name))
    if not found_y.column and not selector.find(name):
        raise selector.missing_error(
            name, "Name the column of y with --target, or give y as a second file."
        )
    y_columns = selector.take_named(name, "y")
    drop_named(hints.drop, [selector])
    weights = _take_weights(hints.weights, [selector])
    if not found_a.column:
        selector.drop_indexes(hints.index)
    return selector, Part(selector, y_columns), weights


def _select_from_two_tables(
    found_a: Located, found_y: Located, hints: Hints
) -> tuple[ColumnSelector, Part, Part | None]:
    """Choose y's columns in a table of its own, and drop the unwanted columns of both tables.

    Returns the selector of A, y, and any weights. ``--header`` and ``--index`` apply to A's
    table, and to y's where that is ambiguous in the same way.
    """
    tables = resolve_headers(found_a.source, found_a.table, found_y.table, hints.header)
    matrix, target = map(_selector, (found_a, found_y), tables)
    has_y = "y" in target.table.names and target.table.width > 1
    name = found_y.column or ("y" if has_y else None)
    y_columns = target.take_named(name) if name else None
    drop_named(hints.drop, [matrix, target])
    can_spare = len(target.free) > (y_columns is None) and target.table.height > 1
    weights = _take_weights(hints.weights, [target, matrix] if can_spare else [matrix])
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
    return matrix, Part(target, y_columns), weights


def _take_weights(name: str | None, selectors: list[ColumnSelector]) -> Part | None:
    """Take the column that ``--weights`` names, from the first table in which it is not y.

    A column of that name in a later table is left out, so that it is no feature.
    """
    if name is None:
        return None
    having = [each for each in selectors if set(each.find(name)) - each.taken]
    if not having:
        if any(each.find(name) for each in selectors):
            raise selectors[0].source.error(f"{name!r} is y. Give --weights another column.")
        raise selectors[-1].missing_error(name, "Check --weights.")
    first, columns = having[0], having[0].take_named(name, "the weights")
    first.left_out.pop(int(columns[0]), None)
    for other in having[1:]:
        other.drop(other.table.find(name), "named like the weights")
    return Part(first, columns)


def _weights_variable(found: Located, rows: int) -> Part:
    """Return weights that are a variable or a sheet of their own, with one for each row of A."""
    table = found.table
    if table.is_array and table.values.shape == (1, rows):
        table = replace(table, values=_dense(found.source, table.values).T)
    selector = replace(_selector(found, table), can_drop=False)
    selector.drop_indexes(None)
    part = Part(selector, selector.remaining())
    if (part.length, len(part.columns)) != (rows, 1):
        raise found.source.error(
            f"it is {part.length} x {len(part.columns)}, but --weights needs one number for each"
            f" of the {rows} rows of A."
        )
    return part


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
