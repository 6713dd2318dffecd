"""Reading A and y from one or two files, and checking that they fit together."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.errors import InputError, describe
from pipeline.files import binary
from pipeline.files.source import Hints, Loaded, Source
from pipeline.files.spreadsheet import read_xlsx
from pipeline.files.text import read_mtx, read_text

_BINARY = {
    ".npy": binary.read_npy,
    ".npz": binary.read_npz,
    ".mat": binary.read_mat,
    ".mtx": read_mtx,
}
_REFUSED = (
    ".pkl",
    ".pickle",
    ".pt",
    ".joblib",
    ".xls",
    ".ods",
    ".parquet",
    ".h5",
    ".rds",
    ".zip",
    ".json",
)


def read_system(a: Source, y: Source, hints: Hints) -> tuple[Any, Array, list[str]]:
    """Return A, which may be sparse, y, and a note for each thing skipped or chosen on the way."""
    matrix, target = _read(a, hints, keeps_sparse=True), _read(y, hints)
    if a.path.samefile(y.path) and matrix.name == target.name:
        matrix, target = _split_columns(y, matrix)
    else:
        target = _named_column(y, target)
        matrix = _named_column(a, matrix)
    matrix, target = _drop_counting_headers(a, matrix, target, hints)

    values, right = matrix.values, target.values
    if values.ndim > 2 or right.ndim > 2:
        source, found = (a, values) if values.ndim > 2 else (y, right)
        raise source.error(f"it has {found.ndim} dimensions. Reshape it to a matrix or a vector.")
    values, right = (each if each.ndim == 2 else each.reshape(-1, 1) for each in (values, right))
    m, n = values.shape
    right = right.T if len(right) == 1 < m else right
    if len(right) != m:
        hint = "Each row of A needs one entry of y."
        if len(right) == n:
            hint = "A looks transposed: save it with one row for each measurement."
        elif right.shape[1] == m:
            hint = "y looks transposed: save it with one column for each right-hand side."
        if len(right) < m and target.gap:
            hint += f" Line {target.gap} of {y} is empty: is a value missing there?"
        raise InputError(f"A in {a} is {m} x {n}, but y in {y} has {len(right)} rows. {hint}")
    notes = [
        f"{source}: {note}" for source, each in ((a, matrix), (y, target)) for note in each.notes
    ]
    return values, right[:, 0] if right.shape[1] == 1 else right, list(dict.fromkeys(notes))


def read_alone(role: str, place: str, hints: Hints) -> Array:
    """Return the array that FILE or FILE:NAME stands for, with no other file to go by."""
    source = Source.parse(role, place)
    loaded = _named_column(source, _read(source, hints))
    values = loaded.values
    if loaded.counts_first and hints.header is not False:
        if hints.header is None and (values[1:] == np.round(values[1:])).all():
            raise source.error(
                "its first row may be column numbers or data. Give --header yes or --header no."
            )
        values = values[1:]
    return values.astype(np.result_type(values, float), copy=False)


def _read(source: Source, hints: Hints, keeps_sparse: bool = False) -> Loaded:
    if not source.path.is_file():
        raise source.error(
            "this is a folder, not a file." if source.path.is_dir() else "there is no such file."
        )
    name = source.path.name.lower()
    suffix = ".mtx" if name.endswith(".mtx.gz") else source.path.suffix.lower()
    if suffix in _REFUSED:
        raise source.error(
            f"{suffix} files are not read. Save it as .npy, .npz, .mat, .mtx, .xlsx or .csv."
        )
    try:
        if suffix in _BINARY:
            loaded = _BINARY[suffix](source)
        else:
            loaded = (read_xlsx if suffix in (".xlsx", ".xlsm") else read_text)(source, hints)
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds on a damaged file
        raise source.error(
            f"cannot read it as {suffix or 'text'} ({describe(error)})."
            " Check that it is complete, and that its extension is right."
        ) from error
    values = loaded.values
    if sparse.issparse(values) and not (keeps_sparse and values.ndim == 2):
        source.check_size(values.shape)
        values = values.toarray()
    if not math.prod(np.shape(values)):
        raise source.error(f"{source.role} is empty.")
    if (bad := _not_finite(values)).size:
        place = ", ".join(
            f"{axis} {k + 1}" for axis, k in zip(("row", "column"), bad[0], strict=False)
        )
        place = f"entry {bad[0].tolist()}" if values.ndim > 2 else place
        raise source.error(f"{place} is NaN or infinite. Correct it, or remove that measurement.")
    if loaded.name not in (None, source.name, source.role):
        loaded = loaded._replace(notes=(*loaded.notes, f"{source.role} is {loaded.name!r}"))
    return loaded._replace(values=values)


def _not_finite(values: Any) -> Array:
    if not sparse.issparse(values):
        return np.argwhere(~np.isfinite(np.atleast_1d(values)))
    entries = values.tocoo(copy=False)
    return np.column_stack([axis[~np.isfinite(entries.data)] for axis in entries.coords])


def _column(source: Source, table: Loaded) -> int:
    wanted = source.name or source.role
    found = [k for k, name in enumerate(table.columns) if name.lower() == wanted.lower()]
    found = [k for k in found if table.columns[k] == wanted] or found
    if len(found) != 1:
        offered = f" Its columns are: {', '.join(table.columns[:20])}." if table.columns else ""
        raise source.error(
            f"it has no single column or variable named {wanted!r}.{offered}"
            " Give A and y as two files, or name the one for y as FILE:NAME."
        )
    return found[0]


def _named_column(source: Source, table: Loaded) -> Loaded:
    if source.name not in (None, table.name):
        return table._replace(values=table.values[:, _column(source, table)])
    if source.role == "y" and "y" in table.columns and len(table.columns) > 1:
        values = table.values[:, table.columns.index("y")]
        return table._replace(values=values, notes=(*table.notes, "y is the column of that name"))
    return table


def _split_columns(y: Source, table: Loaded) -> tuple[Loaded, Loaded]:
    """Take y from one column of a table, and A from the others."""
    column = _column(y, table)
    rest = np.delete(table.values, column, axis=1)
    return table._replace(values=rest), Loaded(table.values[:, column])


def _drop_counting_headers(
    a: Source, matrix: Loaded, target: Loaded, hints: Hints
) -> tuple[Loaded, Loaded]:
    """pandas heads unnamed columns with 0, 1, 2, ... The other file's length tells if it did."""

    def dropped(table: Loaded) -> Loaded:
        note = "skipped a header of column numbers"
        return table._replace(values=table.values[1:], notes=(*table.notes, note))

    if hints.header is False or not (matrix.counts_first or target.counts_first):
        return matrix, target
    rows = (*matrix.values.shape, 1)[0]
    entries = (
        max(target.values.shape) if 1 in target.values.shape else len(np.atleast_1d(target.values))
    )
    both = matrix.counts_first and target.counts_first
    if both and (
        rows == entries or (len(target.values) == 2 and rows == target.values.shape[1] + 1)
    ):
        body = matrix.values[1:]
        if hints.header is None and (matrix.values[0, 0] != 0 or (body == np.round(body)).all()):
            raise a.error(
                "its first row, and y's, may be column numbers or data."
                " Give --header yes or --header no."
            )
        return dropped(matrix), dropped(target)
    if matrix.counts_first and rows == entries + 1:
        return dropped(matrix), target
    is_row = target.values.ndim == 2 and target.values.shape == (2, rows) and rows > 2
    if target.counts_first and (entries == rows + 1 or is_row):
        return matrix, dropped(target)
    return matrix, target
