"""The functions of ``scoring.py`` in NumPy, for where their machine code cannot be loaded."""

import math
from functools import reduce

import numpy as np
from scipy.special import logsumexp

from pipeline.arrays import Array, abs2


def mixture_log_likelihoods(
    left: Array, right: Array, log_weights: Array, variances: Array, means: Array, half: float
) -> Array:
    """Return, at [p, i, j], the log-likelihood of left[p, :, i] − right[p, :, j]."""
    peaks = log_weights - half * np.log(math.pi / half * variances)
    table = np.zeros((len(left), left.shape[2], right.shape[2]))
    for row in range(left.shape[1]):
        residuals = left[:, row, :, None] - right[:, row, None]
        terms = (
            peak - half / variance * abs2(residuals - mean)
            for peak, variance, mean in zip(peaks, variances, means, strict=True)
        )
        table += reduce(np.logaddexp, terms)
    return table


def log_marginals(
    table: Array, first_prior: Array, second_prior: Array, split: int, out: Array
) -> None:
    """Write the log-posterior at out[p, entry, symbol], up to a constant for each problem."""
    table += first_prior[:, None] + second_prior
    count, _, order = out.shape
    for other_axis, part in (2, out[:, :split]), (1, out[:, split:]):
        logs = logsumexp(table, other_axis)
        for place in range(part.shape[1]):
            part[:, place] = logsumexp(logs.reshape(count, order**place, order, -1), (1, 3))


def likeliest(
    mean: Array, var: Array, symbols: Array, log_prior: Array, half: float
) -> tuple[Array, Array]:
    """Return each entry's likeliest symbol, and each row's least log-odds against a runner-up."""
    best = second = np.full(mean.shape, -np.inf)
    indices = np.zeros(mean.shape, np.int64)
    for k, symbol in enumerate(symbols):
        score = log_prior[k] - half / var * abs2(mean - symbol)
        indices[score > best] = k
        best, second = np.maximum(best, score), np.maximum(second, np.minimum(best, score))
    return indices, (best - second).min(1)
