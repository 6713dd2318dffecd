"""Choosing the form of the messages, and with it the linear step and the loop.

The paper's "scalar" form is the cheapest, but assumes that A is close to rotationally invariant.
The "entrywise" form assumes nothing, and factorises at every iteration. The "matrix_free" form
needs only products with A. A sweep and ``solve`` each have a policy for "auto": a sweep's stays
close to the paper, and that of ``solve`` is stricter, since users' matrices are seldom random.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from pipeline.arrays import MAX_ENTRIES, Array, abs2
from pipeline.errors import check_choice, check_number
from pipeline.inference.algorithm import LmmseVampIteration, VampIteration
from pipeline.inference.annealing import AnnealedVampIteration
from pipeline.inference.compiled import run_entrywise
from pipeline.inference.linear.entrywise import EntrywiseStep
from pipeline.inference.linear.scalar import ScalarStep
from pipeline.inference.linear.structured import step_for
from pipeline.inference.problem import ITERATION_BUDGET, Estimates, Problem, Result, Stopping
from pipeline.matrices.operator import Operator
from pipeline.priors.base import Discrete

FORMS = ("auto", "scalar", "entrywise")

# Norms are even if the relative variance of their squares is within this much, about 30% squared,
# of twice what Gaussian entries would give.
_UNEVEN = 0.1
_KURTOSIS = 4.5  # the most for a column that is spread over its rows; Gaussian entries give 3
_SAMPLED_COLUMNS = 24  # enough to show structure, at a small share of a factorisation's cost
# Two columns are alike if Fisher's z of their correlation is above 0.5 plus 4.5 standard errors.
_ALIKE, _ALIKE_BY_CHANCE = 0.5, 4.5
# A factorisation of up to so many multiplications takes well under a second, so A is formed.
# A banded matrix has an exact step that is far cheaper, so its limit is lower.
_AFFORDABLE, _AFFORDABLE_IF_BANDED = 3 * 10**9, 2 * 10**8
# The entrywise form factorises A at every iteration. Products alone are far quicker once that takes
# over so many multiplications, and as many as so many products. Beside its non-zeros, a product is
# charged so much for each row and column, which stands for the denoisers.
_QUICK, _PRODUCTS, _PER_ENTRY = 12 * 10**6, 170, 30
_TALL = 2  # a full array with so many rows to a column is a regression, which factorises it once


def check_options(form: str, damping: float | None, forms: Sequence[str] = FORMS) -> None:
    """Refuse an unknown form, or a damping that is not a weight."""
    check_choice("form", form, forms)
    if damping is not None:
        hint = "It is the weight of the new message: 1 means no damping."
        check_number("damping", damping, above=0, at_most=1, hint=hint)


def has_even_norms(*matrices: Array) -> bool:
    """Say whether the rows of each of these matrices have about equal norms."""
    squares = ((np.einsum("ij,ij->i", a, a.conj()).real, a.shape[1]) for a in matrices)
    return all((each / each.mean()).var() < _UNEVEN + 4 / length for each, length in squares)


def has_failed(diverged: bool, is_unsteady: bool, stop: Stopping) -> bool:
    """Say whether a run in the scalar form is to be repeated in the entrywise one."""
    return diverged or (is_unsteady and stop.has_budget)


# The policy of a sweep.


def run_in_sweep(
    form: str, matrix: Operator, problems: Sequence[Problem], damping: float | None, stop: Stopping
) -> Estimates:
    """Run VAMP in the form that a sweep's solver asks for.

    The entrywise form anneals symbols, and takes the compiled kernel for the problems that suit it.
    """
    if form == "auto":
        return Estimates.of(run_with_fallback(matrix, problems, damping, stop))
    if form == "scalar":
        return VampIteration(matrix, problems, step_for(matrix, stop.tol), damping).estimates(stop)
    anneals = stop.max_iter >= ITERATION_BUDGET and all(
        isinstance(problem.signal, Discrete) for problem in problems
    )

    def run_in_numpy(some: Sequence[Problem]) -> Estimates:
        if anneals:
            return AnnealedVampIteration(matrix, some, damping).estimates(stop)
        return VampIteration(matrix, some, EntrywiseStep(), damping).estimates(stop)

    return run_entrywise(matrix, problems, damping, anneals, stop, run_in_numpy)


def run_with_fallback(
    matrix: Operator, problems: Sequence[Problem], damping: float | None, stop: Stopping
) -> list[Result]:
    """Run the scalar form, and then the entrywise one on the problems where that failed.

    On uneven rows or columns the scalar form can converge to a wrong answer, so it is skipped.
    """
    if not has_even_norms(matrix.dense(), matrix.dense().T):
        return VampIteration(matrix, problems, EntrywiseStep(), damping).run(stop)
    results = VampIteration(matrix, problems, ScalarStep(stop.tol), damping).run(stop)
    if again := [k for k, r in enumerate(results) if has_failed(r.diverged, not r.converged, stop)]:
        loop = VampIteration(matrix, [problems[k] for k in again], EntrywiseStep(), damping)
        for k, result in zip(again, loop.run(stop), strict=True):
            results[k] = results[k] if result.diverged else result
    return results


# The policy of ``solve``.


def when_to_form(
    shape: tuple[int, int], is_sparse: bool, form: str
) -> Literal["always", "unless banded", "never"]:
    """Say whether a sparse matrix or an operator is to be turned into a dense array."""
    entries = math.prod(map(int, shape))
    cost = entries * min(shape) if entries <= MAX_ENTRIES and form != "matrix_free" else math.inf
    limit = _AFFORDABLE_IF_BANDED if is_sparse else _AFFORDABLE
    if not entries or form == "scalar" or cost <= limit:
        return "always"
    return "unless banded" if form == "entrywise" or cost <= _AFFORDABLE else "never"


def are_products_cheaper(shape: tuple[int, ...], entries: int, is_banded: bool = False) -> bool:
    """Say whether the entrywise form would be far slower on a matrix with so many non-zeros."""
    m, n = map(int, shape)
    if m >= _TALL * n and 2 * entries > m * n:
        return False
    least = _AFFORDABLE_IF_BANDED if is_banded else _QUICK
    return m * n * min(m, n) > max(least, _PRODUCTS * (entries + _PER_ENTRY * (m + n)))


def is_close_to_iid(matrix: Array) -> bool:
    """Say whether A looks like a matrix of i.i.d. entries, which the scalar form suits.

    Its rows and columns must have even norms. A Toeplitz matrix has those too, so each column
    must also be spread over the rows, and not be strongly correlated with another.
    """
    if not has_even_norms(matrix, matrix.T):
        return False
    m, n = matrix.shape
    chosen = np.unique(np.linspace(0, n - 1, _SAMPLED_COLUMNS).astype(int))
    power = abs2(sample := matrix[:, chosen])
    norms = power.sum(0)
    if not norms.all() or m * np.mean((power**2).sum(0) / norms**2) > _KURTOSIS:
        return False
    all_norms = np.einsum("ij,ij->j", matrix, matrix.conj()).real + 1e-300
    correlation = np.abs(sample.conj().T @ matrix) / np.sqrt(np.outer(norms, all_norms))
    correlation[np.arange(len(chosen)), chosen] = 0
    # A mean that all columns share, as in 0/1 masks, is one singular vector and does no harm.
    shared = np.median(correlation)
    limit = np.tanh(_ALIKE + _ALIKE_BY_CHANCE / m**0.5)
    return bool(correlation.max() - shared <= (1 - shared) * limit)


def forms_to_try(form: str, suits_scalar: bool) -> tuple[str, ...]:
    """Return the form for a dense A and, if there is one, the form to try when that has failed."""
    if form != "auto":
        return (form,)
    return ("scalar", "entrywise") if suits_scalar else ("entrywise",)


def run_in_solve(
    form: str,
    matrix: Operator,
    problems: Sequence[Problem],
    damping: float | None,
    stop: Stopping,
    is_plain: bool,
) -> list[Result]:
    """Run VAMP on a dense A. With ``is_plain`` it is the paper's loop and nothing more.

    Otherwise the entrywise form reports the linear step's mean. If it diverges, as it can on equal
    columns, it runs again with messages that never widen.
    """
    if form == "scalar":
        return VampIteration(matrix, problems, ScalarStep(stop.tol), damping).run(stop)
    if is_plain:
        return VampIteration(matrix, problems, EntrywiseStep(), damping).run(stop)
    results = LmmseVampIteration(matrix, problems, EntrywiseStep(), damping).run(stop)
    if again := [k for k, result in enumerate(results) if result.diverged]:
        loop = LmmseVampIteration(matrix, [problems[k] for k in again], EntrywiseStep(1.0), damping)
        for k, result in zip(again, loop.run(stop), strict=True):
            results[k] = result
    return results
