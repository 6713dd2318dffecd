"""Reading Matrix Market files.

The entries go through the reader of delimited text, so that a number such as 1.5D+03 or 1,5 is read
in full or refused, and never truncated.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.files.cells import is_absent
from pipeline.files.formats.contents import array_table
from pipeline.files.messages import quoted
from pipeline.files.source import Hints, Source
from pipeline.files.table import Table
from pipeline.files.text.delimited import read_body
from pipeline.files.text.layout import Layout
from pipeline.files.text.stream import blocks

_CELLS_PER_VALUE = {
    "real": 1,
    "double": 1,
    "integer": 1,
    "unsigned-integer": 1,
    "complex": 2,
    "pattern": 0,
}
_MIRRORS: dict[str, Any] = {
    "general": None,
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conj,
}


def read_market(source: Source, hints: Hints) -> Table:
    """Read a Matrix Market file: a coordinate file as a sparse matrix, an array file as dense."""
    lines = (each for block in blocks(source) for each in block.lines() if each[1].strip())
    is_sparse, field, symmetry = _parse_banner(source, next(lines)[1])
    mirror, skips_diagonal = _MIRRORS[symmetry], symmetry == "skew-symmetric"
    line, (m, n, *stated) = _parse_sizes(source, lines, 2 + is_sparse)
    if mirror and m != n:
        raise source.error(f"it is called {symmetry}, but is {m} x {n}. Call it general.")
    (source.check_sparse_size if is_sparse else source.check_size)((m, n))
    count = stated[0] if is_sparse else m * (m + 1) // 2 - m * skips_diagonal if mirror else m * n

    width = 2 * is_sparse + _CELLS_PER_VALUE[field]
    body = read_body(source, Layout(width, range(width), line + 1), " ", hints.decimal)
    _check_entries(source, body, count, 2 * is_sparse)
    parts = body.values[:, 2 * is_sparse :]
    entries = (
        parts @ [1, 1j] if field == "complex" else parts[:, 0] if parts.size else np.ones(count)
    )
    if is_sparse:
        matrix = _coordinate_matrix(source, body, entries, (m, n), mirror)
    elif mirror:
        matrix, upper = np.zeros((m, m), entries.dtype), np.triu_indices(m, skips_diagonal)
        matrix[upper], matrix.T[upper] = mirror(entries), entries
    else:
        matrix = entries.reshape(n, m).T
    notes = ["it is called integer, but its fractions were kept"] * bool(
        field.endswith("integer") and (entries.real % 1 > 0).any()
    )
    return replace(array_table(source, matrix), notes=(*body.notes, *notes))


def _parse_banner(source: Source, line: str) -> tuple[bool, str, str]:
    """Return, from the first line, whether the matrix is sparse, its field and its symmetry."""
    match line.lower().split():
        case [_, "matrix", "array" | "coordinate" as form, field, symmetry] if (
            field in _CELLS_PER_VALUE
            and symmetry in _MIRRORS
            and (form, field) != ("array", "pattern")
        ):
            return form == "coordinate", field, symmetry
    raise source.error(
        f"it starts with {quoted(line)}. Start it with a line such as"
        " '%%MatrixMarket matrix coordinate real general'."
    )


def _parse_sizes(
    source: Source, lines: Iterator[tuple[int, str]], count: int
) -> tuple[int, list[int]]:
    """Return the number of the line of sizes, and the ``count`` integers on it."""
    number, line = next((each for each in lines if not each[1].lstrip().startswith("%")), (0, ""))
    if len(sizes := line.split()) != count or not all(map(str.isdecimal, sizes)):
        raise source.error(
            f"its line of sizes is {quoted(line)}. Give the numbers of rows, of columns and, for"
            " a coordinate file, of entries."
        )
    return number, list(map(int, sizes))


def _check_entries(source: Source, body: Table, count: int, indices: int) -> None:
    """Refuse a body that has a cell which is not a number, or other than ``count`` rows.

    After the first ``indices`` columns, a cell may mark a missing value.
    """
    bad = []
    for k, cells in body.text_cells.items():
        texts = zip(np.flatnonzero(np.isnan(body.values[:, k])), cells.tolist(), strict=True)
        rows = (row for row, cell in texts if k < indices or not (cell and is_absent(cell)))
        bad += [(int(row), k) for row in islice(rows, 1)]
    if bad:
        row, column = min(bad)
        cell = body.cell(row, column)
        cause = f"{quoted(cell)} is not a finite number" if cell else "a number is missing"
        raise source.error(f"{body.row_location(row)}: {cause}. Correct it.")
    if body.height != count:
        raise source.error(
            f"it states {count:,} entries, but holds {body.height:,}. Check that it is complete."
        )


def _coordinate_matrix(
    source: Source, body: Table, entries: Array, shape: tuple[int, int], mirror: Any
) -> Any:
    """Build the sparse matrix of a coordinate file, after checking its indices.

    ``mirror`` maps an entry to the one across the diagonal, and is None for a general matrix.
    """
    coordinates = body.values[:, :2]
    is_bad = (
        (coordinates.real < 1)
        | (coordinates.real > shape)
        | (coordinates != coordinates.real.round())
    ).any(1)
    if is_bad.any():
        raise source.error(
            f"{body.row_location(is_bad.argmax())} names no place in a"
            f" {shape[0]} x {shape[1]} matrix. Count rows and columns from 1."
        )
    rows, columns = coordinates.real.T.astype(np.int32) - 1
    matrix = sparse.csr_array((entries, (rows, columns)), shape)
    if not mirror:
        return matrix
    off_diagonal = rows != columns
    mirrored = sparse.csr_array(
        (mirror(entries[off_diagonal]), (columns[off_diagonal], rows[off_diagonal])), shape
    )
    if (matrix != 0).multiply(mirrored != 0).count_nonzero():
        raise source.error("it lists both triangles, so they would count twice. Call it general.")
    return matrix + mirrored
