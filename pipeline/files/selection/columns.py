"""Choosing y and A among a table's columns, and reporting which columns were left out."""

import shlex
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError, did_you_mean
from pipeline.files.cells import UNSAVED, UNSAVED_REMEDY, is_missing
from pipeline.files.messages import listed, printable, quoted, ranges
from pipeline.files.selection.labels import index_columns, is_distinct, likely_ids
from pipeline.files.source import Source
from pipeline.files.table import ColumnKind, Table

_INDEX, _DROPPED = "an index", "in --drop"
_UNSAVED_FORMULAS = "made of formulas that have no saved values"
# These limits affect only what messages say. They keep those short, and quick on a large table.
_MAX_CATEGORIES = 12  # distinct texts in a column that is described as categorical
_CATEGORY_SAMPLE = 1000  # cells in which they are counted
_MAX_ID_WARNINGS = 5
_MAX_LABEL_CANDIDATES = 20  # columns that are tried as the rows' labels
_MAX_NAMED, _NAMED_OF_MANY = 30, 5  # columns that are all listed by name; and if there are more
# A text column gets a warning if over one cell in this many is a number. Fewer may be stray labels.
_NUMBERS_IN_TEXT = 10


@dataclass
class ColumnSelector:
    """A table, with a record of which columns have been taken, and which left out and why."""

    source: Source
    table: Table
    location: str
    """The file, with the variable or the sheet if there is one."""
    can_drop: bool = True
    """Whether messages may suggest --drop, which a config does not have."""
    left_out: dict[int, str] = field(default_factory=dict)
    """The reason for each dropped column, by index."""
    taken: set[int] = field(default_factory=set)
    """The columns that were chosen by name."""
    warnings: list[str] = field(default_factory=list)

    @property
    def free(self) -> Array:
        """The indices of the numeric columns that are neither taken nor left out."""
        return np.delete(
            np.arange(self.table.width), [*self.table.non_numeric, *self.left_out, *self.taken]
        )

    def find(self, name: str) -> list[int]:
        """Return the columns with this name or, failing that, with this number from 1."""
        if (found := self.table.find(name)) or not name.isdecimal():
            return found
        return [int(name) - 1] if 1 <= int(name) <= self.table.width else []

    def take_named(self, name: str, role: str = "") -> Array:
        """Mark the column with this name as taken, and return its index in an array.

        A name that is missing, ambiguous or not that of a numeric column is refused.
        """
        found = self.find(name)
        if len(found) > 1:
            raise self.source.error(
                f"columns {ranges(np.add(found, 1))} are all named {name!r}. Give its number."
            )
        if not found:
            raise self.missing_error(name)
        if self._is_unsaved(found[0]):
            raise self.source.error(
                f"{self.table.column_label(found[0])} is {_UNSAVED_FORMULAS}. {UNSAVED_REMEDY}"
            )
        if found[0] in self.table.non_numeric:
            raise self.source.error(
                f"{self.table.column_label(found[0])} is {self._describe_kind(found[0])}."
                f" Choose a column of numbers for {role or self.source.role}."
            )
        self.taken |= set(found)
        return np.array(found)

    def missing_error(self, name: str, remedy: str = "") -> InputError:
        """Return the error for an unknown column name, which lists the names that exist."""
        names, width = [printable(each) for each in self.table.names if each], self.table.width
        offered = (
            f"Its columns are: {listed(names, len(names))}."
            if names
            else f"Its columns have no names, only the numbers 1 to {width}."
        )
        cause = f"it has no column named {name!r}.{did_you_mean(name, names)}"
        return self.source.error(f"{cause} {offered} {remedy}".strip())

    def drop(self, columns: Iterable[int], why: str = _DROPPED) -> None:
        """Leave columns out, for a reason that the notes will give."""
        self.left_out |= dict.fromkeys(columns, why)

    def drop_indexes(self, flag: bool | None) -> None:
        """Leave out the columns that only number the rows. ``flag`` is ``--index``."""
        self.drop(
            index_columns(self.source, self.table, flag, {*self.left_out, *self.taken}), _INDEX
        )

    def remaining(self) -> Array:
        """Return the free columns, or refuse if there is none."""
        if not len(free := self.free):
            raise self.source.error(
                f"no column of numbers is left for {self.source.role}. Give A and y as two files,"
                " or as columns of one table, and check its delimiter."
            )
        return free

    def warn_of_ids(self, columns: Array) -> None:
        """Add a warning for each of these columns that looks like an ID."""
        for k in likely_ids(self.table, columns)[:_MAX_ID_WARNINGS]:
            self.warnings.append(
                f"{self.table.column_label(k)} looks like an ID, but is part of {self.source.role}."
                f" If that is meant, --index no silences this.{self.drop_hint(k)}"
            )

    def drop_hint(self, column: int) -> str:
        """Return a sentence on how to drop a column, or "" where --drop is not available."""
        name = shlex.quote(printable(self.table.name(column)) or str(column + 1))
        return f" --drop {name} leaves the column out." * self.can_drop

    def label_column(self) -> int | None:
        """Return an unused column whose distinct values can label the rows, preferably text."""
        if self.table.is_array:
            return None
        unused = [k for k, kind in self.table.non_numeric.items() if kind is not ColumnKind.EMPTY]
        unused += [k for k, why in self.left_out.items() if why == _INDEX]
        unused += likely_ids(
            self.table, [k for k in self.left_out if k not in self.table.non_numeric]
        )
        ranked = sorted(
            unused, key=lambda k: (self.table.non_numeric.get(k) is not ColumnKind.TEXT, k)
        )
        return next((k for k in ranked[:_MAX_LABEL_CANDIDATES] if is_distinct(self.table, k)), None)

    def describe(self, columns: Array) -> str:
        """Return some columns as messages name them, such as "columns 'a', 'b' of A.csv"."""
        table = self.table
        if not table.names and len(columns) == table.width:
            return self.location
        names = ranges(columns + 1)
        if table.names:
            each = (quoted(table.name(k)) if table.name(k) else str(k + 1) for k in columns)
            names = listed(
                each, len(columns), _NAMED_OF_MANY if len(columns) > _MAX_NAMED else _MAX_NAMED
            )
        return f"column{'s' * (len(columns) > 1)} {names} of {self.location}"

    def notes(self) -> list[str]:
        """Return the notes on which rows and columns were left out."""
        reasons = {k: self._describe_kind(k) for k in self.table.non_numeric} | self.left_out
        notes = list(self.table.notes)
        for why, group in groupby(sorted(reasons), reasons.get):
            columns = list(group)
            verb = "are each" if len(columns) > 1 else "is"
            labels = listed(map(self.table.column_label, columns), len(columns))
            notes.append(f"skipped {labels}, which {verb} {why}")
        return [f"{self.location}: {note}" for note in notes]

    def all_warnings(self) -> list[str]:
        """Return the warnings so far, and one for each skipped column that may have been data."""
        table, found = self.table, [*self.table.warnings, *self.warnings]
        numeric = table.numeric
        for k in sorted({*table.non_numeric} - {*self.left_out}):
            is_margin = not table.name(k) and np.searchsorted(numeric, k) in (0, len(numeric))
            count = table.height - len(table.text_cells[k])
            if self._is_unsaved(k):
                found.append(
                    f"{table.column_label(k)} is {_UNSAVED_FORMULAS}, so it was left out."
                    f" {UNSAVED_REMEDY}"
                )
            elif table.non_numeric[k] is ColumnKind.EMPTY and not is_margin:
                found.append(f"{table.column_label(k)} holds no value, so it was left out.")
            elif (
                table.non_numeric[k] is ColumnKind.TEXT and count > table.height / _NUMBERS_IN_TEXT
            ):
                found.append(
                    f"{table.column_label(k)} was left out as text, though {count:,} of its cells"
                    " are numbers. To use it, correct the others."
                )
        return [f"{self.location}: {each}" for each in found]

    def _is_unsaved(self, column: int) -> bool:
        """Return whether a column has no value because those of its formulas were not saved."""
        is_empty = self.table.non_numeric.get(column) is ColumnKind.EMPTY
        return is_empty and UNSAVED in self.table.text_cells[column]

    def _describe_kind(self, column: int) -> str:
        """Return what a non-numeric column holds, with advice if it looks categorical."""
        kind = self.table.non_numeric[column]
        if kind is not ColumnKind.TEXT:
            return _UNSAVED_FORMULAS if self._is_unsaved(column) else kind.value
        cells = [
            each
            for each in self.table.text_cells[column][:_CATEGORY_SAMPLE].tolist()
            if not is_missing(each)
        ]
        levels = list(dict.fromkeys(cells))
        if 1 < len(levels) <= min(_MAX_CATEGORIES, len(cells) / 2):
            shown = listed((quoted(each, 20) for each in levels), len(levels), 4)
            return f"text in categories ({shown}); to use them, encode them as columns of 0 and 1"
        return "text"


