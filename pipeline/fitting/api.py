"""``solve``, and ``fit``: the one path of ``solve``, the command, the regressor and sweeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Array
from pipeline.fitting.design import Design, designs_for
from pipeline.fitting.diagnostics import diagnose, warn
from pipeline.fitting.options import NoiseLike, Options
from pipeline.fitting.parts import of_entries, whole_x
from pipeline.fitting.posterior import Solution
from pipeline.fitting.pretests import has_twin_columns, is_plainly_sound
from pipeline.fitting.runs import run_together
from pipeline.fitting.search import search
from pipeline.fitting.selection import CandidateRecord
from pipeline.fitting.validation import validate
from pipeline.matrices.matrix_free import MatrixFree, UserOperator
from pipeline.matrices.real_linear import Parts, join
from pipeline.priors.base import Prior, PriorLike
from pipeline.sensors.base import Sensor
from pipeline.threads import blas_threads

_EXACT = (
    1e-16  # of x's power; at the default tol, A x may be 1e10 times the noise and not end early
)
_BATCH = 64  # right-hand sides that share their matrix products; more only take memory
# NumPy and SciPy each have a pool of BLAS threads. Below so many multiplications in a
# factorisation, the two only hinder each other.
_WORTH_THREADS = 2e10


@dataclass(frozen=True, eq=False)
class Estimate:
    """The answer of ``solve``.

    With k right-hand sides the arrays have k columns, and the other fields k entries.
    ``print(estimate.summary())`` gives a readable account of all of it.

    Example:
        >>> from pipeline import solve
        >>> A = np.random.default_rng(0).standard_normal((20, 2))
        >>> estimate = solve(A, A @ [[1, 2, 3], [4, 5, 6]])
        >>> estimate.x.round(6), estimate.converged
        (array([[1., 2., 3.], [4., 5., 6.]]), array([ True,  True,  True]))
        >>> [(each.method, each.chosen) for each in estimate.candidates[0]]
        [('regression', True)]
    """

    x: Array = field(repr=False)
    """The posterior mean. With ``intercept=True`` its last entry is the intercept."""
    x_var: Array = field(repr=False)
    """The posterior variance of each entry."""
    w: Array = field(repr=False)
    """The estimate of the noise: y − A x, less any intercept. Where a sensor has left only an
    interval, y is replaced by the posterior mean of the sensor's input, which A x + w restores."""
    converged: bool | Array
    """True if the iteration settled and no other support fits nearly as well. It is true for a
    direct fit such as least squares, unless ``max_iter`` cut short a run that might have won."""
    iterations: int | Array
    """How many the chosen run took; 1 for a direct fit."""
    form: str | list[str]
    """The form of the messages: "scalar" (the paper's), "entrywise" or "matrix_free"."""
    signal: Prior | dict[int, Prior] | list[Prior | dict[int, Prior]]
    """The prior of x, as given or as learned. With groups, a dict of each label's prior."""
    noise: Prior | list[Prior]
    """The prior of w, as given or as learned."""
    support: Array = field(repr=False, default_factory=lambda: np.empty(0))
    """Each entry's probability of not being zero. Where x was found to be dense, as by a regression
    or a ridge, it comes from the entry's z-score, corrected for the number of entries."""
    outlier: Array = field(repr=False, default_factory=lambda: np.empty(0))
    """Each measurement's probability of being an outlier. Behind a sensor it is judged by its
    interval, so a saturated value is one only if A x lies far from that."""
    candidates: list[CandidateRecord] | list[list[CandidateRecord]] = field(
        repr=False, default_factory=list
    )
    """A record of each fit that was tried, in order. It has a ``description``; its ``method``
    ("regression", "ridge", "inverse", "lasso" or "vamp"), ``form`` (None for a direct fit),
    ``iterations`` and whether it ``converged``; its numbers of ``nonzeros`` (None if it takes x to
    be dense) and ``outliers``; its ``score``, the log predictive density in nats of so many
    left-out ``rows``; whether it was ``chosen``; and in ``outcome`` the reasons."""
    _names: dict[int, str] = field(repr=False, default_factory=dict)
    _given: Sequence[str] = field(repr=False, default=())
    _warnings: Sequence[Sequence[str]] = field(repr=False, default=())

    def summary(self) -> str:
        """Return the method, priors, entries, outliers, candidates and warnings, as text."""
        from pipeline.report.estimate import summarise_estimate  # it loads pandas

        return summarise_estimate(self, self._names, self._given, self._warnings)


