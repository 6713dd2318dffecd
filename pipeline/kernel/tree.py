"""A particle filter over a tree: first each measurement's noise component, then each symbol.

While components are chosen, x is taken to be Gaussian, so a pattern of components has a Gaussian
posterior, which a Kalman filter updates. Symbols are then fixed one by one, the best known first,
as in a K-best detector. Once all are fixed, a particle's weight is exact.

Every level keeps its heaviest branches, and samples the others so that their weight is kept on
average: the resampling of Fearnhead and Clifford (2003). So this is a K-best search at high SNR,
and a sampler at low SNR. It draws no random numbers. A level's grain is the weight that one sampled
branch stands for, as a share of the level's total.
"""

import math

import numpy as np

from pipeline.arrays import Array
from pipeline.kernel import numpy_tree
from pipeline.kernel.numpy_tree import LEAST_SPREAD, PRUNED
from pipeline.kernel.scoring import share
from pipeline.kernel.styles import plain


@plain.compiled_or(numpy_tree.sample_posterior)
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
    """Run the filter on each problem, with at most so many particles and patterns of components.

    Returns:
        The particles' symbols, as indices at [problem, particle, entry]. Their log-weights, which
        estimate p(x, y), and are −inf for unused ones. The grain, and the log of the total weight,
        at [problem, level], where level 0 stands for all the choices of components.
    """
    count, _, n = matrices.shape
    words, leaves = np.zeros((count, particles, n), np.int16), np.empty((count, particles))
    grains, totals = np.empty((count, n + 1)), np.empty((count, n + 1))
    mean, var, bonus = _gaussian_stand_in(symbols, log_prior, half)
    for p in range(count):
        logs, centres, roots, grains[p, 0], totals[p, 0] = _choose_components(
            matrices[p], y[p], log_weights, variances, means, half, mean, var, patterns
        )
        out = words[p], leaves[p], grains[p, 1:], totals[p, 1:]
        _choose_symbols(logs, centres, roots, symbols, bonus, half, out)
    return words, leaves, grains, totals


@plain.inlined
def _abs2(value: complex) -> float:
    """Return |value|²."""
    return value.real * value.real + value.imag * value.imag


@plain.step
def _gaussian_stand_in(
    symbols: Array, log_prior: Array, half: float
) -> tuple[complex, float, Array]:
    """Return the symbols' mean and variance, and the log of each one's prior over that Gaussian."""
    mean, var, bonus = 0j, 0.0, np.empty(len(symbols))
    for a in range(len(symbols)):
        mean += math.exp(log_prior[a]) * symbols[a]
    for a in range(len(symbols)):
        var += math.exp(log_prior[a]) * _abs2(symbols[a] - mean)
    for a in range(len(symbols)):
        bonus[a] = log_prior[a] + half * (_abs2(symbols[a] - mean) / var + math.log(var))
    return mean, var, bonus


@plain.step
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
    """Take in the measurements one by one, and branch on the noise component of each.

    Return each pattern's log-weight, the mean of x and a square root of its covariance; the sum of
    the grains; and the log of the total weight. Potter's update of the root stays accurate at any
    SNR that double precision can hold.
    """
    (m, n), kinds = matrix.shape, len(variances)
    logs, alive, grains, total = np.zeros(patterns), 1, 0.0, 0.0
    centres, roots = np.empty((patterns, n), y.dtype), np.zeros((patterns, n, n), y.dtype)
    new_centres, new_roots = np.empty((patterns, n), y.dtype), np.empty((patterns, n, n), y.dtype)
    projected, gains = np.empty((patterns, n), y.dtype), np.empty((patterns, n), y.dtype)
    misses, spreads = np.empty(patterns, y.dtype), np.empty(patterns)
    branches, weights = np.empty(patterns * kinds), np.empty(patterns * kinds)
    chosen = np.empty(patterns * kinds, np.int64)
    for i in range(n):
        centres[0, i], roots[0, i, i] = prior_mean, math.sqrt(prior_var)
    for row in range(m):
        for s in range(alive):
            # Predict the measurement: how far it misses, and the variance that x leaves in it.
            misses[s], spreads[s] = y[row], 0.0
            for j in range(n):
                value = 0j
                for i in range(n):
                    value += matrix[row, i] * roots[s, i, j]
                projected[s, j] = value
                misses[s] -= matrix[row, j] * centres[s, j]
                spreads[s] += _abs2(value)
            for i in range(n):
                value = 0j
                for j in range(n):
                    value += roots[s, i, j] * projected[s, j].conjugate()
                gains[s, i] = value
            for c in range(kinds):
                var = spreads[s] + variances[c]
                misfit = _abs2(misses[s] - means[c]) / var + math.log(math.pi / half * var)
                branches[s * kinds + c] = logs[s] + log_weights[c] - half * misfit
        alive, grain, total = _resample(branches[: alive * kinds], weights, chosen, logs)
        grains += grain
        for t in range(alive):
            s, c = divmod(chosen[t], kinds)
            var = spreads[s] + variances[c]
            shift, shrink = (misses[s] - means[c]) / var, 1 / (var + math.sqrt(var * variances[c]))
            for i in range(n):
                new_centres[t, i], gain = centres[s, i] + gains[s, i] * shift, gains[s, i] * shrink
                for j in range(n):
                    new_roots[t, i, j] = roots[s, i, j] - gain * projected[s, j]
        centres, new_centres, roots, new_roots = new_centres, centres, new_roots, roots
    return logs[:alive], centres[:alive], roots[:alive], grains, total