def drop_named(texts: Sequence[str], tables: Collection[ColumnSelector]) -> None:
    """Leave out the columns that ``--drop`` names, in whichever table has them.

    Each text is one name or several between commas. A number refers to a column of the first table.
    """
    main = next(iter(tables))
    for text in texts:
        is_one_name = any(each.table.find(text) for each in tables)
        for name in [text] if is_one_name else filter(None, map(str.strip, text.split(","))):
            found = [
                (each, each.find(name) if each is main else each.table.find(name))
                for each in tables
            ]
            if not any(columns for _, columns in found):
                raise main.missing_error(name, "Check --drop.")
            if found[0][1] and main.taken >= set(found[0][1]):
                raise main.source.error(
                    f"{name!r} is y, so --drop cannot have it. Leave it out there."
                )
            for each, columns in found:
                if set(each.free) - set(columns) or each is main:  # a y of that name stays
                    each.drop(set(columns) - each.taken)


def check_finite(source: Source, values: Array) -> Array:
    """Return a dense array, or refuse it by the position of its first NaN or infinity."""
    if (is_finite := np.isfinite(values)).all():
        return values
    at = np.unravel_index(is_finite.argmin(), values.shape)
    location = ", ".join(f"{axis} {k + 1}" for axis, k in zip(("row", "column"), at, strict=False))
    location = f"entry {list(map(int, at))}" if len(at) > 2 else location or "its value"
    raise source.error(f"{location} is NaN or infinite. Correct it, or remove that measurement.")
