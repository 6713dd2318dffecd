"""Ensembles of a user's own matrices, from a file or from a function that draws one."""

import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pipeline.arrays import Array, abs2
from pipeline.errors import InputError, check_number
from pipeline.files.config_arrays import read_named
from pipeline.matrices.base import Ensemble
from pipeline.matrices.dense import Dense
from pipeline.matrices.operator import Operator
from pipeline.matrices.stack import MAX_STACKED_ENTRIES, Stack

_FACTORISING = threading.Lock()  # a worker's threads share a matrix, and only one factorises it


class File(Ensemble):
    """The matrix in a file, or a stack of them that problems take in turn. It is not rescaled.

    Args:
        path: FILE or FILE:NAME, in any format of ``vampbench solve``.
        axis: The axis along which a stack's matrices lie: by default the first, or the last of a
            .mat file.
        decimal: "point" or "comma", where a text file leaves that open.
        index: Whether a first column that counts 1, 2, 3 is an index.
        header: Whether a first row of numbers is a header.
        shuffle: Whether a sweep takes a stack in an order that is drawn from its seed.

    Example:
        >>> np.save("channels.npy", np.random.default_rng(0).standard_normal((100, 8, 4)))
        >>> File("channels.npy").shape
        (8, 4)
    """

    def __init__(
        self,
        path: str | None = None,
        axis: int | None = None,
        decimal: str | None = None,
        index: bool | None = None,
        header: bool | None = None,
        shuffle: bool = False,
    ) -> None:
        if not isinstance(shuffle, bool):
            raise InputError(f"shuffle must be true or false, not {shuffle!r}.")
        values, self.fingerprint = read_named("A", path, decimal, index, header)
        if values.ndim not in (2, 3):
            raise InputError(
                f"{path} has the shape {values.shape}. Save a matrix, or a stack of matrices."
            )
        if axis is None:
            axis = -1 if re.search(r"\.mat(:|$)", str(path), re.IGNORECASE) else 0
        check_number("axis", axis, at_least=-3, at_most=2, whole=True)
        stack = np.moveaxis(values, axis, 0) if values.ndim == 3 else values[None]
        self._path, self._values = path, np.ascontiguousarray(stack)
        if not (is_used := self._values.any((1, 2))).all():
            raise InputError(f"Matrix {is_used.argmin()} of {path} is all zeros. Remove it.")
        self.count, self.shape = len(stack), stack.shape[1:]
        self.is_complex = np.iscomplexobj(stack)
        self.shuffle, self._order = shuffle, np.arange(self.count)
        self._operators: dict[tuple[bool, bool], Operator] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Pickle without the cached factorisations, which each worker makes for itself."""
        return vars(self) | {"_operators": {}}

    @property
    def is_fixed(self) -> bool:
        return self.count == 1

    @property
    def zero_column_share(self) -> float:
        """The share of the matrices' columns that are all zeros."""
        return float((~self._values.any(1)).mean())

    def draw_order(self, seed: int) -> None:
        """With ``shuffle``, draw from a sweep's seed the order in which problems take the stack."""
        if self.shuffle:
            self._order = np.random.default_rng(seed).permutation(self.count)

    def check(self, m: int, n: int) -> None:
        if (m, n) != self.shape:
            along = " Or choose the axis of its stack with matrix.axis=." * (self.count > 1)
            raise InputError(
                f"{self._path} holds {self.shape[0]} x {self.shape[1]} matrices, but m={m} and"
                f" n={n}. Leave both out, or set m=null n=null to overrule an experiment.{along}"
            )

    def numbers(self, m: int, n: int, iterations: int) -> float:
        return super().numbers(m, n, iterations) + (1.5 if self.is_fixed else 4) * self._values.size

    def gains(self, m: int, n: int, is_complex: bool) -> tuple[float, float]:
        flat = self._values.ravel()
        return np.vdot(flat, flat).real / (self.count * m), abs2(self._values.sum(2)).mean()

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        return self.stored(int(rng.integers(self.count)), 1, is_complex, mixed).one(0)

    def stored(self, first: int, count: int, is_complex: bool, mixed: bool) -> Operator:
        is_small = self._values[0].size <= MAX_STACKED_ENTRIES
        numbers = self._order[(first + np.arange(count)) % self.count]
        if not (is_small or self.is_fixed):
            return Dense(_as_field(self._values[numbers[0]], is_complex), mixed)
        with _FACTORISING:
            if (key := (is_complex, mixed)) not in self._operators:
                values = _as_field(self._values, is_complex)
                self._operators[key] = Stack(values) if is_small else Dense(values[0], mixed)
                self._operators[key].eigenvalues  # noqa: B018 (this factorises it)
        return self._operators[key].take(numbers)

    def join(self, parts: Sequence[Any]) -> Operator:
        return Stack.joined(parts) if parts[0].is_stack else parts[0]


@dataclass(frozen=True)
class Function(Ensemble):
    """The ensemble of the matrices that a callable (rng, m, n) -> array draws."""

    function: Callable[..., Any]

    def sample(self, rng: np.random.Generator, m: int, n: int) -> Array:
        """Call the function, check its result, and return a copy of it in floating point."""
        drawn = self.function(rng, m, n)
        values = drawn.toarray() if sparse.issparse(drawn) else np.asarray(drawn)
        if values.shape != (m, n) or values.dtype.kind not in "biufc":
            raise InputError(
                f"A matrix function must return {m} x {n} numbers, not {values.dtype} values of"
                f" shape {values.shape}."
            )
        if not np.isfinite(values).all():
            raise InputError("The matrix function returned NaN or infinity. Mend it.")
        return values.astype(np.result_type(values, float))  # a copy: it may be a work array

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        return Dense(_as_field(self.sample(rng, m, n), is_complex), mixed)


def _as_field(values: Array, is_complex: bool) -> Array:
    """Return an array as complex or real doubles, with no copy if it already is."""
    return values.astype(complex if is_complex else float, casting="safe", copy=False)
