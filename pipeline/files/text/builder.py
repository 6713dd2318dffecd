"""Collecting the rows of data of a text file or a sheet into a ``Table``."""

from array import array
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache, partial

import numpy as np

from pipeline.arrays import Array
from pipeline.files.cells import parse_number, parse_plain_number
from pipeline.files.messages import line_ranges, quoted
from pipeline.files.source import Source
from pipeline.files.table import TEXT, Table
from pipeline.files.text.bulk import parse_block
from pipeline.files.text.layout import Layout
from pipeline.files.text.rows import Row, Splitter
from pipeline.files.text.stream import Block

_THREADS = 2  # blocks that are parsed while the next is read; each more holds a block in memory
_Parsed = tuple[Block, list[int], tuple[Array, list[str]] | None]


class TableBuilder:
    """Accumulates rows into a table. Each row is kept, refused, or skipped with a note."""

    def __init__(self, source: Source, layout: Layout, decimal: str) -> None:
        self._source, self._layout, self._decimal = source, layout, decimal
        self._number = lru_cache(4096, typed=True)(partial(parse_number, decimal=decimal))
        self._values, self._dtype = bytearray(), np.dtype(float)  # it grows without being copied
        self._lines, self._gaps, self._hash_named_lines = array("i"), array("i"), array("i")
        self._text_cells: dict[int, list[Array]] = defaultdict(list)
        self._skipped: dict[str, array[int]] = defaultdict(lambda: array("i"))
        self._pending_empty: list[Row] = []
        self._pending_text: list[Row] = []
        """Empty and text rows since the last row of data. They may lie past the table's end."""
        self._text_columns = set(range(layout.width)) - set(layout.numeric)
        """The columns that the bulk parser cannot take."""

    def add_text(self, blocks: Iterable[Block], delimiter: str) -> "TableBuilder":
        """Add blocks of text: in bulk where they are regular, and otherwise line by line."""
        splitter = Splitter(delimiter)
        for block, text_columns, parsed in self._parsed_ahead(blocks, delimiter):
            if splitter.is_inside_quote or not parsed:
                self.add_rows(splitter.rows(block.lines()))
                continue
            values, cells = parsed
            self._flush_pending()
            self._append(
                np.arange(block.line, block.line + len(values)), values, text_columns, cells
            )
        return self.add_rows(splitter.flush())

    def _parsed_ahead(self, blocks: Iterable[Block], delimiter: str) -> Iterator[_Parsed]:
        """Yield each block, in order, with its text columns and the result of ``parse_block``.

        The parsing runs in threads. pandas releases the GIL, so it overlaps with reading the file.
        """

        def parse(block: Block, text_columns: list[int]) -> _Parsed:
            """Parse one block, and return it with the text columns that were assumed."""
            width = self._layout.width
            return (
                block,
                text_columns,
                parse_block(block.data, delimiter, self._decimal, width, text_columns),
            )

        with ThreadPoolExecutor(_THREADS) as pool:
            futures: deque[Future[_Parsed]] = deque()
            for block in blocks:
                futures.append(pool.submit(parse, block, sorted(self._text_columns)))
                if len(futures) > _THREADS:
                    yield futures.popleft().result()
            yield from (each.result() for each in futures)

    def add_rows(self, rows: Iterable[Row]) -> "TableBuilder":
        """Add rows that are already split into cells. Short rows are padded with empty cells."""
        width = self._layout.width
        lines: list[int] = []
        cells: list[str] = []
        for row in rows:
            if self._is_data(row):
                self._flush_pending(len(lines))
                lines.append(row.line)
                cells += row.cells[:width] + [""] * (width - len(row.cells))
        if lines:
            self._append(np.array(lines), np.empty((len(lines), width)), range(width), cells)
            last = (parse_plain_number(cell, self._decimal) for cell in cells[-width:])
            self._text_columns = {
                *self._text_cells,
                *(k for k, each in enumerate(last) if each is None),
            }
        return self

    def _is_data(self, row: Row) -> bool:
        """Return whether a row is data, and record why if it is not. Too long a row is refused."""
        layout, first = self._layout, self._layout.numeric[0]
        is_usual = len(row.cells) == layout.width and not row.has_comment_mark
        if (
            is_usual
            and self._number(row.cells[first]) is not None
            and not self._is_repeated_header(row)
        ):
            return True
        if not row.cells:
            self._pending_empty += [row] * (layout.width == 1)  # where it may be a missing value
        elif layout.is_comment(row) and layout.is_other_header(row):
            self._pending_text.append(row)
        elif layout.is_comment(row):
            self._skipped["a comment"].append(row.line)
        elif self._is_repeated_header(row):
            self._skipped["the header again"].append(row.line)
        elif layout.is_blank(row) and row.length <= layout.width:
            self._pending_empty.append(row)
        elif layout.is_text_row(row):
            self._pending_text.append(row)
        elif row.length > layout.width:
            raise self._source.error(
                f"line {row.line} has {row.length} cells, but most have {layout.width}."
                " Give every row the same number."
            )
        else:
            if row.has_comment_mark:
                self._hash_named_lines.append(row.line)
            return True
        return False

    def _is_repeated_header(self, row: Row) -> bool:
        """Return whether a row repeats one of the last three above the data, as in joined files."""
        return any(row.cells == each.cells for each in self._layout.above[-3:])

    def _flush_pending(self, buffered: int = 0) -> None:
        """Record pending empty rows as gaps, and refuse pending text, now that more data follows.

        ``buffered`` counts the rows of data that the caller has not yet appended.
        """
        if self._pending_text:
            row = self._pending_text[0]
            raise self._source.error(
                f"line {row.line} holds text, {quoted(' '.join(row.cells).strip())}, between rows"
                " of numbers. If it starts another table, save each in a file or a sheet of its"
                " own. If not, remove it."
            )
        for row in self._pending_empty:
            self._gaps.append(len(self._lines) + buffered)
            self._skipped["an empty row"].append(row.line)
        self._pending_empty.clear()

    def _append(
        self, lines: Array, values: Array, columns: Sequence[int], cells: list[str]
    ) -> None:
        """Append rows. ``cells`` holds, row by row, the text of ``columns``, still to be parsed."""
        self._source.check_size((len(self._lines) + len(lines), self._layout.width))
        if cells:
            numbers = np.array([np.nan if (x := self._number(c)) is None else x for c in cells])
            numbers, values = numbers.reshape(len(lines), -1), values.astype(numbers.dtype)
            values[:, columns] = numbers
            is_text = np.isnan(numbers)
            for k in np.flatnonzero(is_text.any(0)).tolist():
                self._text_cells[columns[k]].append(
                    np.array(cells[k :: len(columns)], TEXT)[is_text[:, k]]
                )
        if values.dtype.kind == "c" != self._dtype.kind:
            self._values = bytearray(np.frombuffer(self._values).astype(complex).data)
            self._dtype = values.dtype
        self._values += np.ascontiguousarray(values, self._dtype).data
        self._lines.frombytes(lines.astype(np.intc).tobytes())

    def table(self) -> Table:
        """Return the finished table, with notes on the lines that were skipped."""
        layout, header = self._layout, self._layout.header
        below = sorted(
            row.line for row in self._pending_text + self._pending_empty if any(row.cells)
        )
        skipped = {
            "above the numbers": [
                row.line for row in layout.above if not header or row.line != header.line
            ],
            **self._skipped,
            "below the numbers": below,
        }
        notes = [f"line {header.line} is the header"] if header else []
        notes += [f"skipped {line_ranges(each)}: {why}" for why, each in skipped.items() if each]
        if self._hash_named_lines:
            notes.append(
                f"kept {line_ranges(self._hash_named_lines)}: the # or % is part of a name"
            )
        text_cells = {k: np.concatenate(self._text_cells.pop(k)) for k in sorted(self._text_cells)}
        is_headed = header and not (
            header.has_comment_mark and layout.first_row and layout.first_row.is_ordered
        )
        return Table(
            np.frombuffer(self._values, self._dtype).reshape(-1, layout.width),
            names=tuple(header.cells) if header else (),
            lines=np.frombuffer(self._lines, np.intc),
            text_cells=text_cells,
            gaps=np.frombuffer(self._gaps, np.intc),
            notes=tuple(notes),
            warnings=layout.warnings,
            first_row=None if is_headed or len(self._lines) < 2 else layout.first_row,
            has_row_names=layout.has_row_names,
        )
