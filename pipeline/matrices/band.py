"""Finding the band of a sparse matrix or an operator, and holding it as dense blocks."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pipeline.arrays import Array, abs2, random_signs, ranks_within
from pipeline.matrices.matrix_free import MatrixFree

# Columns in a block. The cost grows with their square, and with fewer Python's overhead dominates.
_WIDEST, _NARROWEST = 400, 48
_MOST_NUMBERS = 6 * 10**7  # in all blocks together: about 0.5 GB
_NEGLIGIBLE = 1e-12  # of the largest entry: the rounding that a convolution by FFT leaves


class Band(NamedTuple):
    """A banded matrix in padded blocks. Row block k touches only column blocks k and k + 1."""

    blocks: Array
    rows: Array
    """The row in each place of each block, or m."""
    columns: Array
    """The column in each place of each block, or n. The last block is all padding."""


def band_of(matrix: Any) -> Band | None:
    """Return the band of a CSR matrix, if it has a narrow one as it stands or once it is folded.

    Folding puts the last column beside the first, which suits a circular convolution.
    """
    plain = np.arange(n := matrix.shape[1], dtype=matrix.indices.dtype)
    return _band_in(matrix, plain) or _band_in(matrix, np.minimum(2 * plain, 2 * (n - plain) - 1))


def _significant(matrix: Any) -> tuple[Array, Array, Array]:
    """Return the rows, columns and values of the entries that matter."""
    entries, sizes = matrix.tocoo(copy=False), np.abs(matrix.data)
    is_used = sizes > _NEGLIGIBLE * sizes.max(initial=0)
    return entries.row[is_used], entries.col[is_used], entries.data[is_used]


def _row_spans(row: Array, place: Array) -> tuple[Array, Array, int]:
    """Return the rows that have entries, the first place of each, and the longest span."""
    starts = np.flatnonzero(np.diff(row, prepend=-1))
    first = np.minimum.reduceat(place, starts)
    return row[starts], first, int((np.maximum.reduceat(place, starts) - first).max(initial=0))


def _band_in(matrix: Any, places: Array) -> Band | None:
    """Return the band of a matrix whose columns are put in these places, if it is narrow."""
    (m, n), (row, column, _) = matrix.shape, _significant(matrix[:: max(matrix.shape[0] // 20, 1)])
    if _row_spans(row, places[column])[2] > _WIDEST:  # a few rows often settle it
        return None
    row, column, values = _significant(matrix)
    filled, first, span = _row_spans(row, places[column])
    size = max(span, _NARROWEST)
    count = -(-n // size)
    block = (np.arange(m) * count // m).astype("i4")  # where empty rows go
    block[filled] = first // size
    heights = np.bincount(block, minlength=count)
    if span > _WIDEST or count * heights.max() * 2 * size > _MOST_NUMBERS:
        return None
    slot = ranks_within(block, heights)
    band = Band(
        np.zeros((count, heights.max(), 2 * size), values.dtype),
        np.full((count, heights.max()), m),
        np.full((count + 1, size), n),
    )
    band.rows[block, slot], band.columns.flat[places] = np.arange(m), np.arange(n)
    band.blocks[block[row], slot[row], places[column] - block[row] * size] = values
    return band


def as_banded_matrix(operator: MatrixFree) -> Any:
    """Return an operator as a CSR matrix if it is a short convolution or the like, and else None.

    Columns that lie far apart touch different rows, so one product with their sum gives them all
    (Curtis, Powell and Reid 1974).
    """
    (m, n), kind = operator.shape, complex if operator.is_complex else float

    def entries(chosen: Array) -> tuple[Array, Array]:
        """Return the rows and values of the non-zeros in the sum of these columns."""
        comb = np.zeros((1, n), kind)
        comb[0, chosen] = 1
        image = operator.forward(comb)[0]
        rows = np.flatnonzero(np.abs(image) > _NEGLIGIBLE * np.abs(image).max())
        return rows, image[rows]

    offsets = []
    for column in (n // 4, n // 2, 3 * n // 4):
        offsets += (entries(np.array([column]))[0] * n / m - column).tolist()
        if not offsets or max(offsets) - min(offsets) > _WIDEST:
            return None
    # Where m is a little off n, the band drifts from one end to the other.
    middle, period = (max(offsets) + min(offsets)) / 2, 2 * int(max(offsets) - min(offsets)) + 3
    whole, parts = n - n % period, []
    for first in [*range(min(period, whole)), *range(whole, n)]:
        chosen = np.arange(first, whole, period) if first < whole else np.array([first])
        rows, values = entries(chosen)
        place = (rows * n / m - middle - first + period / 2) % n
        parts.append(
            (values, rows, chosen[np.minimum(place // period, len(chosen) - 1).astype(int)])
        )
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_array((values, (rows.astype("i4"), columns.astype("i4"))), (m, n))
    x = random_signs(np.random.default_rng(0), (1, n), operator.is_complex)
    image = operator.forward(x)[0]
    return matrix if abs2(matrix @ x[0] - image).sum() < 1e-12 * abs2(image).sum() else None
