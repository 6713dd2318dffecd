"""The exact posterior of each symbol behind a sensor, from a sum over all candidates for x."""

import numpy as np
from scipy.special import logsumexp

from pipeline.arrays import Array
from pipeline.detection.demapping import Demapper
from pipeline.detection.likelihood import IMPOSSIBLE
from pipeline.inference.problem import Problem, for_rows
from pipeline.matrices.operator import Operator
from pipeline.priors.traits import unscale
from pipeline.sensors.intervals import Intervals
from pipeline.sensors.mixture import mixture_of
from pipeline.sensors.posterior import truncate

_BLOCK = 2**14  # intervals x components at a time: the work arrays then stay in the cache


def enumerate_intervals(
    matrix: Operator, problem: Problem, demapper: Demapper, rows: Array
) -> Array:
    """Return the log-posterior at [symbol, problem, entry], for some rows of a ``Problem``.

    A candidate's likelihood is the probability that its A x plus the noise lies in each interval.
    """
    assert problem.intervals
    y, (unit, factor), (m, n) = np.atleast_2d(problem.y), unscale(problem.noise), matrix.shape
    matrix, intervals = for_rows(matrix, [problem]), Intervals.joined([problem.intervals])
    weights, variances, means = (each[:, None, None, None] for each in mixture_of(unit)[:3])
    scales, order = np.broadcast_to(factor, len(y))[:, None, None], len(demapper.symbols)
    candidates, size = order**n, max(_BLOCK // (m * len(weights)), 1)
    log_posterior, count = np.empty((order, len(rows), n)), max(size // candidates, 1)
    for first in range(0, len(rows), count):
        own = rows[first : first + count]
        a, seen, table = matrix.take(own).dense(), intervals.take(own, None), []
        for start in range(0, candidates, size):
            words = np.stack(
                np.unravel_index(np.arange(start, min(start + size, candidates)), (order,) * n), 1
            )
            r = y[own, None] - demapper.symbols[words] @ a.mT - means * scales[own]
            logs = truncate(seen, r, variances * scales[own] ** 2).log_mass + np.log(weights)
            table.append(np.logaddexp.reduce(logs).sum(2) + demapper.log_prior[words].sum(1))
        joint = np.hstack(table)
        joint = np.maximum(joint - joint.max(1, keepdims=True), IMPOSSIBLE)
        for entry in range(n):
            by_symbol = joint.reshape(len(own), order**entry, order, -1)
            log_posterior[:, first : first + count, entry] = logsumexp(by_symbol, (1, 3)).T
    return log_posterior
