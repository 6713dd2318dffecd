"""A user's operator or sparse matrix, which is only ever multiplied with vectors."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pipeline.arrays import Array, abs2, random_signs
from pipeline.errors import InputError
from pipeline.matrices.operator import Linear

_PROBES = 24  # products behind an operator's column norms, which are then right to 15%
_SPARSE = 0.2  # with a smaller share of non-zeros, a sparse product is the quicker
_MISMATCH = 1e-4  # the most between the two sides of the dot-product test; single precision passes


class AdjointError(InputError):
    """An operator cannot be used without forming it."""


class MatrixFree(Linear):
    """A matrix that is known by its products, and is never formed as a dense array."""

    squares: "MatrixFree | None" = None
    """The matrix of |entry|², where the entries are known."""

    @cached_property
    def column_powers(self) -> Array:
        """The squared norms of the columns: exact, or for an operator Hutchinson's estimate."""
        m = self.shape[0]
        if self.squares:
            return self.squares.adjoint(np.ones((1, m)))[0]
        rng = np.random.default_rng(0)
        probes = (random_signs(rng, (1, m), self.is_complex) for _ in range(_PROBES))
        return sum(abs2(self.adjoint(each)[0]) for each in probes) / _PROBES  # type: ignore[return-value]

    def __matmul__(self, x: Array) -> Array:
        """Return A x for a vector, or for each column of an array."""
        return self.forward(x[None])[0] if x.ndim == 1 else self.forward(x.T).T

    def rescaled(self, rows: Array, left: Array, right: Array) -> "MatrixFree":
        """Return some rows, with factors on them and on the columns.

        A factor past the last column adds a column of ones.
        """
        return _Rescaled(self, rows, left, right)

    def centred(self, means: Array) -> tuple["MatrixFree", Array]:
        """Return the matrix with these means taken off its columns, and those that were taken."""
        return _Centred(self, means), means

    @cached_property
    def gain(self) -> float:
        return float(self.column_powers.sum()) / self.shape[0]

    @cached_property
    def row_gains(self) -> Array:
        """The squared norms of the rows, kept above zero or, for an operator, their mean."""
        if self.squares:
            return self.squares.forward(np.ones((1, self.shape[1]))) + 1e-12 * self.gain
        return np.full((1, self.shape[0]), self.gain)


class Explicit(MatrixFree):
    """A matrix whose entries are known: a scipy.sparse matrix, or an array."""

    def __init__(self, matrix: Any, is_complex: bool) -> None:
        self.matrix, self.shape, self.is_complex = matrix, matrix.shape, is_complex

    @classmethod
    def of_array(cls, array: Array, weights: Array | None) -> "Explicit":
        """Return an array, with zeros in its rows of weight 0, and as a sparse matrix if it is."""
        array = array if weights is None else np.where(weights[:, None] > 0, array, 0)
        is_sparse = np.count_nonzero(array) < _SPARSE * array.size
        return cls(sparse.csr_array(array) if is_sparse else array, np.iscomplexobj(array))

    @cached_property
    def squares(self) -> MatrixFree:  # type: ignore[override]
        own = self.matrix
        if not sparse.issparse(own):
            return Explicit(abs2(own), False)
        return Explicit(type(own)((abs2(own.data), own.indices, own.indptr), own.shape), False)

    def rescaled(self, rows: Array, left: Array, right: Array) -> MatrixFree:
        own = self.matrix
        if not sparse.issparse(own):
            return super().rescaled(rows, left, right)
        own = own[rows] if len(rows) < own.shape[0] else own
        if len(right) > own.shape[1]:
            own = sparse.hstack([own, sparse.csr_array(np.ones((len(rows), 1)))], format="csr")
        factors = right[own.indices]
        if (left != 1).any():
            factors *= np.repeat(left, np.diff(own.indptr))
        values = np.multiply(factors, own.data, out=None if np.iscomplexobj(own) else factors)
        return Explicit(
            sparse.csr_array((values, own.indices, own.indptr), own.shape), self.is_complex
        )

    def centred(self, means: Array) -> tuple[MatrixFree, Array]:
        """Centre the columns that are at least half full, which at most doubles the non-zeros.

        No other column can be much like a constant: its mean is at most its standard deviation.
        """
        own, means = self.matrix, np.where(2 * self.counts >= self.shape[0], means, 0)
        if sparse.issparse(own):
            own = own - sparse.csr_array(np.ones((self.shape[0], 1))) @ sparse.csr_array(
                means[None]
            )
        else:
            own = own - means
        return Explicit(own, self.is_complex), means

    @property
    def counts(self) -> Array:
        """The non-zeros in each column."""
        if sparse.issparse(self.matrix):
            return np.bincount(self.matrix.indices, minlength=self.shape[1])
        return np.count_nonzero(self.matrix, axis=0)

    def forward(self, x: Array) -> Array:
        return _by_parts(self.matrix, x)

    def adjoint(self, u: Array) -> Array:
        return _by_parts(self._transposed, u.conj()).conj()

    @cached_property
    def _transposed(self) -> Any:
        """A view of the transpose, which SciPy takes longer to make than a small product."""
        return self.matrix.T


