"""``solve``: recover x from the user's own A and y."""

from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Array
from pipeline.fitting.diagnostics import doubts, warn
from pipeline.fitting.large import large_answers
from pipeline.fitting.posterior import answers
from pipeline.fitting.validation import prepare, threads_for
from pipeline.matrices.matrix_free import MatrixFree
from pipeline.priors.base import Prior, PriorLike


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
    """Whether x was checked: it is a baseline's, or a settled run's with no close rival."""
    iterations: int | Array
    """How many the chosen run took; 1 for a baseline."""
    form: str | list[str]
    """The form of the messages: "scalar" (the paper's), "entrywise" or "matrix_free"."""
    signal: Any
    """The prior of x, as given or as learned. With groups, a dict of each label's prior."""
    noise: Prior | list[Prior]
    """The prior of w, as given or as learned."""
    support: Array = field(repr=False, default_factory=lambda: np.empty(0))
    """Each entry's probability of not being zero."""
    outlier: Array = field(repr=False, default_factory=lambda: np.empty(0))
    """Each measurement's probability of being an outlier."""


def solve(
    A: Any,
    y: Any,
    *,
    weights: ArrayLike | None = None,
    signal: PriorLike | None = None,
    noise: PriorLike | None = None,
    max_iter: int = 500,
    tol: float = 0.005,
    damping: float | None = None,
    form: str = "auto",
    precision: str = "double",
    groups: ArrayLike | None = None,
    callback: Callable[[Array], Any] | None = None,
) -> Estimate:
    """Estimate x in y = A x + w, where x and w have independent entries.

    Args:
        A: An m x n array, sparse matrix, DataFrame, or SciPy or PyLops operator.
        y: m measurements, or an m x k array of k right-hand sides.
        weights: Each measurement's relative precision, one over its variance. 0 drops it.
        signal: The prior of x. Left out, it is learned.
        noise: The prior of w. Left out, it is learned.
        max_iter: The most iterations of one run.
        tol: Stop once a step is this share of the estimate's own error. 0 never stops early.
        damping: The weight of each new message, from 1 (undamped) down. By default a schedule.
        form: "scalar" is the paper's algorithm, "entrywise" has a variance for each entry, and
            "matrix_free" uses only products with A. "auto" takes the cheapest that works.
        precision: "mixed" uses single precision where that costs no accuracy.
        groups: An integer for each entry of x. Each group learns a prior of its own.
        callback: Is called with the current x after each iteration of each run, and at the end.

    Raises:
        ValueError: On bad input.

    Warns:
        ConvergenceWarning: If the chosen run diverged, or stopped before it had settled.
        UserWarning: If the data cannot decide something that x depends on. It names the cause.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> A, x = rng.standard_normal((60, 100)), np.zeros(100)
        >>> x[[3, 40]] = 2, -1
        >>> y = A @ x + 0.01 * rng.standard_normal(60)
        >>> y[7] += 100
        >>> solve(A, y).x[[3, 40, 41]].round(1) + 0
        array([ 2., -1.,  0.])
    """
    a, y, precisions, options = prepare(
        A,
        y,
        weights,
        signal=signal,
        noise=noise,
        max_iter=max_iter,
        tol=tol,
        damping=damping,
        form=form,
        precision=precision,
        groups=groups,
        callback=callback,
    )
    with threads_for(a):
        solver = large_answers if isinstance(a, MatrixFree) else answers
        found: list[Any] = list(solver(a, y.reshape(len(y), -1), precisions, options))
        warn([doubts(answer) for answer in found])

    if callback:
        for answer in found:
            callback(answer.x.copy())

    def gather(name: str, join: Any) -> Any:
        values = list(map(attrgetter(name), found))
        return values[0] if y.ndim == 1 else join(values)

    x = gather("x", np.column_stack)
    return Estimate(
        x=x,
        x_var=gather("x_var", np.column_stack),
        w=y - a @ x,
        converged=gather("fit.converged", np.array),
        iterations=gather("fit.iterations", np.array),
        form=gather("fit.form", list),
        signal=gather("signal", list),
        noise=gather("fit.noise", list),
        support=gather("support", np.column_stack),
        outlier=gather("outlier", np.column_stack),
    )
