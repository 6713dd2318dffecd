"""Calling the compiled kernel: its inputs from problems and priors, and estimates from its answers.

Its constants are read from the NumPy loop's modules at each call. This module imports Numba.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pipeline.arrays import Array, read_only
from pipeline.inference import annealing, batch, convergence
from pipeline.inference.linear import conditioning, entrywise
from pipeline.inference.messages import FLAT, VARIANCE_FLOOR, Gaussians
from pipeline.inference.problem import Estimates, Problem, Stopping
from pipeline.kernel import loop
from pipeline.kernel.state import (
    CONVERGED,
    DIVERGED,
    HANDED_BACK,
    Alphabet,
    Answers,
    Mixture,
    Problems,
    Rules,
)
from pipeline.matrices.operator import Operator
from pipeline.priors.traits import moments, unscale, width

_SINGLE = {"f": np.float32, "c": np.complex64}


def solve(
    matrix: Operator, group: Sequence[Problem], damping: float | None, anneals: bool, stop: Stopping
) -> tuple[Estimates, Array]:
    """Solve problems whose priors differ only in the scale of the noise.

    Returns the estimates, and the rows among them that the kernel handed back unsolved.
    """
    problems = _problems(matrix, group)
    alphabet = _alphabet(group[0].signal, problems.y.dtype)
    mixture = _mixture(unscale(group[0].noise)[0], problems.y.dtype)
    found = _blank_answers(problems, stop)
    loop.solve(problems, alphabet, mixture, _rules(damping, anneals, stop), found)

    # As in the NumPy loop, a run that diverges gets the prior mean and a flat message.
    diverged = found.outcomes == DIVERGED
    found.x[diverged] = prior_mean = alphabet.mean * alphabet.unit
    if stop.soft:
        found.to_x_mean[diverged], found.to_x_var[diverged] = prior_mean, FLAT * alphabet.unit**2
    longest = found.iterations.max() if stop.history else 0
    taking_part = (np.flatnonzero(found.iterations - diverged > k) for k in range(longest))
    estimates = Estimates(
        found.x,
        found.outcomes == CONVERGED,
        found.iterations,
        diverged,
        [(rows, found.iterates[k, rows]) for k, rows in enumerate(taking_part)],
        extrinsic=Gaussians(found.to_x_mean, found.to_x_var) if stop.soft else None,
    )
    return estimates, np.flatnonzero(found.outcomes == HANDED_BACK)


def _problems(matrix: Operator, group: Sequence[Problem]) -> Problems:
    """Return some problems as the kernel takes them."""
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


def _alphabet(prior: Any, field: np.dtype) -> Alphabet:
    """Return the tables of an alphabet."""
    (weights, _, symbols), unit, levels = prior.components, width(prior), np.zeros(0)
    if axis := getattr(prior, "axis", None):
        weights, _, levels = axis.components
        symbols = (levels[:, None] + 1j * levels).ravel()
    return Alphabet(
        unit=unit,
        mean=field.type(moments(prior).mean / unit).item(),
        symbols=_given(symbols, field),
        points=_given(symbols / unit, _SINGLE[field.kind]),
        levels=_given(levels / unit, "f"),
        log_weights=_given(np.log(weights), "f"),
    )


def _mixture(prior: Any, field: np.dtype) -> Mixture:
    """Return the tables of a Gaussian mixture."""
    unit = width(prior)
    weights, variances, means = getattr(prior, "components", np.array([[1], [unit**2], [0]]))
    return Mixture(
        unit,
        _given(np.log(weights), "f"),
        _given(variances / unit**2, "f"),
        _given(means / unit, _SINGLE[field.kind]),
    )


def _rules(damping: float | None, anneals: bool, stop: Stopping) -> Rules:
    """Return the settings of a run, with the constants of the NumPy loop."""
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


def _blank_answers(problems: Problems, stop: Stopping) -> Answers:
    """Return the arrays that the kernel fills."""
    count, n, field = len(problems.y), problems.matrices.shape[2], problems.y.dtype
    return Answers(
        x=np.zeros((count, n), field),
        outcomes=np.zeros(count, int),
        iterations=np.zeros(count, int),
        to_x_mean=np.zeros((count * stop.soft, n), field),
        to_x_var=np.zeros((count * stop.soft, n)),
        iterates=np.zeros((stop.max_iter * stop.history, count, n), field),
    )


def _given(values: Any, dtype: Any) -> Array:
    """Return an input in the one layout for which the kernel is compiled."""
    return read_only(np.require(values, dtype, ["C", "A"]))
