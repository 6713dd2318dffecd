"""The mean squared error of A x behind a sensor, as a function of its variance beforehand.

In the large-size limit A x is N(p, t), where the prediction p is itself Gaussian, with the rest of
the power of A x (Rangan 2011). The error is integrated over p for each of the sensor's cells.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.priors import Prior
from pipeline.priors.traits import is_coupled, name_of
from pipeline.sensors.base import Sensor, intervals_of, measured
from pipeline.sensors.intervals import Intervals
from pipeline.sensors.mixture import mixture_of
from pipeline.sensors.posterior import truncate
from pipeline.theory.channel import MIN_ALPHA

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)  # of each panel
_GAUSSIAN_PANELS = np.array([-7, -5, -3.5, -2.2, -1, 0, 1, 2.2, 3.5, 5, 7])  # in deviations
# A cell is integrated by itself if it is wider than this share of the deviation of A x. Narrower
# ones, and exact values, differ so little from their neighbours that a few stand for all.
_WIDE = 1 / 16
_NODES_PER_DECADE, _STENCIL = 5, 6  # of the table over t, and of the quintic that interpolates it
_LAST_NODE = 18 * _NODES_PER_DECADE  # below it, p and an edge differ only by rounding
_IDENTITY_TOLERANCE = 5e-3  # how far α and 1 − α, which are integrated apart, may miss a sum of 1
_NEGLIGIBLE = 1e-200  # added to probabilities that are divided by
_BIN = 0.2  # in log-odds: outcomes on the other axis that say this alike of the noise are merged


class _Axis(NamedTuple):
    """The posterior on one real axis, at [component, node of the integral]."""

    mass: Array
    """The node's weight times its probability under the component."""
    shift: Array
    var: Array


