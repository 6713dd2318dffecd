"""``solve``: recover x from the user's own A and y."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import ConvergenceWarning, check_choice
from pipeline.fitting.inputs import as_system
from pipeline.fitting.selection import solve_with_best_family
from pipeline.inference.forms import Runner, check_options
from pipeline.inference.problem import Learn, Problem, Result, Stopping
from pipeline.matrices.dense import Dense
from pipeline.priors.base import Prior, PriorLike
from pipeline.priors.traits import as_prior, in_field, is_complex
from pipeline.threads import blas_threads

_BATCH = 64  # right-hand sides at a time
# NumPy and SciPy each have a pool of BLAS threads. On small work the two only hinder each other.
_WORTH_THREADS = 2e10


@dataclass(frozen=True, eq=False)
class Estimate:
    """The answer of ``solve``.

    With k right-hand sides the arrays have k columns, and the other fields k entries.

    Example:
        >>> from pipeline import solve
        >>> A = np.random.default_rng(0).standard_normal((20, 2))
        >>> estimate = solve(A, A @ [[1, 2, 3], [4, 5, 6]])
        >>> estimate.x.round(6), estimate.converged
        (array([[1., 2., 3.], [4., 5., 6.]]), array([ True,  True,  True]))
    """

    x: Array = field(repr=False)
    """The posterior mean."""
    x_var: Array = field(repr=False)
    """The posterior variance of each entry."""
    w: Array = field(repr=False)
    """The estimate of the noise, y − A x."""
    converged: bool | Array
    """Whether the iteration settled."""
    iterations: int | Array
    """How many the chosen run took."""
    form: str | list[str]
    """The form of that run: "scalar" (the paper's) or "entrywise"."""
    signal: Prior | list[Prior]
    """The prior of x, as given or as learned."""
    noise: Prior | list[Prior]
    """The prior of w, as given or as learned."""


def solve(
    A: Any,
    y: Any,
    *,
    signal: PriorLike | None = None,
    noise: PriorLike | None = None,
    max_iter: int = 500,
    tol: float = 0.005,
    damping: float | None = None,
    form: str = "auto",
    precision: str = "double",
) -> Estimate:
    """Estimate x in y = A x + w, where x and w have independent entries.

    Args:
        A: An m x n array, sparse matrix, DataFrame, or SciPy or PyLops operator.
        y: m measurements, or an m x k array of k right-hand sides.
        signal: The prior of x. Left out, it is learned.
        noise: The prior of w. Left out, it is learned.
        max_iter: The most iterations of one run.
        tol: Stop once a step is this share of the estimate's own error. 0 never stops early.
        damping: The weight of each new message, from 1 (undamped) down. By default a schedule.
        form: "scalar" is the paper's algorithm, "entrywise" has a variance for each entry, and
            "auto" uses the first wherever it works.
        precision: "mixed" uses single precision where that costs no accuracy.

    Raises:
        ValueError: On bad input.

    Warns:
        ConvergenceWarning: If the iteration diverged, or stopped before it had settled.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> A, x = rng.standard_normal((60, 100)), np.zeros(100)
        >>> x[[3, 40]] = 2, -1
        >>> y = A @ x + 0.01 * rng.standard_normal(60)
        >>> y[7] += 100
        >>> solve(A, y).x[[3, 40, 41]].round(1) + 0
        array([ 2., -1.,  0.])
    """
    stop = Stopping(max_iter, tol)
    check_options(form, damping)
    check_choice("precision", precision, ("double", "mixed"))
    named = {"signal": signal, "noise": noise}
    given = {name: as_prior(each, name) for name, each in named.items() if each is not None}
    a, y = as_system(A, y)
    complex_data = np.iscomplexobj(a) or np.iscomplexobj(y) or any(map(is_complex, given.values()))
    priors = {name: in_field(prior, complex_data) for name, prior in given.items()}
    if complex_data:
        a, y = a.astype(complex, copy=False), y.astype(complex, copy=False)
    if not a.flags.forc:
        a = np.ascontiguousarray(a)

    runner = Runner(Dense(a, mixed=precision == "mixed" and stop.allows_mixed), form, damping, stop)
    problems = [
        Problem(column, priors.get("signal", Learn.SPARSE), priors.get("noise", Learn.NOISE))
        for column in y.reshape(len(y), -1).T
    ]
    results: list[Result] = []
    with blas_threads(1 if a.size * min(a.shape) < _WORTH_THREADS else None):
        for first in range(0, len(problems), _BATCH):
            batch = problems[first : first + _BATCH]
            results += (
                runner(batch) if "signal" in priors else solve_with_best_family(runner, batch)
            )
    _warn(results, stop, form)

    def gather(name: str, join: Any) -> Any:
        values = [getattr(result, name) for result in results]
        return values[0] if y.ndim == 1 else join(values)

    x = gather("x", np.column_stack)
    return Estimate(
        x=x,
        x_var=gather("x_var", np.column_stack),
        w=y - a @ x,
        converged=gather("converged", np.array),
        iterations=gather("iterations", np.array),
        form=gather("form", list),
        signal=gather("signal", list),
        noise=gather("noise", list),
    )


def _warn(results: list[Result], stop: Stopping, form: str) -> None:
    diverged = any(result.diverged for result in results)
    count = sum(not result.converged for result in results)
    if not diverged and not (count and stop.tol):
        return
    where = f" for {count} of {len(results)} right-hand sides" if len(results) > 1 else ""
    what = (
        "diverged, so x is only the prior mean"
        if diverged
        else f"stopped at max_iter={stop.max_iter}"
    )
    remedy = 'form="entrywise"' if form == "scalar" else "other priors"
    warnings.warn(
        f"The solver did not converge{where}: it {what}. Do not rely on x or x_var."
        f" Try {remedy}, a smaller damping such as 0.3, or a larger max_iter.",
        ConvergenceWarning,
        stacklevel=3,
    )
