"""Finding the numbers in a grid of cells, from text or from a spreadsheet."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.files.numbers import is_missing, is_number, parse_number
from pipeline.files.source import Hints, Loaded, Source

_INDEX_NAMES = re.compile(r"|#|index|idx|id|row|rowname|row\.names|no\.?|unnamed: 0|\.\.\.1", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(source: Source, rows: Sequence[Row], hints: Hints, decimals: str) -> Loaded:
    """Drop blank, title and header rows and an index column, and convert the rest.

    ``decimals`` holds the decimal marks that the file may be using.
    """
    rows = [row for row in rows if any(row.cells)]
    filled = Counter(
        _length(row.cells) for row in rows if any(map(is_number, row.cells[:2] + row.cells[-2:]))
    )
    usual = max(filled, key=lambda length: (filled[length], length), default=0)
    start = next((k for k, row in enumerate(rows) if not _is_heading(row.cells, usual)), None)
    if start is None:
        raise source.error("it holds no rows of numbers. Check the file and its delimiter.")
    head, body = rows[:start], rows[start:]
    names = head[-1].cells[: _length(head[-1].cells)] if head else []
    width = max(usual, len(names) if len(body[0].cells) >= len(names) else 0)
    if len(names) == width - 1 and (width > 2 or _counts([row.cells[0] for row in body])):
        names = ["", *names]  # R's write.table does not name its row names
    names = names if len(names) == width else []
    notes = [f"skipped {len(head)} title or header line{'s' * (len(head) > 1)}"] * bool(head)
    notes += ["skipped an empty last column"] * all(len(row.cells) > width for row in body)
    for line, cells in body:
        if _length(cells) > width:
            raise source.error(
                f"line {line} has {_length(cells)} cells, but most have {width}."
                " Give every row the same number."
            )
        cells.extend([""] * (width - len(cells)))
    source.check_size((len(body), width))

    names = names or [""] * width
    used: list[int] = []
    for k, name in enumerate(names):
        if _is_text(row.cells[k] for row in body):
            notes.append(f"skipped column {k + 1}, which is text")
        elif name or used or any(row.cells[k] for row in body):  # otherwise an empty margin
            used.append(k)
    if len(used) > 1 and not any(_is_text(row.cells[k] for row in body) for k in range(used[0])):
        first = names[used[0]] if any(names) else None
        if _is_index(source, [row.cells[used[0]] for row in body], first, hints):
            notes.append(f"skipped column {used.pop(0) + 1}, which is an index")
    decimals = hints.decimal if hints.decimal and len(decimals) > 1 else decimals
    gaps = [row.line + 1 for row, after in pairwise(rows) if after.line > row.line + 1]
    return Loaded(
        _convert(source, body, used, decimals),
        columns=tuple(names[k] for k in used) if any(names) else (),
        counts_first=not any(names) and len(body) > 1 and _counts([body[0].cells[k] for k in used]),
        notes=tuple(notes),
        gap=gaps[0] if gaps else None,
    )


def _length(cells: list[str]) -> int:
    return next(k for k in range(len(cells), 0, -1) if cells[k - 1])


def _counts(cells: Sequence[str]) -> bool:
    """Say whether cells count up from 0 or from 1."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in (0, 1))


def _is_heading(cells: list[str], width: int) -> bool:
    """A row of data with one bad cell must not pass for a heading, or it would vanish."""
    filled = [cell for cell in cells if cell]
    if not cells[0] and len(filled) == width - 1 and _counts(filled):  # pandas: ,0,1,2
        return True
    words = [
        cell for cell in filled if not is_number(cell) and (cell == "-" or not is_missing(cell))
    ]
    if len(words) == len(filled):
        return width > 1 or not re.fullmatch(r"[-+]?[\d.,]*\d\S{0,2}[\d.,]*", filled[0])
    is_title = bool(words) and words[0] == filled[0] and _length(cells) < width - 1
    return is_title or (len(words) > max(1, len(filled) / 2))


def _is_text(column: Iterable[str]) -> bool:
    """Say whether a column holds words, and nothing that starts like a number."""
    has_words = False
    for cell in column:
        if (
            re.match(r"[-+−(]?[$€£]?\.?\d", cell) and not re.match(r"\d{4}-\d\d-\d\d", cell)
        ) or is_number(cell):
            return False
        has_words |= not is_missing(cell)
    return has_words


def _is_index(source: Source, column: list[str], name: str | None, hints: Hints) -> bool:
    """Judge the first column of numbers. ``name`` is None in a table with no header."""
    are_labels = all(map(str.isdigit, column)) and len(set(column)) == len(column)
    if name is not None and are_labels and _INDEX_NAMES.fullmatch(name):
        return hints.index is not False
    if name == "":
        if hints.index is None:
            raise source.error(
                "its first column has no name. Say if it is an index: --index yes or no."
            )
        return hints.index
    if len(column) < 3 or not _counts(column):
        return False
    if hints.index is None and source.role == "A":
        raise source.error(
            f"its first column counts {', '.join(column[:3])}, ..., so it may be an index or data."
            " Say which with --index yes or --index no."
        )
    return hints.index is not False or source.role == "y"


def _convert(source: Source, body: Sequence[Row], used: list[int], decimals: str) -> Array:
    if not used:
        raise source.error("it holds no column of numbers. Check the file and its delimiter.")
    readings, errors = [], []
    for decimal in decimals:
        converted = []
        try:
            for row in body:
                converted.append(_convert_row(source, row, used, decimal))
            readings.append(np.array(converted))
        except InputError as error:
            errors.append((len(converted), error))
    if not readings:
        raise max(errors, key=lambda each: each[0])[1]  # of the reading that got furthest
    if len(readings) > 1 and (differ := np.argwhere(readings[0] != readings[1])).size:
        at, column = differ[0]
        raise source.error(
            f"line {body[at].line}: {body[at].cells[used[column]]!r} may have a decimal mark or"
            " a thousands separator. Give --decimal point or --decimal comma."
        )
    return readings[0]


def _convert_row(source: Source, row: Row, used: list[int], decimal: str) -> Array:
    cells = [row.cells[k] for k in used]
    joined = "".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):  # the common case, quickly
        with suppress(ValueError):
            values = np.array(
                cells if decimal == "." else [c.replace(",", ".") for c in cells], float
            )
            if np.isfinite(values).all():
                return values
    numbers = [parse_number(cell, decimal) for cell in cells]
    if None in numbers:
        column = numbers.index(None)
        cause = (
            f"{cells[column][:40]!r} is not a finite number"
            if cells[column]
            else "the cell is empty"
        )
        raise source.error(
            f"line {row.line}, column {used[column] + 1}: {cause}."
            " Correct it, or remove that row from both A and y."
        )
    return np.array(numbers)
