"""Reading A and y from one or two files, and checking that they fit together."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.files.naming import Naming
from pipeline.files.selection import pairing
from pipeline.files.selection.columns import Columns, checked, drop_named
from pipeline.files.selection.headers import settle_both, settle_one
from pipeline.files.selection.labels import likely_ids
from pipeline.files.selection.locating import Located, locate_both, locate_one
from pipeline.files.source import Hints, Source
from pipeline.files.table import Table


class Reading(NamedTuple):
    a: Any
    """It may be sparse. It has no column for an intercept that the hints ask for."""
    y: Array
    naming: Naming
    notes: list[str]
    """What became A and y, and what was left out."""
    warnings: list[str]


def read_system(a: Source, y: Source | None, hints: Hints) -> Reading:
    """With no ``y``, the first file holds both."""
    first, second = locate_both(a, y, hints)
    with a.guarded():
        matrix, target, chosen = (_split if first.table is second.table else _paired)(
            first, second, hints
        )
        right = _dense(target.source, target.numbers(chosen))
        used = matrix.named(first.column) if first.column else None
        right = pairing.aligned(matrix, target, right)
        if used is None:
            pairing.drop_copies(matrix, target, chosen, right)
            if hints.intercept:
                matrix.drop(pairing.constant_columns(matrix), "constant, like the intercept")
            used = matrix.rest()
            if hints.index is not False:
                matrix.warn_of_ids(used)
        values = matrix.numbers(used)

        labelled = matrix if matrix.table.lines is not None or matrix.table.names else target
        is_beside = labelled.table.height == len(right)
        names = [target.table.name(k) or f"column {k + 1}" for k in chosen]
        names = names if len(names) == right.shape[1] else ["y"]  # it was a row
        naming = Naming(
            matrix.table.names,
            used,
            hints.intercept,
            names,
            Naming.rows_of(labelled.table, labelled.label()) if is_beside else None,
            labelled.place,
        )
        tables = [matrix] + [target] * (target is not matrix)
        notes = [note for each in tables for note in each.notes()] + [
            f"y is {target.said(chosen)}.",
            f"A is {matrix.said(used)}{', and an intercept' * hints.intercept}.",
        ]
        doubts = [doubt for each in tables for doubt in each.doubts()]
    return Reading(values, right[:, 0] if right.shape[1] == 1 else right, naming, notes, doubts)


def read_alone(role: str, place: str, hints: Hints) -> tuple[Array, list[str]]:
    """Return the array that FILE or FILE:NAME stands for by itself, and any warnings."""
    source = Source.parse(role, place)
    found = locate_one(source, hints)
    with source.guarded():
        if found.table.is_array and not found.column:
            return checked(source, _dense(source, found.table.values)), []
        table = settle_one(source, found.table, hints.header, found.column or "")
        own = replace(_columns(found, table), can_drop=False)
        if found.column:
            return _dense(source, own.numbers(own.named(found.column)))[:, 0], own.doubts()
        own.drop_indexes(hints.index)
        if hints.index is not False:
            own.warn_of_ids(own.free)
        return own.numbers(own.rest()), own.doubts()


def _split(first: Located, second: Located, hints: Hints) -> tuple[Columns, Columns, Array]:
    """Take y from one column of a table, and leave the others for A."""
    name = second.column or "y"
    own = _columns(first, settle_one(first.source, first.table, hints.header, name))
    if not second.column and not own.find(name):
        raise own.lacks(name, "Name the column of y with --target, or give y as a second file.")
    chosen = own.named(name, "y")
    drop_named(hints.drop, [own])
    if not first.column:
        own.drop_indexes(hints.index)
    return own, own, chosen


def _paired(first: Located, second: Located, hints: Hints) -> tuple[Columns, Columns, Array]:
    """The flags speak of A's table, and of y's where that leaves the same question open."""
    tables = settle_both(first.source, first.table, second.table, hints.header)
    matrix, target = map(_columns, (first, second), tables)
    has_y = "y" in target.table.names and target.table.width > 1
    name = second.column or ("y" if has_y else None)
    chosen = target.named(name) if name else None
    drop_named(hints.drop, [matrix, target])
    is_open = [_may_have_index(each) for each in (matrix, target)]
    is_for_y = is_open[1] and (not is_open[0] or hints.index or not target.table.name(0))
    is_for_a = is_open[0] or not is_for_y
    if hints.index and pairing.start_alike(matrix.table, target.table):
        is_for_a = is_for_y = True
    if not first.column:
        matrix.drop_indexes(hints.index if is_for_a else None)
    if chosen is None:
        target.drop_indexes(hints.index if is_for_y else None)
        chosen = target.rest()
    target.drop(np.setdiff1d(target.free, chosen).tolist(), "not y")
    return matrix, target, chosen


def _may_have_index(own: Columns) -> bool:
    table, first = own.table, own.table.numeric[:1]
    if len(table.numeric) < 2 or table.is_array:
        return False
    return bool(table.names and not table.name(first[0])) or bool(likely_ids(table, first))


def _columns(found: Located, table: Table) -> Columns:
    if table.values.ndim > 2:
        raise found.source.error(
            f"it has {table.values.ndim} dimensions. Reshape it to a matrix or a vector."
        )
    if table.values.ndim < 2:
        table = replace(table, values=table.values.reshape(-1, 1))
    return Columns(found.source, table, found.place)


def _dense(source: Source, values: Any) -> Array:
    if sparse.issparse(values):
        source.check_size(values.shape)
        return values.toarray()
    return values
