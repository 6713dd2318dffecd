"""Choosing the rows to use: refusing bad cells and weights, and leaving out missing values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.files.cells import UNSAVED, UNSAVED_REMEDY
from pipeline.files.messages import listed, quoted
from pipeline.files.selection.columns import ColumnSelector

_MAX_COLUMNS = 5  # that a note names; the most incomplete ones are those worth a --drop


class _Cells(NamedTuple):
    """Where the cells of one kind are in a table."""

    rows: Array
    counts: Array
    """How many each of a part's columns has."""
    first: tuple[int, int]
    """The row and the column of the first one."""


@dataclass(frozen=True, eq=False)
class Part:
    """The columns of a table that hold A, y or the weights."""

    selector: ColumnSelector
    columns: Array
    is_row: bool = False
    """Whether it is a single row, with a measurement in each column."""

    @property
    def length(self) -> int:
        """The number of its measurements."""
        return len(self.columns) if self.is_row else self.selector.table.height

    @cached_property
    def missing(self) -> _Cells | None:
        """Its missing values, if it has any."""
        return self._find(missing=True)

    @cached_property
    def spoilt(self) -> _Cells | None:
        """Its other cells that are no finite numbers, if it has any."""
        return self._find(missing=False)

    @property
    def incomplete(self) -> Array:
        """The indices of the measurements that have a missing value."""
        if not self.missing:
            return np.empty(0, int)
        return np.flatnonzero(self.missing.counts) if self.is_row else self.missing.rows

    def values(self, kept: Array) -> Any:
        """Return its numbers, with a row for each of the measurements ``kept``."""
        values = self.selector.table.take(self.columns)
        values = values.T if self.is_row else values
        return values if len(kept) == self.length else values[kept]

    def _find(self, missing: bool) -> _Cells | None:
        """Return its missing cells or its spoilt ones, or None if there is none."""
        mask = self.selector.table.bad_cells(missing)
        if mask is None or not (counts := (mask := mask[:, self.columns]).sum(0)).any():
            return None
        rows = np.flatnonzero(mask.sum(1))
        first = mask[rows[:1]]
        column = self.columns[(first.toarray() if sparse.issparse(first) else first).argmax()]
        return _Cells(rows, counts, (int(rows[0]), int(column)))


def check_cells(parts: Sequence[Part], drop_missing: bool | None) -> None:
    """Refuse cells that are no finite numbers, with the first one's cause and the lines of all.

    ``drop_missing`` lets missing values pass. It is None where there is no such flag to advise.
    """
    spoilt = [(part, part.spoilt) for part in parts if part.spoilt]
    missing = [(part, part.missing) for part in parts if part.missing and not drop_missing]
    if not (spoilt or missing):
        return
    part, cells = min(_in_first_table(spoilt or missing), key=lambda each: each[1].first)
    selector, (row, k) = part.selector, cells.first
    cell = selector.table.cell(row, k)
    cause = f"{quoted(cell, 40)} is not a finite number" if cell else "the cell is empty"
    remedy = "Correct it, or remove that row from both A and y."
    if cell == UNSAVED:
        cause, remedy = "the formula has no saved value", UNSAVED_REMEDY
    sentences = [f"{selector.table.row_location(row)}, column {k + 1}: {cause}."]
    if spoilt:
        sentences += [remedy]
        if sum(each.counts.sum() for _, each in spoilt) > 1:
            sentences += [f"There are such cells on {_lines(spoilt, selector)}."]
        sentences += ["--drop-missing is for missing values only."] * bool(drop_missing)
    if missing:
        other = "remove those rows from both A and y"
        other = other if drop_missing is None else "add --drop-missing to leave those rows out"
        sentences += [
            f"Values are missing on {_lines(missing, selector)}: fill them in, or {other}."
        ]
    can_spare = len(part.columns) > 1 and not part.is_row
    raise selector.source.error(" ".join(sentences) + selector.drop_hint(k) * can_spare)


def _in_first_table(found: Sequence[tuple[Part, _Cells]]) -> list[tuple[Part, _Cells]]:
    """Return those of the parts that are in the same table as the first."""
    return [each for each in found if each[0].selector is found[0][0].selector]


def _lines(found: Sequence[tuple[Part, _Cells]], named: ColumnSelector) -> str:
    """Return the lines of some cells, each with its file, unless all are in the table ``named``."""
    selectors = {id(part.selector): part.selector for part, _ in found}
    spans = []
    for selector in selectors.values():
        rows = np.concatenate([cells.rows for part, cells in found if part.selector is selector])
        is_clear = len(selectors) == 1 and selector is named
        where = f" of {selector.location}" * (not is_clear)
        spans.append(selector.table.row_ranges(np.unique(rows)) + where)
    return " and ".join(spans)


def complete_rows(parts: Sequence[Part], positions: Sequence[Array]) -> list[Array]:
    """Return, for each part, its indices of the measurements that no part lacks a value of.

    ``positions`` has, for each part, the increasing numbers that pair its rows with the others'.
    """
    is_complete = np.ones(max(at[-1] for at in positions) + 1, bool)
    for part, at in zip(parts, positions, strict=True):
        is_present = np.zeros_like(is_complete)
        is_present[at] = True
        is_present[at[part.incomplete]] = False
        is_complete &= is_present
    if is_complete.all():
        return list(positions)
    if not is_complete.any():
        notes = "".join(f" {note}." for note in missing_notes(parts))
        raise InputError(
            f"Every row has a missing value, so none is left.{notes} Leave out the emptiest columns"
            " with --drop."
        )
    return [np.flatnonzero(is_complete[at]) for at in positions]


def missing_notes(parts: Sequence[Part]) -> list[str]:
    """Return a note for each table on its lines with missing values, and the columns at fault."""
    found, notes = [(part, part.missing) for part in parts if part.missing], []
    while found:
        here = _in_first_table(found)
        selector, found = here[0][0].selector, [each for each in found if each not in here]
        columns = np.concatenate([part.columns for part, _ in here])
        counts = np.concatenate([cells.counts for _, cells in here])
        order = np.lexsort((columns, -counts))[: np.count_nonzero(counts)]
        each = (f"{counts[k]:,} in {selector.table.column_label(columns[k])}" for k in order)
        what = (
            "missing values" if here[0][0].is_row else f"{_lines(here, selector)}: missing values"
        )
        notes.append(
            f"{selector.location}: skipped {what}, {listed(each, len(order), _MAX_COLUMNS)}"
        )
    return notes


def checked_weights(part: Part, kept: Array, values: Array) -> Array:
    """Return the weights ``values`` of the rows ``kept`` as real numbers, or refuse them."""
    source, table, k = part.selector.source, part.selector.table, int(part.columns[0])
    meaning = "A weight is a row's relative precision, 1 / variance, and 0 leaves the row out."
    if len(bad := np.flatnonzero((values.real < 0) | (values.imag != 0))):
        others = f" There are such weights on {table.row_ranges(kept[bad])}." * (len(bad) > 1)
        raise source.error(
            f"{table.row_location(kept[bad[0]])}, {table.column_label(k)}: the weight"
            f" {table.cell(kept[bad[0]], k)} is {'complex' if values[bad[0]].imag else 'negative'}."
            f"{others} {meaning}"
        )
    if not values.any():
        raise source.error(f"the weights in {table.column_label(k)} are all 0. {meaning}")
    return values.real.astype(float)
