"""A piecewise polynomial approximation to a continuous distribution's log-density."""

from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.priors import panels

_UNDERFLOW = -690.0  # below this, a logpdf computed as log(pdf) is inexact or −inf
_LOG_ZERO = -1e30  # stands for log 0 inside the support
_MAX_PANELS = 6000  # bounds the calls of logpdf, for a density that never looks smooth
# The interpolation error allowed in the log-density. A logpdf that needs more than _NOISY_PANELS
# is taken to be noisy, as one from numerical integration is, and gets the looser tolerance.
_TOLERANCE, _NOISY_TOLERANCE, _NOISY_PANELS = 1e-8, 1e-4, 400
_ROUNDING = 1e-12  # a relative error of logpdf that no refinement would remove
_MIN_WIDTH = 1e-13  # relative to a panel's position: its nodes are then a few roundings apart
# A panel that had to be narrower than _KINK_WIDTH marks a kink or a jump. Several such panels
# surround each kink, so those within _KINK_SPACING count as one.
_KINK_WIDTH, _KINK_SPACING = 1e-7, 1e-6
_MAX_KINKS = 64  # each adds a panel to every integral
_MIN_CURVATURE = 1e-9  # a tail's relative second difference below this is taken for rounding
_DEGREE = panels.ORDER


class LogDensity:
    """The log-density of z = (v − median) / spread, as adaptively placed polynomials.

    The table costs the same to evaluate however slow the distribution's own ``logpdf`` is, and
    building it finds the kinks and jumps. Where ``logpdf`` underflows, or beyond 1e12 spreads,
    the tail goes on as a parabola through the last good values: exact for exponential and
    Gaussian tails.
    """

    def __init__(self, distribution: Any, median: float, spread: float) -> None:
        from scipy.interpolate import PPoly

        self._distribution, self._median, self._spread = distribution, median, spread
        low_end, high_end = ((float(end) - median) / spread for end in distribution.support())
        first, self.low = self._reliable_limit(low_end)
        last, self.high = self._reliable_limit(high_end)
        powers_of_4 = 4.0 ** np.arange(21)
        knots = np.unique(np.clip(np.concatenate([-powers_of_4, [0], powers_of_4]), first, last))
        low, high, values, kinks = self._refine(knots[:-1], knots[1:])

        # Fitting differences from the first value keeps large, smooth panels accurate.
        coefficients = np.linalg.solve(np.vander(panels.NODES), (values - values[:, :1]).T)
        coefficients[-1] = values[:, 0]
        coefficients /= (high - low) ** np.arange(_DEGREE, -1, -1)[:, None]
        before = self._tail_polynomial(first, first - 1, np.isinf(self.low))
        after = self._tail_polynomial(last, last, np.isinf(self.high))
        self._table = PPoly(
            np.column_stack([before, coefficients, after]), np.r_[first - 1, low, last, last + 1]
        )
        is_distinct = np.diff(kinks, prepend=-np.inf) > _KINK_SPACING
        kinks = kinks[is_distinct][:_MAX_KINKS]
        self.knots = np.unique(np.r_[-powers_of_4[:3], 0, powers_of_4[:3], kinks])
        """Where an integral over this density should be cut."""

    def __call__(self, z: Array) -> Array:
        """Return the log-density at z, from the table."""
        return self._table(z)

    def _logpdf(self, z: Array) -> Array:
        """Return the distribution's own log-density at z, or ``_LOG_ZERO`` if not finite."""
        with np.errstate(all="ignore"):
            values = self._distribution.logpdf(self._median + self._spread * z)
        return np.where(np.isfinite(values), values + np.log(self._spread), _LOG_ZERO)

    def _reliable_limit(self, end: float) -> tuple[float, float]:
        """Return the last z toward one end at which ``logpdf`` is accurate, and the support's end.

        An infinite end is searched by doubling, and then by bisection.
        """
        if np.isfinite(end):
            return end, end
        z = np.sign(end) * np.r_[0, 2 ** np.arange(41.0)]
        values = self._logpdf(z)
        if values[-1] > _LOG_ZERO:
            return float(z[-1]), end
        last = int(np.flatnonzero(values > _UNDERFLOW).max(initial=0))
        good, bad = float(z[last]), float(z[last + 1])
        for _ in range(45):
            middle = (good + bad) / 2
            good, bad = (
                (middle, bad) if self._logpdf(np.array(middle)) > _UNDERFLOW else (good, middle)
            )
        # A density that drops to zero from far above underflow ends there, whatever it declares.
        return good, good if self._logpdf(np.array(good)) > _UNDERFLOW / 2 else end

    def _refine(self, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
        """Halve panels until a polynomial fits each, or until they cannot be halved further.

        Return the panels' low ends, high ends and values at the nodes, and the positions of kinks.
        """
        kept: list[tuple[Array, ...]] = []
        count = 0
        while low.size:
            values = self._logpdf(panels.nodes(low, high))
            size = np.abs(values).max(1)
            tolerance = _TOLERANCE if count < _NOISY_PANELS else _NOISY_TOLERANCE
            smooth = panels.interpolation_error(values) < tolerance + _ROUNDING * size
            magnitude = np.maximum(np.abs(low), abs(self._median) / self._spread)
            count += low.size
            is_narrow = high - low < _MIN_WIDTH * np.maximum(magnitude, 1)
            unresolved = ~smooth & (is_narrow | (count > _MAX_PANELS))
            values[unresolved] = np.median(values[unresolved], axis=1, keepdims=True)
            done = smooth | unresolved
            kept.append((low[done], high[done], values[done]))
            low, high = panels.split(low[~done], high[~done], 2)
        low, high, values = (np.concatenate(part) for part in zip(*kept, strict=True))
        order = np.argsort(low)
        low, high, values = low[order], high[order], values[order]
        return low, high, values, low[high - low < _KINK_WIDTH]

    def _tail_polynomial(self, end: float, origin: float, unbounded: bool) -> Array:
        """Return the coefficients, in z − origin, that extend the table past one end.

        The extension is a concave parabola or a line if the support is unbounded, and else log 0.
        """
        coefficients = np.zeros(_DEGREE + 1)
        if not unbounded:
            coefficients[-1] = _LOG_ZERO
            return coefficients
        step = end / 8
        at_end, inner, innermost = self._logpdf(end - step * np.arange(3))
        second_difference = at_end - 2 * inner + innermost
        if not second_difference < -_MIN_CURVATURE * abs(at_end):
            second_difference = 0.0
        slope = (at_end - inner + second_difference / 2) / step
        quadratic, shift = second_difference / 2 / step**2, origin - end
        coefficients[-3:] = (
            quadratic,
            slope + 2 * quadratic * shift,
            at_end + shift * (slope + quadratic * shift),
        )
        return coefficients
