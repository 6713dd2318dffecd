"""The interfaces through which solvers use a matrix.

Vectors are rows, so that a batch of them takes one matrix product.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from pipeline.arrays import Array
from pipeline.matrices.spectrum import Spectrum, from_eigenvalues


class Linear(ABC):
    """An m x n matrix A that is known by its products, or a stack of such matrices.

    A stack has one matrix for each row of a batch. Its scalar properties are then columns, and its
    vector properties have a row for each matrix.
    """

    shape: tuple[int, int]
    is_complex: bool
    is_stack = False
    count = 1
    """The number of matrices in a stack."""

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
        """Return the stack's matrices at these rows, which may repeat, or else this one matrix."""
        return self


class Operator(Linear):
    """A matrix that also has its spectrum, and can solve the system of VAMP's linear step."""

    allows_single = True
    """Whether a solver may round A to single precision. ``precision=double`` turns this off."""
    structure = "general"
    """What a linear step can exploit in A. ``inference/linear/structured.py`` names that step."""

    @property
    @abstractmethod
    def eigenvalues(self) -> Array:
        """The min(m, n) squared singular values."""

    @abstractmethod
    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        """Return u = (vx A Aᴴ + vw I)⁻¹ residual and Aᴴ u, with one vx and vw a row."""

    @cached_property
    def spectrum(self) -> Spectrum:
        """The eigenvalues as a ``Spectrum``."""
        return from_eigenvalues(self.eigenvalues, *self.shape)

    @property
    def gain(self) -> Any:
        return float(self.eigenvalues.sum()) / self.shape[0]

    def resolution(self, vx: Array, vw: Array) -> Array:
        """Return the diagonal of the LMMSE resolution matrix, vx Aᴴ (vx A Aᴴ + vw I)⁻¹ A.

        That is the factor by which each entry of x is shrunk in its own linear estimate. An A that
        is never formed returns the mean of the diagonal.
        """
        return vx * self.spectrum.linear_step(vx, vw)[0]

    def mixed_forward(self, x: Array, tolerance: Array) -> Array:
        """Return A x, in mixed precision if that keeps each row's entries within its tolerance."""
        return self.forward(x)

    def mixed_resolve(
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
        """A as an array, formed once from products with the identity."""
        return self.adjoint(np.eye(self.shape[0])).conj()

    def _part_of(self, whole: "Operator") -> Self:
        """Give this operator the precision of the stack that it was taken from, and return it."""
        self.allows_single = whole.allows_single
        return self

    def distinct(self) -> tuple[Array, Array]:
        """Return the distinct matrices along a first axis, and the number of each row's matrix."""
        return self.dense().reshape(-1, *self.shape), np.arange(self.count)

    def one(self, row: int) -> "Operator":
        """Return the matrix at one row of a stack. A single matrix returns itself."""
        return self
