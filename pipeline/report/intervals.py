"""Estimates with 95% intervals, along the last axis. NaN marks a trial that has no value."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pipeline.arrays import Array


class Interval(NamedTuple):
    """The ends are NaN where there are too few trials for them."""

    value: Array
    low: Array
    high: Array


def _count(values: Array) -> Array:
    return np.isfinite(values).sum(-1)


def _divide(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)


def mean(values: Array) -> Interval:
    """Student's t interval."""
    count = _count(values)
    centre = _divide(np.nansum(values, -1, float), count)
    variance = _divide(np.nansum((values - centre[..., None]) ** 2, -1), count - 1)
    counts, back = np.unique(count, return_inverse=True)
    factor = special.stdtrit(np.maximum(counts - 1, 1), 0.975)[back].reshape(count.shape)
    half = factor * np.sqrt(_divide(variance, count))
    return Interval(centre, centre - half, centre + half)


def median(values: Array) -> Interval:
    """The distribution-free interval between two order statistics. It needs six trials."""
    ordered, count = np.sort(values, -1), _count(values)

    def at(rank: Array) -> Array:
        return np.take_along_axis(ordered, np.clip(rank, 0, values.shape[-1] - 1)[..., None], -1)[
            ..., 0
        ]

    counts, back = np.unique(count, return_inverse=True)
    outside = [(special.bdtr(np.arange(n // 2), n, 0.5) <= 0.025).sum() for n in counts]
    rank = np.array(outside)[back].reshape(count.shape)
    low, high = (np.where(rank > 0, at(end), np.nan) for end in (rank - 1, count - rank))
    return Interval((at((count - 1) // 2) + at(count // 2)) / 2, low, high)


def share(values: Array) -> Interval:
    """Wilson's interval for the share of ones among zeros and ones."""
    count = _count(values)
    rate, spread = _divide(np.nansum(values, -1), count), _divide(np.array(1.96**2), count)
    centre, half = rate + spread / 2, np.sqrt(spread * rate * (1 - rate) + spread**2 / 4)
    return Interval(
        rate, *(np.clip((centre + sign * half) / (1 + spread), 0, 1) for sign in (-1, 1))
    )


def gain_db(baseline: Array, values: Array, statistic: str) -> Interval:
    """How far an amplitude lies below a baseline's on the same trials, in dB.

    For means this is their ratio, with the delta method's paired interval. For medians it is the
    median of each trial's ratio.
    """
    paired = np.isfinite(baseline + values)
    baseline, values = (
        np.where(paired, np.maximum(each, 1e-30), np.nan) for each in (baseline, values)
    )
    if statistic == "median":
        return median(20 * np.log10(baseline / values))
    top, bottom = mean(baseline).value[..., None], mean(values).value[..., None]
    return mean(20 / np.log(10) * (np.log(top / bottom) + baseline / top - values / bottom))
