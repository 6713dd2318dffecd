"""Whether a first row of numbers is a header: by the flag, or by the length of the other file."""

from dataclasses import replace
from itertools import product

import numpy as np

from pipeline.files.cells import is_number
from pipeline.files.source import Source
from pipeline.files.table import Table

_REMEDY = "Give --header yes or --header no."


def settle_one(source: Source, table: Table, flag: bool | None, wanted: str = "") -> Table:
    """Judge a table with no other to go by. ``wanted`` is the name of one of its columns."""
    top = table.top
    if not top or flag is False:
        return table
    if _states_size(table) and table.width > 2:
        return _without_top(table)
    is_named = wanted in top.cells and not is_number(wanted) and bool(wanted)
    if flag or is_named:
        return table.headed()
    numbers = table.values[0, table.numeric].real
    if top.counts and len(numbers) > 1:
        if not _stands_out(table):
            raise source.error(f"its first row may be column numbers or data. {_REMEDY}")
        return table.headed()
    if not top.is_ordered or not (len(numbers) > 2 or numbers.tolist() == [0]):
        return table
    is_regular = len(numbers) > 5 or not np.diff(numbers, 2).any()
    is_header = is_regular and _stands_out(table) and (top.counts or table.height > 4)
    taken = "the header" if is_header else "data"
    warning = f"{table.place(0)} may be labels or data, and was taken for {taken}. {_REMEDY}"
    return replace(table.headed() if is_header else table, warnings=(*table.warnings, warning))


def settle_both(a: Source, matrix: Table, target: Table, flag: bool | None) -> tuple[Table, Table]:
    """Return the reading in which A and y are equally long, if there is one."""
    if flag is False:
        return matrix, target
    options = [
        [_without_top(each), each] if each.top and (flag or _is_doubtful(each)) else [each]
        for each in (matrix, target)
    ]
    pairs = [
        (first, second)
        for first, second in product(*options)
        if _are_as_long(first, second)
        and (not flag or first.names or second.names or not any((matrix.top, target.top)))
    ]
    if not pairs:
        return (options[0][0], options[1][0]) if flag else (matrix, target)
    if flag or len(pairs) == 1 or not (matrix.top and target.top):
        return pairs[0] if flag else pairs[-1]
    if not (target.top.counts or _states_size(matrix)):
        return matrix, target
    # Both files start like a header, so their lengths tell nothing.
    if matrix.top.counts and (
        matrix.top.cells[matrix.numeric[0]] != "0" or not _stands_out(matrix)
    ):
        raise a.error(f"its first row, and y's, may be column numbers or data. {_REMEDY}")
    settled = settle_one(a, matrix, None)
    return settled, target if settled.top else _without_top(target)


def _is_doubtful(table: Table) -> bool:
    assert table.top
    is_apart = len(table.numeric) > 2 and _stands_out(table)
    return table.top.is_ordered or is_apart or _states_size(table)


def _states_size(table: Table) -> bool:
    """Programs in Fortran and C often start with the numbers of rows and of columns."""
    assert table.top
    sizes = [str(table.height - 1), str(table.width)]
    return [cell for cell in table.top.cells if cell] in (sizes, sizes[:1])


def _without_top(table: Table) -> Table:
    if not _states_size(table):
        return table.headed()
    notes = (*table.notes, f"skipped {table.place(0)}: it states the size")
    return replace(table.cut(1, table.height), notes=notes, top=None)


def _are_as_long(matrix: Table, target: Table) -> bool:
    shape = target.values.shape
    return matrix.values.shape[:1] in (shape[:1], shape[1:] if shape[:1] == (1,) else None)


def _stands_out(table: Table) -> bool:
    """Say whether the first row is of whole numbers, and the rest is not."""
    assert table.top
    columns = table.numeric
    rest = np.nan_to_num(table.values[1:1000, columns[:1000]].real)
    return all(table.top.cells[k].isdigit() for k in columns) and bool((rest % 1).any())
