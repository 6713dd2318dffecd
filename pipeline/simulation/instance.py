"""One problem as its user sees it, in a metric or from ``draw_problem``."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pipeline.arrays import Array, check_size, read_only
from pipeline.matrices.operator import Operator
from pipeline.priors import Prior
from pipeline.priors.own import as_given
from pipeline.sensors.base import Sensor
from pipeline.solvers.base import Truth


@dataclass(frozen=True, eq=False)
class Instance:
    """y = A x + w, with the true priors at the problem's scale. A is formed on first use.

    If there is a ``sensor``, y is what it has made of A x + w.
    """

    y: Array
    x: Array
    w: Array
    signal: Prior
    noise: Any
    _form: Callable[[], Array] = field(repr=False)
    sensor: Sensor | None = None

    @cached_property
    def A(self) -> Array:
        """The matrix, as a read-only dense array."""
        return self._form()

    @classmethod
    def of(cls, matrix: Operator, y: Array, truth: Truth) -> "Instance":
        """Return the problem with this matrix, y and truth. Its arrays are read-only."""

        def form() -> Array:
            check_size("A", matrix.shape)
            return read_only(matrix.dense())

        y, x, w = map(read_only, (y, truth.x, truth.w))
        return cls(y, x, w, as_given(truth.signal), truth.noise, form, truth.sensor)
