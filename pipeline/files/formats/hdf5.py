"""Reading HDF5 files: plain ones, and MATLAB v7.3's and Octave's, which store arrays transposed."""

from functools import partial
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from pipeline.files.formats.contents import Contents, Item, array_table
from pipeline.files.formats.matlab import NUMBER_CLASSES, describe_class
from pipeline.files.formats.records import from_records
from pipeline.files.source import Source
from pipeline.files.table import Table

_H5PY_ERRORS = (KeyError, RuntimeError)  # what h5py raises on a damaged file, besides OSError
_COMPLEX = ("real", "imag")
_MAX_DEPTH = 20  # of nested groups; a limit is needed since a group may contain itself


def open_hdf5(source: Source) -> Contents:
    """List the numeric datasets of an HDF5 file, without reading their data."""
    items: dict[str, Item] = {}
    unreadable: dict[str, str] = {}

    def add_item(name: str, shape: tuple[int, ...], node: Any, convert: Any) -> None:
        """Record a dataset, with the function that will turn it into a table."""
        columns = getattr(getattr(node, "dtype", None), "names", None) or ()
        columns = () if columns == _COMPLEX else columns
        shape = (*shape, len(columns)) if columns else shape
        items[name] = Item(shape, partial(_read, source, node.name, convert), columns)

    def visit(group: Any, prefix: str, depth: int) -> None:
        """Record everything in a group and its subgroups. Soft and external links are skipped."""
        for key in group if depth < _MAX_DEPTH else ():
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            node, name = group[key], prefix + key
            kind = _text(node.attrs.get("MATLAB_class", ""))
            if "pandas_type" in node.attrs:
                unreadable[name] = "a pandas table: save it with to_parquet or to_csv"
            elif "OCTAVE_NEW_FORMAT" in node.attrs:
                if _is_numeric(value := node["value"]) and "string" not in _text(node["type"][()]):
                    add_item(name, value.shape[::-1], value, _read_transposed)
                else:
                    unreadable[name] = "no dense array: save it with -v7"
            elif "MATLAB_sparse" in node.attrs:
                add_item(name, _sparse_shape(node), node, _read_sparse)
            elif isinstance(node, h5py.Group) and kind in ("", "struct"):
                visit(node, name + ("." if kind else "/"), depth + 1)
            elif kind and kind not in NUMBER_CLASSES:
                unreadable[name] = describe_class(kind)
            elif not _is_numeric(node) or node.attrs.get("MATLAB_empty"):
                unreadable[name] = "no array of numbers"
            elif kind:
                add_item(name, node.shape[::-1], node, _read_transposed)
            else:
                add_item(name, node.shape, node, _read_plain)

    with source.decoding("HDF5", *_H5PY_ERRORS):
        file = h5py.File(source.path, "r")
    with file, source.decoding("HDF5", *_H5PY_ERRORS):
        visit(file, "", 0)
    return Contents(items, "variable" if source.path.suffix == ".mat" else "dataset", unreadable)


def _text(value: Any) -> str:
    """Return an attribute's value as a string."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_numeric(node: Any) -> bool:
    """Return whether a node is a dataset of numbers or records whose data is in this file."""
    if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or node.shape is None:
        return False
    names = node.dtype.names
    return node.dtype.kind in "biufc" or names == _COMPLEX or bool(names and node.ndim == 1)


def _read(source: Source, path: str, convert: Any) -> Table:
    """Reopen the file, and turn the node at ``path`` into a table with ``convert``."""
    with h5py.File(source.path, "r") as file:
        return convert(source, file[path])


def _values(source: Source, dataset: Any) -> Any:
    """Return a dataset as an array, after checking its size. (real, imag) pairs become complex."""
    source.check_size(
        (*dataset.shape, len(dataset.dtype)) if len(dataset.dtype) > 2 else dataset.shape
    )
    with source.decoding("HDF5", *_H5PY_ERRORS):
        values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names == _COMPLEX else values


def _read_plain(source: Source, dataset: Any) -> Table:
    """Return an ordinary dataset, or a compound one, as a table."""
    values = _values(source, dataset)
    return from_records(values) if values.dtype.names else Table(values)


def _read_transposed(source: Source, dataset: Any) -> Table:
    """Return a dataset that was stored in column-major order as a table."""
    return Table(_values(source, dataset).T)


def _sparse_shape(group: Any) -> tuple[int, int]:
    """Return the shape of a MATLAB sparse matrix."""
    return int(np.ravel(group.attrs["MATLAB_sparse"])[0]), len(group["jc"]) - 1


def _read_sparse(source: Source, group: Any) -> Table:
    """Return a MATLAB sparse matrix, which is stored as compressed columns, as a table."""
    source.check_sparse_size(shape := _sparse_shape(group))
    if "data" not in group:
        return Table(sparse.csr_array(shape))
    with source.decoding("a sparse matrix", *_H5PY_ERRORS):
        rows, starts = (_values(source, group[key]).astype(np.int64) for key in ("ir", "jc"))
        matrix = sparse.csc_array((_values(source, group["data"]), rows, starts), shape)
    return array_table(source, matrix)
