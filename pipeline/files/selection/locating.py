"""Finding and reading the tables that hold A and y. No file or table is read twice."""

import math
from dataclasses import replace
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.files.formats.contents import Contents
from pipeline.files.formats.detection import open_file
from pipeline.files.messages import listed, printable
from pipeline.files.selection.totals import without_totals
from pipeline.files.source import Hints, Source
from pipeline.files.table import Table, columns_named


class Located(NamedTuple):
    """The table that holds A or y, and where it came from."""

    source: Source
    table: Table
    location: str
    """The file, with the variable or the sheet if there is one."""
    column: str | None
    """The column that the user named, if any."""


def locate_one(source: Source, hints: Hints) -> Located:
    """Open a file, and read the table that a source refers to."""
    with source.reporting_errors():
        contents = open_file(source, hints, source.name or "")
        name, column = _pick(source, contents, hints.sheet)
        return _read(source, contents, name, column, [name])


def locate_both(
    a: Source, y: Source | None, hints: Hints
) -> tuple[Located, Located, Located | None]:
    """Open the files, and read the tables of A, of y, and of weights that are a variable.

    If ``y`` is None, the first file holds both A and y. Their two results may share one table.
    """
    is_one_file, y = y is None, y or Source("y", a.path)
    wanted = hints.target or y.name or (is_one_file and a.name) or "y"
    with a.reporting_errors():
        a_contents = open_file(a, hints, wanted)
    is_shared = y.path.exists() and a.path.samefile(y.path)
    with y.reporting_errors():
        y_contents = a_contents if is_shared else open_file(y, hints, wanted)
    sheet = hints.sheet
    if sheet and not any(
        sheet in each.items for each in (a_contents, y_contents) if each.kind == "sheet"
    ):
        for source, contents in ((a, a_contents), (y, y_contents)):
            if contents.kind == "sheet":
                raise contents.missing_error(source, sheet)
        raise InputError(f"--sheet {sheet} is for .xlsx files. Name a variable as FILE:NAME.")

    weights = _weights_variable(hints.weights, [(y, y_contents), (a, a_contents)])
    if weights:  # it is then no candidate for A or y
        if hints.weights in (a.name or "A", wanted):
            raise weights.source.error("it is A or y. Give --weights another variable.")
        a_contents, y_contents = (each.without(hints.weights) for each in (a_contents, y_contents))
    a_name, a_column = _pick(a, a_contents, sheet, wanted)
    if is_one_file and a_column:  # FILE:NAME by itself can only mean y
        y, a, a_column = replace(y, name=a_column), replace(a, name=None), None
    elif is_one_file and a.name and a_name != a.name.lstrip("/"):  # a struct or a group holds both
        y = replace(y, name=a.name)
    y_name, y_column = _pick_target(y, y_contents, hints, a_name if is_shared else None)
    with a.reporting_errors():
        matrix = _read(a, a_contents, a_name, a_column, [a_name, y_name] if is_shared else [a_name])
    if is_shared and y_name == a_name:
        return matrix, Located(y, matrix.table, matrix.location, y_column), weights
    with y.reporting_errors():
        target = _read(y, y_contents, y_name, y_column, None if is_shared else [y_name])
    return matrix, target, weights


def _weights_variable(name: str | None, files: list[tuple[Source, Contents]]) -> Located | None:
    """Read the variable or sheet that ``--weights`` names, unless a column has that name."""
    items = [item for _, contents in files for item in contents.items.values()]
    if not name or any(columns_named(item.columns, name) for item in items):
        return None
    for source, contents in files:
        if name in contents.items and len(contents.items) > 1:
            weights = Source("the weights", source.path, name)
            with weights.reporting_errors():
                return _read(weights, contents, name, None, None)
    return None


def _pick(
    source: Source,
    contents: Contents,
    sheet: str | None,
    wanted: str = "",
    taken: str | None = None,
) -> tuple[str, str | None]:
    """Return the name of the item that a source refers to, and of the column if it names one.

    The NAME of FILE:NAME is tried as an item, as a struct or group, and then as a column.
    ``wanted`` is a column that the item should have, and ``taken`` is the item already used for A.
    """
    name = source.name
    if name and (item_name := name.lstrip("/")):
        if item_name in contents.items:
            return item_name, None
        if inside := contents.within(item_name):
            return inside.choose(source, wanted, [taken or ""]), None
        has_column = any(columns_named(each.columns, name) for each in contents.items.values())
        if name in contents.unreadable or not (
            has_column or "" in contents.items or name.isdecimal()
        ):
            raise contents.missing_error(source, name)
    if contents.kind == "sheet" and sheet and sheet in contents.items:
        return sheet, name
    if taken is not None and name and columns_named(contents.items[taken].columns, name):
        return taken, name
    return contents.choose(source, name or wanted, [] if name or not taken else [taken]), name


def _pick_target(
    y: Source, contents: Contents, hints: Hints, shared: str | None
) -> tuple[str, str | None]:
    """Return the name of y's item, and of its column if one is named.

    ``shared`` is A's item, if that is in the same file.
    """
    target = hints.target
    if y.name:
        name, column = _pick(y, contents, hints.sheet, target or "", shared)
        if column and target and column != target:
            raise y.error(f"--target {target} names another column. Give only one of them.")
        return name, column or target
    if shared is not None:
        columns = contents.items[shared].columns
        is_only = not any(item.long_axes for name, item in contents.items.items() if name != shared)
        has_y_item = not target and not hints.sheet and "y" in contents.items and shared != "y"
        if columns_named(columns, target or "y") and not has_y_item:
            return shared, target
        if (target or "y") not in contents.items and (
            is_only or hints.sheet or (target or "").isdecimal()
        ):
            return shared, target
    if target:
        return _pick(replace(y, name=target), contents, hints.sheet, target, shared)
    return _pick(y, contents, hints.sheet if shared is None else None, "", shared)


def _read(
    source: Source, contents: Contents, name: str, column: str | None, used: list[str] | None
) -> Located:
    """Read an item, refuse it if it is empty, and remove its rows of totals.

    For a workbook, a note lists the sheets other than ``used``. With None there is no note.
    """
    table = contents.items[name].read()
    if not math.prod(table.values.shape):
        raise source.error(f"{source.role} is empty.")
    if contents.kind == "sheet" and used:
        unused = [
            repr(each) for each in [*contents.items, *contents.unreadable] if each not in used
        ]
        notes = [f"skipped the other sheets: {listed(unused, len(unused))}"] * bool(unused)
        table = replace(table, notes=(*table.notes, *notes))
    location = printable(f"{source.path}:{name}" if name else str(source.path))
    return Located(source, without_totals(table), location, column)
