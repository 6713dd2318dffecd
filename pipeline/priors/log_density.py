"""A table of a continuous distribution's log-density."""

from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.priors import panels

_UNDERFLOW = -690.0  # below this, a logpdf computed as log(pdf) is inexact or −inf
_LOG_ZERO = -1e30  # stands for log 0 inside the support
_MAX_PANELS = 6000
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
        (first, self.low), (last, self.high) = (
            self._reliable_limit(low_end),
            self._reliable_limit(high_end),
        )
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
        is_distinct = np.diff(kinks, prepend=-np.inf) > 1e-6
        self.knots = np.unique(np.r_[-powers_of_4[:3], 0, powers_of_4[:3], kinks[is_distinct][:64]])
        """Where an integral over this density should be cut."""

    def __call__(self, z: Array) -> Array:
        return self._table(z)

    def _logpdf(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._distribution.logpdf(self._median + self._spread * z)
        return np.where(np.isfinite(values), values + np.log(self._spread), _LOG_ZERO)

    def _reliable_limit(self, end: float) -> tuple[float, float]:
        """Return how far toward one end the distribution's values are good, and the true end."""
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
        """Halve panels until each is smooth. Those that never are mark the kinks."""
        kept: list[tuple[Array, ...]] = []
        count = 0
        while low.size:
            values = self._logpdf(panels.nodes(low, high))
            size = np.abs(values).max(1)
            tolerance = (
                1e-8 if count < 400 else 1e-4
            )  # a logpdf from numerical integration is noisy
            smooth = panels.interpolation_error(values) < tolerance + 1e-12 * size
            magnitude = np.maximum(np.abs(low), abs(self._median) / self._spread)
            count += low.size
            unresolved = ~smooth & (
                (high - low < 1e-13 * np.maximum(magnitude, 1)) | (count > _MAX_PANELS)
            )
            values[unresolved] = np.median(values[unresolved], axis=1, keepdims=True)
            done = smooth | unresolved
            kept.append((low[done], high[done], values[done]))
            low, high = panels.split(low[~done], high[~done], 2)
        low, high, values = (np.concatenate(part) for part in zip(*kept, strict=True))
        order = np.argsort(low)
        low, high, values = low[order], high[order], values[order]
        return low, high, values, low[high - low < 1e-7]

    def _tail_polynomial(self, end: float, origin: float, unbounded: bool) -> Array:
        """Return the polynomial, in z − origin, that carries the table past one end."""
        coefficients = np.zeros(_DEGREE + 1)
        if not unbounded:
            coefficients[-1] = _LOG_ZERO
            return coefficients
        step = end / 8
        at_end, inner, innermost = self._logpdf(end - step * np.arange(3))
        second_difference = at_end - 2 * inner + innermost
        second_difference = second_difference if second_difference < -1e-9 * abs(at_end) else 0.0
        slope, quadratic, shift = (
            (at_end - inner + second_difference / 2) / step,
            second_difference / 2 / step**2,
            origin - end,
        )
        coefficients[-3:] = (
            quadratic,
            slope + 2 * quadratic * shift,
            at_end + shift * (slope + quadratic * shift),
        )
        return coefficients
