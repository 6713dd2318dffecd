"""Deciding which problems the compiled kernel takes, and giving the rest to the NumPy loop.

Settings decide where a problem starts, and its own numbers whether it is handed back. Neither the
other problems nor the process has a part in it. The kernel is imported when a problem first suits
it, since that imports Numba.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.problem import Estimates, Problem, Stopping
from pipeline.kernel import loading
from pipeline.matrices.operator import Operator
from pipeline.priors import Binary, Gaussian, Recording
from pipeline.priors.mixture import FiniteMixture
from pipeline.priors.traits import Scaled, is_coupled, unscale

MAX_ROWS, MAX_COLUMNS = 256, 128
"""The largest A for the kernel, which is about twice as fast as the NumPy loop there."""
MAX_COLUMNS_IF_WIDE = 64
"""The kernel's work grows as n³, and that of NumPy on a wide A as m² n. They meet near here."""
_LEAST_GAP = 1e-3
"""The spacing of symbols, over the largest, down to which single precision leaves 4 digits."""


def suits_kernel(shape: tuple[int, int], signal: Any, noise: Any) -> bool:
    """Say whether a problem is small, with a built-in alphabet and i.i.d. mixture noise."""
    (m, n), noise = shape, unscale(noise)[0]
    return (
        m <= MAX_ROWS
        and n <= (MAX_COLUMNS if m >= n else MAX_COLUMNS_IF_WIDE)
        and _is_built_in(signal, FiniteMixture | Binary)
        and _has_spaced_symbols(signal)
        and _is_built_in(noise, FiniteMixture | Gaussian | Recording)
        and not is_coupled(noise)
        # A point in the noise's prior would drive variances far below single precision.
        and (isinstance(noise, Gaussian) or bool(noise.components[1].all()))
    )


def run_entrywise(
    matrix: Operator,
    problems: Sequence[Problem],
    damping: float | None,
    anneals: bool,
    stop: Stopping,
    run_in_numpy: Callable[[Sequence[Problem]], Estimates],
) -> Estimates:
    """Solve the problems that suit the kernel in it, and the rest by ``run_in_numpy``.

    The rest include those that the kernel hands back, because single precision cannot carry them,
    and all problems if the kernel cannot be loaded.
    """

    def family(problem: Problem) -> tuple[int, int] | None:
        """Return a key that is equal for problems of one call of the kernel, or None for NumPy."""
        is_allowed = matrix.allows_single and stop.allows_mixed and problem.loo is None
        is_allowed &= problem.intervals is None  # the kernel has no denoiser for a sensor
        if is_allowed and suits_kernel(matrix.shape, problem.signal, problem.noise):
            return id(problem.signal), id(unscale(problem.noise)[0])
        return None

    parts = []
    for key, members in groupby(problems, family):
        group = list(members)
        if key is None:
            parts.append(run_in_numpy(group))
            continue
        try:
            kernel_call = loading.module("pipeline.inference.kernel_call")
            found, left = kernel_call.solve(matrix, group, damping, anneals, stop)
        except loading.Unavailable:
            parts.append(run_in_numpy(group))
            continue
        if left.size:
            found.replace_rows(left, run_in_numpy(list(_take(group, left, matrix.shape[0]))))
        parts.append(found)
    return Estimates.joined(parts)


def _is_built_in(prior: Any, kinds: Any) -> bool:
    """Say whether a prior is of these kinds, and not a user's subclass with its own denoiser."""
    return isinstance(prior, kinds) and type(prior).__module__.startswith("pipeline.")


@lru_cache(maxsize=64)
def _has_spaced_symbols(prior: Any) -> bool:
    """Say whether a prior has symbols, which stay distinct when rounded to that spacing."""
    if not hasattr(prior, "symbols"):
        return False
    rounded = np.round(prior.symbols / (_LEAST_GAP * np.abs(prior.symbols).max()))
    return len(np.unique(rounded)) == len(rounded)


def _take(problems: Sequence[Problem], rows: Array, m: int) -> Iterator[Problem]:
    """Yield the problems of some rows of the batch, which are in order."""
    first = 0
    for problem in problems:
        count = problem.y.size // m
        own = rows[(rows >= first) & (rows < first + count)] - first
        first += count
        if len(own) == count:
            yield problem
        elif len(own):
            unit, factor = unscale(problem.noise)
            noise = Scaled(unit, factor[own]) if np.ndim(factor) else problem.noise
            owners = np.broadcast_to(problem.owners, count)[own]
            yield replace(problem, y=problem.y[own], noise=noise, owners=owners)
