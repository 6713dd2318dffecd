"""``Table``, which every file is read into: named, typed columns, and the line of each row."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.files.cells import is_absent, is_date, is_malformed_number, is_missing
from pipeline.files.messages import line_ranges, quoted

TEXT = np.dtypes.StringDType()
_KIND_SAMPLE = 300  # text cells of a column that are classified; more would only cost time
_MARK_OR_UNIT = re.compile(r"^[#%]+ *|\s*(\(.*\)|\[.*\])$")  # a comment's mark, or a unit


class ColumnKind(Enum):
    """What a column mostly holds. Bad cells among ``NUMBERS`` are refused only if it is used."""

    NUMBERS = "numbers"
    TEXT = "text"
    DATES = "dates or times"
    EMPTY = "empty"


class FirstRow(NamedTuple):
    """The first row of numbers as it is written, kept because it may prove to be a header."""

    cells: tuple[str, ...]
    is_count: bool
    """Whether it runs 0, 1, 2, ... or 1, 2, 3, ..."""
    is_ordered: bool
    """Whether it counts, or is monotonic as years and wavelengths are."""


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers of a file, with its column names, its text cells and its line numbers.

    A plain array is a table with no names and no lines. Only such a table may be sparse, or not
    2-D.
    """

    values: Any
    """The numbers, with NaN where a cell is not a number."""
    names: tuple[str, ...] = ()
    lines: Array | None = None
    """The line of each row in the file, if the file has lines."""
    text_cells: Mapping[int, Array] = field(default_factory=dict)
    """By column, the text of the cells that are not numbers, from the top down."""
    gaps: Array = field(default_factory=lambda: np.empty(0, int))
    """For each empty row that was skipped, the number of rows before it."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    first_row: FirstRow | None = None
    """The first row, if it could still be a header; otherwise None."""
    has_row_names: bool = False
    """Whether the file marks its first column as row labels, as R and Parquet can."""

    @property
    def is_array(self) -> bool:
        """Whether this is a plain array, with no names and no line numbers."""
        return self.lines is None and not self.names

    @property
    def height(self) -> int:
        """The number of rows."""
        return self.values.shape[0]

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.values.shape[1]

    @property
    def positions(self) -> Array:
        """Each row's index if the empty rows that were skipped count too."""
        rows = np.arange(self.height)
        return rows + np.searchsorted(self.gaps, rows, "right") if len(self.gaps) else rows

    @cached_property
    def non_numeric(self) -> dict[int, ColumnKind]:
        """The kind of each column that does not hold numbers, by index."""
        kinds = {k: self._kind(k) for k in self.text_cells}
        return {k: kind for k, kind in kinds.items() if kind is not ColumnKind.NUMBERS}

    @property
    def numeric(self) -> Array:
        """The indices of the columns that hold numbers."""
        return np.delete(np.arange(self.width), list(self.non_numeric))

    def _kind(self, column: int) -> ColumnKind:
        """Classify a column that has text cells by majority. Malformed numbers count as numbers."""
        cells = self.text_cells[column]
        numbers, filled = self.height - len(cells), cells[cells != ""]
        sample = filled[:: -(-len(filled) // _KIND_SAMPLE) or 1].tolist()
        present = [cell for cell in sample if not is_missing(cell)]
        if not present:  # an unnamed column of NaN is kept, as dropping it would shift the rest
            is_empty = not numbers and (self.name(column) or not sample)
            return ColumnKind.EMPTY if is_empty else ColumnKind.NUMBERS
        weight, malformed = len(filled) / len(sample), sum(map(is_malformed_number, present))
        if numbers + weight * malformed >= weight * (len(present) - malformed):
            return ColumnKind.NUMBERS
        return (
            ColumnKind.DATES if 2 * sum(map(is_date, present)) > len(present) else ColumnKind.TEXT
        )

    def name(self, column: int) -> str:
        """Return a column's name, or "" if it has none."""
        return self.names[column] if self.names else ""

    def column_label(self, column: int) -> str:
        """Return a column as messages name it, such as "column 3 ('dose')"."""
        name = self.name(column)
        return f"column {column + 1}" + f" ({quoted(name)})" * bool(name)

    def row_location(self, row: int) -> str:
        """Return a row as messages name it: "line 12" or, in a file without lines, "row 11"."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def row_ranges(self, rows: Array) -> str:
        """Return increasing rows as messages name them: "lines 5-7, 12", or "rows 4-6, 11"."""
        return line_ranges(rows + 1, "row") if self.lines is None else line_ranges(self.lines[rows])

    def bad_cells(self, missing: bool) -> Any:
        """Return a mask of the missing values, or of the other cells that are no finite numbers.

        It covers the numeric columns only, and is sparse if the table is. It may be None if empty.
        """
        if self.is_array:
            is_sparse = sparse.issparse(self.values)
            mask = (np.isnan if missing else np.isinf)(
                self.values.data if is_sparse else self.values
            )
            if not mask.any():
                return None
            if is_sparse:
                mask = sparse.csr_array(
                    (mask, self.values.indices, self.values.indptr), self.values.shape
                )
            return mask
        if not (columns := self.text_cells.keys() - self.non_numeric):
            return None
        mask = np.zeros(self.values.shape, bool)
        for k in columns:
            cells = self.text_cells[k].tolist()
            is_wanted = {cell: is_absent(cell) == missing for cell in set(cells)}
            mask[np.isnan(self.values[:, k]), k] = [is_wanted[cell] for cell in cells]
        return mask

    def cell(self, row: int, column: int) -> str:
        """Return a cell as text."""
        value = self.values[row, column]
        if np.isnan(value) and column in self.text_cells:
            return self.text_cells[column][np.isnan(self.values[:row, column]).sum()]
        return repr(value.item() if value.imag else value.real.item()).removesuffix(".0")

    def find(self, name: str) -> list[int]:
        """Return the indices of the columns with a name, matched as by ``columns_named``."""
        return columns_named(self.names, name)

    def slice_rows(self, start: int, stop: int) -> "Table":
        """Return the table of the rows from ``start`` up to, but not including, ``stop``."""
        text_cells: dict[int, Array] = {}
        for k, cells in self.text_cells.items():
            before, within = (
                np.isnan(part).sum() for part in np.split(self.values[:stop, k], [start])
            )
            text_cells |= {k: cells[before : before + within]} if within else {}
        return replace(
            self,
            values=self.values[start:stop],
            lines=None if self.lines is None else self.lines[start:stop],
            text_cells=text_cells,
            gaps=self.gaps[(self.gaps > start) & (self.gaps < stop)] - start,
        )

    def with_header(self) -> "Table":
        """Return the table with its first row used as the header, if that row could be one."""
        if not self.first_row:
            return self
        notes = (f"{self.row_location(0)} is the header", *self.notes[bool(self.names) :])
        return replace(
            self.slice_rows(1, self.height), names=self.first_row.cells, notes=notes, first_row=None
        )

    def take(self, columns: Array) -> Any:
        """Return the values of some columns, given in increasing order; a view if they adjoin."""
        if len(columns) == self.width:
            return self.values
        if columns[-1] - columns[0] == len(columns) - 1:
            return self.values[:, columns[0] : columns[-1] + 1]
        is_dense = isinstance(self.values, np.ndarray)
        return self.values.take(columns, 1) if is_dense else self.values[:, columns]


def columns_named(names: Sequence[str], name: str) -> list[int]:
    """Return the indices at which a name occurs: exactly, else in any case, else without units."""
    for form in (str, str.casefold, lambda text: _MARK_OR_UNIT.sub("", text).casefold()):
        if found := [k for k, each in enumerate(names) if form(each) == form(name) != ""]:
            return found
    return []
