"""An offset in y that A has no column for: fitting one, and noticing one that was not fitted."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import lsqr

from pipeline.arrays import Array, abs2, median
from pipeline.fitting.api import Estimate, solve
from pipeline.fitting.design import constant_column
from pipeline.priors.traits import probe

_FALSE_ALARMS = 1e-4
_LEAST = 0.3  # deviations of the noise; skewed noise has a smaller offset of its own
_CHEAP = 3e8  # multiplications in a factorisation
_DENSE_WORK = 2e8  # multiplications in a least-squares fit


def solve_with_intercept(a: Any, y: Array, **options: Any) -> Estimate:
    """Return an x that ends with the intercept, to which a given signal prior does not apply."""
    ones = np.ones((len(y), 1))
    wider = sparse.hstack([a, ones], "csr") if sparse.issparse(a) else np.hstack([a, ones])
    if options.get("signal") is None:
        return solve(wider, y, **options)
    free = solve(wider, y, **options | {"signal": None})
    # Centring makes the slopes independent of the level. It would fill a sparse A.
    means = np.zeros(a.shape[1]) if sparse.issparse(a) else a.mean(0)
    level = free.x[-1] + means @ free.x[:-1]
    own = solve(a - means if means.any() else a, y - level, **options)
    level_var = free.x_var[-1] if sparse.issparse(a) else _bulk(own.w) ** 2 / len(y)
    return replace(
        own,
        x=np.concatenate([own.x, [level - means @ own.x]]),
        x_var=np.concatenate([own.x_var, [level_var + abs2(means) @ own.x_var]]),
        support=np.concatenate([own.support, free.support[-1:]]),
    )


def has_offset(a: Any, y: Array, estimate: Estimate, is_noise_given: bool = False) -> bool:
    """Say whether a constant would explain a part of any y that the fit leaves or contorts for."""
    if is_noise_given:
        noise = estimate.noise[0] if isinstance(estimate.noise, list) else estimate.noise
        if abs(np.sign(probe(noise, 4001)).mean()) > 0.1:  # the user has allowed for one
            return False
    fields = (y, estimate.w, estimate.support, estimate.outlier)
    sides = zip(*(each.reshape(len(each), -1).T[:5] for each in fields), strict=True)
    return any(_has_offset(a, *side) for side in sides)


def _has_offset(a: Any, y: Array, w: Array, support: Array, outlier: Array) -> bool:
    rows, used, (m, n) = np.flatnonzero(outlier <= 0.5), np.flatnonzero(support > 0.5), a.shape
    if len(rows) < 4:
        return False
    if n <= 0.75 * len(rows):
        return _is_left_over(a[rows], y[rows], w[rows])
    used = used if len(used) <= 0.75 * len(rows) else used[:0]
    if _is_left_over(a[:, used][rows], y[rows], w[rows]):
        return True
    # A wide A can mimic a constant. Where it is cheap, a second solve shows if it had to.
    if m * n * min(m, n) > _CHEAP or abs(median(y)) < 4 * _bulk(y) / m**0.5:
        return False
    if constant_column(a.toarray() if sparse.issparse(a) else a) is not None:
        return False
    with warnings.catch_warnings(action="ignore"):
        other = solve_with_intercept(a, y)
    size = abs(other.x[-1])
    is_simpler = (other.support > 0.5).sum() < (support > 0.5).sum()
    return bool(is_simpler and size > max(5 * other.x_var[-1] ** 0.5, _LEAST * _bulk(other.w)))


def _is_left_over(columns: Any, y: Array, w: Array) -> bool:
    """This is a regression's t test for one more column."""
    m, spare = len(y), len(y) - columns.shape[1] - 1
    ones, rest = _unexplained(columns, np.column_stack([np.ones(m), w])).T
    size = np.linalg.norm(ones)
    if size < 1e-5 * m**0.5 or spare < 1:
        return False
    along = np.vdot(ones, rest) / size
    scale = np.linalg.norm(rest - along * ones / size) / spare**0.5 + 1e-9 * np.abs(y).mean()
    is_sure = abs(along) > scale * -special.stdtrit(spare, _FALSE_ALARMS / 2)
    return bool(is_sure and abs(along) / size > _LEAST * scale)


def _unexplained(columns: Any, targets: Array) -> Array:
    if not columns.shape[1]:
        return targets
    norms = np.sqrt(np.ravel((abs(columns * 1.0) ** 2).sum(0)))
    columns = columns * (1 / np.where(norms > 0, norms, 1))
    if columns.shape[0] * columns.shape[1] ** 2 <= _DENSE_WORK and np.prod(columns.shape) < 1e7:
        columns = columns.toarray() if sparse.issparse(columns) else columns
        return targets - columns @ np.linalg.lstsq(columns, targets)[0]
    fits = [lsqr(columns, each, atol=1e-8, btol=1e-8, iter_lim=50)[0] for each in targets.T]
    return targets - columns @ np.column_stack(fits)


def _bulk(values: Array) -> Array:
    """Return the deviation of each column, as its median absolute deviation gives it."""
    return 1.4826 * np.median(np.abs(values - median(values)), 0)
