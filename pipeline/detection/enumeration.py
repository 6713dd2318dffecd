"""The exact posterior of each symbol, from a sum over all candidates for x."""

import math

import numpy as np

from pipeline.arrays import Array
from pipeline.detection.links import Links
from pipeline.kernel import scoring

MAX_CANDIDATES = 2**20
"""The most candidates that are enumerated. One problem then takes 8 MB."""
_BLOCK = 2**18  # the numbers held at a time, for problems that are smaller
_LONG = 64  # the second part has at least so many candidates, which vector instructions need


def enumerate_posterior(links: Links) -> Array:
    """Return the log-posterior at [symbol, problem, entry].

    x is split into two parts, so that each residual is one difference of two short lists.
    """
    count, (m, n), demapper = len(links.y), links.matrix.shape, links.demapper
    order = len(demapper.symbols)
    split = max(min(n // 2, n - math.ceil(math.log2(_LONG) / math.log2(order))), 0)
    first, second = (_all_words(order, length) for length in (split, n - split))
    priors = [demapper.log_prior[words].sum(0) for words in (first, second)]
    first, second = demapper.symbols[first], demapper.symbols[second]
    log_posterior = np.empty((count, n, order))
    size = max(_BLOCK // max(order**n, m * second.shape[1]), 1)
    for rows in (slice(start, start + size) for start in range(0, count, size)):
        matrices, y = links.take(np.arange(count)[rows]).scaled()
        left = y[..., None] - _products(matrices[..., :split], first)
        table = links.likelihood.of_differences(left, _products(matrices[..., split:], second))
        scoring.log_marginals(table, *priors, split, log_posterior[rows])
    return np.ascontiguousarray(np.moveaxis(log_posterior, 2, 0))


def _all_words(order: int, length: int) -> Array:
    """Return every word of so many digits in that base, a column each, in increasing order."""
    return np.arange(order**length) // order ** np.arange(length)[::-1, None] % order


def _products(matrices: Array, columns: Array) -> Array:
    """Return each matrix times the same columns, as one matrix product."""
    count, m, n = matrices.shape
    return (matrices.reshape(count * m, n) @ columns).reshape(count, m, -1)
