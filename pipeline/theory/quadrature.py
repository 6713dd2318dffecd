"""A prior's mean squared error in Gaussian noise, from its denoiser alone.

By Tweedie's formula (mean − r) / t is the slope of log p(r), so integrating the denoiser gives
the density that its variance is averaged over. Samples only suggest where to cut the first panels.
"""

import math

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.priors import Prior, panels
from pipeline.priors.traits import probe, width

_TOLERANCE = 1e-5
_MAX_PANELS = 20_000


class Quadrature:
    """Computes α = mmse / t and 1 − α = E|mean − r|² / t, each free of cancellation."""

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        samples = probe(prior)
        self._is_complex = np.iscomplexobj(samples)
        samples = np.sort(np.abs(samples) if self._is_complex else samples)
        values, counts = np.unique(samples, return_counts=True)
        self._atoms = values[counts > 1][:256]
        self._median, self._width = samples[len(samples) // 2], width(prior)
        tail = 4 ** np.arange(7) - 1
        self._knots = np.unique(samples[np.r_[tail, len(samples) // 2, -1 - tail]])

    def __call__(self, t: float) -> tuple[float, float]:
        """Return α and 1 − α, or NaN if they do not sum to 1, as a true posterior's do."""
        with np.errstate(all="ignore"):
            components = getattr(self._prior, "components", None)
            if self._is_complex and components is not None and components[2].any():
                alpha, complement = self._integrate_plane(t, *components)
            elif self._is_complex and not self._is_circular(t):
                alpha, complement = math.nan, math.nan
            else:
                alpha, complement = self._integrate_line(t)
        return (alpha, complement) if abs(alpha + complement - 1) < 2e-3 else (math.nan, math.nan)

    def _is_circular(self, t: float) -> bool:
        r, rotation = self._knots + t**0.5 + 0j, np.exp(0.7j)
        mean, rotated = self._prior.denoise(r, t)[0], self._prior.denoise(r * rotation, t)[0]
        return bool(np.all(np.abs(rotated - mean * rotation) < 1e-8 * np.abs(r)))

    def _integrate_plane(
        self, t: float, weights: Array, variances: Array, means: Array
    ) -> tuple[float, float]:
        """Average over a complex mixture, with a trapezoid rule around each component."""
        axis = np.linspace(-4.8, 4.8, 49)
        grid = (axis[:, None] + 1j * axis).ravel()
        measure = np.outer(weights, np.exp(-abs2(grid)))
        r = means[:, None] + np.sqrt(variances + t)[:, None] * grid
        mean, var = self._prior.denoise(r, t)
        total = measure.sum() * t
        return (measure * var).sum() / total, (measure * abs2(mean - r)).sum() / total

    def _integrate_line(self, t: float) -> tuple[float, float]:
        """Average over the real line, or over the radius of a circular prior."""
        edges = self._first_edges(t)
        low, high = edges[:-1], edges[1:]
        shift, var = self._denoise(low, high, t)
        while len(low) < _MAX_PANELS:
            r, length = panels.nodes(low, high), high - low
            slope = shift * ((2 if self._is_complex else 1) / t)
            density = _exp_integral(slope * length[:, None]) * (r if self._is_complex else 1)
            terms = [density, density * var / t, density * shift**2 / t]
            mass, alpha, complement = (length @ term @ panels.WEIGHTS for term in terms)

            rounding = 1e-14 * np.abs(r).max(1) / t * length  # in the integral of the slope
            refine = panels.interpolation_error(slope) * length > _TOLERANCE + rounding
            for term, total in zip(terms, (mass, alpha + 1e-40 * mass, complement), strict=True):
                refine |= (
                    panels.interpolation_error(term) * length > (_TOLERANCE + rounding) * total
                )
            refine &= length > 1e-13 * np.maximum(np.abs(low), t**0.5)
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
        sigma, first, last = t**0.5, self._knots[0], self._knots[-1]
        around = np.r_[first, self._atoms, last][:, None] + sigma * np.array([-9, -4, 0, 4, 9])
        beyond = (last - first + 10 * sigma) * 4.0 ** np.arange(6)
        edges = np.r_[self._knots, around.ravel(), first - beyond, last + beyond]
        # Far out in a heavy tail, mean − r is mostly rounding.
        max_distance = max(1e6 * sigma, 300 * self._width)
        lowest = 0 if self._is_complex else self._median - max_distance
        return np.unique(np.clip(edges, lowest, self._median + max_distance))

    def _denoise(self, low: Array, high: Array, t: float) -> tuple[Array, Array]:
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
    return np.exp(np.maximum(logs - logs.max(), -600))
