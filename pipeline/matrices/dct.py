"""A randomly signed and subsampled cosine transform, which is never formed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.arrays import Array, Shape
from pipeline.errors import InputError
from pipeline.matrices.base import Normalised
from pipeline.matrices.operator import Operator
from pipeline.matrices.spectrum import Spectrum


@dataclass(frozen=True)
class Dct(Normalised):
    """m random rows of the orthonormal DCT-II, with a random sign (or phase) on each column.

    Example:
        >>> A = Dct().draw(np.random.default_rng(0), 40, 80, False, False).dense()
        >>> np.allclose(A @ A.T, np.eye(40))
        True
    """

    def check(self, m: int, n: int) -> None:
        if m > n:
            raise InputError(f"matrix=dct picks m of n rows, so m={m} must not exceed n={n}.")

    def spectrum(self, m: int, n: int) -> Spectrum:
        return Spectrum(np.ones(1), np.array([float(m)]), m, n)

    def numbers(self, m: int, n: int, iterations: int) -> float:
        return 4 * n

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        signs = _signs(rng, n, is_complex)
        return _PartialDct(np.sort(rng.choice(n, m, replace=False)), signs)

    def entries(self, m: int, n: int) -> int:
        return n

    def draw_stack(
        self, rng: np.random.Generator, count: int, m: int, n: int, is_complex: bool
    ) -> Operator:
        signs, rows = _signs(rng, (count, n), is_complex), np.tile(np.arange(n), (count, 1))
        return _PartialDct(rows if m == n else np.sort(rng.permuted(rows, axis=1)[:, :m]), signs)

    def join(self, parts: Sequence[Any]) -> Operator:
        return _PartialDct(np.vstack([p.rows for p in parts]), np.vstack([p.signs for p in parts]))


def _signs(rng: np.random.Generator, shape: Shape, is_complex: bool) -> Array:
    """Draw random signs or, for complex data, uniformly distributed phases."""
    return np.exp(2j * np.pi * rng.random(shape)) if is_complex else rng.choice([-1.0, 1.0], shape)


class _PartialDct(Operator):
    """The chosen ``rows`` of the DCT times diag(``signs``), applied by fast transforms.

    If both arrays have a first axis of matrices, it is a stack.
    """

    def __init__(self, rows: Array, signs: Array) -> None:
        from scipy import fft

        self._fft, self.rows, self.signs = fft, rows, signs
        self.shape, self.is_complex = (rows.shape[-1], signs.shape[-1]), np.iscomplexobj(signs)
        self.is_stack, self.count = rows.ndim > 1, rows.size // rows.shape[-1]

    def take(self, rows: Array) -> Operator:
        return (
            _PartialDct(self.rows[rows], self.signs[rows])._part_of(self) if self.is_stack else self
        )

    def one(self, row: int) -> Operator:
        return (
            _PartialDct(self.rows[row], self.signs[row])._part_of(self) if self.is_stack else self
        )

    def dense(self) -> Array:
        if not self.is_stack:
            return super().dense()
        transform = self._fft.dct(np.eye(self.shape[1]), norm="ortho", axis=0)
        return transform[self.rows] * self.signs[:, None]

    @property
    def eigenvalues(self) -> Array:
        return np.ones(self.shape[0])

    @property
    def _output_index(self) -> tuple[Any, Any]:
        """The index that picks the chosen rows' outputs from a batch of full transforms."""
        if self.shape[0] == self.shape[1]:
            return slice(None), slice(None)
        return np.arange(self.count)[:, None] if self.is_stack else slice(None), self.rows

    def forward(self, x: Array) -> Array:
        return self._fft.dct(x * self.signs, norm="ortho", overwrite_x=True)[self._output_index]

    def adjoint(self, u: Array) -> Array:
        padded = np.zeros((len(u), self.shape[1]), u.dtype)
        padded[self._output_index] = u
        return self._fft.idct(padded, norm="ortho", overwrite_x=True) * self.signs.conj()

    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        u = residual * (1 / (vx + vw))  # the rows are orthonormal, so A Aᴴ = I
        return u, self.adjoint(u)
