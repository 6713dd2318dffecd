"""Products of one matrix with a small batch of rows.

A BLAS matrix product first copies its operands into a packed layout, which takes much of the time
if the batch is small. ``Packed`` and ``times`` each avoid that copy.
"""

from functools import cache, cached_property

import numpy as np
from threadpoolctl import threadpool_info

from pipeline.arrays import Array

# Up to this many rows are multiplied one by one, as matrix-vector products, which pack nothing.
# That does not speed up a default trial, but changing it changes the rounding of stored results.
_FEW_ROWS = 3
# The multiplications up to which OpenBLAS uses AVX-512 small-matrix kernels, which pack nothing.
_SMALL_PRODUCT = 10**6
_SMALL_KERNEL_CORES = {"SkylakeX", "Cooperlake", "SapphireRapids"}  # OpenBLAS's names for those
_KERNEL_ROWS = 6  # those kernels take this many rows at a time
_PANEL = 32  # columns in a panel: two AVX-512 registers of single-precision numbers
_CACHE_LINE = 64  # bytes
# The sizes of matrix that get panels. They trade the time and memory of two more copies, and a BLAS
# call a panel, against the packing that is saved.
_MIN_ENTRIES, _MAX_ENTRIES = 20_000, 2_000_000


def times(rows: Array, matrix: Array) -> Array:
    """Return matrix @ row for each row."""
    return (rows[:, None] @ matrix.T)[:, 0] if len(rows) <= _FEW_ROWS else rows @ matrix.T


def times_adjoint(rows: Array, matrix: Array) -> Array:
    """Return matrixᴴ @ row for each row, without a copy of the matrix."""
    return times(rows.conj(), matrix.T).conj()


class Packed:
    """A matrix for repeated products, stored as narrow panels of columns where that is quicker.

    Each panel's product is small enough for the kernels that pack nothing. Where OpenBLAS has them,
    this saves about 10% of a default trial. Elsewhere the plain product is used.
    """

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self._suits = matrix.dtype == np.float32 and _MIN_ENTRIES < matrix.size <= _MAX_ENTRIES

    def forward(self, rows: Array) -> Array:
        """Return matrix @ row for each row."""
        if self._is_quicker(rows):
            return _by_panels(rows, self._forward_panels)[:, : self.matrix.shape[0]]
        return times(rows, self.matrix)

    def adjoint(self, rows: Array) -> Array:
        """Return matrixᴴ @ row for each row."""
        if self._is_quicker(rows):
            return _by_panels(rows, self._adjoint_panels)[:, : self.matrix.shape[1]]
        return times_adjoint(rows, self.matrix)

    def _is_quicker(self, rows: Array) -> bool:
        """Return whether to multiply these rows by panels."""
        fits = _PANEL * _FEW_ROWS * max(self.matrix.shape) <= _SMALL_PRODUCT
        return self._suits and fits and len(rows) > 1 and _has_small_kernels()

    @cached_property
    def _forward_panels(self) -> Array:
        """The panels of the matrix's transpose."""
        return _panels(self.matrix.T)

    @cached_property
    def _adjoint_panels(self) -> Array:
        """The panels of the matrix, which is real."""
        return _panels(self.matrix)


@cache
def _has_small_kernels() -> bool:
    """Return whether the loaded OpenBLAS uses its AVX-512 small-matrix kernels."""
    cores = {each.get("architecture") for each in threadpool_info()}
    return bool(cores & _SMALL_KERNEL_CORES)


def _panels(matrix: Array) -> Array:
    """Return the columns as contiguous, cache-aligned panels. The last is padded with zeros."""
    length, count = len(matrix), -(-matrix.shape[1] // _PANEL)
    space = np.empty((count * length + 1) * _PANEL, matrix.dtype)
    start = -space.ctypes.data % _CACHE_LINE // space.itemsize
    panels = space[start : start + count * length * _PANEL].reshape(count, length, _PANEL)
    panels[-1] = 0
    for number, panel in enumerate(panels):
        columns = matrix[:, number * _PANEL : (number + 1) * _PANEL]
        panel[:, : columns.shape[1]] = columns
    return panels


def _by_panels(rows: Array, panels: Array) -> Array:
    """Return rows @ matrix from the matrix's panels, with their padding still on the right."""
    product = np.empty((len(rows), len(panels), _PANEL), rows.dtype)
    size = _SMALL_PRODUCT // panels[0].size
    size -= size % _KERNEL_ROWS * (size > _KERNEL_ROWS)
    for first in range(0, len(rows), size):
        part = slice(first, first + size)
        np.matmul(rows[part], panels, out=product[part].swapaxes(0, 1))
    return product.reshape(len(rows), -1)