@plain.step
def _order_entries(root: Array, order: Array, spreads: Array, slopes: Array) -> None:
    """Order x's entries so that each has the least variance given the earlier ones, as in V-BLAST.

    Write those variances in ``spreads``, and at slopes[level, i] how far the mean of entry i moves
    with the entry of that level. This is Gram-Schmidt with pivoting, on the rows of ``root``.
    """
    n = len(order)
    for i in range(n):
        order[i] = i
    for level in range(n):
        least, best = np.inf, level
        for place in range(level, n):
            var = 0.0
            for j in range(n):
                var += _abs2(root[order[place], j])
            if var < least:
                least, best = var, place
        order[level], order[best] = order[best], order[level]
        pivot, spreads[level] = order[level], max(least, LEAST_SPREAD)
        for place in range(level + 1, n):
            i, slope = order[place], 0j
            for j in range(n):
                slope += root[i, j] * root[pivot, j].conjugate()
            slopes[level, i] = slope = slope * (1 / spreads[level])
            for j in range(n):
                root[i, j] -= slope * root[pivot, j]


@plain.step
def _choose_symbols(
    pattern_logs: Array,
    centres: Array,
    roots: Array,
    symbols: Array,
    bonus: Array,
    half: float,
    out: tuple[Array, Array, Array, Array],
) -> None:
    """Fix the entries of x one by one, from all patterns at once, and branch on each one's symbol.

    ``out`` takes one problem's part of what ``sample_posterior`` returns.
    """
    words, logs, grains, totals = out
    (particles, n), alive, size = words.shape, len(pattern_logs), len(symbols)
    orders, spreads = np.empty((alive, n), np.int64), np.empty((alive, n))
    slopes = np.zeros((alive, n, n), symbols.dtype)
    owners, new_owners = np.empty(particles, np.int64), np.empty(particles, np.int64)
    means, new_means = (
        np.empty((particles, n), symbols.dtype),
        np.empty((particles, n), symbols.dtype),
    )
    branches, weights = np.empty(particles * size), np.empty(particles * size)
    chosen, history = np.empty(particles * size, np.int64), np.empty((n, particles), np.int64)
    for s in range(alive):
        _order_entries(roots[s], orders[s], spreads[s], slopes[s])
        logs[s], owners[s] = pattern_logs[s], s
        for i in range(n):
            means[s, i] = centres[s, i]
    for level in range(n):
        for k in range(alive):
            s, own = owners[k], branches[k * size :]
            centre, slope = means[k, orders[s, level]], half / spreads[s, level]
            base = logs[k] - half * math.log(spreads[s, level])
            for a in range(size):
                own[a] = base + bonus[a] - slope * _abs2(symbols[a] - centre)
        alive, grains[level], totals[level] = _resample(
            branches[: alive * size], weights, chosen, logs
        )
        for t in range(alive):
            k, a = divmod(chosen[t], size)
            s = new_owners[t] = owners[k]
            history[level, t], shift = chosen[t], symbols[a] - means[k, orders[s, level]]
            for i in range(n):
                new_means[t, i] = means[k, i] + slopes[s, level, i] * shift
        owners, new_owners, means, new_means = new_owners, owners, new_means, means
    for t in range(alive):  # trace each leaf back to its root
        k = t
        for level in range(n - 1, -1, -1):
            k, words[t, orders[owners[t], level]] = divmod(history[level, k], size)
    for t in range(alive, particles):
        logs[t] = -np.inf


@plain.step
def _resample(
    branches: Array, weights: Array, chosen: Array, logs: Array
) -> tuple[int, float, float]:
    """Keep at most ``len(logs)`` branches. Write their numbers and their new log-weights.

    Return their count, the grain, and the log of the total weight. ``weights`` is work space.
    """
    top, count, total, slots = -np.inf, 0, 0.0, len(logs)
    for k in range(len(branches)):
        top = max(top, branches[k])
    for k in range(len(branches)):
        chosen[count] = k
        count += branches[k] >= top + PRUNED
    for k in range(count):
        weights[k] = share(branches[chosen[k]] - top)
        total += weights[k]
    if count <= slots:
        for k in range(count):
            logs[k] = branches[chosen[k]]
        return count, math.exp(PRUNED), top + math.log(total)

    # Find the grain at which the heavier branches and the grains of the others fill the slots.
    grain, heavy = total / slots, 0
    while True:
        light, now = 0.0, 0
        for k in range(count):
            now += weights[k] >= grain
            light += weights[k] if weights[k] < grain else 0.0
        if now <= heavy or now >= slots:
            break
        grain, heavy = light / (slots - now), now

    # Sample the lighter ones systematically: one each time that their sum passes another grain.
    kept, carried, log_grain = 0, grain / 2, top + math.log(grain)
    for k in range(count):
        is_heavy = weights[k] >= grain
        carried += 0.0 if is_heavy else weights[k]
        if (is_heavy or carried >= grain) and kept < slots:
            carried -= 0.0 if is_heavy else grain
            chosen[kept], logs[kept] = chosen[k], branches[chosen[k]] if is_heavy else log_grain
            kept += 1
    return kept, grain / total, top + math.log(total)
