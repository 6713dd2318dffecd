"""What solvers ask of a matrix. Vectors are rows, so that a batch is one product."""

from abc import ABC, abstractmethod

import numpy as np

from pipeline.arrays import Array


class Operator(ABC):
    """An m x n matrix A that knows its own spectrum."""

    shape: tuple[int, int]
    is_complex: bool

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return A x for each row x."""

    @abstractmethod
    def adjoint(self, u: Array) -> Array:
        """Return Aᴴ u for each row u."""

    @property
    @abstractmethod
    def eigenvalues(self) -> Array:
        """The min(m, n) squared singular values."""

    @abstractmethod
    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        """Return u = (vx A Aᴴ + vw I)⁻¹ residual and Aᴴ u, with one vx and vw a row."""

    @property
    def gain(self) -> float:
        """‖A‖²_F / m: the power of A x for entries of x with unit power."""
        return float(self.eigenvalues.sum()) / self.shape[0]

    def rough_forward(self, x: Array, tolerance: Array) -> Array:
        """Return A x, where the entries of each row may be off by that row's tolerance."""
        return self.forward(x)

    def dense(self) -> Array:
        """Return A as an array."""
        return self.adjoint(np.eye(self.shape[0])).conj()
