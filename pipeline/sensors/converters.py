"""The built-in sensors: a limiter and a quantiser."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError, check_number
from pipeline.sensors.intervals import from_axes, on_axes


@dataclass(frozen=True)
class Clip:
    """Saturates at ``low`` and ``high``, and is exact between them. None means no limit.

    A y at a limit says only that the input was at or beyond it, which is censoring.

    Example:
        >>> Clip(low=0).measure([-2.0, 3.0])
        array([0., 3.])
        >>> Clip(low=0).interval([0.0, 3.0])
        (array([-inf,   3.]), array([0., 3.]))
    """

    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        for name, limit, none in (("low", self.low, -np.inf), ("high", self.high, np.inf)):
            if limit is None or (isinstance(limit, float) and limit == none):
                object.__setattr__(self, name, None)
            else:
                above = self.low if name == "high" else None
                check_number(name, limit, above=above, hint="None means no limit.")
                object.__setattr__(self, name, float(limit))

    def measure(self, u: Any) -> Array:
        """Return the inputs, cut off at the limits. Complex ones are cut on each axis."""
        return from_axes(np.clip(on_axes(np.asarray(u) * 1.0), *self._limits))

    def interval(self, y: Any) -> tuple[Array, Array]:
        """Return the ends of the inputs that give each real y, or NaN beyond the limits.

        A limit counts as reached also by its value in single precision, as files often hold it.
        """
        y, (low, high) = np.asarray(y, float), self._limits
        with np.errstate(over="ignore"):
            stored = np.array([low, high], np.float32).astype(float)
        at_low, at_high = (y == low) | (y == stored[0]), (y == high) | (y == stored[1])
        y = np.select([at_low, at_high, (low < y) & (y < high)], [low, high, y], np.nan)
        return np.where(y == low, -np.inf, y), np.where(y == high, np.inf, y)

    @property
    def _limits(self) -> tuple[float, float]:
        """The two limits, with infinity for none."""
        return -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high


@dataclass(frozen=True)
class Quantiser:
    """Tells only which cell the input lies in. ``Quantiser([0])`` keeps the sign.

    The increasing ``edges`` divide the line into cells, of which the outer two are unbounded. A y
    may be any value within its cell, and an edge belongs to the cell above it.

    Example:
        >>> Quantiser([-1, 0, 1]).measure([-7.0, 0.2])
        array([-1.5,  0.5])
        >>> Quantiser([-1, 0, 1]).interval([-1.5, 0.9])
        (array([-inf,   0.]), array([-1.,  1.]))
    """

    edges: Sequence[float]

    def __post_init__(self) -> None:
        try:
            edges = np.asarray(self.edges)
        except ValueError:
            edges = np.array([])
        if edges.ndim != 1 or edges.dtype.kind not in "iuf":
            edges = np.array([])
        edges = edges.astype(float)
        edges = edges[(edges[:1] == -np.inf).sum() : len(edges) - (edges[-1:] == np.inf).sum()]
        if not (edges.size and np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
            raise InputError(
                f"edges must be a list of finite numbers in increasing order, not {self.edges!r}."
                " Quantiser([0]) keeps the sign."
            )
        object.__setattr__(self, "edges", tuple(edges.tolist()))

    def measure(self, u: Any) -> Array:
        """Return the middle of each input's cell. Complex inputs are quantised on each axis.

        An outer cell counts as being as wide as its neighbour. A lone edge gives edge ± 1.
        """
        steps = np.diff(self.edges) if len(self.edges) > 1 else np.array([2.0])
        ends = np.r_[self.edges[0] - steps[0], self.edges, self.edges[-1] + steps[-1]]
        axes = on_axes(np.asarray(u))
        middles = ((ends[:-1] + ends[1:]) / 2)[self._cell(axes)]
        return from_axes(np.where(np.isnan(axes), np.nan, middles))

    def interval(self, y: Any) -> tuple[Array, Array]:
        """Return the ends of the cell of each real y."""
        cells = self._cell(y)
        return self._ends[cells], self._ends[cells + 1]

    @cached_property
    def _ends(self) -> Array:
        """The edges, between minus and plus infinity."""
        return np.r_[-np.inf, self.edges, np.inf]

    def _cell(self, values: Any) -> Array:
        """Return the number of each value's cell."""
        return np.searchsorted(self._ends[1:-1], values, "right")
