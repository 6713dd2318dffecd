"""Reading MATLAB's binary files, up to v7. A struct's field is named like ``Problem.A``."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import matlab

from pipeline.files.formats.contents import Contents, Item, array_table
from pipeline.files.source import Source
from pipeline.files.table import Table

NUMBER_CLASSES = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_BAD_FILE_MESSAGES = ("Expecting", "buffer is too small")  # SciPy's TypeErrors for a damaged file


def describe_class(kind: str) -> str:
    """Return a description, for messages, of a MATLAB class that holds no numbers."""
    other = "a MATLAB object: save its numbers as a matrix, or a table with writetable"
    return {"char": "text", "cell": "a cell array"}.get(kind, other)


def open_matlab(source: Source) -> Contents:
    """List the numeric variables and struct fields of a .mat file. Only structs are loaded."""
    items: dict[str, Item] = {}
    unreadable: dict[str, str] = {}
    for file, (name, shape, kind) in _variables(source):
        if kind in NUMBER_CLASSES:
            check = source.check_sparse_size if kind in ("sparse", "logical") else source.check_size
            items[name] = Item(shape, partial(_read, source, file, name, partial(check, shape)))
        elif kind == "struct":
            for field, value in _fields(name, _load(source, file, name)):
                if sparse.issparse(value) or value.dtype.kind in "biufc":
                    items[field] = Item(value.shape, partial(array_table, source, value))
                else:
                    unreadable[field] = "no array of numbers"
        else:
            unreadable[name] = describe_class(kind)
    return Contents(items, unreadable=unreadable)


@contextmanager
def _decoding(source: Source) -> Iterator[None]:
    """Turn SciPy's reports of a damaged file into an ``InputError``.

    SciPy also raises ``TypeError`` on some valid files, so only the known messages count as damage.
    """
    guard = source.decoding("a MATLAB file", matlab.MatReadError, UserWarning)
    with guard, warnings.catch_warnings(action="ignore"):  # about objects in a struct
        warnings.filterwarnings("error", ".*may be corrupt")
        try:
            yield
        except TypeError as error:
            if not str(error).startswith(_BAD_FILE_MESSAGES):
                raise
            raise ValueError(str(error)) from error


def _variables(source: Source) -> Iterator[tuple[BytesIO, tuple[str, tuple[int, ...], str]]]:
    """Iterate over the variables, each as an in-memory .mat file and its (name, shape, class).

    They are split up because SciPy cannot list a file that contains a MATLAB object.
    """
    with source.decoding("a MATLAB file", matlab.MatReadError, IndexError):
        version, _ = matlab.matfile_version(str(source.path))
    with _decoding(source), source.path.open("rb") as whole:
        if version == 0:
            old = BytesIO(source.path.read_bytes())
            listing = [(old, each) for each in matlab.whosmat(old)]
        else:
            listing = [
                (file, _variable_info(name, file))
                for name, file in matlab.varmats_from_mat(whole)
                if name
            ]
    return iter(listing)


def _variable_info(name: str, file: BytesIO) -> tuple[str, tuple[int, ...], str]:
    """Return the name, shape and class of the only variable in a file."""
    try:
        return matlab.whosmat(file)[0]
    except TypeError as error:
        if "NoneType" not in str(error):  # an object has no dimensions
            raise
        return name, (), "object"


def _load(source: Source, file: BytesIO, name: str) -> Any:
    """Return the value of one variable."""
    with _decoding(source):
        return matlab.loadmat(file, variable_names=[name], spmatrix=False)[name]


def _read(source: Source, file: BytesIO, name: str, check: Any) -> Table:
    """Run the size check, and then load a variable as a table."""
    check()
    return array_table(source, _load(source, file, name))


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and value of each field, at any depth. Struct arrays are not opened."""
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value if sparse.issparse(value) else np.asarray(value)
