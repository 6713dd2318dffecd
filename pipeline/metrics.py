"""Metrics of support recovery, for the config's catalogue ``metrics``."""

import numpy as np

from pipeline.arrays import Array
from pipeline.simulation.instance import Instance

__all__ = ["false_entries", "missed_entries"]


def missed_entries(x_hat: Array, problem: Instance, threshold: float = 0.1) -> int:
    """Count the non-zero entries of x whose estimate is below the threshold.

    The threshold is a share of the root mean square of the non-zeros. An entry that is itself below
    it counts only if its estimate is nearer to zero than to the truth.

    Example:
        >>> from pipeline import draw_problem
        >>> problem = draw_problem(["noise=laplace", "snr_db=10"])
        >>> missed_entries(problem.x, problem), missed_entries(0 * problem.x, problem)
        (0, 40)
    """
    is_lost = ~_is_found(x_hat, problem.x, threshold) & (abs(x_hat) <= abs(x_hat - problem.x))
    return int(np.count_nonzero(is_lost & (problem.x != 0)))


def false_entries(x_hat: Array, problem: Instance, threshold: float = 0.1) -> int:
    """Count the zeros of x whose estimate is above the threshold of ``missed_entries``.

    Example:
        >>> from pipeline import draw_problem
        >>> problem = draw_problem(["noise=laplace", "snr_db=10"])
        >>> false_entries(problem.x + 0.01, problem), false_entries(problem.x + 1, problem)
        (0, 960)
    """
    return int(np.count_nonzero(_is_found(x_hat, problem.x, threshold) & (problem.x == 0)))


def _is_found(x_hat: Array, x: Array, threshold: float) -> Array:
    """Return a mask of the estimates above ``threshold`` times the RMS of x's non-zeros."""
    return abs(x_hat) > threshold * np.linalg.norm(x) / np.count_nonzero(x) ** 0.5
