"""Ensembles of dense matrices. All are scaled so that E‖A‖²_F = m."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg import qr

from pipeline.arrays import Array, standard_normal
from pipeline.errors import check_number
from pipeline.matrices.dense import Dense
from pipeline.matrices.factors import Svd
from pipeline.matrices.operator import Operator
from pipeline.matrices.spectrum import Spectrum, listed, marchenko_pastur


class Ensemble(ABC):
    """A distribution of matrices.

    Example:
        >>> from pipeline.matrices import Rademacher
        >>> ensemble: Ensemble = Rademacher()
        >>> matrix = ensemble.draw(np.random.default_rng(0), 40, 80, is_complex=False, mixed=False)
        >>> matrix.shape, round(ensemble.spectrum(40, 80).gain, 6)
        ((40, 80), 1.0)
    """

    shared: ClassVar[bool] = True
    """Whether one drawn operator serves all the cells of a trial."""

    independent: ClassVar[bool] = False
    """Whether the entries are independent, which GAMP's theory needs."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        """Draw an m x n matrix. ``mixed`` allows single precision where it is safe."""

    def spectrum(self, m: int, n: int) -> Spectrum | None:
        """Return the spectrum for state evolution, or None where that does not apply."""
        return None

    def numbers(self, m: int, n: int, iterations: int) -> float:
        """Return how many doubles a drawn and factorised real matrix takes at its peak."""
        return 1.5 * m * n + 3 * min(m, n) ** 2

    def check(self, m: int, n: int) -> None:  # noqa: B027
        """Refuse a size that this ensemble does not have."""


class Independent(Ensemble):
    """Independent entries with mean 0 and variance 1/n."""

    independent = True

    def spectrum(self, m: int, n: int) -> Spectrum:
        return marchenko_pastur(m, n)


@dataclass(frozen=True)
class Gaussian(Independent):
    """Independent N(0, 1/n) entries.

    Example:
        >>> A = Gaussian().draw(np.random.default_rng(0), 40, 80, False, False).dense()
        >>> float((80 * A.var()).round(1))
        1.0
    """

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        matrix = standard_normal(rng, (m, n), is_complex)
        matrix *= n**-0.5
        return Dense(matrix, mixed)


@dataclass(frozen=True)
class Rademacher(Independent):
    """Independent entries ±1/√n or, for complex data, (±1 ± i)/√(2n).

    Example:
        >>> A = Rademacher().draw(np.random.default_rng(0), 40, 80, False, False).dense()
        >>> np.unique(A * 80**0.5).round(6)
        array([-1.,  1.])
    """

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        signs = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 2**0.5 if is_complex else [1, -1]
        values = np.multiply(signs, n**-0.5)
        return Dense(values[rng.integers(len(values), size=(m, n), dtype=np.int8)], mixed)


@dataclass(frozen=True)
class Correlated(Ensemble):
    """Gaussian entries of variance 1/n. Columns i and j have correlation^|i − j|.

    Example:
        >>> A = Correlated(0.8).draw(np.random.default_rng(0), 40, 80, False, False).dense()
        >>> float(np.corrcoef(A[:, 1:].flat, A[:, :-1].flat)[0, 1].round(1))
        0.8
    """

    correlation: float = 0.5

    def __post_init__(self) -> None:
        check_number("correlation", self.correlation, above=-1, below=1)

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        columns = standard_normal(rng, (n, m), is_complex)
        columns *= n**-0.5
        fresh = (1 - self.correlation**2) ** 0.5
        for j in range(1, n):
            columns[j] = self.correlation * columns[j - 1] + fresh * columns[j]
        return Dense(columns.T, mixed)


@dataclass(frozen=True)
class Conditioned(Ensemble):
    """Haar factors, and singular values in a geometric series with the given max/min.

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
        return listed(values * m / values.sum(), m, n)

    def numbers(self, m: int, n: int, iterations: int) -> float:
        return 2 * m * n + 3 * min(m, n) ** 2

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        values = np.sqrt(self.spectrum(m, n).values)
        left, right = (_haar(rng, size, len(values), is_complex) for size in (m, n))
        return Dense((left * values) @ right.T, svd=Svd(left, values, right.T))


def _haar(rng: np.random.Generator, rows: int, columns: int, is_complex: bool) -> Array:
    """Draw uniformly distributed orthonormal columns."""
    normal = standard_normal(rng, (columns, rows), is_complex).T
    basis, triangle = qr(normal, mode="economic", overwrite_a=True, check_finite=False)
    basis *= np.sign(triangle.diagonal())
    return basis
