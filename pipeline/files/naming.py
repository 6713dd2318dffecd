"""What the user calls each entry of x and each measurement."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.arrays import Array
from pipeline.files.table import Table
from pipeline.files.words import printable, quoted

INTERCEPT = "intercept"


@dataclass(frozen=True, eq=False)
class Naming:
    header: tuple[str, ...]
    columns: Array
    """For each column of A, its place in its file."""
    has_intercept: bool
    """It comes last in x."""
    targets: list[str]
    """The name of each right-hand side."""
    rows: Table | None
    """The rows' lines, and at most one column, which labels them."""
    file: str
    """Where those lines are."""

    @classmethod
    def row_labels(cls, table: Table, label: int | None) -> Table | None:
        """Return as much of a table as it takes to name its rows."""
        if table.lines is None and label is None:
            return None
        columns = [] if label is None else [label]
        text_cells = dict(enumerate(table.text_cells[k] for k in columns if k in table.text_cells))
        gaps = table.gaps if table.width > 1 else table.gaps[:0]  # which may be double spacing
        return Table(
            table.values[:, columns], tuple(map(table.name, columns)), table.lines, text_cells, gaps
        )

    @cached_property
    def _name_counts(self) -> Counter[str]:
        return Counter([*self.header, *[INTERCEPT] * self.has_intercept])

    def entry(self, k: int) -> str:
        """Return a name that no other entry has."""
        if k == len(self.columns):
            return INTERCEPT
        column = int(self.columns[k])
        name, number = self.header[column] if self.header else "", f"column {column + 1}"
        return f"{name} ({number})" if name and self._name_counts[name] > 1 else name or number

    def number(self, row: int) -> int:
        """Return a row's number from 1. An empty row that was skipped counts."""
        return row + 1 + (int(np.searchsorted(self.rows.gaps, row, "right")) if self.rows else 0)

    def label(self, row: int) -> str:
        """Return a row's ID. One of too many digits for a float is not shown."""
        if not self.rows or not self.rows.width or abs(self.rows.values[row, 0]) > 2**53:
            return ""
        is_number = not np.isnan(self.rows.values[row, 0])
        return printable(f"{self.rows.name(0) or 'index'} " * is_number + self.rows.cell(row, 0))[
            :40
        ]

    def measurement(self, row: int) -> str:
        """Return a row's line and its ID, as far as it has them."""
        location, label = (
            self.rows.row_location(row) if self.rows else f"row {row + 1}",
            self.label(row),
        )
        return f"{location} ({label})" if label else location

    def translated(self, message: str) -> str:
        """Return a warning of ``solve`` with the user's names for what it counts from 0."""

        def user_name(found: re.Match[str]) -> str:
            k = int(found[2])
            if found[1] == "y[":
                return self.measurement(k)
            name = self.targets[k] if found[1] == "y[:, " else self.entry(k)
            return name if re.fullmatch(r"column \d+", name) else quoted(name)

        return re.sub(r"\b([xy]\[|[Ay]\[:, )(\d+)\]", user_name, message)