class SensorChannel:
    """Gives α = mmse(t) / t for A x of the given power, seen through a noise and a sensor.

    The noise is scaled by ``factor``, and None stands for no noise.
    """

    def __init__(
        self, sensor: Sensor, noise: Prior | None, factor: float, power: float, is_complex: bool
    ) -> None:
        if is_coupled(noise):
            raise InputError(
                f"There is no theory for {name_of(noise)} behind a sensor, since it couples its"
                " entries. Give its marginal_prior()."
            )
        parts = (np.ones(1), np.zeros(1), np.zeros(1)) if noise is None else mixture_of(noise)[:3]
        weights, variances, means = (each[np.argsort(parts[1])] for each in parts)
        self._axes, self._power, self._weights = 1 + is_complex, power, weights[:, None]
        self._variances = variances * factor**2 / self._axes
        self._means = [factor * means.real, factor * means.imag][
            : 1 + bool(means.any() * is_complex)
        ]
        deviation = math.sqrt(power / self._axes)
        reach = math.sqrt(deviation**2 + self._variances.max()) + factor * np.abs(means).max()
        self._cells, self._counts = _cells(sensor, deviation, reach)
        self._table: dict[int, float] = {}

    @property
    def acts(self) -> bool:
        """Whether the sensor leaves any input inexact."""
        return not self._cells.is_exact.all()

    def odds(self, t: float) -> float:
        """Return α / (1 − α) at the variance t, from a table of its log over log t."""
        if math.isnan(t + self._power):
            return math.nan
        position = max(_NODES_PER_DECADE * math.log10(self._power / t), 0)
        if position > _LAST_NODE:
            last, inner = self._node(_LAST_NODE), self._node(_LAST_NODE - 1)
            return math.exp(last + (last - inner) * (position - _LAST_NODE))
        first = max(math.floor(position) - _STENCIL // 2 + 1, 0)
        values = [self._node(first + k) for k in range(_STENCIL)]
        coefficients = np.linalg.solve(np.vander(np.arange(_STENCIL)), values)
        return math.exp(np.polyval(coefficients, position - first))

    def _node(self, k: int) -> float:
        """Return the table's value at node k, computing it on first use."""
        if k not in self._table:
            with np.errstate(all="ignore"):
                alpha, rest = self._integrate(self._power * 10 ** (-k / _NODES_PER_DECADE))
            is_consistent = abs(alpha + rest - 1) < _IDENTITY_TOLERANCE
            odds = (max(alpha, 0) + MIN_ALPHA) / (rest + MIN_ALPHA)
            self._table[k] = math.log(odds) if is_consistent else math.nan
        return self._table[k]

    def _integrate(self, t: float) -> Array:
        """Return α and 1 − α. With complex data, each axis also tells the other of the noise."""
        own = t / self._axes
        axes = [self._axis(own, means) for means in self._means]
        sums = np.zeros(2)
        for axis, other in zip(axes, axes[::-1], strict=True):
            weights = (self._merged(other.mass) if self._axes == 2 else self._weights).T
            # Means are taken about the likeliest component's, so that their spread cannot cancel.
            likeliest = (self._weights * axis.mass).argmax(0)[None]
            centre = np.take_along_axis(axis.shift, likeliest, 0)
            mass, apart = weights @ axis.mass + _NEGLIGIBLE, axis.shift - centre
            mean = weights @ (axis.mass * apart) / mass
            error = weights @ (axis.mass * (axis.var + apart**2)) - mass * mean**2
            sums += error.sum(), (mass * (mean + centre) ** 2).sum()
        return sums / (own * len(axes))

    def _merged(self, mass: Array) -> Array:
        """Return the joint probabilities of each component and of a few kinds of outcome."""
        joint, ranks = self._weights * mass, np.arange(len(mass))
        odds = (ranks @ joint + _NEGLIGIBLE) / (ranks[::-1] @ joint + _NEGLIGIBLE)
        bins = np.unique(np.round(np.log(odds).clip(-12, 12) / _BIN), return_inverse=True)[1]
        return np.array([np.bincount(bins, each) for each in joint])

    def _axis(self, t: float, means: Array) -> _Axis:
        """Return the posterior at nodes p that crowd around the ends of each cell."""
        spread, total = math.sqrt(max(self._power / self._axes - t, 0)), self._variances + t
        low, high = (each[0, :, None] for each in self._cells)
        if spread:
            near, far = math.sqrt(total[0]), min(math.sqrt(total[-1]), spread)
            steps = near * 2.0 ** np.arange(max(math.log2(far / near), 0) + 4)
            around = (np.r_[-steps, 0, steps] - np.unique(means)[:, None]).ravel()
            fixed = np.tile(spread * _GAUSSIAN_PANELS, (len(low), 1))
            ends = np.hstack([fixed, low + around, high + around]).clip(fixed.min(), fixed.max())
            p, weights = _panels(np.sort(ends))
            weights *= np.exp(-((p / spread) ** 2) / 2) / (spread * math.sqrt(2 * math.pi))
        else:
            p, weights = np.zeros(low.shape), np.ones(low.shape)
        cell, node = np.nonzero(weights)
        r = -p[cell, node] - means[:, None]
        seen = truncate(self._cells.take(cell), r, total[:, None])
        gain = t / seen.total
        mass = np.exp(seen.log_mass) * (weights[cell, node] * self._counts[cell])
        return _Axis(mass, gain * seen.shift, gain * (self._variances[:, None] + t * seen.kept))


def _panels(ends: Array) -> tuple[Array, Array]:
    """Return the nodes and weights of a Gauss-Legendre rule between the ends in each row."""
    half, shape = np.diff(ends)[..., None] / 2, (*ends.shape[:-1], -1)
    return (ends[..., :-1, None] + half * (1 + _NODES)).reshape(shape), (half * _WEIGHTS).reshape(
        shape
    )


def _cells(sensor: Sensor, deviation: float, reach: float) -> tuple[Intervals, Array]:
    """Return some cells of a sensor, and for how many each stands. Exact values count by length.

    ``deviation`` is that of A x, and ``reach`` that of the input under the widest noise.
    """

    def cells_at(u: Array) -> Intervals:
        """Return the cells of these inputs."""
        return intervals_of(sensor, measured(sensor, u))

    tail = 8 * deviation * 1.5 ** np.arange(1, math.log(reach / deviation, 1.5) + 2)
    probes = np.r_[-tail, deviation * np.arange(-8, 8, _WIDE / 2), tail]
    wide = np.unique(np.vstack(cells_at(probes)), axis=1)
    wide = wide[:, wide[1] - wide[0] > _WIDE * deviation]
    if (wide[0, 1:] < wide[1, :-1] - 1e-9 * deviation).any():
        raise InputError(
            f"The cells of {type(sensor).__name__} overlap. Theory needs a sensor that divides the"
            " line in one way for all measurements."
        )
    ends = np.r_[-tail, deviation * np.arange(-8, 9), tail, wide.ravel()]
    u, lengths = _panels(np.unique(ends[np.isfinite(ends)]))
    narrow = np.vstack(cells_at(u))
    widths = narrow[1] - narrow[0]
    is_left = ~((wide[0, :, None] <= u) & (u <= wide[1, :, None])).any(0)
    counts = np.r_[np.ones(wide.shape[1]), (lengths / np.where(widths > 0, widths, 1))[is_left]]
    return Intervals(*np.hstack([wide, narrow[:, is_left]])[:, None]), counts
