"""Any frozen scipy.stats distribution as a prior."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Array, Shape
from pipeline.errors import InputError
from pipeline.priors import panels
from pipeline.priors.alphabet import Alphabet
from pipeline.priors.base import MIN_LOG_DENSITY, MIN_PROBABILITY, Distribution, Moments, in_blocks
from pipeline.priors.log_density import LogDensity

# A discrete distribution is listed from its _FIRST_QUANTILE on. The denoiser's time grows with
# the points, so one that has more than _MAX_LOST_MASS outside _MAX_POINTS of them is refused.
_MAX_POINTS, _FIRST_QUANTILE, _MAX_LOST_MASS = 10_000, 1e-15, 1e-9
_BLOCK = 1024  # entries integrated at a time, which bounds the memory of their panels
# The first cuts around r, in standard deviations of the Gaussian likelihood.
_MESSAGE_KNOTS = np.array([-12.0, -6, -3, 0, 3, 6, 12])
_TOLERANCE = 1e-4  # of interpolation; the integrals are some hundred times better
_ROUNDING = 1e-14  # relative errors and panel widths below this cannot be refined away
_MAX_DEPTH = 32  # quarterings of a panel: 4^32 is more than double precision resolves
_MAX_VARIANCE_WEIGHT = 1e6  # caps the extra accuracy, and so the work, asked of a wide panel


@dataclass(frozen=True)
class ScipyPrior(Distribution):
    """A prior from a frozen distribution such as ``scipy.stats.t(3)``, continuous or discrete.

    ``solve`` and the sweeps wrap one by themselves. The denoiser is adaptive quadrature.

    Example:
        >>> from scipy import stats
        >>> ScipyPrior(stats.norm(scale=1)).denoise(np.array([4.0]), var=1)[0].round(3)
        array([2.])
    """

    distribution: Any

    def __post_init__(self) -> None:
        if not is_scipy(self.distribution):
            raise InputError(f"{self.distribution!r} is not a scipy.stats distribution.")
        try:
            ends = np.asarray(self.distribution.support(), float)
        except TypeError as error:
            raise InputError(
                "Freeze the scipy.stats distribution with its parameters, as in scipy.stats.t(3)."
            ) from error
        if ends.shape != (2,) or np.isnan(ends).any():
            raise InputError(f"{self} needs one valid number for each of its parameters.")

    def __repr__(self) -> str:
        frozen = self.distribution
        arguments = [repr(value) for value in getattr(frozen, "args", ())]
        arguments += [f"{key}={value!r}" for key, value in getattr(frozen, "kwds", {}).items()]
        return f"scipy.stats.{getattr(frozen, 'dist', frozen).name}({', '.join(arguments)})"

    @cached_property
    def _quartiles(self) -> Array:
        """The lower quartile, the median and the upper quartile."""
        return self.distribution.ppf([0.25, 0.5, 0.75])

    @property
    def scale(self) -> float:
        """Half the interquartile range, which for a Cauchy distribution is its scale."""
        return float(self._quartiles[2] - self._quartiles[0]) / 2

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        return np.asarray(self.distribution.rvs(size=shape, random_state=rng), float)

    def moments(self) -> Moments:
        return self._moments

    @cached_property
    def _moments(self) -> Moments:
        """The mean and variance or, if the variance is not finite, the median and infinity."""
        mean, variance = map(float, self.distribution.stats(moments="mv"))
        if math.isfinite(variance):
            return Moments(mean, variance)
        return Moments(float(self._quartiles[1]), math.inf)

    @cached_property
    def _alphabet(self) -> Alphabet:
        """A discrete distribution as an ``Alphabet`` of its values."""
        declared = getattr(getattr(self.distribution, "dist", self.distribution), "xk", None)
        if declared is None:
            first = self.distribution.ppf(_FIRST_QUANTILE)
            points = first + np.arange(_MAX_POINTS)
        else:
            points = declared + (self.distribution.support()[0] - declared.min())
        probabilities = self.distribution.pmf(points)
        if probabilities.sum() < 1 - _MAX_LOST_MASS:
            raise InputError(
                f"{self} spreads over more than {_MAX_POINTS} values."
                " Use a continuous distribution, or fit_mixture on its samples."
            )
        kept = probabilities > MIN_PROBABILITY
        return Alphabet(points[kept].tolist(), probabilities[kept].tolist())

    @cached_property
    def _density(self) -> LogDensity:
        """A continuous distribution's log-density, tabulated on first use."""
        return LogDensity(self.distribution, float(self._quartiles[1]), self.scale)

    def _logpdf(self, w: Array) -> Array:
        if hasattr(self.distribution, "pmf"):
            return super()._logpdf(w)
        z, density = (w - self._quartiles[1]) / self.scale, self._density
        is_outside = (z < density.low) | (z > density.high)
        return np.where(is_outside, -np.inf, density(z) - math.log(self.scale))

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        if hasattr(self.distribution, "pmf"):
            return self._alphabet.denoise(r, var)
        return in_blocks(self._integrate, r, var, _BLOCK)

    def _integrate(self, r: Array, var: Array) -> tuple[Array, Array]:
        """Return the posterior mean and variance, integrating in standardised units."""
        median = self._quartiles[1]
        t = np.broadcast_to(var / self.scale**2, r.shape).ravel()
        mean, variance = _posterior_moments(self._density, (r.ravel() - median) / self.scale, t)
        mean, variance = mean.reshape(r.shape), variance.reshape(r.shape)
        return median + self.scale * mean, self.scale**2 * variance


