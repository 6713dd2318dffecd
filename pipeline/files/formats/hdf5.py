"""HDF5 files: plain ones, MATLAB's v7.3 and Octave's. Both of those store arrays transposed."""

from functools import partial
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from pipeline.files.formats.contents import Contents, Item, array_table
from pipeline.files.formats.matlab import NUMBER_CLASSES, what_class
from pipeline.files.formats.records import from_records
from pipeline.files.source import Source
from pipeline.files.table import Table

_SIGNS = (KeyError, RuntimeError)  # h5py's, beside OSError
_COMPLEX = ("real", "imag")
_DEEPEST = 20  # a group may hold itself


def open_hdf5(source: Source) -> Contents:
    items: dict[str, Item] = {}
    others: dict[str, str] = {}

    def offer(name: str, shape: tuple[int, ...], node: Any, convert: Any) -> None:
        columns = getattr(getattr(node, "dtype", None), "names", None) or ()
        columns = () if columns == _COMPLEX else columns
        shape = (*shape, len(columns)) if columns else shape
        items[name] = Item(shape, partial(_read, source, node.name, convert), columns)

    def visit(group: Any, prefix: str, depth: int) -> None:
        for key in group if depth < _DEEPEST else ():
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            node, name = group[key], prefix + key
            kind = _text(node.attrs.get("MATLAB_class", ""))
            if "pandas_type" in node.attrs:
                others[name] = "a pandas table: save it with to_parquet or to_csv"
            elif "OCTAVE_NEW_FORMAT" in node.attrs:
                if _is_numbers(value := node["value"]) and "string" not in _text(node["type"][()]):
                    offer(name, value.shape[::-1], value, _transposed)
                else:
                    others[name] = "no dense array: save it with -v7"
            elif "MATLAB_sparse" in node.attrs:
                offer(name, _sparse_shape(node), node, _sparse)
            elif isinstance(node, h5py.Group) and kind in ("", "struct"):
                visit(node, name + ("." if kind else "/"), depth + 1)
            elif kind and kind not in NUMBER_CLASSES:
                others[name] = what_class(kind)
            elif not _is_numbers(node) or node.attrs.get("MATLAB_empty"):
                others[name] = "no array of numbers"
            elif kind:
                offer(name, node.shape[::-1], node, _transposed)
            else:
                offer(name, node.shape, node, _plain)

    with source.decoded_as("HDF5", *_SIGNS):
        file = h5py.File(source.path, "r")
    with file, source.decoded_as("HDF5", *_SIGNS):
        visit(file, "", 0)
    return Contents(items, "variable" if source.path.suffix == ".mat" else "dataset", others)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_numbers(node: Any) -> bool:
    """Data that lie in other files do not count."""
    if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or node.shape is None:
        return False
    names = node.dtype.names
    return node.dtype.kind in "biufc" or names == _COMPLEX or bool(names and node.ndim == 1)


def _read(source: Source, path: str, convert: Any) -> Table:
    with h5py.File(source.path, "r") as file:
        return convert(source, file[path])


def _values(source: Source, dataset: Any) -> Any:
    source.check_size(
        (*dataset.shape, len(dataset.dtype)) if len(dataset.dtype) > 2 else dataset.shape
    )
    with source.decoded_as("HDF5", *_SIGNS):
        values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names == _COMPLEX else values


def _plain(source: Source, dataset: Any) -> Table:
    values = _values(source, dataset)
    return from_records(values) if values.dtype.names else Table(values)


def _transposed(source: Source, dataset: Any) -> Table:
    return Table(_values(source, dataset).T)


def _sparse_shape(group: Any) -> tuple[int, int]:
    return int(np.ravel(group.attrs["MATLAB_sparse"])[0]), len(group["jc"]) - 1


def _sparse(source: Source, group: Any) -> Table:
    source.check_sparse(shape := _sparse_shape(group))
    if "data" not in group:
        return Table(sparse.csr_array(shape))
    with source.decoded_as("a sparse matrix", *_SIGNS):
        rows, starts = (_values(source, group[key]).astype(np.int64) for key in ("ir", "jc"))
        matrix = sparse.csc_array((_values(source, group["data"]), rows, starts), shape)
    return array_table(source, matrix)
