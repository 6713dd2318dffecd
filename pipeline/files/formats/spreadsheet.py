"""Reading Excel workbooks. A formula counts as the value that was saved with it."""

import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

import openpyxl

from pipeline.files.cells import NumericCell
from pipeline.files.formats.contents import Contents, Item
from pipeline.files.source import MAX_TEXT_BYTES, Hints, Source
from pipeline.files.table import Table
from pipeline.files.text.builder import TableBuilder
from pipeline.files.text.dialect import find_decimal
from pipeline.files.text.layout import Layout, find_layout
from pipeline.files.text.rows import Row

# What openpyxl raises if a part of the workbook is missing, or its XML is broken.
_WORKBOOK_ERRORS = (KeyError, SyntaxError, NotImplementedError)
_LAYOUT_ROWS = 1000  # searched for a sheet's header and first row of data, as in a text file


def open_workbook(source: Source, hints: Hints, wanted: str) -> Contents:
    """List the sheets that hold a table of numbers. ``wanted`` is an expected column name."""
    items, unreadable = {}, {}
    for name, rows in _sheets(source).items():
        if layout := find_layout(rows[:_LAYOUT_ROWS], wanted):
            body = [row for row in rows if row.line >= layout.start]
            shape = sum(any(row.cells) for row in body), len(layout.numeric)
            names = tuple(layout.header.cells) if layout.header else ()
            items[name] = Item(shape, partial(_read, source, hints, layout, body), names)
        else:
            unreadable[name] = "a sheet with no table of numbers"
    return Contents(items, "sheet", unreadable)


def _read(source: Source, hints: Hints, layout: Layout, rows: Sequence[Row]) -> Table:
    """Parse the rows of data of one sheet into a table."""
    decimal = find_decimal(source, rows, hints.decimal, ".")
    return TableBuilder(source, layout, decimal).add_rows(rows).table()


def _sheets(source: Source) -> dict[str, list[Row]]:
    """Load every sheet as rows of text, after checking the workbook's unpacked size."""
    with source.decoding("a workbook", *_WORKBOOK_ERRORS), zipfile.ZipFile(source.path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_TEXT_BYTES:
        raise source.error(
            f"it unpacks to over {MAX_TEXT_BYTES // 10**6} MB. Save it as .npy or .mat."
        )
    with source.decoding("a workbook", *_WORKBOOK_ERRORS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(source.path, read_only=True, data_only=True)) as book:
            found = {sheet.title: _values(sheet) for sheet in book.worksheets}
    return {name: _rows(source, values) for name, values in found.items()}


def _values(sheet: Any) -> dict[int, tuple[Any, ...]]:
    """Return the values of a sheet's non-empty rows, by row number from 1."""
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    return {line: values for line, values in rows if values.count(None) < len(values)}


def _rows(source: Source, values: dict[int, tuple[Any, ...]]) -> list[Row]:
    """Return a sheet's values as rows of equal width, with the empty rows between them restored."""
    rows = {line: Row(line, list(map(_cell, each))) for line, each in values.items()}
    width, height = max((row.length for row in rows.values()), default=0), max(rows, default=0)
    source.check_size((height, width))
    empty = Row(0, [""] * width)
    return [
        Row(line, (rows[line].cells + empty.cells)[:width] if line in rows else empty.cells)
        for line in range(min(rows, default=1), height + 1)
    ]


def _cell(value: Any) -> str:
    """Return a cell's value as one line of text. A number is marked as a ``NumericCell``."""
    if isinstance(value, int | float):
        return NumericCell(value)
    return "" if value is None else " ".join(str(value).split("\n")).strip()
