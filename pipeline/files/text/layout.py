"""Detecting a table's layout: its width, its numeric columns, its header and its first row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from pipeline.arrays import Array
from pipeline.files.cells import is_malformed_number, is_missing, is_number, is_word, parse_number
from pipeline.files.table import FirstRow, columns_named
from pipeline.files.text.rows import Row

# Sample sizes: large enough for a clear majority, and small enough to be quick on a wide table.
_SAMPLE_ROWS = 40  # that decide the width and the numeric columns
_SAMPLE_CELLS, _MIN_SAMPLE_ROWS = 10_000, 3  # a wide table gets fewer rows, down to this many
_END_COLUMNS = 40  # numeric columns, at each end of a row, that classify it
_END_CELLS = 20  # cells, at each end of a row, that give it its weight in choosing the width
_MAX_LABELS = 200  # cells of a row that are checked for order
_MAX_HEADING_ROWS = 100  # the search for a header ends after so many incomplete rows of data
# Judgements that trade a numeric header read as data against a row of data lost.
_EVEN_SPACING = 0.02  # steps count as equal within this share, since labels are rounded
_LONG_RUN = 8  # so many random numbers are monotonic about once in 20,000 rows
_NAMES_LABEL = re.compile(r"(data|fields|columns|names|variables|header):", re.IGNORECASE)
_NAME_AND_UNIT = re.compile(r"\S+(?: \([^)]*\)| \[[^\]]*\])?")
# Quantities are named like units too, so one of these below a header is no second name.
_UNIT_SYMBOL = re.compile(r"[mkcnµ]?[smgAKVWNJCFHTLlh]")


@dataclass(frozen=True)
class Layout:
    """The structure of a table in a text file or a sheet, and tests that classify its rows."""

    width: int
    numeric: Sequence[int]
    """The columns that mostly hold numbers."""
    start: int = 1
    """The line of the first row of data."""
    above: Sequence[Row] = field(default_factory=list)
    """The rows before the data: titles, comments, names and units."""
    header: Row | None = None
    """One of the rows above, with a cell for each column."""
    first_row: FirstRow | None = None
    has_row_names: bool = False
    warnings: tuple[str, ...] = ()

    def is_other_header(self, comment: Row) -> bool:
        """Return whether a comment names the columns anew: mostly by the same names, but not alike.

        Any other comment with a word for each column cannot be told from a remark.
        """
        names = [cell for cell in self.header.cells if cell] if self.header else []
        for variant in comment.header_variants():
            cells = [cell for cell in _split_label(variant)[1] if cell]
            if len(cells) == len(names) and cells != names:
                places = [columns_named(names, cell) for cell in cells]
                is_alike = all(k in found for k, found in enumerate(places))
                if not is_alike and 2 * sum(map(bool, places)) > len(names):
                    return True
        return False

    def is_comment(self, row: Row) -> bool:
        """Return whether a row is a comment, and not data whose label starts with # or %."""
        if not row.has_comment_mark:
            return False
        is_named = 0 not in self.numeric and not row.is_remark
        return not (is_named and row.length <= self.width and self.is_all_numbers(row))

    @cached_property
    def _sampled_columns(self) -> list[int]:
        """The numeric columns that classify a row: all of them, or a wide table's two ends."""
        return [*self.numeric[:_END_COLUMNS], *self.numeric[_END_COLUMNS:][-_END_COLUMNS:]]

    def is_all_numbers(self, row: Row) -> bool:
        """Return whether a row has a number in every sampled numeric column."""
        is_long = len(row.cells) > self.numeric[-1]
        return is_long and all(is_number(row.cells[k]) for k in self._sampled_columns)

    def is_blank(self, row: Row) -> bool:
        """Return whether a row is empty in every numeric column."""
        return not any(row.cells[k] for k in self.numeric if k < len(row.cells))

    def is_text_row(self, row: Row) -> bool:
        """Return whether a row is text, such as a title, a header or a footnote.

        A row of data with one bad cell does not count, since it would then be skipped and not
        refused.
        """
        cells = [row.cells[k] for k in self._sampled_columns if k < len(row.cells)]
        numbers, words = sum(map(_is_numeral, cells)), sum(map(is_word, cells))
        if not numbers:
            return bool(words) or self.is_blank(row)
        is_short = row.length < self.numeric[-1] and numbers <= max(
            1, len(self._sampled_columns) / 2
        )
        return words > max(1, numbers) or (is_short and is_word(row.cells[0]))


