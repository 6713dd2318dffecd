"""Running the entrywise form in the compiled kernel, with the NumPy loop for all that it leaves.

The kernel gets its constants from the NumPy loop's modules, at each call. It is imported only when
a problem suits it, since that imports Numba.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.arrays import Array, read_only
from pipeline.inference import annealing, batch, convergence
from pipeline.inference.linear import conditioning, entrywise
from pipeline.inference.messages import VARIANCE_FLOOR, Gaussians
from pipeline.inference.problem import Estimates, Problem, Stopping
from pipeline.matrices.operator import Operator
from pipeline.priors import Binary, Gaussian, Recording
from pipeline.priors.base import Discrete
from pipeline.priors.mixture import FiniteMixture
from pipeline.priors.traits import Scaled, moments, unscale, width

if TYPE_CHECKING:
    from pipeline.kernel.state import Alphabet, Answers, Mixture, Problems, Rules

MAX_ROWS, MAX_COLUMNS = 256, 64
"""The largest A for the kernel. Beyond it, 16 problems outgrow the cache, and LAPACK catches up."""
_LEAST_GAP = 1e-3
"""The least distance between symbols, over the largest, that leaves single precision 4 digits."""


def suits_kernel(matrix: Operator, problem: Problem, stop: Stopping) -> bool:
    """Say whether a problem is small, with a built-in alphabet and Gaussian-mixture noise.

    Only settings decide this: neither the data nor the number of problems has a part in it.
    """
    (m, n), signal, noise = matrix.shape, problem.signal, unscale(problem.noise)[0]
    return (
        matrix.allows_single
        and stop.allows_mixed
        and m <= MAX_ROWS
        and n <= MAX_COLUMNS
        and problem.loo is None
        and _is_built_in(signal, FiniteMixture | Binary)
        and isinstance(signal, Discrete)
        and _are_apart(signal.symbols)
        and _is_built_in(noise, FiniteMixture | Gaussian | Recording)
        and bool(_components(noise)[1].all())  # a point in the noise gives variances of 0
    )


def run_in_kernel(
    matrix: Operator,
    problems: Sequence[Problem],
    damping: float | None,
    anneals: bool,
    stop: Stopping,
    run_in_numpy: Callable[[Sequence[Problem]], Estimates],
) -> Estimates:
    """Solve the problems that suit the kernel in it, and the rest by ``run_in_numpy``.

    The rest include those that the kernel hands back, because single precision cannot carry them.
    """
    from pipeline.kernel import loop, state

    rules, parts = _rules(damping, anneals, stop), []
    for group in _with_equal_priors(problems):
        given = _problems(matrix, group)
        answers = _blank_answers(given, stop)
        answers.outcomes[:] = state.HANDED_BACK
        if suits_kernel(matrix, group[0], stop):
            alphabet = _alphabet(group[0].signal, given.y.dtype)
            mixture = _mixture(unscale(group[0].noise)[0], given.y.dtype)
            loop.prepare(given, alphabet, mixture, rules, answers)()
        parts.append(answers)
    outcomes = np.concatenate([part.outcomes for part in parts])
    whole = _estimates(parts, outcomes == state.CONVERGED, stop)
    if (rows := np.flatnonzero(outcomes == state.HANDED_BACK)).size:
        whole.replace_rows(rows, run_in_numpy(list(_take(problems, rows, matrix.shape[0]))))
    return whole


def _is_built_in(prior: Any, kinds: Any) -> bool:
    """Say whether a prior is of these kinds, and not a user's subclass with its own denoiser."""
    return isinstance(prior, kinds) and type(prior).__module__.startswith("pipeline.")


def _are_apart(symbols: Array) -> bool:
    """Say whether single precision tells these symbols well apart."""
    cells = np.round(symbols / (_LEAST_GAP * np.abs(symbols).max()))
    return len(np.unique(cells)) == len(symbols)


def _components(prior: Any) -> tuple[Array, Array, Array]:
    """Return the weights, variances and means of a prior as a mixture."""
    if isinstance(prior, Gaussian):
        return np.ones(1), np.array([prior.variance], float), np.zeros(1)
    return prior.components


def _with_equal_priors(problems: Sequence[Problem]) -> Iterator[list[Problem]]:
    """Yield the runs of problems whose priors differ only in the scale of the noise."""

    def key(problem: Problem) -> tuple[int, int, bool]:
        return id(problem.signal), id(unscale(problem.noise)[0]), problem.loo is None

    return (list(group) for _, group in groupby(problems, key))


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


def _given(values: Any, dtype: Any) -> Array:
    """Return an input in the one layout for which the kernel is compiled."""
    return read_only(np.require(values, dtype, ["C", "A"]))


