"""A start for regression that almost half of the rows cannot drag away, wherever they lie.

It is an S-estimate: of several starts, each improved by reweighted least squares, the one whose
residuals have the least robust scale. All is in an orthonormal basis of the range of A, and rows
are picked by their leverage, so neither the columns' units nor the rows' order matter.
"""

import numpy as np
from scipy import special

from pipeline.arrays import Array, abs2

_WORK = 2e7  # multiplications in one step of all the starts
_MOST_ROWS = 1000  # or 10 a column: the search looks at no more
_SUBSETS, _FINALISTS = 120, 10
_BISQUARE = 1.5476**2  # gives the scale a breakdown point of one half


def resistant_residuals(matrix: Array, basis: Array, y: Array, least: float) -> Array:
    """Return the residuals of the start. Powers below ``least`` count as zero."""
    rank, distance = basis.shape[1], _distance(matrix)
    residuals = _least_absolute(basis, y, least)
    order = np.argsort(abs2(basis).sum(1).round(10), kind="stable")
    # A tight group of far rows costs a fit just one direction, so it must not count in its favour.
    reach = 1.5 * special.chdtri(rank, 1e-3) / special.chdtri(rank, 0.5) * np.median(distance)
    near = order[distance[order] <= reach]
    if (len(y) + rank) / 2 < len(near) < len(y):
        sees_every_direction = np.linalg.eigvalsh(basis[near].conj().T @ basis[near])[0] > 1e-11
        order = near if sees_every_direction else order
    count = min(len(order), max(_MOST_ROWS, 10 * rank))
    rows = order[np.linspace(0, len(order) - 1, count).astype(int)]
    affordable = int(_WORK / (len(rows) * rank**2))
    moves = _starts(distance[rows], basis[rows], residuals[rows], least, max(affordable, 4))
    for steps, kept in ((2, 3), (25, 1)):
        moves, scales = _descend(basis[rows], residuals[rows], moves, least, steps)
        moves = moves[np.argsort(scales, kind="stable")[:kept]]
    return residuals - basis @ moves[0]


def _distance(matrix: Array) -> Array:
    """Return each row's squared distance from the median row, in each column's own spread."""
    offsets = np.abs(matrix - np.median(matrix.real, 0))
    median, mean = np.median(offsets, 0), offsets.mean(0) + 1e-300
    spread = np.where(median > 0.05 * mean, median, mean)  # the median of a sparse column is 0
    return ((offsets / spread) ** 2).sum(1).round(10)


def _step(basis: Array, residuals: Array, weights: Array) -> Array:
    """Return the weighted least-squares move for each row of weights. It stays put where blind."""
    weighted = basis.conj().T * weights[:, None]
    gram = weighted @ basis + 1e-11 * np.eye(basis.shape[1])
    return np.linalg.solve(gram, weighted @ residuals[..., None])[..., 0]


def _core(power: Array, rank: int) -> Array:
    """Return the power within which the best-fitting half lies, not counting ``rank`` rows."""
    last = (power.shape[-1] + rank - 1) // 2
    return np.partition(power, last, axis=-1)[..., last : last + 1]


def _least_absolute(basis: Array, y: Array, least: float) -> Array:
    """Start from x = 0, so that no step is ever of the size of a wild value."""
    residuals = y
    for _ in range(60):
        power = abs2(residuals)
        knee = _core(power, basis.shape[1]) / 4 + least
        weights = np.sqrt(knee / np.maximum(power, knee))
        change = basis @ _step(basis, residuals, weights[None])[0]
        residuals = residuals - change
        if abs2(change).max() < 0.1 * knee:
            break
    return residuals


def _starts(distance: Array, basis: Array, residuals: Array, least: float, count: int) -> Array:
    """Return moves away from the fit with these residuals. Rows come in order of leverage.

    A group of bad leverage points lies at one end of a direction in which the fit is sensitive
    (Peña and Yohai), or far from the median row. Exact fits to few rows catch the rest.
    """
    m, rank = basis.shape
    power, half = abs2(residuals), (m + rank + 1) // 2
    knee = 25 * _core(power, rank) + least
    bounded = np.sqrt(knee / np.maximum(power, knee))
    influence = np.minimum(power, knee) / np.maximum(1 - abs2(basis).sum(1), 0.01) ** 2
    sensitive = np.linalg.eigh((basis.conj().T * influence) @ basis)[1][:, ::-1][:, :_FINALISTS]
    keys = [distance, distance, np.arange(m)]
    for along in (basis @ sensitive).T:
        keys += [np.abs(along - np.median(along.real)), along.real, -along.real]
    ranks = np.round(keys[: count - 1], 10).argsort(1, kind="stable").argsort(1)
    halves = ranks < np.append((m + half) // 2, np.full(len(ranks) - 1, half))[:, None]
    moves = [np.zeros((1, rank)), _step(basis, residuals, halves * bounded**2)]
    if count > _SUBSETS / 2:
        rows = np.random.default_rng(0).random((_SUBSETS, m)).argpartition(rank, axis=1)[:, :rank]
        square = basis[rows].conj().swapaxes(1, 2)
        gram = square @ basis[rows] + 1e-11 * np.eye(rank)
        moves.append(np.linalg.solve(gram, square @ residuals[rows, None])[..., 0])
    every = np.concatenate(moves)
    spreads = _core(abs2(residuals - every[1:] @ basis.T), rank).ravel()
    return every[np.append(0, 1 + np.argsort(spreads, kind="stable")[:_FINALISTS])]


def _descend(
    basis: Array, residuals: Array, moves: Array, least: float, steps: int
) -> tuple[Array, Array]:
    """Lower the bisquare scale of each start. Return the moves, and their squared scales."""
    m, rank = basis.shape
    power = abs2(residuals - moves @ basis.T)
    scales = _rescale(power, _core(power, rank) / 0.455 + least, m - rank, least)
    for _ in range(steps):
        weights = np.maximum(1 - power / (_BISQUARE * scales), 0) ** 2
        moves = moves + _step(basis, residuals - moves @ basis.T, weights)
        power, before = abs2(residuals - moves @ basis.T), scales
        scales = _rescale(power, scales, m - rank, least)
        if (scales > 0.98 * before).all():
            break
    return moves, scales.ravel()


def _rescale(power: Array, scales: Array, freedom: int, least: float) -> Array:
    for _ in range(4):
        rest = np.maximum(1 - power / (_BISQUARE * scales), 0)
        loss = power.shape[1] - (rest * rest * rest).sum(1, keepdims=True)
        scales = np.maximum(scales * (loss / (freedom / 2)) ** 2, least)
    return scales