def _by_parts(matrix: Any, rows: Array) -> Array:
    """Return matrix @ row for each row, with real and imaginary parts apart if A is real.

    SciPy is quickest with one vector, and would copy a real matrix for a complex one.
    """
    if np.iscomplexobj(rows) and not np.iscomplexobj(matrix):
        return _by_parts(matrix, rows.real) + 1j * _by_parts(matrix, rows.imag)
    return np.array([matrix @ row for row in rows])


class UserOperator(MatrixFree):
    """A SciPy or PyLops operator. It gets copies, and all that it returns is checked."""

    def __init__(self, operator: Any) -> None:
        self._operator, self.shape = operator, tuple(map(int, operator.shape))  # type: ignore[assignment]
        probe = random_signs(np.random.default_rng(0), self.shape[1], False)
        self._takes_complex = np.dtype(getattr(operator, "dtype", None)).kind == "c"
        self._takes_complex |= np.iscomplexobj(self._call("matvec", probe, self.shape[0]))
        self.is_complex = self._takes_complex

    def forward(self, x: Array) -> Array:
        return np.array([self._apply("matvec", row, self.shape[0]) for row in x])

    def adjoint(self, u: Array) -> Array:
        return np.array([self._apply("rmatvec", row, self.shape[1]) for row in u])

    def check_adjoint(self) -> None:
        """Compare ⟨u, A x⟩ with ⟨Aᴴ u, x⟩, for a random x and a u that is partly A x."""
        rng, (m, n) = np.random.default_rng(1), self.shape
        x = random_signs(rng, (1, n), self.is_complex)
        image = self.forward(x)
        u = image + abs2(image).mean() ** 0.5 * random_signs(rng, (1, m), self.is_complex)
        if not hasattr(self._operator, "rmatvec"):
            raise AdjointError("A has no adjoint. Give the operator an rmatvec.")
        try:
            back = self.adjoint(u)
        except (NotImplementedError, AttributeError) as error:  # as SciPy and PyLops raise
            raise AdjointError(f"A has no adjoint ({error}). Give it an rmatvec.") from error
        left, right = np.vdot(u, image), np.vdot(back, x)
        if abs(left - right) > _MISMATCH * abs2(image).sum():
            raise AdjointError(
                f"The adjoint of A is wrong: <u, A x> is {left:.6g}, but <A.H u, x> is {right:.6g}."
                " Make rmatvec the conjugate transpose of matvec, with the same scale and edges."
            )

    def _apply(self, name: str, vector: Array, size: int) -> Array:
        """Call matvec or rmatvec, on each part of a complex vector if the operator is real."""
        if np.iscomplexobj(vector) and not self._takes_complex:
            return self._call(name, vector.real, size) + 1j * self._call(name, vector.imag, size)
        return self._call(name, vector, size)

    def _call(self, name: str, vector: Array, size: int) -> Array:
        """Call the operator on a copy of the vector, and check the length and values it returns."""
        given = vector.astype(complex if self._takes_complex else float)
        result = np.ravel(getattr(self._operator, name)(given))
        if len(result) != size:
            raise InputError(f"A.{name} returned {len(result)} values, but A's shape needs {size}.")
        if not np.isfinite(result).all() and np.abs(vector).max() < 1e30:
            raise InputError(
                f"A.{name} returned NaN or infinity for a finite vector, first at"
                f" [{np.isfinite(result).argmin()}]. Mend the operator."
            )
        return result.astype(np.result_type(result, given))


class _Centred(MatrixFree):
    """Another matrix less the means of its columns, as a correction of rank one to each product."""

    def __init__(self, inner: MatrixFree, means: Array) -> None:
        self._inner, self._means = inner, means
        self.shape, self.is_complex = inner.shape, inner.is_complex

    def forward(self, x: Array) -> Array:
        return self._inner.forward(x) - (x @ self._means)[:, None]

    def adjoint(self, u: Array) -> Array:
        return self._inner.adjoint(u) - np.outer(u.sum(1), self._means.conj())


class _Rescaled(MatrixFree):
    """Some rows of another matrix, with factors on both sides, and perhaps a column of ones."""

    def __init__(self, inner: MatrixFree, rows: Array, left: Array, right: Array) -> None:
        self._inner, self._rows, self._left, self._right = inner, rows, left, right
        self.shape, self.is_complex = (len(rows), len(right)), inner.is_complex

    @cached_property
    def squares(self) -> MatrixFree | None:  # type: ignore[override]
        inner = self._inner.squares
        return inner and _Rescaled(inner, self._rows, self._left**2, self._right**2)

    def forward(self, x: Array) -> Array:
        x, (m, n) = x * self._right, self._inner.shape
        product = self._inner.forward(x[:, :n])
        if len(self._rows) < m:
            product = product[:, self._rows]
        return (product + x[:, n:] if n < self.shape[1] else product) * self._left

    def adjoint(self, u: Array) -> Array:
        whole = u = u * self._left
        m, n = self._inner.shape
        if len(self._rows) < m:
            whole = np.zeros((len(u), m), u.dtype)
            whole[:, self._rows] = u
        back = self._inner.adjoint(whole)
        return (np.c_[back, u.sum(1)] if n < self.shape[1] else back) * self._right
