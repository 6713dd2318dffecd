"""Reading a table from CSV, TSV or text separated by white space, in any dialect."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from pipeline.files.source import Hints, Source
from pipeline.files.table import Table
from pipeline.files.text.builder import TableBuilder
from pipeline.files.text.dialect import find_decimal, find_delimiter
from pipeline.files.text.layout import Layout, find_layout
from pipeline.files.text.rows import Row, Splitter, is_comment
from pipeline.files.text.stream import Block, blocks

_MARK_AND_DIGIT = re.compile(r"[.,]\d")
# The sample that the delimiter and layout are detected from. It must reach past any titles into
# the data, yet stay quick to parse where lines are very long. Comments count only towards bytes.
_MAX_LINES = 1000
_MIN_LINES, _ENOUGH_BYTES = 8, 300_000  # it also ends once it has both of these
_MAX_BYTES = 9_000_000


def read_text(source: Source, hints: Hints, wanted: str) -> Table:
    """Detect a text file's delimiter and layout, and read it into a table.

    ``wanted`` is the name of a column that the table is expected to have, which helps to find its
    header.
    """
    lines = _first_lines(source)
    if stated := lines and re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0][1], re.IGNORECASE):
        delimiter, lines = stated[1], lines[1:]  # Excel's hint
    else:
        delimiter = find_delimiter(source, [line for _, line in lines], hints.decimal)
    splitter = Splitter(delimiter)
    layout = find_layout([*splitter.rows(lines), *splitter.flush()], wanted, delimiter == " ")
    if not layout:
        raise source.error("it holds no rows of numbers. Check the file and its delimiter.")
    return read_body(source, layout, delimiter, hints.decimal)


def read_body(source: Source, layout: Layout, delimiter: str, decimal: str | None) -> Table:
    """Detect the decimal mark, and read from the first row of data to the end of the file."""
    # Excel writes semicolons where the decimal mark is a comma, so 1.500 proves nothing there.
    default = None if delimiter == ";" else "."
    rows = _rows_with_decimal_marks(blocks(source, layout.start), delimiter)
    if delimiter == ",":  # a decimal comma needs quotes, so a file with none has points
        decimal = decimal if any(b'"' in each.data for each in islice(blocks(source), 1)) else None
    found = find_decimal(source, rows, decimal, default)
    table = (
        TableBuilder(source, layout, found)
        .add_text(blocks(source, layout.start), delimiter)
        .table()
    )
    if decimal and found != decimal:
        mark = "point" if found == "." else "comma"
        return replace(table, notes=(*table.notes, f"its numbers can only have a decimal {mark}"))
    return table


def _rows_with_decimal_marks(stream: Iterable[Block], delimiter: str) -> Iterator[Row]:
    """Yield the rows in which a point or comma precedes a digit, and so may be a decimal mark.

    After the first block, only blocks that could overturn the default are split: those with a comma
    or, between semicolons, with either mark. A comma-separated file is judged by its first block.
    """
    marks = {",": b"", ";": b".,"}.get(delimiter, b",")
    for k, block in enumerate(stream):
        if k and not marks:
            return
        if any(mark in block.data for mark in (marks if k else b'."' + marks)):
            lines = (each for each in block.lines() if _MARK_AND_DIGIT.search(each[1]))
            yield from Splitter(delimiter).rows(lines)


def _first_lines(source: Source) -> list[tuple[int, str]]:
    """Return the first lines of a file that are not blank, each with its number."""
    lines, count, size = [], 0, 0
    for block in blocks(source):
        for number, line in block.lines():
            if line.strip():
                lines.append((number, line))
                count, size = count + (not is_comment(line)), size + len(line)
            if (
                count >= _MAX_LINES
                or (count >= _MIN_LINES and size > _ENOUGH_BYTES)
                or size > _MAX_BYTES
            ):
                return lines
    return lines
