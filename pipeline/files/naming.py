"""The user's names for the entries of x and for the measurements."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.arrays import Array
from pipeline.files.messages import printable, quoted
from pipeline.files.table import Table

INTERCEPT = "intercept"
_MAX_EXACT_INTEGER = 2**53  # of a 64-bit float
_MAX_LABEL_LENGTH = 40  # characters, so that a message can list several IDs


@dataclass(frozen=True, eq=False)
class Naming:
    """Maps indices of x and y to the column names, line numbers and row IDs of the input."""

    header: tuple[str, ...]
    """The names of all columns of A's table; empty if it has no header."""
    columns: Array
    """For each column of A, its index in that table."""
    has_intercept: bool
    """Whether x has an intercept, which is then its last entry."""
    targets: list[str]
    """The name of each right-hand side."""
    rows: Table | None
    """The line number of each measurement, and at most one column, which holds their IDs."""
    file: str
    """The file that those line numbers refer to."""
    positions: Array
    """Each measurement's row in the file's data, from 0. Empty and incomplete rows count."""
    height: int
    """The number of rows in that count."""

    @classmethod
    def row_labels(cls, table: Table, label: int | None, kept: Array) -> Table | None:
        """Return the line numbers and ``label`` column of the rows ``kept``; None with neither."""
        if table.lines is None and label is None:
            return None
        columns = [] if label is None else [label]
        values, is_kept = table.values[:, columns], np.zeros(table.height, bool)
        is_kept[kept] = True
        texts = (table.text_cells[k] for k in columns if k in table.text_cells)
        text_cells = dict(enumerate(each[is_kept[np.isnan(values[:, 0])]] for each in texts))
        lines = None if table.lines is None else table.lines[kept]
        return Table(values[kept], tuple(map(table.name, columns)), lines, text_cells)

    @cached_property
    def _name_counts(self) -> Counter[str]:
        """How many columns have each name."""
        return Counter([*self.header, *[INTERCEPT] * self.has_intercept])

    def entry(self, k: int) -> str:
        """Return a unique name for x[k]: its column's name, its column's number, or both."""
        if k == len(self.columns):
            return INTERCEPT
        column = int(self.columns[k])
        name, number = self.header[column] if self.header else "", f"column {column + 1}"
        return f"{name} ({number})" if name and self._name_counts[name] > 1 else name or number

    def number(self, row: int) -> int:
        """Return a measurement's row in the file's data, from 1."""
        return int(self.positions[row]) + 1

    def by_row(self, values: Array, fill: float) -> Array:
        """Return the measurements' values at their rows of the file, with ``fill`` in the rest."""
        spread = np.full((self.height, *values.shape[1:]), fill, values.dtype)
        spread[self.positions] = values
        return spread

    def label(self, row: int) -> str:
        """Return a row's ID, or "" if it has none or a float cannot hold the ID exactly."""
        if (
            not self.rows
            or not self.rows.width
            or abs(self.rows.values[row, 0]) > _MAX_EXACT_INTEGER
        ):
            return ""
        is_number = not np.isnan(self.rows.values[row, 0])
        label = f"{self.rows.name(0) or 'index'} " * is_number + self.rows.cell(row, 0)
        return printable(label)[:_MAX_LABEL_LENGTH]

    def measurement(self, row: int) -> str:
        """Return a row as messages name it, such as "line 12 (S07)"."""
        lines, label = self.rows.lines if self.rows else None, self.label(row)
        location = f"row {self.number(row)}" if lines is None else f"line {lines[row]}"
        return f"{location} ({label})" if label else location

    def translated(self, message: str) -> str:
        """Replace x[k], y[k], A[:, k] and y[:, k] in a warning of ``solve`` by the user's names."""

        def user_name(found: re.Match[str]) -> str:
            """Return the user's name for one matched reference."""
            k = int(found[2])
            if found[1] == "y[":
                return self.measurement(k)
            name = self.targets[k] if found[1] == "y[:, " else self.entry(k)
            return name if re.fullmatch(r"column \d+", name) else quoted(name)

        return re.sub(r"\b([xy]\[|[Ay]\[:, )(\d+)\]", user_name, message)
