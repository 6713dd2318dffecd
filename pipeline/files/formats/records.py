"""Reading tables with typed columns: Parquet files, and the record arrays of NumPy and HDF5."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Array
from pipeline.files.cells import parse_number
from pipeline.files.source import Source
from pipeline.files.table import TEXT, Table

_NUMERIC_TYPES = {"integer", "floating", "mixed-integer-float", "decimal", "complex", "boolean"}


def read_parquet(source: Source) -> Table:
    """Read a Parquet file. A stored pandas index becomes the first columns."""
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise source.error(
            "reading Parquet needs pyarrow. Install vampbench with its `parquet` extra."
        ) from error
    guard = source.decoding("Parquet", pyarrow.ArrowNotImplementedError, KeyError)
    with guard, parquet.ParquetFile(source.path) as file:
        source.check_size((file.metadata.num_rows, file.metadata.num_columns))
        frame = file.read().to_pandas()
    if has_index := not isinstance(frame.index, pd.RangeIndex):
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    return replace(_from_frame(frame), has_row_names=has_index)


def from_records(records: Array) -> Table:
    """Return a record array as a table. A field that is itself an array counts as text."""
    columns = {name: records[name] for name in records.dtype.names or ()}
    return _from_frame(pd.DataFrame({name: _for_pandas(each) for name, each in columns.items()}))


def _for_pandas(column: Array) -> Any:
    """Return a record field in a form that pandas takes: 1-D, decoded, in native byte order."""
    if column.ndim > 1:
        return ["an array"] * len(column)
    if column.dtype.kind in "SO":
        return [c.decode(errors="replace") if isinstance(c, bytes) else c for c in column.tolist()]
    return column.astype(column.dtype.newbyteorder("="))


def _from_frame(frame: pd.DataFrame) -> Table:
    """Return a data frame as a table. Cells that are not finite numbers are kept as text."""
    is_complex = any(kind.kind == "c" for kind in frame.dtypes)
    values, text_cells = np.empty(frame.shape, complex if is_complex else float, order="F"), {}
    for k, (_, column) in enumerate(frame.items()):
        if pd.api.types.infer_dtype(column) in _NUMERIC_TYPES:
            values[:, k] = column.to_numpy(values.dtype, na_value=np.nan)
        else:  # numbers that were saved as text count, but not the codes of categories
            is_coded = isinstance(column.dtype, pd.CategoricalDtype)
            numbers = (None if is_coded else parse_number(str(each), ".") for each in column)
            values[:, k] = [each if isinstance(each, float) else np.nan for each in numbers]
        if (is_text := ~np.isfinite(values[:, k])).any():
            texts = column[is_text]
            text_cells[k] = np.where(texts.isna(), "", np.array(list(map(str, texts)), TEXT))
            values[is_text, k] = np.nan
    return Table(values, tuple(map(str, frame.columns)), text_cells=text_cells)
