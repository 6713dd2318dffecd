"""What solvers ask of a matrix. Vectors are rows, so that a batch is one product."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.matrices.spectrum import Spectrum, from_eigenvalues


class Linear(ABC):
    """An m x n matrix A known by its products, or a stack with one such matrix a row.

    What is a number for one matrix is a column for a stack, and a vector is a row each.
    """

    shape: tuple[int, int]
    is_complex: bool
    is_stack = False
    count = 1
    """The rows of a stack."""

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return A x for each row x."""

    @abstractmethod
    def adjoint(self, u: Array) -> Array:
        """Return Aᴴ u for each row u."""

    @property
    @abstractmethod
    def gain(self) -> Any:
        """‖A‖²_F / m: the power of A x for entries of x with unit power."""

    def take(self, rows: Array) -> Any:
        """Return the operator for a batch of these rows, which may repeat."""
        return self


class Operator(Linear):
    """A matrix that also knows its own spectrum."""

    @property
    @abstractmethod
    def eigenvalues(self) -> Array:
        """The min(m, n) squared singular values."""

    @abstractmethod
    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        """Return u = (vx A Aᴴ + vw I)⁻¹ residual and Aᴴ u, with one vx and vw a row."""

    @cached_property
    def spectrum(self) -> Spectrum:
        return from_eigenvalues(self.eigenvalues, *self.shape)

    @property
    def gain(self) -> Any:
        return float(self.eigenvalues.sum()) / self.shape[0]

    def resolution(self, vx: Array, vw: Array) -> Array:
        """Return the share of each entry of x that reaches its own linear estimate.

        That is the diagonal of vx Aᴴ (vx A Aᴴ + vw I)⁻¹ A or, for an A never formed, its mean.
        """
        return vx * self.spectrum.linear_step(vx, vw)[0]

    def rough_forward(self, x: Array, tolerance: Array) -> Array:
        """Return A x, where the entries of each row may be off by that row's tolerance."""
        return self.forward(x)

    def rough_resolve(
        self, residual: Array, vx: Array, vw: Array, scale: Array
    ) -> tuple[Array, Array]:
        """Return ``resolve``, with Aᴴ u times each row's scale and perhaps in single precision."""
        u, back = self.resolve(residual, vx, vw)
        back *= scale
        return u, back

    def dense(self) -> Array:
        """Return A as an array."""
        return self._dense

    @cached_property
    def _dense(self) -> Array:
        return self.adjoint(np.eye(self.shape[0])).conj()

    def one(self, row: int) -> "Operator":
        """Return the matrix of one row."""
        return self
