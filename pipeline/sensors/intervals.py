"""The intervals that a sensor's inputs are known to lie in."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx, ndtri

from pipeline.arrays import Array

_QUANTILES = (0.16, 0.84)  # one deviation each way, which is clear of most outliers
_LEAST_Z = 0.1  # a lone edge that is nearer than so many deviations to zero shows no scale


def on_axes(values: Array) -> Array:
    """Return values with a new first axis: one entry if they are real, and two parts if complex."""
    return np.stack([values.real, values.imag]) if np.iscomplexobj(values) else values[None]


def from_axes(axes: Array) -> Array:
    """Return the real or complex values whose parts run along the first axis."""
    return axes[0] if len(axes) == 1 else axes[0] + 1j * axes[1]


class Intervals(NamedTuple):
    """The ends of an interval for each measurement, in arrays of the shape (axes, ..., m).

    Real data have one axis, and complex data two. The ends are equal where a value is exact.
    """

    low: Array
    high: Array

    @classmethod
    def joined(cls, parts: Sequence["Intervals"]) -> "Intervals":
        """Return the rows of all the parts, in the shape (axes, rows, m)."""
        shape = len(parts[0].low), -1, parts[0].low.shape[-1]
        sides = zip(*parts, strict=True)
        return cls(*(np.concatenate([each.reshape(shape) for each in side], 1) for side in sides))

    def take(self, *index: Any) -> "Intervals":
        """Return the intervals at an index into the measurements' own axes."""
        return Intervals(self.low[:, *index], self.high[:, *index])

    def less(self, values: Any) -> "Intervals":
        """Return the intervals less real or complex values, which broadcast against them."""
        axes = on_axes(np.broadcast_to(values, self.low.shape[1:]) + from_axes(self._zero))
        return Intervals(self.low - axes, self.high - axes)

    def times(self, factor: Any) -> "Intervals":
        """Return the intervals times positive factors."""
        return Intervals(self.low * factor, self.high * factor)

    @property
    def _zero(self) -> Array:
        """Zero, on each axis."""
        return np.zeros(len(self.low))

    @property
    def is_exact(self) -> Array:
        """Which measurements are known exactly."""
        return (self.low == self.high).all(0)

    @property
    def is_bounded(self) -> Array:
        """Which measurements are not saturated."""
        return np.isfinite(self.high - self.low).all(0)

    @property
    def are_signs(self) -> bool:
        """Whether every input is only known to lie above or below a threshold."""
        return not np.isfinite(self.high - self.low).any()

    @property
    def lone_edge(self) -> float | None:
        """The one threshold that all inputs were compared with, if they show nothing else."""
        if not self.are_signs:
            return None
        edges = np.unique(np.append(self.low, self.high))
        edges = edges[np.isfinite(edges)]
        return float(edges[0]) if len(edges) == 1 else None

    def nearest_zero(self) -> Array:
        """Return the point of each interval that is nearest to zero."""
        return from_axes(np.clip(0, self.low, self.high))

    def stand_ins(self, deviation: float | None = None) -> Array:
        """Return a typical value in each interval, from which a fit can start.

        It is the middle of a bounded one. In any other it is the mean of a Gaussian that is fitted
        to all the intervals. ``deviation`` is that Gaussian's on an axis, if they do not show it.
        """
        centre, spread = self._gaussian(deviation)
        low, high = self
        is_above, is_below = np.isfinite(low), np.isfinite(high)
        edge = np.where(is_above, low, np.where(is_below, high, centre))
        side = 1.0 * is_above - is_below
        distance = np.clip(side * (edge - centre) / spread, -5, 5)  # further ones are outliers
        beyond = (2 / np.pi) ** 0.5 / erfcx(distance * 0.5**0.5) - distance
        width = np.where(is_above & is_below, high - low, 0)
        return from_axes(edge + side * spread * beyond + width / 2)

    def _gaussian(self, deviation: float | None) -> tuple[float, float]:
        """Return the mean and the deviation of a Gaussian through two quantiles of the inputs."""
        low, high = np.sort(self.low, None), np.sort(self.high, None)
        edges = np.unique(np.append(low, high))
        edges = edges[np.isfinite(edges)]
        if not edges.size:
            return 0.0, deviation or 1.0
        below, above = high.searchsorted(edges, "right"), len(low) - low.searchsorted(edges)
        shares = (below + 0.5) / (below + above + 1)
        first, last = (int(np.abs(shares - each).argmin()) for each in _QUANTILES)
        first, last = (0, len(edges) - 1) if first == last else (first, last)
        z = ndtri(shares[[first, last]])
        if z[1] > z[0]:
            deviation = (edges[last] - edges[first]) / (z[1] - z[0])
        elif deviation is None:  # the inputs are then taken to have the mean zero
            deviation = abs(edges[first]) / max(abs(z[0]), _LEAST_Z) or 1.0
        return edges[first] - deviation * z[0], deviation
