"""Noticing an offset in y that was not fitted, so that the command can advise ``--intercept``."""

import warnings

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import lsqr

from pipeline.arrays import Array, median
from pipeline.fitting.api import Estimate, solve
from pipeline.fitting.design import constant_column
from pipeline.priors.traits import fixed_samples

_FALSE_ALARMS = 1e-4  # the level of the t test: the warning should be rare enough to be believed
# An offset counts from 0.3 deviations of the noise, as skewed noise has a smaller one of its own.
_LEAST_OFFSET = 0.3
_OFF_CENTRE = 0.1  # a given noise whose signs have a larger mean allows for an offset already
_MOST_SIDES = 5  # right-hand sides that are tested, to bound the cost
_MOST_COLUMNS = 0.75  # for each inlier; with more, too few degrees of freedom are left for a test
# A second solve must be asked for by a median of y that is 4 standard errors from 0, and find an
# intercept that is 5 from it. Both are strict, like the level of the t test.
_MEDIAN_Z, _INTERCEPT_Z = 4, 5
# Multiplications up to which a second solve, and a direct least-squares fit, take under a second.
_CHEAP_SOLVE, _CHEAP_FIT = 3e8, 2e8


def has_offset(
    a: Array | sparse.sparray,
    y: Array,
    estimate: Estimate,
    is_noise_given: bool = False,
    weights: Array | None = None,
) -> bool:
    """Say whether a constant would explain a part of y that the fit leaves, or bends x to fit."""
    if is_noise_given:
        noise = estimate.noise[0] if isinstance(estimate.noise, list) else estimate.noise
        if abs(np.sign(fixed_samples(noise, 4001)).mean()) > _OFF_CENTRE:
            return False
    weights = np.ones(len(y)) if weights is None else weights / weights[weights > 0].mean()
    fields = (y, estimate.w, estimate.support, estimate.outlier)
    sides = zip(*(each.reshape(len(each), -1).T[:_MOST_SIDES] for each in fields), strict=True)
    records: list = estimate.candidates if y.ndim > 1 else [estimate.candidates]
    sizes = (_nonzeros(each, a.shape[1]) for each in records)
    return any(_has_offset(a, weights, next(sizes), *side) for side in sides)


def _nonzeros(records: list, n: int) -> int:
    """Return how many entries of x the chosen candidate uses."""
    count = next(each.nonzeros for each in records if each.chosen)
    return n if count is None else count


def _has_offset(
    a: Array | sparse.sparray,
    weights: Array,
    size: int,
    y: Array,
    w: Array,
    support: Array,
    outlier: Array,
) -> bool:
    """Test one right-hand side: beside all columns or the used ones, or else by a second solve."""
    counted, used = np.flatnonzero(weights), np.flatnonzero(support > 0.5)
    rows, m, n = counted[outlier[counted] <= 0.5], len(counted), a.shape[1]
    if len(rows) < 4:
        return False
    is_tall = n <= _MOST_COLUMNS * len(rows)
    used = used if len(used) <= _MOST_COLUMNS * len(rows) else used[:0]
    if _is_significant((a if is_tall else a[:, used])[rows], y[rows], w[rows], weights[rows]):
        return True
    # A wide A can mimic a constant, and an offset can turn the most precise rows into outliers.
    # Where it is cheap, a second solve shows whether either has happened.
    is_weighted = np.ptp(weights[counted]) > 0
    may_hide = is_weighted and len(rows) < m
    if (is_tall and not may_hide) or m * n * min(m, n) > _CHEAP_SOLVE:
        return False
    a, y, weights = a[counted], y[counted], weights[counted]
    if not may_hide and abs(median(y)) < _MEDIAN_Z * _mad(y) / m**0.5:
        return False
    if constant_column(a if isinstance(a, np.ndarray) else a.toarray()) is not None:
        return False
    with warnings.catch_warnings(action="ignore"):
        other = solve(a, y, weights=weights if is_weighted else None, intercept=True)
    least = max(_INTERCEPT_Z * other.x_var[-1] ** 0.5, _LEAST_OFFSET * _mad(other.w * weights**0.5))
    is_sparser = _nonzeros(other.candidates, n) < size
    keeps_more = may_hide and (other.outlier <= 0.5).sum() > len(rows)
    return bool((is_sparser or keeps_more) and abs(other.x[-1]) > least)


def _is_significant(columns: Array | sparse.sparray, y: Array, w: Array, weights: Array) -> bool:
    """Say whether a column of ones, added to these, explains the residuals w: a weighted t test."""
    m, dof, root = len(y), len(y) - columns.shape[1] - 1, np.sqrt(weights)
    columns = sparse.diags_array(root) @ columns if np.ptp(root) else columns
    ones, rest = _residuals(columns, np.column_stack([root, root * w])).T
    size = np.linalg.norm(ones)
    if size < 1e-5 * m**0.5 * np.median(root) or dof < 1:  # the columns hold a constant already
        return False
    along = np.vdot(ones, rest) / size
    scale = np.linalg.norm(rest - along * ones / size) / dof**0.5 + 1e-9 * np.abs(root * y).mean()
    is_sure = abs(along) > scale * -special.stdtrit(dof, _FALSE_ALARMS / 2)
    return bool(is_sure and abs(along) / size > _LEAST_OFFSET * scale)


def _residuals(columns: Array | sparse.sparray, targets: Array) -> Array:
    """Return what least squares on the columns leaves of each target."""
    if not columns.shape[1]:
        return targets
    norms = np.sqrt(np.ravel((abs(columns * 1.0) ** 2).sum(0)))
    columns = columns * (1 / np.where(norms > 0, norms, 1))
    if columns.shape[0] * columns.shape[1] ** 2 <= _CHEAP_FIT and np.prod(columns.shape) < 1e7:
        columns = columns if isinstance(columns, np.ndarray) else columns.toarray()
        return targets - columns @ np.linalg.lstsq(columns, targets)[0]
    fits = [lsqr(columns, each, atol=1e-8, btol=1e-8, iter_lim=50)[0] for each in targets.T]
    return targets - columns @ np.column_stack(fits)


def _mad(values: Array) -> float:
    """Return the standard deviation that the median absolute deviation gives for a Gaussian."""
    return 1.4826 * np.median(np.abs(values - median(values)))
