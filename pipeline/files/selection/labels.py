"""Columns of numbers that only label the rows: indexes, which are left out, and likely IDs."""

import re
from collections.abc import Collection

import numpy as np

from pipeline.arrays import Array
from pipeline.files.source import Source
from pipeline.files.table import ColumnKind, Table

_UNNAMED = re.compile(r"|unnamed: ?\d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__", re.IGNORECASE)
_INDEX = re.compile(r"#|index|idx|id|row|rowname|row\.names|no\.?|level_0", re.IGNORECASE)
_ID = re.compile(
    r"(?i:(.*[^a-z])?(id|nr|key|code|serial|zip|date|timestamp)\.?"
    r"|(subject|patient|participant|sample|case|record|obs|run|row)([^a-z]?(id|no|num|number))?\.?)"
    r"|.*[a-z]I[Dd]"
)
_DISTINCT_SAMPLE = 1000  # rows that show a column's values to be distinct


def index_columns(
    source: Source, table: Table, flag: bool | None, assigned: Collection[int]
) -> list[int]:
    """Return the columns to leave out. Those that are ``settled`` were named by the user."""
    numeric = table.numeric.tolist()
    if flag is False or len(numeric) < 2 or (table.is_array and not flag):
        return []

    def has_index_name(k: int) -> bool:
        name = table.name(k)
        is_r_row_names = (
            k == 1 and name == "X" and not table.name(0)
        )  # by R, which so names row names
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
    """Return the columns of whole numbers that are named like IDs, or run as they do."""
    if table.is_array:
        return []

    def is_likely(k: int) -> bool:
        values = table.values[:, k].real
        if _ID.fullmatch(table.name(k)) or _INDEX.fullmatch(table.name(k)):
            return values.max() > 1
        if table.height < 5 or not is_distinct(table, k):
            return False
        spread = np.ptp(values)
        is_serial = (
            values.min() > 1000 and spread < 0.1 * values.min() and (np.diff(values) > 0).all()
        )
        return bool(spread == table.height - 1 or is_serial)

    integers = _integer_columns(table, list(columns))
    # The first rows spare the look at each column of a wide mask.
    start = np.sort(table.values[:5, integers].real, 0)
    starts_distinct = dict(zip(integers, np.ravel(np.diff(start, axis=0).all(0)), strict=True))
    return [
        k for k in integers if (starts_distinct[k] or _ID.fullmatch(table.name(k))) and is_likely(k)
    ]


def is_distinct(table: Table, column: int) -> bool:
    values = table.values[:_DISTINCT_SAMPLE, column]
    is_text = np.isnan(values)
    texts = table.text_cells[column][: is_text.sum()].tolist() if is_text.any() else []
    return len({*values[~is_text].tolist(), *texts}) == len(values)


def _integer_columns(table: Table, columns: list[int]) -> list[int]:
    if table.is_array:
        return []
    start = table.values[: max(20, 100 * _DISTINCT_SAMPLE // table.width)][:, columns]
    is_whole = ((start == start.real.round()) & (start.real >= 0)).all(0)
    return np.array(columns, int)[is_whole].tolist()


def _is_consecutive(values: Array) -> bool:
    return len(values) > 2 and values[1] - values[0] == 1 and bool((np.diff(values) == 1).all())
