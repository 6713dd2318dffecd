"""A Gaussian matrix that is never formed: its Haar factors are sampled as they are used.

The idea is that of the Householder Dice algorithm (Lu, 2021).
"""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Array, standard_normal
from pipeline.matrices.base import Independent
from pipeline.matrices.operator import Operator
from pipeline.matrices.spectrum import marchenko_pastur_quantiles, wishart_eigenvalues

EXACT_SPECTRUM_UP_TO = 5000  # in min(m, n); the exact spectrum takes quadratic time
_BLOCK_ROWS = 8  # basis vectors allocated at a time: more waste memory, and fewer cost BLAS calls
# Gram-Schmidt is repeated if a pass leaves less than this share of the norm. It is about 1/√2, the
# criterion of Daniel, Gragg, Kaufman and Stewart (1976).
_REORTHOGONALISE_BELOW = 0.7
_ROUNDING = 1e-15  # a vector's part outside the basis is ignored below this share of its norm


@dataclass(frozen=True)
class LazyGaussian(Independent):
    """Matrices that are distributed as ``Gaussian``, but never formed.

    A = U S Vᴴ, where U and V are sampled only on the vectors that they are applied to. So memory
    grows with the number of products. The matrix depends on which products are asked of it, so each
    cell draws its own.

    Example:
        >>> A = LazyGaussian().draw(np.random.default_rng(0), 10**4, 10**5, False, False)
        >>> A.forward(np.ones((1, 10**5))).shape
        (1, 10000)
    """

    shared = False

    def numbers(self, m: int, n: int, iterations: int) -> float:
        return sum(2 * size * min(size, 2 * iterations + 4) for size in (m, n))

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        if min(m, n) <= EXACT_SPECTRUM_UP_TO:
            values = wishart_eigenvalues(rng, m, n, is_complex)
        else:
            values = marchenko_pastur_quantiles(m, n)
        return _LazySvd(_LazyHaar(rng, m, is_complex), values, _LazyHaar(rng, n, is_complex))


class _Basis:
    """A growing set of orthonormal vectors, kept in blocks so that adding one copies none."""

    def __init__(self, size: int, is_complex: bool) -> None:
        self.size, self.count = size, 0
        self._dtype = complex if is_complex else float
        self._blocks: list[Array] = []

    def _filled(self) -> list[Array]:
        """Return the blocks, without the unused rows of the last one."""
        return [block[: self.count - k * _BLOCK_ROWS] for k, block in enumerate(self._blocks)]

    def add(self, unit: Array) -> None:
        """Append a unit vector that is orthogonal to the others."""
        if self.count % _BLOCK_ROWS == 0:
            self._blocks.append(np.empty((_BLOCK_ROWS, self.size), self._dtype))
        self._blocks[-1][self.count % _BLOCK_ROWS] = unit
        self.count += 1

    def combine(self, weights: Array) -> Array:
        """Return the linear combination of the basis vectors with these weights."""
        total = np.zeros(self.size, self._dtype)
        for k, block in enumerate(self._filled()):
            total += weights[k * _BLOCK_ROWS : (k + 1) * _BLOCK_ROWS] @ block
        return total

    def decompose(self, vector: Array) -> tuple[Array, Array]:
        """Return a vector's coordinates in the basis, and its part orthogonal to the basis.

        The method is classical Gram-Schmidt, with a second pass if the first one cancels much.
        """
        weights = np.zeros(self.count, self._dtype)
        for _ in range(2 if self.count else 0):
            before = np.linalg.norm(vector)
            found = np.concatenate([block @ vector.conj() for block in self._filled()]).conj()
            weights, vector = weights + found, vector - self.combine(found)
            if np.linalg.norm(vector) > _REORTHOGONALISE_BELOW * before:
                break
        return weights, vector


class _LazyHaar:
    """A Haar-distributed matrix Q, sampled only on the span of the vectors multiplied so far."""

    def __init__(self, rng: np.random.Generator, size: int, is_complex: bool) -> None:
        self.size, self.is_complex, self._rng = size, is_complex, rng
        self._inputs, self._outputs = _Basis(size, is_complex), _Basis(size, is_complex)

    def forward(self, rows: Array) -> Array:
        """Return Q x for each row x."""
        return np.stack([self._map(row, self._inputs, self._outputs) for row in rows])

    def adjoint(self, rows: Array) -> Array:
        """Return Qᴴ u for each row u."""
        return np.stack([self._map(row, self._outputs, self._inputs) for row in rows])

    def _map(self, vector: Array, source: _Basis, target: _Basis) -> Array:
        """Return a vector's image under the map that takes the basis ``source`` to ``target``.

        Any part outside ``source`` extends it, and gets a random image orthogonal to ``target``.
        """
        weights, rest = source.decompose(vector)
        length = np.linalg.norm(rest)
        if source.count < self.size and length > _ROUNDING * np.linalg.norm(vector):
            image = target.decompose(standard_normal(self._rng, self.size, self.is_complex))[1]
            source.add(rest / length)
            target.add(image / np.linalg.norm(image))
            weights = np.append(weights, length)
        return target.combine(weights)


class _LazySvd(Operator):
    """The operator U S Vᴴ, with lazily sampled U and V and given squared singular values."""

    def __init__(self, left: _LazyHaar, eigenvalues: Array, right: _LazyHaar) -> None:
        self._left, self._eigenvalues, self._right = left, eigenvalues, right
        self.shape, self.is_complex = (left.size, right.size), left.is_complex

    @property
    def eigenvalues(self) -> Array:
        return self._eigenvalues

    def _times_singular_values(self, rows: Array, size: int) -> Array:
        """Multiply by the rectangular matrix of singular values."""
        rank = len(self._eigenvalues)
        return np.pad(rows[:, :rank] * np.sqrt(self._eigenvalues), ((0, 0), (0, size - rank)))

    def forward(self, x: Array) -> Array:
        scaled = self._times_singular_values(self._right.adjoint(x), self.shape[0])
        return self._left.forward(scaled)

    def adjoint(self, u: Array) -> Array:
        scaled = self._times_singular_values(self._left.adjoint(u), self.shape[1])
        return self._right.forward(scaled)

    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        padded = np.pad(self._eigenvalues, (0, self.shape[0] - len(self._eigenvalues)))
        solved = self._left.adjoint(residual) / (vx * padded + vw)
        scaled = self._times_singular_values(solved, self.shape[1])
        return self._left.forward(solved), self._right.forward(scaled)
