"""Statistics with 95% confidence intervals, along the last axis. NaN marks a missing trial."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pipeline.arrays import Array

_LOWER, _UPPER = 0.025, 0.975  # the quantiles that bound a two-sided 95% interval
Z_95 = 1.96  # the standard normal's quantile at _UPPER
# After k problems with errors, ``error_rate`` allows for an unseen one with this constant / √k
# times their errors. Larger widens the interval; smaller loses coverage under rare, large clusters.
# tests/report/test_intervals.py checks both.
_UNSEEN_CLUSTER = 200.0


class Interval(NamedTuple):
    """An estimate and the ends of its interval, which are NaN if there are too few trials."""

    value: Array
    low: Array
    high: Array


def _count(values: Array) -> Array:
    """Return the number of trials that have a value."""
    return np.isfinite(values).sum(-1)


def _divide(numerator: Array, denominator: Array) -> Array:
    """Return a quotient, or NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def mean(values: Array) -> Interval:
    """Return the mean, with Student's t interval."""
    count = _count(values)
    centre = _divide(np.nansum(values, -1, float), count)
    return student(count, centre, np.nansum((values - centre[..., None]) ** 2, -1))


def student(count: Array, centre: Array, sum_of_squares: Array) -> Interval:
    """Return Student's t interval from the count, the mean and the sum of squared deviations."""
    counts, inverse = np.unique(count, return_inverse=True)
    factor = special.stdtrit(np.maximum(counts - 1, 1), _UPPER)[inverse].reshape(count.shape)
    half = factor * np.sqrt(_divide(sum_of_squares, count * (count - 1)))
    return Interval(centre, centre - half, centre + half)


def error_rate(count: Array, total: Array, squares: Array, events: Array) -> Interval:
    """Return the mean error rate, with an interval that allows for errors that come in clusters.

    Problems are independent, but the symbols of one are not. Of ``count`` problems ``events`` had
    an error; ``total`` and ``squares`` sum their error rates, and the squares of those.

    Each end is a quantile of the mean under the Bayesian bootstrap (Rubin, 1981), approximated by
    the beta distribution of the same mean and variance. One more problem is added first: for the
    lower end one without errors, and for the upper end a cluster of a size that may have been
    missed so far. For rates of 0 or 1 this is the interval of Clopper and Pearson (1934).
    """
    unseen = np.fmin(
        _divide(squares, total) * np.fmax(_divide(np.array(_UNSEEN_CLUSTER), events**0.5), 1), 1
    )
    ends = []
    for extra, level in ((0.0, _LOWER), (unseen, _UPPER)):
        centre = np.minimum((total + extra) / (count + 1), 1)
        variance = np.maximum((squares + extra**2) / (count + 1) - centre**2, 1e-12 * centre**2)
        concentration = _divide(centre * (1 - centre) * (count + 2), variance) - 1
        end = special.betaincinv(centre * concentration, (1 - centre) * concentration, level)
        ends.append(np.where(count > 0, np.where(concentration > 0, end, centre), np.nan))
    rate = _divide(total, count)
    return Interval(rate, np.minimum(ends[0], rate), np.maximum(ends[1], rate))


def median(values: Array) -> Interval:
    """Return the median, with the distribution-free interval between two order statistics.

    The interval needs at least six trials.
    """
    ordered, count = np.sort(values, -1), (~np.isnan(values)).sum(-1)  # an infinite error counts

    def at(rank: Array) -> Array:
        return np.take_along_axis(ordered, np.clip(rank, 0, values.shape[-1] - 1)[..., None], -1)[
            ..., 0
        ]

    counts, inverse = np.unique(count, return_inverse=True)
    outside = [(special.bdtr(np.arange(n // 2), n, 0.5) <= _LOWER).sum() for n in counts]
    rank = np.array(outside)[inverse].reshape(count.shape)
    low, high = (np.where(rank > 0, at(end), np.nan) for end in (rank - 1, count - rank))
    return Interval((at((count - 1) // 2) + at(count // 2)) / 2, low, high)


def wilson(hits: Array, count: Array) -> Interval:
    """Return the proportion ``hits / count``, with the score interval of Wilson (1927)."""
    rate, spread = _divide(hits, count), _divide(np.array(Z_95**2), count)
    centre, half = rate + spread / 2, np.sqrt(spread * rate * (1 - rate) + spread**2 / 4)
    return Interval(
        rate, *(np.clip((centre + sign * half) / (1 + spread), 0, 1) for sign in (-1, 1))
    )


def gain_db(baseline: Array, values: Array, statistic: str) -> Interval:
    """Return how far an amplitude lies below a baseline's on the same trials, in dB.

    For "mean" this is the ratio of the means, with a paired interval by the delta method. For
    "median" it is the median of each trial's ratio.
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
