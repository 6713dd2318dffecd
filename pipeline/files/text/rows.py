"""Splitting lines of text into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))")  # but not Excel's #DIV/0!
_REAL = r"[-+]?[\d.]+(?:[eEdD][-+]?\d+)?"
_PAIR = re.compile(rf"\(\s*({_REAL})\s*,\s*\+?({_REAL})\s*\)")  # Fortran's and Octave's complex
_SPACED_SIGN = re.compile(r"(?<=[\d.]) ([+-]) (?=[\d.][\d.,eE+-]*[ij])")
_MAX_CELL_LINES = 200  # a quote that stays open for longer is taken for a stray character


class Row(NamedTuple):
    """The cells of one record, and the number of the line on which it starts."""

    line: int
    cells: list[str]
    has_comment_mark: bool = False
    """Whether its line starts with # or %."""
    has_row_name: bool = False
    """Whether its first cell is quoted and a number is not, which is how R writes row names."""

    @property
    def length(self) -> int:
        """The number of cells, up to the last one that is filled."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1]), 0)

    @property
    def is_remark(self) -> bool:
        """Whether it is certainly a comment: see the function ``is_remark``."""
        return self.has_comment_mark and is_remark(self.cells[0])

    def header_variants(self) -> list[list[str]]:
        """Return the lists of names that this row could be as a header.

        NumPy writes a header as a comment, so a leading # or % may or may not be a name.
        """
        if not self.has_comment_mark or re.match(r"%\w", self.cells[0]):  # as in %RH
            return [self.cells]
        first, *rest = self.cells
        return [[first.lstrip("#% "), *rest]] if first.strip("#%") else [rest, self.cells]


def is_comment(line: str) -> bool:
    """Return whether a line starts with a comment mark, # or %."""
    return bool(_COMMENT.match(line))


def is_remark(line: str) -> bool:
    """Return whether a line is certainly a comment, as its mark is not the start of a word.

    A mark with no space after it may start a name, such as #4.
    """
    return is_comment(line) and not re.match(r"\s*[#%]+[^\s#%]", line)


def split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells. A space stands for any run of white space."""
    if "(" in line and "," in line:
        line = _PAIR.sub(r"\1+\2j", line)
    if delimiter == " ":
        if "i" in line or "j" in line:  # "1 + 2i" is one number, and "1 +2" two
            line = _SPACED_SIGN.sub(r"\1", line)
        if '"' not in line:
            return line.split()
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a quote that stays open for too long
        cells = line.split(delimiter)
    return [cell[2:-1] if cell.startswith('="') else cell.strip() for cell in cells]


class Splitter:
    """Splits lines into rows. It joins the lines of a multi-line quoted cell, even across calls."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._held: list[tuple[int, str]] = []
        mark = re.escape(delimiter)
        cell = rf'(?> *"(?:[^"]|"")*+"[^{mark}]*|(?! *")[^{mark}]*)'
        self._row_name = re.compile(rf'"[\w.]+"({mark}"[^"]*")*{mark}[-+]?[\d.]')
        self._unclosed_quote = re.compile(rf'(?:{cell}{mark})*+ *"(?:[^"]|"")*+')

    @property
    def is_inside_quote(self) -> bool:
        """Whether lines are being held back until a quote closes."""
        return bool(self._held)

    def rows(self, lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
        """Yield a row for each complete record among numbered lines. A blank line has no cells."""
        for number, line in lines:
            if not self._held and ('"' not in line or is_comment(line)):
                yield self._row(number, line)
                continue
            self._held.append((number, line))
            record = " ".join(text for _, text in self._held)
            if not self._unclosed_quote.fullmatch(record):
                yield self._row(self._held[0][0], record)
                self._held = []
            elif len(self._held) > _MAX_CELL_LINES:
                yield from self.flush()

    def flush(self) -> Iterator[Row]:
        """Yield the lines held back after a quote that never closed, taking that quote as text."""
        held, self._held = self._held, []
        for number, line in held:
            yield self._row(number, line.replace('"', "″") if number == held[0][0] else line)

    def _row(self, number: int, line: str) -> Row:
        """Return the row of one record."""
        cells = split(line, self._delimiter) if line.strip() else []
        return Row(number, cells, is_comment(line), bool(self._row_name.match(line)))
