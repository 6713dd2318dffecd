"""The particle filter of ``tree.py`` in NumPy, for where its machine code cannot be loaded.

Each function restates the one of the same name there, on all the particles of a problem at once.
"""

import math

import numpy as np

from pipeline.arrays import Array, abs2

PRUNED = -25.0
"""A branch whose log-weight lies so far below its level's heaviest is dropped at once."""
LEAST_SPREAD = 1e-200
"""The floor on an entry's variance given the earlier ones, which is divided by."""


def sample_posterior(
    matrices: Array,
    y: Array,
    log_weights: Array,
    variances: Array,
    means: Array,
    half: float,
    symbols: Array,
    log_prior: Array,
    particles: int,
    patterns: int,
) -> tuple[Array, Array, Array, Array]:
    """Return the particles' symbols and log-weights, and each level's grain and total weight."""
    count, _, n = matrices.shape
    words, leaves = np.zeros((count, particles, n), np.int16), np.full((count, particles), -np.inf)
    grains, totals = np.empty((2, count, n + 1))
    mean = complex(np.exp(log_prior) @ symbols)
    var = float(np.exp(log_prior) @ abs2(symbols - mean))
    bonus = log_prior + half * (abs2(symbols - mean) / var + np.log(var))
    for p in range(count):
        logs, centres, roots, grains[p, 0], totals[p, 0] = _choose_components(
            matrices[p], y[p], log_weights, variances, means, half, mean, var, patterns
        )
        out = words[p], leaves[p], grains[p, 1:], totals[p, 1:]
        _choose_symbols(logs, centres, roots, symbols, bonus, half, out)
    return words, leaves, grains, totals


def _choose_components(
    matrix: Array,
    y: Array,
    log_weights: Array,
    variances: Array,
    means: Array,
    half: float,
    prior_mean: complex,
    prior_var: float,
    patterns: int,
) -> tuple[Array, Array, Array, float, float]:
    """Take in the measurements one by one, and branch on the noise component of each."""
    n, logs, grains, total = matrix.shape[1], np.zeros(1), 0.0, 0.0
    centres, roots = np.full((1, n), prior_mean), math.sqrt(prior_var) * np.eye(n)[None]
    for row, value in zip(matrix, y, strict=True):
        projected, misses = row @ roots, (value - centres @ row)[:, None] - means
        gains = np.einsum("sij,sj->si", roots, projected.conj())
        var = abs2(projected).sum(1, keepdims=True) + variances
        misfit = abs2(misses) / var + np.log(math.pi / half * var)
        s, c, logs, grain, total = _resample(logs[:, None] + log_weights - half * misfit, patterns)
        grains += grain
        var, gains = var[s, c], gains[s]
        shrink = 1 / (var + np.sqrt(var * variances[c]))
        centres = centres[s] + gains * (misses[s, c] / var)[:, None]
        roots = roots[s] - (gains * shrink[:, None])[:, :, None] * projected[s, None]
    return logs, centres, roots, grains, total


def _order_entries(roots: Array) -> tuple[Array, Array, Array]:
    """Return each pattern's order of the entries of x, and its variances and slopes by level."""
    (count, n, _), each = roots.shape, np.arange(len(roots))
    orders, spreads = np.empty((count, n), int), np.empty((count, n))
    slopes, is_open = np.empty_like(roots), np.ones((count, n), bool)
    for level in range(n):
        var = np.where(is_open, abs2(roots).sum(2), np.inf)
        orders[:, level] = pivot = var.argmin(1)
        spreads[:, level] = np.maximum(var[each, pivot], LEAST_SPREAD)
        is_open[each, pivot] = False
        products = np.einsum("sij,sj->si", roots, roots[each, pivot].conj())
        slopes[:, level] = is_open * products / spreads[:, level, None]
        roots = roots - slopes[:, level, :, None] * roots[each, pivot, None]
    return orders, spreads, slopes


def _choose_symbols(
    logs: Array,
    means: Array,
    roots: Array,
    symbols: Array,
    bonus: Array,
    half: float,
    out: tuple[Array, Array, Array, Array],
) -> None:
    """Fix the entries of x one by one, from all patterns at once, and branch on each symbol."""
    words, leaves, grains, totals = out
    (orders, spreads, slopes), owners = _order_entries(roots), np.arange(len(logs))
    fixed = np.zeros(means.shape, words.dtype)
    for level in range(words.shape[1]):
        entry, spread = orders[owners, level, None], spreads[owners, level, None]
        shifts = symbols - np.take_along_axis(means, entry, 1)
        branches = logs[:, None] + bonus - half * (np.log(spread) + abs2(shifts) / spread)
        k, a, logs, grains[level], totals[level] = _resample(branches, len(words))
        owners, fixed = owners[k], fixed[k]
        np.put_along_axis(fixed, entry[k], a[:, None], 1)
        means = means[k] + slopes[owners, level] * shifts[k, a, None]
    words[: len(logs)], leaves[: len(logs)] = fixed, logs


def _resample(branches: Array, slots: int) -> tuple[Array, Array, Array, float, float]:
    """Keep at most so many of a table of branches.

    Return their rows, their columns and their new log-weights, the grain, and the log of the total
    weight.
    """
    top = branches.max()
    rows, columns = np.nonzero(branches >= top + PRUNED)
    logs = branches[rows, columns]
    weights = np.exp(logs - top)
    total = weights.sum()
    if len(logs) <= slots:
        return rows, columns, logs, math.exp(PRUNED), top + np.log(total)

    grain, heavy = total / slots, 0
    while heavy < (now := int((weights >= grain).sum())) < slots:
        grain, heavy = weights[weights < grain].sum() / (slots - now), now

    is_heavy = weights >= grain
    passed = np.floor(np.where(is_heavy, 0, weights).cumsum() / grain + 0.5)
    kept = np.flatnonzero(is_heavy | (np.diff(passed, prepend=0) > 0))[:slots]
    logs = np.where(is_heavy, logs, top + np.log(grain))[kept]
    return rows[kept], columns[kept], logs, grain / total, top + np.log(total)