def _problems(matrix: Operator, group: Sequence[Problem]) -> "Problems":
    """Return some problems as the kernel takes them."""
    from pipeline.kernel.state import Problems

    (matrices, numbers), m = matrix.distinct(), matrix.shape[0]
    y = np.vstack([problem.y for problem in group])
    field = complex if matrix.is_complex or np.iscomplexobj(y) else float

    def by_row(of: Callable[[Problem], Any]) -> Array:
        return np.concatenate([np.broadcast_to(of(each), each.y.size // m) for each in group])

    owners = numbers[by_row(lambda problem: problem.owners if matrix.is_stack else 0)]
    scales = by_row(lambda problem: unscale(problem.noise)[1])
    return Problems(
        _given(matrices, field), _given(owners, int), _given(y, field), _given(scales, float)
    )


def _alphabet(prior: Any, field: np.dtype) -> "Alphabet":
    """Return the tables of an alphabet."""
    from pipeline.kernel.state import Alphabet

    (weights, _, symbols), unit, levels = prior.components, width(prior), np.zeros(0)
    if axis := getattr(prior, "axis", None):
        weights, _, levels = axis.components
        symbols = (levels[:, None] + 1j * levels).ravel()
    return Alphabet(
        unit=unit,
        mean=field.type(moments(prior).mean / unit).item(),
        symbols=_given(symbols, field),
        points=_given(symbols / unit, field.char.replace("d", "f").replace("D", "F")),
        levels=_given(levels / unit, "f"),
        log_weights=_given(np.log(weights), "f"),
    )


def _mixture(prior: Any, field: np.dtype) -> "Mixture":
    """Return the tables of a Gaussian mixture."""
    from pipeline.kernel.state import Mixture

    (weights, variances, means), unit = _components(prior), width(prior)
    return Mixture(
        unit,
        _given(np.log(weights), "f"),
        _given(variances / unit**2, "f"),
        _given(means / unit, field.char.replace("d", "f").replace("D", "F")),
    )


def _rules(damping: float | None, anneals: bool, stop: Stopping) -> "Rules":
    """Return the settings of a run, with the constants of the NumPy loop."""
    from pipeline.kernel.state import Rules

    rules = Rules(
        max_iter=stop.max_iter,
        tol=stop.tol,
        exact=stop.exact,
        anneals=anneals,
        damping=damping or 0,
        first_weight=entrywise.FIRST_WEIGHT,
        last_weight=entrywise.LAST_WEIGHT,
        damping_iterations=entrywise.DAMPING_ITERATIONS,
        variance_floor=VARIANCE_FLOOR,
        least_row_gain=entrywise.LEAST_ROW_GAIN,
        least_share=conditioning.LEAST_SHARE,
        least_pivot=conditioning.LEAST_PIVOT,
        least_to_w=entrywise.LEAST_TO_W,
        least_alpha=entrywise.LEAST_ALPHA,
        most_widening=entrywise.MOST_WIDENING,
        cooling=annealing.COOLING,
        undecided=annealing.UNDECIDED,
        undecided_after_impulse=annealing._UNDECIDED_AFTER_IMPULSE,
        impulse=annealing.IMPULSE,
        moving=annealing.MOVING,
        iterations_per_step_to_go=convergence.ITERATIONS_PER_STEP_TO_GO,
        most_steps_to_go=convergence.MOST_STEPS_TO_GO,
        diverged=batch.DIVERGED,
        diverged_at_end=batch.DIVERGED_AT_END,
    )
    return Rules(*map(float, rules))  # one type, and so one compile


def _blank_answers(problems: "Problems", stop: Stopping) -> "Answers":
    """Return the arrays that the kernel fills."""
    from pipeline.kernel.state import Answers

    count, n, field = len(problems.y), problems.matrices.shape[2], problems.y.dtype
    return Answers(
        x=np.zeros((count, n), field),
        outcomes=np.zeros(count, int),
        iterations=np.zeros(count, int),
        to_x_mean=np.zeros((count * stop.soft, n), field),
        to_x_var=np.zeros((count * stop.soft, n)),
        iterates=np.zeros((stop.max_iter * stop.history, count, n), field),
    )


def _estimates(parts: Sequence["Answers"], converged: Array, stop: Stopping) -> Estimates:
    """Join the kernel's answers."""

    def joined(name: str) -> Array:
        arrays = [getattr(part, name) for part in parts]
        return np.concatenate(arrays) if len(arrays) > 1 else arrays[0]

    iterations, iterates = joined("iterations"), []
    for k in range(iterations.max() if stop.history else 0):
        estimates = [part.iterates[k, part.iterations > k] for part in parts]
        iterates.append((np.flatnonzero(iterations > k), np.concatenate(estimates)))
    extrinsic = Gaussians(joined("to_x_mean"), joined("to_x_var")) if stop.soft else None
    diverged = np.zeros_like(converged)
    return Estimates(joined("x"), converged, iterations, diverged, iterates, extrinsic=extrinsic)