def solve(
    A: Any,
    y: Any,
    *,
    weights: ArrayLike | None = None,
    intercept: bool = False,
    signal: PriorLike | None = None,
    noise: NoiseLike | None = None,
    max_iter: int = 500,
    tol: float = 0.005,
    damping: float | None = None,
    form: str = "auto",
    precision: str = "double",
    groups: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    sensor: Sensor | None = None,
) -> Estimate:
    """Estimate x in y = A x + w, with priors for x and w that are given or learned.

    Args:
        A: An m x n array, sparse matrix, DataFrame, or SciPy or PyLops operator. An operator may
            be linear only over the reals, as a real FFT is.
        y: m measurements, or an m x k array of k right-hand sides.
        weights: Each measurement's relative precision, one over its variance. 0 drops it.
        intercept: Also fit an offset in y, as the last entry of x. ``signal`` does not apply to it.
        signal: The prior of x. Left out, it is learned.
        noise: The prior of w. Left out, it is learned, with independent entries. "bursty" learns a
            ``MarkovMixture``, for rows that are in order of time.
        max_iter: The most iterations of one run.
        tol: Stop once a step is this share of the estimate's own error. 0 never stops early.
            The matrix-free form, whose steps are inexact, allows 10 to 60 times as much.
        damping: The weight of each new message, from 1 (undamped) down. By default a schedule.
        form: "scalar" is the paper's algorithm, "entrywise" has a variance for each entry, and
            "matrix_free" uses only products with A. "auto" takes the cheapest that works.
        precision: "mixed" uses single precision where that costs no accuracy.
        groups: An integer for each column of A. Each group learns a prior of its own.
        callback: Is called with the current x after each iteration of each run, and at the end.
        sensor: What has clipped or quantised A x + w, such as ``Clip(low=0)``. The priors and the
            weights describe what came before it. From signs alone, with no prior given, x has the
            norm 1, leaving out an intercept.

    Raises:
        ValueError: On bad input.

    Warns:
        ConvergenceWarning: If the chosen run diverged, or stopped before it had settled.
        DataWarning: If the data cannot decide something that x depends on. It names the cause.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> A, x = rng.standard_normal((60, 100)), np.zeros(100)
        >>> x[[3, 40]] = 2, -1
        >>> y = A @ x + 0.01 * rng.standard_normal(60)
        >>> y[7] += 100
        >>> solve(A, y).x[[3, 40, 41]].round(1) + 0
        array([ 2., -1.,  0.])
    """
    a, y, options = validate(
        A,
        y,
        weights,
        intercept=intercept,
        signal=signal,
        noise=noise,
        max_iter=max_iter,
        tol=tol,
        damping=damping,
        form=form,
        precision=precision,
        groups=groups,
        callback=callback,
        sensor=sensor,
    )
    solutions = fit(a, y.reshape(len(y), -1), options)
    warn(findings := [diagnose(each) for each in solutions])
    if options.callback:
        for solution in solutions:
            options.callback(solution.x.copy())

    def gather(name: str, combine: Callable[[list[Any]], Any]) -> Any:
        """Return an attribute of the one solution, or that of all of them joined."""
        values = list(map(attrgetter(name), solutions))
        return values[0] if y.ndim == 1 else combine(values)

    def prior(name: str, given: PriorLike | None) -> Any:
        """Return a prior. One that was given for whole entries and used on parts stays whole."""
        if given is None or options.parts == Parts():
            return gather(name, list)
        return given if y.ndim == 1 else [given] * len(solutions)

    x, n, parts = gather("x", np.column_stack), a.shape[1], options.parts
    if options.intervals:
        sides = zip(solutions, y.reshape(len(y), -1).T, strict=True)
        y = np.column_stack([each.restored(side) for each, side in sides]).reshape(y.shape)
    names = dict(enumerate(map(str, A.columns))) if hasattr(A, "iloc") else {}
    return Estimate(
        x=whole_x(x, parts),
        x_var=of_entries(np.add, gather("x_var", np.column_stack), parts.x),
        w=join(y - a @ x[:n] - (x[n] if intercept else 0), parts.y),
        converged=gather("chosen.converged", np.array),
        iterations=gather("chosen.iterations", np.array),
        form=gather("form", list),
        signal=prior("signal", signal),
        noise=prior("noise", None if isinstance(noise, str) else noise),
        support=of_entries(np.maximum, gather("support", np.column_stack), parts.x),
        outlier=of_entries(np.maximum, gather("outlier", np.column_stack), parts.y),
        candidates=gather("records", list),
        _names=names | ({n // parts.x: "intercept"} if intercept else {}),
        _given=[name for name in ("signal", "noise") if getattr(options, name) is not None],
        _warnings=[list(each.values()) for each in findings],
    )


def fit(a: Array | MatrixFree, ys: Array, options: Options) -> list[Solution]:
    """Return the solution for each column of ``ys``. The input must be valid."""
    options = replace(options, stop=replace(options.stop, exact=_EXACT))
    is_large = isinstance(a, np.ndarray) and a.size * min(a.shape) >= _WORTH_THREADS
    with blas_threads(None if is_large or isinstance(a, UserOperator) else 1):
        levels: Sequence[tuple[complex, float]] = ()
        if options.intercept and options.signal is not None:
            # The given prior must not shrink the intercept, so a fit without it finds the level.
            first = fit(a, ys, replace(options, signal=None))
            if np.isinf(first[0].design.scaling.norms[:-1]).all():  # every column is constant
                return first
            levels = [each.level for each in first]
        design, *fallback = designs_for(a, ys, options, levels)
        solutions = _solve_on(design)
        if fallback and not all(map(_needs_no_factorising, solutions)):
            return _solve_on(fallback[0], "A was factorised, as products alone left doubt")
        return solutions


def _solve_on(design: Design, remark: str | None = None) -> list[Solution]:
    """Return the solution for each right-hand side of one design, with a remark for its record."""
    solutions = []
    for k in range(0, len(design.targets), _BATCH):
        targets = design.targets[k : k + _BATCH]
        found = run_together([search(design, each, remark) for each in targets], design.options)
        solutions += [Solution(design, t, *each) for t, each in zip(targets, found, strict=True)]
    return solutions


def _needs_no_factorising(solution: Solution) -> bool:
    """Say whether a solution from products alone is plainly sound, and has no cause for warning.

    Twin columns need the support search, which weighs one against the other.
    """
    fit, matrix = solution.chosen, solution.design.matrix
    is_sound = is_plainly_sound(fit, solution.target) and not diagnose(solution)
    return is_sound and not has_twin_columns(fit, matrix)
