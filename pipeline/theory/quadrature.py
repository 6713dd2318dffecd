"""A prior's mean squared error in Gaussian noise, from its denoiser alone.

By Tweedie's formula (Efron, 2011), (mean − r) / t is the slope of log p(r). So integrating the
denoiser gives the density that its variance is averaged over. Samples only suggest where to cut the
first panels.
"""

import math

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.priors import Prior, panels
from pipeline.priors.base import MIN_LOG_DENSITY
from pipeline.priors.traits import fixed_samples, width

_TOLERANCE = 1e-5  # a panel's interpolation error, as a share of the whole integral
_MAX_PANELS = 20_000  # bounds the work on a denoiser that never looks smooth, which then gives NaN
_MAX_ATOMS = 256  # point masses that get panels of their own; refinement must find any others
_ROUNDING = 1e-14  # the relative error of a denoiser's mean that no refinement would remove
_MIN_WIDTH = 1e-13  # relative to a panel's position: its nodes are then a few roundings apart
_NEGLIGIBLE_ALPHA = 1e-40  # a smaller α is not refined, since it means exact recovery anyway
# How far α and 1 − α may be from summing to 1. It leaves room for an approximate denoiser, but not
# for one that is no posterior mean, such as a soft threshold.
_IDENTITY_TOLERANCE = 2e-3
_CIRCULAR_TOLERANCE = 1e-8  # the relative asymmetry under rotation that is taken for rounding


class Quadrature:
    """Computes a prior's α = mmse / t and 1 − α = E|mean − r|² / t, by numerical integration.

    Each has its own integral, so that neither loses precision when the other is near 1.
    """

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        samples = fixed_samples(prior)
        self._is_complex = np.iscomplexobj(samples)
        samples = np.sort(np.abs(samples) if self._is_complex else samples)
        values, counts = np.unique(samples, return_counts=True)
        self._atoms = values[counts > 1][:_MAX_ATOMS]
        self._median, self._width = samples[len(samples) // 2], width(prior)
        tail = 4 ** np.arange(7) - 1
        self._knots = np.unique(samples[np.r_[tail, len(samples) // 2, -1 - tail]])

    def __call__(self, t: float) -> tuple[float, float]:
        """Return α and 1 − α at the noise variance t, or NaN if they do not sum to 1.

        They always do for a true posterior. A complex prior must be circular or a finite mixture.
        """
        with np.errstate(all="ignore"):
            components = getattr(self._prior, "components", None)
            if self._is_complex and components is not None and components[2].any():
                alpha, complement = self._integrate_plane(t, *components)
            elif self._is_complex and not self._is_circular(t):
                alpha, complement = math.nan, math.nan
            else:
                alpha, complement = self._integrate_line(t)
        is_consistent = abs(alpha + complement - 1) < _IDENTITY_TOLERANCE
        return (alpha, complement) if is_consistent else (math.nan, math.nan)

    def _is_circular(self, t: float) -> bool:
        """Return whether the denoiser commutes with a rotation of the complex plane."""
        r, rotation = self._knots + t**0.5 + 0j, np.exp(0.7j)
        mean, rotated = self._prior.denoise(r, t)[0], self._prior.denoise(r * rotation, t)[0]
        return bool(np.all(np.abs(rotated - mean * rotation) < _CIRCULAR_TOLERANCE * np.abs(r)))

    def _integrate_plane(
        self, t: float, weights: Array, variances: Array, means: Array
    ) -> tuple[float, float]:
        """Return α and 1 − α for a complex mixture, by a trapezoid rule around each component."""
        axis = np.linspace(-4.8, 4.8, 49)
        grid = (axis[:, None] + 1j * axis).ravel()
        measure = np.outer(weights, np.exp(-abs2(grid)))
        r = means[:, None] + np.sqrt(variances + t)[:, None] * grid
        mean, var = self._prior.denoise(r, t)
        total = measure.sum() * t
        return (measure * var).sum() / total, (measure * abs2(mean - r)).sum() / total

    def _integrate_line(self, t: float) -> tuple[float, float]:
        """Return α and 1 − α by adaptive quadrature over r or, for a circular prior, over |r|."""
        edges = self._first_edges(t)
        low, high = edges[:-1], edges[1:]
        shift, var = self._denoise(low, high, t)
        while len(low) < _MAX_PANELS:
            r, length = panels.nodes(low, high), high - low
            slope = shift * ((2 if self._is_complex else 1) / t)
            density = _exp_integral(slope * length[:, None]) * (r if self._is_complex else 1)
            terms = [density, density * var / t, density * shift**2 / t]
            mass, alpha, complement = (length @ term @ panels.WEIGHTS for term in terms)

            rounding = _ROUNDING * np.abs(r).max(1) / t * length  # in the integral of the slope
            refine = panels.interpolation_error(slope) * length > _TOLERANCE + rounding
            totals = mass, alpha + _NEGLIGIBLE_ALPHA * mass, complement
            for term, total in zip(terms, totals, strict=True):
                error = panels.interpolation_error(term) * length
                refine |= error > (_TOLERANCE + rounding) * total
            refine &= length > _MIN_WIDTH * np.maximum(np.abs(low), t**0.5)
            if not refine.any():
                return alpha / mass, complement / mass

            pieces = panels.split(low[refine], high[refine], 4)
            added = (*pieces, *self._denoise(*pieces, t))
            merged = [
                np.concatenate([old[~refine], new])
                for old, new in zip((low, high, shift, var), added, strict=True)
            ]
            order = np.argsort(merged[0])
            low, high, shift, var = (each[order] for each in merged)
        return math.nan, math.nan

    def _first_edges(self, t: float) -> Array:
        """Return the first panels' edges: at quantiles, around point masses and in the tails."""
        sigma, first, last = t**0.5, self._knots[0], self._knots[-1]
        around = np.r_[first, self._atoms, last][:, None] + sigma * np.array([-9, -4, 0, 4, 9])
        beyond = (last - first + 10 * sigma) * 4.0 ** np.arange(6)
        edges = np.r_[self._knots, around.ravel(), first - beyond, last + beyond]
        # Far out in a heavy tail, mean − r is mostly rounding.
        max_distance = max(1e6 * sigma, 300 * self._width)
        lowest = 0 if self._is_complex else self._median - max_distance
        return np.unique(np.clip(edges, lowest, self._median + max_distance))

    def _denoise(self, low: Array, high: Array, t: float) -> tuple[Array, Array]:
        """Return mean − r and the posterior variance, at the nodes r of each panel."""
        r = panels.nodes(low, high)
        mean, var = self._prior.denoise(r + 0j if self._is_complex else r, np.full((1, 1), t))
        return mean.real - r, np.broadcast_to(var, r.shape)


def _exp_integral(steps: Array) -> Array:
    """Return exp of the running integral over consecutive panels, scaled to a peak of 1."""
    within = steps @ panels.ANTIDERIVATIVE
    rises = within[:, -1]
    # Summing outward from the peak keeps the tails' huge values from swamping it.
    peak = int(np.argmax(np.cumsum(rises) - rises))
    left, right = -np.cumsum(rises[:peak][::-1])[::-1], np.cumsum(rises[peak:]) - rises[peak:]
    logs = np.r_[left, right][:, None] + within
    return np.exp(np.maximum(logs - logs.max(), MIN_LOG_DENSITY))
