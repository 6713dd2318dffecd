"""Products of one matrix with a few rows, where BLAS spends much of its time on repacking."""

from functools import cache, cached_property

import numpy as np
from threadpoolctl import threadpool_info

from pipeline.arrays import Array

_FEW = 3  # rows for which separate products beat one, which first repacks the whole matrix
_SMALL = 10**6  # multiplications up to which OpenBLAS repacks nothing, given AVX-512
_PANEL = 32


def times(rows: Array, matrix: Array) -> Array:
    """Return matrix @ row for each row."""
    return (rows[:, None] @ matrix.T)[:, 0] if len(rows) <= _FEW else rows @ matrix.T


def times_adjoint(rows: Array, matrix: Array) -> Array:
    """Return matrixᴴ @ row for each row, without a copy of the matrix."""
    return times(rows.conj(), matrix.T).conj()


class Packed:
    """A matrix for many products. Where it pays, it is cut into panels that need no repacking."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self._suits = matrix.dtype == np.float32 and _SMALL / 50 < matrix.size <= 2 * _SMALL

    def forward(self, rows: Array) -> Array:
        if self._is_quicker(rows):
            return _by_panels(rows, self._forward_panels)[:, : self.matrix.shape[0]]
        return times(rows, self.matrix)

    def adjoint(self, rows: Array) -> Array:
        if self._is_quicker(rows):
            return _by_panels(rows, self._adjoint_panels)[:, : self.matrix.shape[1]]
        return times_adjoint(rows, self.matrix)

    def _is_quicker(self, rows: Array) -> bool:
        fits = _PANEL * _FEW * max(self.matrix.shape) <= _SMALL
        return self._suits and fits and len(rows) > 1 and _has_small_kernels()

    @cached_property
    def _forward_panels(self) -> Array:
        return _panels(self.matrix.T)

    @cached_property
    def _adjoint_panels(self) -> Array:
        return _panels(self.matrix)


@cache
def _has_small_kernels() -> bool:
    cores = {each.get("architecture") for each in threadpool_info()}
    return bool(cores & {"SkylakeX", "Cooperlake", "SapphireRapids"})


def _panels(matrix: Array) -> Array:
    """Return the columns in contiguous groups, each aligned with the cache's lines."""
    length, count = len(matrix), -(-matrix.shape[1] // _PANEL)
    space = np.empty((count * length + 1) * _PANEL, matrix.dtype)
    start = -space.ctypes.data % 64 // space.itemsize
    panels = space[start : start + count * length * _PANEL].reshape(count, length, _PANEL)
    panels[-1] = 0
    for number, panel in enumerate(panels):
        columns = matrix[:, number * _PANEL : (number + 1) * _PANEL]
        panel[:, : columns.shape[1]] = columns
    return panels


def _by_panels(rows: Array, panels: Array) -> Array:
    product = np.empty((len(rows), len(panels), _PANEL), rows.dtype)
    size = _SMALL // panels[0].size
    size -= size % 6 * (size > 6)  # the kernel takes six rows at a time
    for first in range(0, len(rows), size):
        part = slice(first, first + size)
        np.matmul(rows[part], panels, out=product[part].swapaxes(0, 1))
    return product.reshape(len(rows), -1)
