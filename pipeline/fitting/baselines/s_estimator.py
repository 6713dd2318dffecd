"""The S-estimator (Rousseeuw and Yohai 1984): a fit that almost half of the rows cannot drag away.

Of several starts, each improved by reweighted least squares, it is the one whose residuals have the
least bisquare scale, as in Fast-S (Salibián-Barrera and Yohai 2006). All is in an orthonormal
basis, and rows are picked by leverage, so neither the columns' units nor the rows' order matter.
"""

import numpy as np
from scipy import special

from pipeline.arrays import Array, abs2
from pipeline.inference.initial import GAUSSIAN_MEDIAN

# These bound the cost: the multiplications in one step of all starts, the rows that are searched
# (or 10 a column), the random exact fits, and the starts that are improved at all.
_WORK, _MOST_ROWS, _SUBSETS, _FINALISTS = 2e7, 1000, 120, 10
_ROUNDS = (2, 3), (25, 1)  # so many steps for each start, after which the best so many remain
_BISQUARE = 1.5476**2  # gives the scale a breakdown point of one half
_FAR, _FAR_LEVEL = 1.5, 1e-3  # a row is far out at 1.5 times the chi-squared quantile of that level
_SINGULAR = 1e-11  # an eigenvalue of a weighted Gram matrix that stands for an unseen direction


def s_residuals(matrix: Array, basis: Array, y: Array, floor: float) -> Array:
    """Return the residuals of the S-estimate. Powers below ``floor`` count as zero."""
    rank, distance = basis.shape[1], _robust_distances(matrix)
    residuals = _least_absolute_deviations(basis, y, floor)
    order = np.argsort(abs2(basis).sum(1).round(10), kind="stable")
    # A tight group of far rows costs a fit just one direction, so it must not count in its favour.
    limit = (
        _FAR * special.chdtri(rank, _FAR_LEVEL) / special.chdtri(rank, 0.5) * np.median(distance)
    )
    near = order[distance[order] <= limit]
    if (len(y) + rank) / 2 < len(near) < len(y):
        has_full_rank = np.linalg.eigvalsh(basis[near].conj().T @ basis[near])[0] > _SINGULAR
        order = near if has_full_rank else order
    count = min(len(order), max(_MOST_ROWS, 10 * rank))
    rows = order[np.linspace(0, len(order) - 1, count).astype(int)]
    affordable = int(_WORK / (len(rows) * rank**2))
    fits = _starts(distance[rows], basis[rows], residuals[rows], floor, max(affordable, 4))
    for steps, kept in _ROUNDS:
        fits, scales = _improve(basis[rows], residuals[rows], fits, floor, steps)
        fits = fits[np.argsort(scales, kind="stable")[:kept]]
    return residuals - basis @ fits[0]


def _robust_distances(matrix: Array) -> Array:
    """Return each row's squared distance from the median row, in each column's own spread."""
    offsets = np.abs(matrix - np.median(matrix.real, 0))
    median, mean = np.median(offsets, 0), offsets.mean(0) + 1e-300
    spread = np.where(median > 0.05 * mean, median, mean)  # the median of a sparse column is 0
    return ((offsets / spread) ** 2).sum(1).round(10)


def _weighted_fits(basis: Array, residuals: Array, weights: Array) -> Array:
    """Return the weighted least-squares fit for each row of weights; 0 in unseen directions."""
    weighted = basis.conj().T * weights[:, None]
    gram = weighted @ basis + _SINGULAR * np.eye(basis.shape[1])
    return np.linalg.solve(gram, weighted @ residuals[..., None])[..., 0]


def _median_square(power: Array, rank: int) -> Array:
    """Return the median of squared residuals, not counting the ``rank`` that a fit can zero."""
    last = (power.shape[-1] + rank - 1) // 2
    return np.partition(power, last, axis=-1)[..., last : last + 1]


