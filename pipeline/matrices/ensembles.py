"""Ensembles of dense matrices. All are scaled so that E‖A‖²_F = m."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from pipeline.arrays import Array, standard_normal
from pipeline.errors import check_number
from pipeline.matrices.base import Independent, Normalised, Sampled
from pipeline.matrices.dense import Dense
from pipeline.matrices.factors import Svd
from pipeline.matrices.operator import Operator
from pipeline.matrices.spectrum import Spectrum, from_eigenvalues
from pipeline.matrices.stack import Stack


@dataclass(frozen=True)
class Gaussian(Independent, Sampled):
    """Matrices with independent N(0, 1/n) entries.

    Example:
        >>> A = Gaussian().draw(np.random.default_rng(0), 40, 80, False, False).dense()
        >>> float((80 * A.var()).round(1))
        1.0
    """

    def _sample(self, rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> Array:
        matrix = standard_normal(rng, shape, is_complex)
        matrix *= shape[-1] ** -0.5
        return matrix


@dataclass(frozen=True)
class Rademacher(Independent, Sampled):
    """Matrices with independent entries ±1/√n or, for complex data, (±1 ± i)/√(2n).

    Example:
        >>> A = Rademacher().draw(np.random.default_rng(0), 40, 80, False, False).dense()
        >>> np.unique(A * 80**0.5).round(6)
        array([-1.,  1.])
    """

    def _sample(self, rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> Array:
        signs = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 2**0.5 if is_complex else [1, -1]
        values = np.multiply(signs, shape[-1] ** -0.5)
        return values[rng.integers(len(values), size=shape, dtype=np.int8)]


@dataclass(frozen=True)
class Correlated(Sampled):
    """Matrices with Gaussian entries of variance 1/n, whose rows are AR(1) processes.

    Columns i and j have the correlation ``correlation``^|i − j|.

    Example:
        >>> A = Correlated(0.8).draw(np.random.default_rng(0), 40, 80, False, False).dense()
        >>> float(np.corrcoef(A[:, 1:].flat, A[:, :-1].flat)[0, 1].round(1))
        0.8
    """

    correlation: float = 0.5

    def __post_init__(self) -> None:
        check_number("correlation", self.correlation, above=-1, below=1)

    def gains(self, m: int, n: int, is_complex: bool) -> tuple[float, float]:
        lags = np.arange(1, n)
        return 1.0, 1 + 2 * float((1 - lags / n) @ self.correlation**lags)

    def _sample(self, rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> Array:
        n = shape[-1]
        columns = standard_normal(rng, (n, *shape[:-1]), is_complex)
        columns *= n**-0.5
        innovation = (1 - self.correlation**2) ** 0.5
        for j in range(1, n):
            columns[j] = self.correlation * columns[j - 1] + innovation * columns[j]
        return np.moveaxis(columns, 0, -1)


@dataclass(frozen=True)
class Conditioned(Normalised):
    """Rotationally invariant matrices with a given condition number.

    The singular vectors are Haar-distributed, and the singular values form a geometric series.

    Example:
        >>> A = Conditioned(100).draw(np.random.default_rng(0), 40, 80, False, False).dense()
        >>> float(np.linalg.cond(A).round(6))
        100.0
    """

    condition_number: float = 100.0

    def __post_init__(self) -> None:
        check_number("condition_number", self.condition_number, at_least=1, at_most=1e12)

    def spectrum(self, m: int, n: int) -> Spectrum:
        values = np.geomspace(1, self.condition_number**-2.0, min(m, n))
        return from_eigenvalues(values * m / values.sum(), m, n)

    def numbers(self, m: int, n: int, iterations: int) -> float:
        return 2 * m * n + 3 * min(m, n) ** 2

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        values = np.sqrt(self.spectrum(m, n).values)
        left, right = (_haar(rng, size, len(values), is_complex) for size in (m, n))
        return Dense((left * values) @ right.T, svd=Svd(left, values, right.T))

    def draw_stack(
        self, rng: np.random.Generator, count: int, m: int, n: int, is_complex: bool
    ) -> Operator:
        values, factors = np.sqrt(self.spectrum(m, n).values), []
        for size in (m, n):
            normal = standard_normal(rng, (count, size, len(values)), is_complex)
            basis, triangle = np.linalg.qr(normal)
            factors.append(basis * np.sign(triangle.diagonal(0, 1, 2))[:, None])
        return Stack((factors[0] * values) @ factors[1].mT)


def _haar(rng: np.random.Generator, rows: int, columns: int, is_complex: bool) -> Array:
    """Draw Haar-distributed orthonormal columns, by QR with its signs fixed (Mezzadri, 2007)."""
    normal = standard_normal(rng, (columns, rows), is_complex).T
    basis, triangle = qr(normal, mode="economic", overwrite_a=True, check_finite=False)
    basis *= np.sign(triangle.diagonal())
    return basis