def _is_numeral(cell: str) -> bool:
    """Return whether a cell is a number, or a malformed one."""
    return is_number(cell) or is_malformed_number(cell)


def find_layout(
    rows: Sequence[Row], wanted: str, is_space_delimited: bool = False
) -> Layout | None:
    """Return the layout of a table from its first rows, or None if they hold no numbers.

    A row that holds the name ``wanted`` is preferred as the header. Where white space is the
    delimiter, a row with more cells than the table is not the header, since names with spaces were
    split.
    """
    rows = [row for row in rows if any(row.cells)]
    with_numbers = [row for row in rows if any(map(is_number, row.cells))]
    not_remarks = [row for row in with_numbers if not row.is_remark]
    with_numbers = [row for row in with_numbers if not row.has_comment_mark] or not_remarks
    if not with_numbers:
        return None
    weights: Counter[int] = Counter()
    for row in with_numbers[-_SAMPLE_ROWS:]:
        weights[len(row.cells)] += sum(
            map(is_number, row.cells[:_END_CELLS] + row.cells[_END_CELLS:][-_END_CELLS:])
        )
    width = max(weights, key=lambda each: (weights[each], each))
    typical = [row for row in with_numbers if len(row.cells) == width]
    typical = typical[-min(_SAMPLE_ROWS, max(_MIN_SAMPLE_ROWS, _SAMPLE_CELLS // width)) :]
    counts = np.sum([list(map(is_number, row.cells)) for row in typical], 0)
    layout = Layout(width, np.flatnonzero(2 * counts >= counts.max()).tolist())

    start = _first_data_row(layout, rows)
    if start == len(rows):
        return None
    above, body = rows[:start], rows[start:]
    candidates = _header_candidates(layout, above, body, wanted, is_space_delimited)
    header, warnings = _choose_header(
        layout, candidates, [*above, *body[:2]], wanted, is_space_delimited
    )
    if header and not is_space_delimited:
        header = _with_subheadings(layout, header, above, wanted)
    width = max(width, len(header.cells) if header else 0)
    cells = tuple((body[0].cells + [""] * width)[:width])
    numbers = [cells[k] for k in layout.numeric]
    first_row = FirstRow(
        cells, counts_up(numbers), are_labels(numbers, [row.cells for row in body[1:4]])
    )
    has_row_names = all(row.has_row_name for row in typical)
    return Layout(
        width, layout.numeric, body[0].line, above, header, first_row, has_row_names, warnings
    )


def _first_data_row(layout: Layout, rows: Sequence[Row]) -> int:
    """Return the index of the first row of data, after any titles, comments and headers.

    An incomplete row of numbers, such as "Rate,44100", counts as a title if a full header follows
    it.
    """
    start, has_names = 0, False
    for k, row in enumerate(rows):
        if layout.is_comment(row):
            start += start == k
        elif layout.is_text_row(row):
            has_names |= row.length > layout.numeric[-1] and not layout.is_blank(row)
            is_followed = k + 1 < len(rows) and layout.is_all_numbers(rows[k + 1])
            start = k + 1 if start == k or (has_names and is_followed) else start
        elif _is_numeric_header(layout, row, rows[k + 1 : k + 4]):
            start = k + 1
        elif layout.is_all_numbers(row) or k > start + _MAX_HEADING_ROWS:
            break
        else:
            has_names = False
    return start


def _is_numeric_header(layout: Layout, row: Row, below: Sequence[Row]) -> bool:
    """Return whether a row that holds numbers is certainly a header.

    That needs evidence that it is not data: an unnamed index, or a name or a unit beside or below
    its labels. Less certain cases are left to ``selection.headers``.
    """
    if not below or row.length <= layout.numeric[-1]:
        return False
    cells = [row.cells[k] for k in layout.numeric]
    others = [cell for cell in cells if not is_number(cell)]
    indexes = [each.cells[layout.numeric[0]] for each in below if layout.is_all_numbers(each)]
    if not cells[0] and (counts_up(cells[1:]) or (len(indexes) > 1 and counts_up(indexes))):
        return True  # pandas leaves its index unnamed
    if len(others) == len(cells) > 1 and any(others) and layout.is_all_numbers(below[0]):
        return not any(map(is_missing, others[1:]))  # such as 1.5 GHz
    is_named = others and all(map(is_word, others[not cells[0] :]))
    has_units = len(below) > 1 and layout.is_text_row(below[0]) and not layout.is_blank(below[0])
    return bool(is_named or has_units) and are_labels(
        [cell for cell in cells if is_number(cell)], [each.cells for each in below]
    )


def counts_up(cells: Sequence[str]) -> bool:
    """Return whether cells count up from 0 or from 1."""
    return bool(cells) and any(
        all(cell == str(k) for k, cell in enumerate(cells, start)) for start in (0, 1)
    )


def are_labels(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Return whether numbers look like column labels, such as years or wavelengths.

    They must count up, or be monotonic and differ from the rows ``below``: by being the only
    integers, or the only row in order while also long or evenly spaced.
    """
    if counts_up(cells):
        return True
    numbers = _reals(cells)
    if len(numbers) < 2 or not _is_ordered(numbers):
        return False
    steps = np.diff(numbers)
    is_evenly_spaced = len(steps) > 1 and np.ptp(steps) <= _EVEN_SPACING * abs(steps[0])
    others = [_reals(each) for each in below]
    only_row_of_integers = all(map(str.isdigit, cells)) and any((each % 1).any() for each in others)
    if len(numbers) < 3 and not only_row_of_integers:
        return False
    is_long_run = len(numbers) >= _LONG_RUN and not any(map(_is_ordered, others))
    return bool(
        is_long_run
        or only_row_of_integers
        or (is_evenly_spaced and not any(map(_is_ordered, others)))
    )


def _reals(cells: Sequence[str]) -> Array:
    """Return the real parts of the numbers among a row's first cells, under either decimal mark."""
    numbers = (parse_number(cell, "," if "," in cell else ".") for cell in cells[:_MAX_LABELS])
    return np.array([each.real for each in numbers if each is not None])


def _is_ordered(numbers: Array) -> bool:
    """Return whether there are at least two numbers, and they are strictly monotonic."""
    steps = np.diff(numbers)
    return bool(steps.size and ((steps > 0).all() or (steps < 0).all()))


def _are_names(cells: Sequence[str], wanted: str) -> bool:
    """Return whether a comment's cells are column names, and not a sentence or disabled data."""
    is_sentence = any(cell == "=" or cell.endswith(":") for cell in cells)
    return not is_sentence and (wanted in cells or 2 * sum(map(is_word, cells)) > len(cells))


def _split_label(cells: list[str]) -> tuple[str, list[str]]:
    """Return the last cell that ends in a colon, as "Data:" does, or "", and the cells after it."""
    end = max((k + 1 for k, cell in enumerate(cells) if cell.endswith(":")), default=0)
    return cells[end - 1] if end else "", cells[end:]


def _header_candidates(
    layout: Layout, above: Sequence[Row], body: Sequence[Row], wanted: str, is_space_delimited: bool
) -> list[Row]:
    """Return the rows above the data that could name the columns, each with a cell for a column.

    They must reach the last numeric column. A label before the names is left off, as in NIST's
    "Data: y x". A unit that white space has split from its name is joined to it again.
    """
    width, filled = layout.width, layout.numeric[-1] + 1
    body = [row for row in body if not row.has_comment_mark and layout.is_all_numbers(row)] or body
    firsts = [row.cells[0] for row in body]
    are_numbered = all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)
    # R's write.table and pandas' to_string have no cell above the names of the rows.
    unnamed = max(layout.numeric[0], are_numbered or all(row.has_row_name for row in body))
    unnamed *= all(row.length == width for row in body)
    candidates = []
    for row in above:
        for cells in row.header_variants():
            label, rest = _split_label(cells)
            if len(rest) == width and (wanted in rest or _NAMES_LABEL.fullmatch(label)):
                cells = rest
            elif is_space_delimited and len(cells) > width:
                joined = _NAME_AND_UNIT.findall(" ".join(cells))
                cells = joined if columns_named(joined, wanted) else cells
            if 0 < width - len(cells) <= unnamed and cells and cells[0]:
                cells = [""] * (width - len(cells)) + cells
            elif is_space_delimited and len(cells) != width:
                continue
            names = Row(row.line, cells, row.has_comment_mark)
            is_near = row is above[-1] or (wanted in cells and row is above[-2])
            is_remark = row.has_comment_mark and not (is_near and _are_names(cells, wanted))
            if names.length >= filled and not is_remark and not layout.is_blank(names):
                candidates.append(names)
    return candidates


def _choose_header(
    layout: Layout,
    candidates: Sequence[Row],
    rows: Sequence[Row],
    wanted: str,
    is_space_delimited: bool,
) -> tuple[Row | None, tuple[str, ...]]:
    """Return the best candidate, padded to the table's width, and a warning if that is in doubt.

    Titles come before the names, and units after them. So of two that rank equally the upper one
    wins, unless the lower names ``wanted`` too. White space also splits titles into cells, so there
    the upper one must be in the same paragraph of ``rows``, which reach into the data.
    """
    if not candidates:
        return None, ()
    width, paragraph = layout.width, _paragraphs(layout, rows) if is_space_delimited else {}

    def places(row: Row) -> list[int]:
        """Return the columns that a candidate calls ``wanted``."""
        return columns_named(row.cells[:width], wanted)

    def rank(row: Row) -> tuple[int, ...]:
        """Return a candidate's sort key. Naming ``wanted`` counts most, then fitting the width."""
        names = {cell for cell in row.cells[:width] if not is_missing(cell)}
        is_last_two = sum(each.line > row.line for each in candidates) < 2
        fit = bool(places(row)), row.length <= width, len(names), not row.has_comment_mark
        return *fit, paragraph.get(row.line, 0), is_last_two

    best, warnings = max(candidates, key=rank), []
    for row in () if _UNIT_SYMBOL.fullmatch(wanted) else candidates:
        is_rival = places(row) != places(best) or (is_space_delimited and row.cells != best.cells)
        if row.line > best.line and places(row) and is_rival:
            rivals = f"lines {best.line} and {row.line} both name {wanted!r}"
            best = max(row, best, key=rank)
            warnings.append(f"{rivals}. Check that line {best.line}, as taken, is the header.")
    padded = (best.cells + [""] * width)[: max(width, best.length)]
    return best._replace(cells=padded), tuple(warnings)


def _paragraphs(layout: Layout, rows: Sequence[Row]) -> dict[int, int]:
    """Return the number of each line's paragraph, which a blank line or one of prose ends.

    A row of units starts none, since it belongs to the names above it.
    """
    steps = np.diff([row.line for row in rows])
    spacing, found = min(steps, default=1), {rows[0].line: 0}  # 2 in a double-spaced file
    for (upper, row), step in zip(pairwise(rows), steps, strict=True):
        is_prose = not upper.has_comment_mark and upper.length != layout.width
        is_units = all(cell[:1] in "([-" or _UNIT_SYMBOL.fullmatch(cell) for cell in row.cells)
        found[row.line] = found[upper.line] + int((step > spacing or is_prose) and not is_units)
    return found


def _with_subheadings(layout: Layout, header: Row, above: Sequence[Row], wanted: str) -> Row:
    """Return a header in which each heading over several columns gives way to the names below it.

    Such a heading is followed by empty cells, which is all that a CSV file keeps of merged ones.
    """
    cells = list(header.cells)
    for row in (each for each in above if each.line > header.line and not each.has_comment_mark):
        lower = row.cells
        for k in (k for k in layout.numeric if 0 < k < len(lower) and not cells[k]):
            if cells[k - 1] not in ("", wanted) and lower[k - 1] and lower[k]:
                cells[k - 1 : k + 1] = lower[k - 1 : k + 1]
    return header._replace(cells=cells)
