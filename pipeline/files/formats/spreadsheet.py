"""Reading Excel workbooks. A formula counts as the value that was saved with it."""

import re
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from io import BytesIO
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from pipeline.files.cells import UNSAVED, UNSAVED_REMEDY, NumericCell, is_number
from pipeline.files.formats.contents import Contents, Item
from pipeline.files.messages import line_ranges
from pipeline.files.source import MAX_TEXT_BYTES, Hints, Source
from pipeline.files.table import Table
from pipeline.files.text.builder import TableBuilder
from pipeline.files.text.dialect import find_decimal
from pipeline.files.text.layout import Layout, find_layout
from pipeline.files.text.rows import Row

# What openpyxl raises if a part of the workbook is missing, or its XML is broken.
_WORKBOOK_ERRORS = (KeyError, SyntaxError, NotImplementedError)
_LAYOUT_ROWS = 1000  # searched for a sheet's header and first row of data, as in a text file
_FORMULA_OR_MERGE = re.compile(rb"[<:](?:f[\s>/]|mergeCell\s)")
_RECALCULATES = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class _Sheet(NamedTuple):
    """What a sheet stores. Rows and columns count from 1."""

    values: dict[int, tuple[Any, ...]]
    """The non-empty rows, by number."""
    merged: list[tuple[int, int, int]]
    """The column, the first row and the last row of each merged cell."""
    unsaved: list[tuple[int, int]]
    """The row and the column of each formula that has no saved value."""


def open_workbook(source: Source, hints: Hints, wanted: str) -> Contents:
    """List the sheets that hold a table of numbers. ``wanted`` is an expected column name."""
    items, unreadable = {}, {}
    for name, sheet in _sheets(source).items():
        rows, unmarked = _rows(source, sheet)
        if layout := find_layout(rows[:_LAYOUT_ROWS], wanted):
            body = [row for row in rows if row.line >= layout.start]
            shape = sum(any(row.cells) for row in body), len(layout.numeric)
            names = tuple(layout.header.cells) if layout.header else ()
            items[name] = Item(shape, partial(_read, source, hints, layout, body, unmarked), names)
        elif unmarked:
            unreadable[name] = "a sheet whose formulas have no saved values until Excel saves it"
        else:
            unreadable[name] = "a sheet with no table of numbers"
    return Contents(items, "sheet", unreadable)


def _read(
    source: Source, hints: Hints, layout: Layout, rows: Sequence[Row], unsaved: Sequence[int]
) -> Table:
    """Parse a sheet's rows of data. ``unsaved`` has the lines whose formulas were left empty."""
    decimal = find_decimal(source, rows, hints.decimal, ".")
    table = TableBuilder(source, layout, decimal).add_rows(rows).table()
    if lines := [line for line in unsaved if not layout.header or line >= layout.header.line]:
        warning = f"the formulas on {line_ranges(lines)} have no saved values. {UNSAVED_REMEDY}"
        return replace(table, warnings=(*table.warnings, warning))
    return table


def _sheets(source: Source) -> dict[str, _Sheet]:
    """Load every sheet, after checking the workbook's unpacked size."""
    with source.decoding("a workbook", *_WORKBOOK_ERRORS), zipfile.ZipFile(source.path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_TEXT_BYTES:
        raise source.error(
            f"it unpacks to over {MAX_TEXT_BYTES // 10**6} MB. Save it as .npy or .mat."
        )
    with source.decoding("a workbook", *_WORKBOOK_ERRORS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with zipfile.ZipFile(source.path) as archive:
            parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            recalculates = any(_RECALCULATES.search(archive.read(name)) for name in parts)
        with closing(openpyxl.load_workbook(source.path, read_only=True, data_only=True)) as book:
            return {sheet.title: _load(sheet, recalculates) for sheet in book.worksheets}


def _load(sheet: Any, recalculates: bool) -> _Sheet:
    """Return a sheet's values, and from its XML what openpyxl's streaming reader leaves out.

    A program that writes formulas without computing them saves no values or, like XlsxWriter, 0 for
    all. It then asks Excel to recalculate the workbook, which is what ``recalculates`` says.
    """
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    values = {line: cells for line, cells in rows if cells.count(None) < len(cells)}
    with sheet._get_source() as part:
        xml = part.read()
    merged, saved = [], {}
    for _, element in iterparse(BytesIO(xml)) if _FORMULA_OR_MERGE.search(xml) else ():
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            column, first, _, last = range_boundaries(element.get("ref", ""))
            merged += [(column, first, last)] if column and first and last else []
        elif tag == "row":
            for cell in element.iterfind("{*}c[@r]"):
                if cell.find("{*}f") is not None:  # its result may be the empty string
                    is_text = cell.get("t") in ("str", "inlineStr")
                    saved[cell.attrib["r"]] = cell.findtext("{*}v") or ("" if is_text else None)
            element.clear()
    no_values = {None, "0"} if recalculates and {*saved.values()} <= {None, "0"} else {None}
    unsaved = [coordinate_to_tuple(place) for place, each in saved.items() if each in no_values]
    return _Sheet(values, merged, unsaved)


def _rows(source: Source, sheet: _Sheet) -> tuple[list[Row], list[int]]:
    """Return a sheet's rows, of equal width, and the lines with unsaved formulas but no number.

    There such formulas are left empty, as they may be titles or totals. Beside numbers they are
    marked ``UNSAVED``. A merged cell has its value in each row that it spans and that is not empty.
    """
    rows = {line: Row(line, list(map(_cell, each))) for line, each in sheet.values.items()}
    ends = [*(row.length for row in rows.values()), *(column for _, column in sheet.unsaved)]
    width, height = max(ends, default=0), max(rows, default=0)
    source.check_size((height, width))
    empty = [""] * width
    cells = {line: (row.cells + empty)[:width] for line, row in rows.items()}
    for line, column in sheet.unsaved:
        cells.get(line, empty)[column - 1] = ""
    has_formulas = {line for line, _ in sheet.unsaved}
    marked = {line for line in has_formulas if any(map(is_number, cells.get(line, ())))}
    for line, column in sheet.unsaved:
        if line in marked:
            cells[line][column - 1] = UNSAVED
    for column, first, last in sheet.merged:
        if first in cells and column <= width:
            for line in cells.keys() & range(first + 1, min(last, height) + 1):
                cells[line][column - 1] = cells[first][column - 1]
    lines = range(min(cells, default=1), height + 1)
    return [Row(line, cells.get(line, empty)) for line in lines], sorted(has_formulas - marked)


def _cell(value: Any) -> str:
    """Return a cell's value as one line of text. A number is marked as a ``NumericCell``."""
    if isinstance(value, int | float):
        return NumericCell(value)
    return "" if value is None else " ".join(str(value).split("\n")).strip()
