"""Gaussian messages. Each row is one problem; a variance is a column, or one an entry."""

from typing import NamedTuple

from pipeline.arrays import Array, in_precision_of, take_rows

VARIANCE_FLOOR = 1e-26
"""The least variance of a message, over the power of the data: a few digits above rounding."""
FLAT = 1e6
"""A variance of this many times the largest plausible square stands for no information."""


class Gaussians(NamedTuple):
    """A mean and a variance for every entry of every row."""

    mean: Array
    var: Array

    def keep(self, rows: Array) -> "Gaussians":
        """Return the rows of these numbers."""
        return Gaussians(take_rows(self.mean, rows), take_rows(self.var, rows))


def with_variance(var: Array, posterior: Gaussians, incoming: Gaussians) -> Gaussians:
    """Return the message of that variance whose product with ``incoming`` has the posterior mean.

    With var = t α / (1 − α) this is the paper's EXT. A guard may pick another variance and the
    fixed points still match the posterior means.
    """
    mean = posterior.mean - incoming.mean
    mean *= in_precision_of(var / incoming.var, mean)
    mean += posterior.mean
    return Gaussians(mean, var)


def damp(new: Gaussians, old: Gaussians, weight: float) -> Gaussians:
    """Return a mix of two messages' precisions and precision-weighted means. It overwrites ``new``.

    ``weight`` is that of the new message.
    """
    if weight == 1:
        return new
    fresh, stale = weight / new.var, (1 - weight) / old.var
    var = 1 / (fresh + stale)
    mean = new.mean
    mean *= in_precision_of(fresh * var, mean)
    mean += old.mean * in_precision_of(stale * var, old.mean)
    return Gaussians(mean, var)
