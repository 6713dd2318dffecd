"""Where a run starts: a view of how large A x is, and of which measurements are outliers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.inference.initial import InitialNoise, initial_noise, typical_power
from pipeline.inference.messages import Gaussians

_REACH = 1e3  # a value is cut off at this many deviations, where it has no say in any case
_APART = 30.0  # levels of power that are closer than this factor lead to the same place


@dataclass(frozen=True, eq=False)
class Start:
    """All that a run is told besides A and its priors."""

    y: Array
    """The measurements, with wild values cut down so that their rounding swamps nothing."""
    power: float
    """Of A x."""
    noise: InitialNoise
    loo: Gaussians | None = None

    @classmethod
    def at_level(cls, y: Array, power: float, may_winsorise: bool) -> Self:
        """Take values of up to about this power to be signal."""
        y = _cut(y, _REACH * power**0.5) if may_winsorise else y
        guess = initial_noise(power, abs2(y).max())
        return cls(y, power, InitialNoise(guess.weights, guess.variances))

    @classmethod
    def after(
        cls, y: Array, fitted: Array, loo: Gaussians, inlier_var: float, may_winsorise: bool
    ) -> Self:
        """Take over the view of an earlier fit, whose A x is ``fitted``."""
        inlier_var = max(inlier_var, float(np.median(loo.var)) / 10)
        loo = Gaussians(loo.mean, np.maximum(loo.var, 1e-10 * inlier_var))
        if may_winsorise:
            limit = _REACH * np.sqrt(inlier_var + loo.var)
            loo = Gaussians(_cut(loo.mean, limit), loo.var)
            y = np.where(np.abs(y - fitted) > limit, fitted + _cut(y - fitted, limit), y)
        widest = max(200 * inlier_var, abs2(loo.mean).max())
        variances = np.array([inlier_var / 2, 2 * inlier_var, (widest * inlier_var) ** 0.5, widest])
        noise = InitialNoise(np.array([0.5, 0.4, 0.05, 0.05]), variances)
        return cls(y, max(float(abs2(fitted).mean()), inlier_var), noise, loo)

    @classmethod
    def without(cls, y: Array, rows: Array) -> Self:
        """Take these rows to be outliers whatever they hold, as missing-value codes are."""
        power = typical_power(y[~rows])
        return cls.at_level(np.where(rows, _REACH * power**0.5, y), power, True)

    def skewed(self, side: float, has_intercept: bool) -> Self:
        """Take the residuals on one side to be a group of their own, and the rest the bulk."""
        assert self.loo
        residuals, variances = self.loo.mean, self.noise.variances
        middle, spread = np.median(residuals), np.sqrt(variances[0] * 2)
        beyond = side * (residuals - middle) > 0.7 * spread
        bulk = np.median(residuals[~beyond]) * has_intercept
        means = np.array([0, 0, np.median(residuals[beyond]) - bulk, 0])
        noise = InitialNoise(
            np.array([0.4, 0.3, 0.25, 0.05]),
            np.append(variances[0] * np.array([0.2, 0.8, 0.8]), variances[-1]),
            means,
        )
        return replace(self, noise=noise, loo=Gaussians(residuals - bulk, self.loo.var))


def levels(y: Array) -> list[float]:
    """Return the powers that A x might have. If it is sparse, the median of |y| is the noise."""
    found = [typical_power(y)]
    for level in np.quantile(abs2(y), [0.9, 0.98, 1], method="lower").tolist():
        if level > _APART * found[-1]:
            found.append(level / 4)
    return found


def _cut(values: Array, limit: Array | float) -> Array:
    size = np.abs(values)
    return np.where(size > limit, values * (limit / np.maximum(size, limit)), values)
