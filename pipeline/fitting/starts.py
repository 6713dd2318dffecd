"""Where a run of VAMP starts: how large it takes A x to be, and which rows to be outliers.

With a learned noise the loop has several fixed points, and the start decides which one it reaches.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.inference.initial import InitialNoise, initial_noise, robust_power
from pipeline.inference.messages import Gaussians

_WINSOR_LIMIT = 1e3  # deviations; a value beyond them is an outlier whatever its size
_DISTINCT_POWER = 30.0  # starts whose powers are closer than this factor reach the same fixed point
_UPPER_QUANTILES = (0.9, 0.98, 1)  # of |y|²: the size of an A x that fills 20%, 4% or a few rows


@dataclass(frozen=True, eq=False)
class Start:
    """All that a run is told besides A and the prior of x."""

    y: Array
    """The measurements, winsorised so that the rounding of a huge one swamps nothing."""
    power: float
    """The power of A x."""
    noise: InitialNoise
    loo: Gaussians | None = None
    """The first message to w, if an earlier fit gives one."""

    @classmethod
    def from_power(cls, y: Array, power: float, may_winsorise: bool) -> Self:
        """Return the start that takes values of up to about this power for signal."""
        y = winsorise(y, _WINSOR_LIMIT * power**0.5) if may_winsorise else y
        noise = initial_noise(power, abs2(y).max())
        return cls(y, power, InitialNoise(noise.weights, noise.variances))

    @classmethod
    def from_fit(
        cls, y: Array, fitted: Array, loo: Gaussians, inlier_var: float, may_winsorise: bool
    ) -> Self:
        """Return the start that takes over the residuals of an earlier fit, whose A x is given.

        The noise has two components around the inliers' variance, and two that reach the outliers.
        """
        var = max(inlier_var, float(np.median(loo.var)) / 10)  # a smaller one cannot be seen
        loo = Gaussians(loo.mean, np.maximum(loo.var, 1e-10 * var))
        if may_winsorise:
            limit = _WINSOR_LIMIT * np.sqrt(var + loo.var)
            loo = Gaussians(winsorise(loo.mean, limit), loo.var)
            y = np.where(np.abs(y - fitted) > limit, fitted + winsorise(y - fitted, limit), y)
        widest = max(200 * var, abs2(loo.mean).max())
        variances = np.array([var / 2, 2 * var, (widest * var) ** 0.5, widest])
        noise = InitialNoise(np.array([0.5, 0.4, 0.05, 0.05]), variances)
        return cls(y, max(float(abs2(fitted).mean()), var), noise, loo)

    @classmethod
    def without_rows(cls, y: Array, rows: Array) -> Self:
        """Return the start that takes these rows for outliers, as missing-value codes are."""
        power = robust_power(y[~rows])
        return cls.from_power(np.where(rows, _WINSOR_LIMIT * power**0.5, y), power, True)

    @classmethod
    def with_gaussian_noise(cls, y: Array, variance: float) -> Self:
        """Return the start that takes no row for an outlier, and the SNR to be at most 60 dB."""
        power = float(abs2(y).mean())
        return cls(y, power, InitialNoise(np.ones(1), np.array([max(variance, 1e-6 * power)])))

    def with_skewed_noise(self, side: float, has_intercept: bool) -> Self:
        """Return this start with a noise component for the quarter of residuals on one side."""
        assert self.loo
        residuals, old = self.loo.mean, self.noise.variances
        is_beyond = side * (residuals - np.median(residuals)) > 0.7 * np.sqrt(old[0] * 2)
        shift = np.median(residuals[~is_beyond]) * has_intercept  # the rest move to the intercept
        means = np.array([0, 0, np.median(residuals[is_beyond]) - shift, 0])
        variances = np.append(old[0] * np.array([0.2, 0.8, 0.8]), old[-1])
        noise = InitialNoise(np.array([0.4, 0.3, 0.25, 0.05]), variances, means)
        return replace(self, noise=noise, loo=Gaussians(residuals - shift, self.loo.var))


def plausible_powers(y: Array) -> list[float]:
    """Return the powers that A x might have, from the median of |y|² upward.

    If A x is itself sparse, as isolated peaks are, the median is the power of the noise.
    """
    found = [robust_power(y)]
    for quantile in np.quantile(abs2(y), _UPPER_QUANTILES, method="lower").tolist():
        if quantile > _DISTINCT_POWER * found[-1]:
            found.append(quantile / 4)
    return found


def winsorise(values: Array, limit: Array | float) -> Array:
    """Return the values with their magnitudes cut down to a limit."""
    size = np.abs(values)
    return np.where(size > limit, values * (limit / np.maximum(size, limit)), values)