def _least_absolute_deviations(basis: Array, y: Array, floor: float) -> Array:
    """Return the residuals of about the least-absolute-deviations fit, by reweighted least squares.

    It starts from x = 0, so that no step is ever of the size of a huge outlier.
    """
    residuals = y
    for _ in range(60):
        power = abs2(residuals)
        knee = _median_square(power, basis.shape[1]) / 4 + floor
        weights = np.sqrt(knee / np.maximum(power, knee))
        change = basis @ _weighted_fits(basis, residuals, weights[None])[0]
        residuals = residuals - change
        if abs2(change).max() < 0.1 * knee:
            break
    return residuals


def _starts(distance: Array, basis: Array, residuals: Array, floor: float, count: int) -> Array:
    """Return the most promising fits to these residuals, whose rows come in order of leverage.

    A group of bad leverage points lies far from the median row, or at one end of a principal
    sensitivity component (Peña and Yohai 1999). So each start leaves out the half of the rows that
    is furthest in one such order. Exact fits to random sets of few rows catch the rest.
    """
    m, rank = basis.shape
    power, half = abs2(residuals), (m + rank + 1) // 2
    knee = 5**2 * _median_square(power, rank) + floor  # bounds the pull of gross outliers
    bounded = np.sqrt(knee / np.maximum(power, knee))
    influence = np.minimum(power, knee) / np.maximum(1 - abs2(basis).sum(1), 0.01) ** 2
    sensitive = np.linalg.eigh((basis.conj().T * influence) @ basis)[1][:, ::-1][:, :_FINALISTS]
    keys = [distance, distance, np.arange(m)]  # the first start leaves out only a quarter
    for along in (basis @ sensitive).T:
        keys += [np.abs(along - np.median(along.real)), along.real, -along.real]
    ranks = np.round(keys[: count - 1], 10).argsort(1, kind="stable").argsort(1)
    halves = ranks < np.append((m + half) // 2, np.full(len(ranks) - 1, half))[:, None]
    fits = [np.zeros((1, rank)), _weighted_fits(basis, residuals, halves * bounded**2)]
    if count > _SUBSETS / 2:
        rows = np.random.default_rng(0).random((_SUBSETS, m)).argpartition(rank, axis=1)[:, :rank]
        square = basis[rows].conj().swapaxes(1, 2)
        gram = square @ basis[rows] + _SINGULAR * np.eye(rank)
        fits.append(np.linalg.solve(gram, square @ residuals[rows, None])[..., 0])
    every = np.concatenate(fits)
    spreads = _median_square(abs2(residuals - every[1:] @ basis.T), rank).ravel()
    return every[np.append(0, 1 + np.argsort(spreads, kind="stable")[:_FINALISTS])]


def _improve(
    basis: Array, residuals: Array, fits: Array, floor: float, steps: int
) -> tuple[Array, Array]:
    """Return the fits and their squared scales, after reweighting until no scale falls by 1%."""
    m, rank = basis.shape
    power = abs2(residuals - fits @ basis.T)
    scales = _m_scale(power, _median_square(power, rank) / GAUSSIAN_MEDIAN + floor, m - rank, floor)
    for _ in range(steps):
        weights = np.maximum(1 - power / (_BISQUARE * scales), 0) ** 2
        fits = fits + _weighted_fits(basis, residuals - fits @ basis.T, weights)
        power, before = abs2(residuals - fits @ basis.T), scales
        scales = _m_scale(power, scales, m - rank, floor)
        if (scales > 0.98 * before).all():
            break
    return fits, scales.ravel()


def _m_scale(power: Array, scales: Array, dof: int, floor: float) -> Array:
    """Return the squared bisquare M-scales, after a few fixed-point steps from these."""
    for _ in range(4):
        rest = np.maximum(1 - power / (_BISQUARE * scales), 0)
        loss = power.shape[1] - (rest * rest * rest).sum(1, keepdims=True)
        scales = np.maximum(scales * (loss / (dof / 2)) ** 2, floor)
    return scales
