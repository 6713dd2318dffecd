"""Reading .npy and .npz files. Sizes are checked first, and nothing is unpickled."""

import zipfile
from collections.abc import Callable
from functools import partial
from tokenize import TokenError
from typing import IO

import numpy as np
from scipy import sparse

from pipeline.files.formats.contents import Contents, Item, array_table
from pipeline.files.source import Source
from pipeline.files.table import Table

_NUMPY_ERRORS = (TokenError, SyntaxError, NotImplementedError)  # of a damaged header or zip entry


def open_npy(source: Source) -> Contents:
    """Return the contents of a .npy file, which must hold numbers or records."""
    if item := _item(source, lambda: source.path.open("rb")):
        return Contents({"": item})
    raise source.error(
        "it holds text or Python objects, which are never unpickled."
        " Save plain numbers: numpy.save(path, array.astype(float))."
    )


def open_npz(source: Source) -> Contents:
    """List the arrays of a .npz file. One from ``scipy.sparse.save_npz`` gives a single matrix."""

    def member(name: str) -> IO[bytes]:
        """Open one array of the archive as a stream."""
        with zipfile.ZipFile(source.path) as archive:
            return archive.open(f"{name}.npy")

    with source.decoding(".npz", *_NUMPY_ERRORS), zipfile.ZipFile(source.path) as archive:
        names = [each.removesuffix(".npy") for each in archive.namelist() if each.endswith(".npy")]
    found = {name: _item(source, partial(member, name)) for name in names}
    items = {name: item for name, item in found.items() if item}
    if "format" in names and {"data", "shape"} <= set(items):  # written by scipy.sparse.save_npz
        for item in items.values():
            source.check_size(item.shape)
        source.check_sparse_size(tuple(items["shape"].read().values))
        with source.decoding("a sparse matrix", KeyError, *_NUMPY_ERRORS):
            matrix = sparse.load_npz(source.path)
        return Contents.of(array_table(source, matrix))
    return Contents(
        items, unreadable={name: "no array of numbers" for name in names if not found[name]}
    )


def _item(source: Source, open_stream: Callable[[], IO[bytes]]) -> Item | None:
    """Return an item from a .npy stream's header, or None if it holds no numbers or records."""
    formats = np.lib.format
    with source.decoding("a NumPy array", *_NUMPY_ERRORS), open_stream() as file:
        is_version_1 = formats.read_magic(file) == (1, 0)
        header = formats.read_array_header_1_0 if is_version_1 else formats.read_array_header_2_0
        shape, _, dtype = header(file)
    is_records = bool(dtype.names) and len(shape) == 1 and not dtype.hasobject
    if dtype.kind not in "biufc" and not is_records:
        return None
    shape = (*shape, len(dtype.names)) if dtype.names else shape

    def read() -> Table:
        """Read the data, after checking its size."""
        source.check_size(shape)
        with source.decoding("a NumPy array", *_NUMPY_ERRORS), open_stream() as file:
            values = formats.read_array(file, allow_pickle=False)
        if not is_records:
            return Table(values)
        from pipeline.files.formats.records import from_records

        return from_records(values)

    return Item(shape, read, dtype.names or ())
