"""Finding numeric columns that only label the rows: indexes, and columns that look like IDs."""

import re
from collections.abc import Collection

import numpy as np

from pipeline.arrays import Array
from pipeline.files.cells import is_absent
from pipeline.files.source import Source
from pipeline.files.table import ColumnKind, Table

_UNNAMED = re.compile(r"|unnamed: ?\d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__", re.IGNORECASE)
_INDEX = re.compile(r"#|index|idx|id|row|rowname|row\.names|no\.?|level_0", re.IGNORECASE)
_ID = re.compile(
    r"(?i:(.*[^a-z])?(id|nr|key|code|serial|zip|date|timestamp)\.?"
    r"|(subject|patient|participant|sample|case|record|obs|run|row)([^a-z]?(id|no|num|number))?\.?)"
    r"|.*[a-z]I[Dd]"
)
# The checks below look at a sample of the rows, which bounds their time on a large table.
_DISTINCT_SAMPLE = 1000  # rows that are checked for repeated values
_INTEGER_SAMPLE_CELLS, _MIN_INTEGER_SAMPLE_ROWS = 100_000, 20  # checked for fractions
# Judgements that trade a missed ID against a needless warning about ordinary integer data.
_MIN_ID_ROWS = 5  # fewer integers are often consecutive by chance
_SERIAL_START = 1000  # serial numbers, such as 20240101, are above this
_SERIAL_SPREAD = 0.1  # and span less than this share of the smallest


def index_columns(
    source: Source, table: Table, flag: bool | None, assigned: Collection[int]
) -> list[int]:
    """Return the numeric columns that are row indexes, or refuse if the first one is ambiguous.

    ``flag`` is ``--index``. The columns in ``assigned`` were named by the user, and are never
    returned.
    """
    numeric = table.numeric.tolist()
    if flag is False or len(numeric) < 2 or (table.is_array and not flag):
        return []

    def has_index_name(k: int) -> bool:
        """Return whether a column is unnamed, or is named like an index and has no repeats."""
        name = table.name(k)
        # R's read.csv calls a column of row names X, and write.csv adds new ones before it.
        is_r_row_names = k == 1 and name == "X" and not table.name(0)
        is_id = (is_r_row_names or _INDEX.fullmatch(name)) and is_distinct(table, k)
        return bool(table.names and (is_id or _UNNAMED.fullmatch(name)))

    found = [k for k in _integer_columns(table, numeric) if k not in assigned and has_index_name(k)]
    first = numeric[0]
    if first in found or first in assigned:
        return found
    is_leftmost = all(table.non_numeric[k] is ColumnKind.EMPTY for k in range(first))
    if flag or (table.has_row_names and first == 0):
        return [first] * (is_leftmost or first in likely_ids(table, [first])) + found
    if is_leftmost and table.names and not table.name(first):
        raise source.error(
            "its first column has no name. Say if it is an index: --index yes or no."
        )
    is_counter = (
        is_leftmost and _is_consecutive(table.values[:, first]) and table.values[0, first] in (0, 1)
    )
    is_headerless_integer = (
        not table.names and table.first_row and table.first_row.cells[first].isdigit()
    )
    if is_counter and source.role == "A" and is_headerless_integer:
        start = ", ".join(table.cell(row, first) for row in range(3))
        raise source.error(
            f"its first column counts {start}, ..., so it may be an index or data."
            " Say which with --index yes or --index no."
        )
    return [first, *found] if is_counter and source.role != "A" else found


def likely_ids(table: Table, columns: Collection[int]) -> list[int]:
    """Return those of the columns that hold integers and look like IDs, by name or by value."""
    if table.is_array:
        return []

    def is_likely(k: int) -> bool:
        """Return whether a column is named like an ID, or holds consecutive or serial numbers."""
        values = table.values[:, k].real
        values = values[~np.isnan(values)]
        if _ID.fullmatch(table.name(k)) or _INDEX.fullmatch(table.name(k)):
            return values.max() > 1
        if table.height < _MIN_ID_ROWS or not is_distinct(table, k):
            return False
        spread = np.ptp(values)
        is_serial = (
            values.min() > _SERIAL_START
            and spread < _SERIAL_SPREAD * values.min()
            and (np.diff(values) > 0).all()
        )
        return bool(len(values) - 1 <= spread <= table.height - 1 or is_serial)

    integers = _integer_columns(table, list(columns))
    # A repeat in the first rows rules a column out at once, which saves time on a wide 0/1 matrix.
    start = np.sort(table.values[:_MIN_ID_ROWS, integers].real, 0)
    starts_distinct = dict(zip(integers, np.ravel(np.diff(start, axis=0).all(0)), strict=True))
    return [
        k for k in integers if (starts_distinct[k] or _ID.fullmatch(table.name(k))) and is_likely(k)
    ]


def is_distinct(table: Table, column: int) -> bool:
    """Return whether a column has no repeated value in its first rows, but for missing ones."""
    values = table.values[:_DISTINCT_SAMPLE, column]
    is_text = np.isnan(values)
    texts = table.text_cells[column][: is_text.sum()].tolist() if is_text.any() else []
    present = [*values[~is_text].tolist(), *(each for each in texts if not is_absent(each))]
    return 2 * len(present) > len(values) and len(set(present)) == len(present)


def _integer_columns(table: Table, columns: list[int]) -> list[int]:
    """Return those of the columns whose first rows hold non-negative integers, and few gaps."""
    if table.is_array:
        return []
    rows = max(_MIN_INTEGER_SAMPLE_ROWS, _INTEGER_SAMPLE_CELLS // table.width)
    start = table.values[:rows][:, columns]
    is_integer = (start == start.real.round()) & (start.real >= 0)
    is_whole = (is_integer | np.isnan(start)).all(0) & (2 * is_integer.sum(0) > len(start))
    return np.array(columns, int)[is_whole].tolist()


def _is_consecutive(values: Array) -> bool:
    """Return whether there are at least three values, each 1 more than the one before."""
    return len(values) > 2 and values[1] - values[0] == 1 and bool((np.diff(values) == 1).all())
