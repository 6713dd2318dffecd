"""A randomly signed and subsampled cosine transform, which is never formed."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.matrices.ensembles import Ensemble
from pipeline.matrices.operator import Operator
from pipeline.matrices.spectrum import Spectrum


@dataclass(frozen=True)
class Dct(Ensemble):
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
        signs = np.exp(2j * np.pi * rng.random(n)) if is_complex else rng.choice([-1.0, 1.0], n)
        return _PartialDct(np.sort(rng.choice(n, m, replace=False)), signs)


class _PartialDct(Operator):
    def __init__(self, rows: Array, signs: Array) -> None:
        from scipy import fft

        self._fft, self._rows, self._signs = fft, rows, signs
        self.shape, self.is_complex = (len(rows), len(signs)), np.iscomplexobj(signs)

    @property
    def eigenvalues(self) -> Array:
        return np.ones(self.shape[0])

    def forward(self, x: Array) -> Array:
        return self._fft.dct(x * self._signs, norm="ortho", overwrite_x=True)[:, self._rows]

    def adjoint(self, u: Array) -> Array:
        padded = np.zeros((len(u), self.shape[1]), u.dtype)
        padded[:, self._rows] = u
        return self._fft.idct(padded, norm="ortho", overwrite_x=True) * self._signs.conj()

    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        u = residual / (vx + vw)
        return u, self.adjoint(u)