def is_scipy(candidate: Any) -> bool:
    """Return whether an object is a univariate scipy.stats distribution."""
    return all(hasattr(candidate, name) for name in ("rvs", "ppf", "support", "stats"))


def _posterior_moments(density: LogDensity, r: Array, t: Array) -> tuple[Array, Array]:
    """Return the mean and variance of z under density(z) N(r; z, t), for each entry of r and t.

    The method is adaptive Clenshaw-Curtis quadrature, for all entries at once. Panels start at the
    knots of both factors, and are quartered while their error is a noticeable share of their
    entry's integral. The nodes include a panel's ends, so refinement also finds a narrow peak that
    lies between the modes of the two factors.
    """
    centre = np.clip(r, density.low, density.high)
    steps = np.sqrt(t)[:, None] * _MESSAGE_KNOTS
    fixed = np.broadcast_to(density.knots, (r.size, density.knots.size))
    knots = np.hstack([centre[:, None] + steps, fixed, fixed[:, [0, -1]] + steps[:, [0, -1]]])
    knots = np.sort(np.clip(knots, density.low, density.high), axis=1)
    entry, column = np.nonzero(knots[:, 1:] > knots[:, :-1])
    low, high = knots[entry, column], knots[entry, column + 1]

    log_mass = np.full(r.size, -np.inf)  # of the finished panels
    finished = []
    for depth in range(_MAX_DEPTH + 1):
        z = panels.nodes(low, high)
        z[:, -1] = np.nextafter(high, low)  # the table is continuous from the right
        offset = z - centre[entry, None]
        logs = density(z) - offset * (offset / 2 + (centre - r)[entry, None]) / t[entry, None]
        top = logs.max(1)
        values = np.exp(np.maximum(logs - top[:, None], MIN_LOG_DENSITY))
        width, area = high - low, values @ panels.WEIGHTS

        peak = log_mass.copy()
        np.maximum.at(peak, entry, top)
        mass = np.exp(log_mass - peak)
        weight = width * np.exp(top - peak[entry])
        total = mass + np.bincount(entry, weight * area, r.size)
        # A panel with little mass still adds to the variance if it is wide against the peak.
        variance_weight = 1 + np.minimum(width * width / total[entry] ** 2, _MAX_VARIANCE_WEIGHT)
        error = np.maximum(panels.interpolation_error(values) - _ROUNDING * np.abs(top), 0)
        refine = weight * error * variance_weight > _TOLERANCE * total[entry]
        refine &= (width > _ROUNDING * np.abs(low)) & (depth < _MAX_DEPTH)

        done = ~refine
        mass += np.bincount(entry[done], (weight * area)[done], r.size)
        log_mass = peak + np.log(mass, out=np.full(r.size, -np.inf), where=mass > 0)
        share, z = values[done] * panels.WEIGHTS / area[done, None], z[done]
        mean = np.vecdot(share, z)
        variance = np.vecdot(share, (z - mean[:, None]) ** 2)
        finished.append((entry[done], top[done], (width * area)[done], mean, variance))
        if done.all():
            break
        entry = np.repeat(entry[refine], 4)
        low, high = panels.split(low[refine], high[refine], 4)

    # Combine the panels of each entry by the law of total variance.
    entry, top, area, means, variances = map(np.concatenate, zip(*finished, strict=True))
    np.maximum.at(peak, entry, top)
    share = area * np.exp(top - peak[entry])
    share /= np.bincount(entry, share, r.size)[entry]
    mean = centre + np.bincount(entry, share * (means - centre[entry]), r.size)
    return mean, np.bincount(entry, share * (variances + (means - mean[entry]) ** 2), r.size)
