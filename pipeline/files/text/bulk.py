"""The fast path for text: parsing whole blocks of regular lines with pandas' C parser."""

from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Array
from pipeline.files.text.stream import decode

_PANDAS_ROUND_TRIPS = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_OPTIONS: dict[str, Any] = {} if _PANDAS_ROUND_TRIPS else {"float_precision": "round_trip"}


def parse_block(
    data: bytes, delimiter: str, decimal: str, width: int, text_columns: list[int]
) -> tuple[Array, list[str]] | None:
    """Return a row of numbers for each line, and the cells of ``text_columns``, row by row.

    Returns None unless every line has ``width`` cells, and every cell outside ``text_columns`` is a
    finite number. The caller then parses the block line by line.
    """
    separator = delimiter.encode()
    cells: list[str] = []
    if len(text_columns) == width or any(
        each in data and _starts_a_line(each, data) for each in b"#%"
    ):
        return None
    if text_columns:
        if not (parts := _extract_text_columns(data, separator, width, text_columns)):
            return None
        data, cells = parts
    if decimal == ",":
        if delimiter == "," or b"." in data:
            return None
        data = data.replace(b",", b".")
    if delimiter == " ":
        data = data.replace(b"\t", b" ")
    data = data.replace(b"D", b"E").replace(b"d", b"e")
    # pandas has a high cost per column, so it is given all cells as one column. An inf marks the
    # end of each row, and shows up among the values if some row has the wrong length.
    flat = data.replace(b"\n", separator + b"inf" + separator)
    try:
        values = pd.read_csv(
            BytesIO(flat),
            sep="\x01",
            lineterminator=delimiter,
            header=None,
            dtype=np.dtype(float),  # with plain `float`, pandas changes the warning filters
            na_filter=False,
            skip_blank_lines=delimiter == " ",
            low_memory=False,
            **_OPTIONS,
        ).to_numpy()
    except ValueError:
        return None
    rows = (len(flat) - len(data)) // 4
    if values.shape != (rows * (width + 1), 1):
        return None
    values = values.reshape(rows, width + 1)[:, :width]
    return (values, cells) if np.isfinite(values).all() else None


def _starts_a_line(byte: int, data: bytes) -> bool:
    """Return whether some line starts with this byte, after any white space."""
    return any(line.lstrip()[:1] == bytes([byte]) for line in data.split(b"\n"))


def _extract_text_columns(
    data: bytes, separator: bytes, width: int, text_columns: list[int]
) -> tuple[bytes, list[str]] | None:
    """Return the block with 0 in place of the text columns' cells, and those cells, row by row.

    Returns None if a line is too short, or if quotes may hide a delimiter. For speed, a line is
    split from each end only as far as the text columns reach.
    """
    left = max((k + 1 for k in text_columns if 2 * k < width), default=0)
    right = max((width - k for k in text_columns if 2 * k >= width), default=0)
    positions, split_at = (
        [k if k < left else k - width for k in text_columns],
        separator if separator != b" " else None,
    )
    lines, taken = [], []
    try:
        for line in data.split(b"\n")[:-1]:
            cells = line.split(split_at, left)
            cells += cells.pop().rsplit(split_at, right)
            for place in positions:
                taken.append(cells[place])
                cells[place] = b"0"
            lines.append(separator.join(cells))
    except IndexError:
        return None
    texts = [cell.strip() for cell in decode(b"\n".join(taken)).split("\n")]
    if b'"' in data:
        texts = [cell[1:-1].strip() if cell[:1] == cell[1:][-1:] == '"' else cell for cell in texts]
        if any('"' in cell for cell in texts):  # a delimiter or a line break may be quoted
            return None
    return b"\n".join([*lines, b""]), texts
