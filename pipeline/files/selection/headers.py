"""Deciding whether a first row of numbers is a header or data."""

from dataclasses import replace
from itertools import product

import numpy as np

from pipeline.files.cells import is_number
from pipeline.files.source import Source
from pipeline.files.table import Table

_REMEDY = "Give --header yes or --header no."
# Judgements that trade a header read as data against a row of data lost. A short row or a short
# table is ordered by chance too often to count as evidence.
_MIN_LABELS = 3  # numbers in an ordered row before it is suspected of being a header
_MIN_UNEVEN_LABELS = 6  # and before it is taken for one without being evenly spaced
_MIN_ROWS = 5  # rows that a table needs for that, unless its first row counts 0, 1, 2, ...
_INTEGER_SAMPLE = 1000  # rows and columns searched for a fraction; it bounds the time


def resolve_header(source: Source, table: Table, flag: bool | None, wanted: str = "") -> Table:
    """Return a table with its first row of numbers kept as data, made the header, or skipped.

    ``flag`` is ``--header``, and ``wanted`` the name of a column that the table should have.
    Without either, a row of ordered integers above fractions is a header. An unclear case gets a
    warning or is refused.
    """
    first_row = table.first_row
    if not first_row or flag is False:
        return table
    if _states_size(table) and table.width > 2:
        return _without_first_row(table)
    is_named = wanted in first_row.cells and not is_number(wanted) and bool(wanted)
    if flag or is_named:
        return table.with_header()
    numbers = table.values[0, table.numeric].real
    if first_row.is_count and len(numbers) > 1:
        if not _only_first_row_is_integer(table):
            raise source.error(f"its first row may be column numbers or data. {_REMEDY}")
        return table.with_header()
    if not first_row.is_ordered or not (len(numbers) >= _MIN_LABELS or numbers.tolist() == [0]):
        return table
    is_regular = len(numbers) >= _MIN_UNEVEN_LABELS or not np.diff(numbers, 2).any()
    is_header = (
        is_regular
        and _only_first_row_is_integer(table)
        and (first_row.is_count or table.height >= _MIN_ROWS)
    )
    taken = "the header" if is_header else "data"
    warning = f"{table.row_location(0)} may be labels or data, and was taken for {taken}. {_REMEDY}"
    return replace(table.with_header() if is_header else table, warnings=(*table.warnings, warning))


def resolve_headers(
    a: Source, matrix: Table, target: Table, flag: bool | None
) -> tuple[Table, Table]:
    """Return the tables of A and y, with their first rows read so that their lengths match.

    ``flag`` is ``--header``. If no reading matches, the mismatch is left for ``pair_rows`` to
    report.
    """
    if flag is False:
        return matrix, target
    options = [
        [_without_first_row(each), each]
        if each.first_row and (flag or _may_be_header(each))
        else [each]
        for each in (matrix, target)
    ]
    pairs = [
        (first, second)
        for first, second in product(*options)
        if _lengths_match(first, second)
        and (
            not flag or first.names or second.names or not any((matrix.first_row, target.first_row))
        )
    ]
    if not pairs:
        return (options[0][0], options[1][0]) if flag else (matrix, target)
    if flag or len(pairs) == 1 or not (matrix.first_row and target.first_row):
        return pairs[0] if flag else pairs[-1]
    if not (target.first_row.is_count or _states_size(matrix)):
        return matrix, target
    # Both files start like a header, so their lengths tell nothing.
    if matrix.first_row.is_count and (
        matrix.first_row.cells[matrix.numeric[0]] != "0" or not _only_first_row_is_integer(matrix)
    ):
        raise a.error(f"its first row, and y's, may be column numbers or data. {_REMEDY}")
    resolved = resolve_header(a, matrix, None)
    return resolved, target if resolved.first_row else _without_first_row(target)


def _may_be_header(table: Table) -> bool:
    """Return whether the first row is ordered, is the only one of integers, or states the size."""
    assert table.first_row
    differs_from_rest = len(table.numeric) >= _MIN_LABELS and _only_first_row_is_integer(table)
    return table.first_row.is_ordered or differs_from_rest or _states_size(table)


def _states_size(table: Table) -> bool:
    """Return whether the first row is the number of rows, or the numbers of rows and columns.

    Programs in Fortran and C often start a file that way.
    """
    assert table.first_row
    sizes = [str(table.height - 1), str(table.width)]
    return [cell for cell in table.first_row.cells if cell] in (sizes, sizes[:1])


def _without_first_row(table: Table) -> Table:
    """Return a table with its first row skipped if it states the size, or else as the header."""
    if not _states_size(table):
        return table.with_header()
    notes = (*table.notes, f"skipped {table.row_location(0)}: it states the size")
    return replace(table.slice_rows(1, table.height), notes=notes, first_row=None)


def _lengths_match(matrix: Table, target: Table) -> bool:
    """Return whether y, as a column or as a single row, has an entry for each row of A."""
    shape = target.values.shape
    return matrix.values.shape[:1] in (shape[:1], shape[1:] if shape[:1] == (1,) else None)


def _only_first_row_is_integer(table: Table) -> bool:
    """Return whether the first row is all plain integers, and some later cell has a fraction."""
    assert table.first_row
    columns = table.numeric
    rest = np.nan_to_num(table.values[1:_INTEGER_SAMPLE, columns[:_INTEGER_SAMPLE]].real)
    return all(table.first_row.cells[k].isdigit() for k in columns) and bool((rest % 1).any())
