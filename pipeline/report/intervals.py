"""Estimates with 95% intervals, along the last axis. NaN marks a trial that has no value."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pipeline.arrays import Array

# A sample with k clusters of errors may have missed one this many times their size, over √k.
_UNSEEN_CLUSTER = 200.0


class Interval(NamedTuple):
    """The ends are NaN where there are too few trials for them."""

    value: Array
    low: Array
    high: Array


def _count(values: Array) -> Array:
    return np.isfinite(values).sum(-1)


def _divide(numerator: Array, denominator: Array) -> Array:
    return numerator / np.where(denominator > 0, denominator, np.nan)


def mean(values: Array) -> Interval:
    """Student's t interval."""
    count = _count(values)
    centre = _divide(np.nansum(values, -1, float), count)
    return student(count, centre, np.nansum((values - centre[..., None]) ** 2, -1))


def student(count: Array, centre: Array, sum_of_squares: Array) -> Interval:
    """Student's t interval, from the sum of the squared deviations."""
    counts, inverse = np.unique(count, return_inverse=True)
    factor = special.stdtrit(np.maximum(counts - 1, 1), 0.975)[inverse].reshape(count.shape)
    half = factor * np.sqrt(_divide(sum_of_squares, count * (count - 1)))
    return Interval(centre, centre - half, centre + half)


def error_rate(count: Array, total: Array, squares: Array, events: Array) -> Interval:
    """An interval for the mean share of errors, where problems are independent and symbols not.

    Of ``count`` problems ``events`` had an error; ``total`` and ``squares`` sum their shares, and
    the squares of those. Each end is a quantile of the Bayesian bootstrap's mean, as a beta
    distribution, after one more problem is added: a clean one below, and above a cluster of
    errors of a size that may have been missed so far. For shares of 0 or 1 that is Clopper and
    Pearson's interval.
    """
    unseen = np.fmin(
        _divide(squares, total) * np.fmax(_divide(np.array(_UNSEEN_CLUSTER), events**0.5), 1), 1
    )
    ends = []
    for extra, level in ((0.0, 0.025), (unseen, 0.975)):
        centre = np.minimum((total + extra) / (count + 1), 1)
        variance = np.maximum((squares + extra**2) / (count + 1) - centre**2, 1e-12 * centre**2)
        concentration = _divide(centre * (1 - centre) * (count + 2), variance) - 1
        end = special.betaincinv(centre * concentration, (1 - centre) * concentration, level)
        ends.append(np.where(count > 0, np.where(concentration > 0, end, centre), np.nan))
    rate = _divide(total, count)
    return Interval(rate, np.minimum(ends[0], rate), np.maximum(ends[1], rate))


def median(values: Array) -> Interval:
    """The distribution-free interval between two order statistics. It needs six trials."""
    ordered, count = np.sort(values, -1), _count(values)

    def at(rank: Array) -> Array:
        return np.take_along_axis(ordered, np.clip(rank, 0, values.shape[-1] - 1)[..., None], -1)[
            ..., 0
        ]

    counts, inverse = np.unique(count, return_inverse=True)
    outside = [(special.bdtr(np.arange(n // 2), n, 0.5) <= 0.025).sum() for n in counts]
    rank = np.array(outside)[inverse].reshape(count.shape)
    low, high = (np.where(rank > 0, at(end), np.nan) for end in (rank - 1, count - rank))
    return Interval((at((count - 1) // 2) + at(count // 2)) / 2, low, high)


def wilson(hits: Array, count: Array) -> Interval:
    """Wilson's interval."""
    rate, spread = _divide(hits, count), _divide(np.array(1.96**2), count)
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
    numerator, denominator = mean(baseline).value[..., None], mean(values).value[..., None]
    return mean(
        20
        / np.log(10)
        * (np.log(numerator / denominator) + baseline / numerator - values / denominator)
    )
