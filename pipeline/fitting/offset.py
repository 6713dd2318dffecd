"""An offset in y that A has no column for: fitting one, and noticing one that was not fitted."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pipeline.arrays import Array, abs2
from pipeline.fitting.api import Estimate, solve
from pipeline.priors.traits import probe

_SURE = 5.0  # standard errors
_DENSE_WORK = 2e9  # multiplications in a least-squares fit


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


def has_offset(a: Any, y: Array, estimate: Estimate, noise: Any = None) -> bool:
    """Say whether a constant would explain a part of any y that the fit leaves or contorts for.

    ``noise`` is the prior that was given, whose own centre is no offset.
    """
    centre = 0 if noise is None else probe(_first(estimate.noise), 1001).mean()
    fields = (y - centre, estimate.w - centre, estimate.support, estimate.outlier)
    sides = zip(*(each.reshape(len(each), -1).T[:5] for each in fields), strict=True)
    return any(_has_offset(a, *side) for side in sides)


def _first(noise: Any) -> Any:
    return noise[0] if isinstance(noise, list) else noise


def _has_offset(a: Any, y: Array, w: Array, support: Array, outlier: Array) -> bool:
    rows, used = np.flatnonzero(outlier <= 0.5), np.flatnonzero(support > 0.5)
    used = np.arange(a.shape[1]) if a.shape[1] <= len(rows) / 3 else used
    if len(rows) < 4:
        return False
    if len(used) > 0.75 * len(rows) - 1:
        return _is_out_of_reach(a, y)
    # The test of a regression for one more column, on what the columns in use leave of it.
    ones, rest = _unexplained(a[:, used][rows], np.column_stack([np.ones(len(rows)), w[rows]])).T
    size = np.linalg.norm(ones)
    if size < 1e-5 * len(rows) ** 0.5:
        return False
    along = np.vdot(ones, rest) / size
    spare = len(rows) - len(used) - 1
    scale = np.linalg.norm(rest - along * ones / size) / spare**0.5 + 1e-9 * np.abs(y[rows]).mean()
    return bool(abs(along) > scale * max(_SURE * (1 + 8 / spare), 0.3 * len(rows) ** 0.5))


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


def _is_out_of_reach(a: Any, y: Array) -> bool:
    """With no rows to spare: is y's level beyond any x of the size that y's spread shows?"""
    (m, _), means = a.shape, np.ravel(a.mean(0))
    power = (a.data if sparse.issparse(a) else a.ravel()).astype(
        np.result_type(a.dtype, float), copy=False
    )
    varying = np.vdot(power, power).real / m - abs2(means).sum()
    if varying <= 0:
        return False
    level, spread = abs(np.median(y.real) + 1j * np.median(y.imag)), _bulk(y)
    return bool(level > 3 * spread * (np.abs(means).sum() / varying**0.5 + m**-0.5) > 0)


def _bulk(values: Array) -> Array:
    """Return the deviation of each column, as its median absolute deviation gives it."""
    centre = np.median(values.real, 0) + 1j * np.median(values.imag, 0)
    return 1.4826 * np.median(np.abs(values - centre), 0)
