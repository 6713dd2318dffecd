"""A user's own solver: any callable (A, y, signal, noise) -> x."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pipeline.arrays import Array, read_only
from pipeline.deadline import within
from pipeline.errors import InputError
from pipeline.inference.problem import Estimates, Problem, Result, Stopping
from pipeline.matrices.operator import Operator
from pipeline.priors.own import as_given
from pipeline.priors.traits import moments
from pipeline.solvers.base import Solver, Truth

_DIVERGED = 1 / np.finfo(float).eps
"""An answer this many times the size of x has diverged, since x is lost in its rounding.

Any smaller error is scored as it is, and its square cannot overflow.
"""


@dataclass(frozen=True)
class Plugin(Solver):
    """Calls it once a problem, with ``rng=`` and any ``sensor=`` if it takes those.

    It may return x, or an object with x and either converged and iterations or, as SciPy's
    results have, success and nit. An answer that has diverged is replaced by the prior mean and
    counts as not converged, as with the built-in solvers.
    """

    function: Callable[..., Any]

    needs_dense = True

    @cached_property
    def _arguments(self) -> set[str]:
        """The function's arguments that the config has not already bound."""
        with suppress(TypeError, ValueError):
            names = inspect.signature(self.function).parameters
            return set(names) - set(getattr(self.function, "keywords", {}))
        return set()

    @property
    def uses_sensor(self) -> bool:
        return "sensor" in self._arguments

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        a = read_only(matrix.dense())
        results = []
        for problem, truth in zip(problems, truths, strict=True):
            own: dict[str, Any] = {"rng": truth.stream()} if "rng" in self._arguments else {}
            own |= {"sensor": truth.sensor} if truth.sensor and self.uses_sensor else {}
            priors = as_given(truth.signal), truth.noise
            call = partial(self.function, a, problem.y.copy(), *priors, **own)
            answer = within(stop.seconds, call)
            x = np.array(getattr(answer, "x", answer))  # a copy: it may be the solver's work array
            if x.shape != a.shape[1:]:
                raise InputError(f"A solver must return x of shape {a.shape[1:]}, not {x.shape}.")
            converged = getattr(answer, "converged", getattr(answer, "success", True))
            iterations = getattr(answer, "iterations", getattr(answer, "nit", 1))
            if _has_diverged(x, truth.x):
                x, converged = np.full_like(truth.x, moments(truth.signal).mean), False
            results.append(Result(x, bool(converged), int(iterations)))
        return Estimates.of(results)


def _has_diverged(answer: Array, x: Array) -> bool:
    """Say whether a finite answer is too large to hold anything of x. Any other one fails."""
    return bool(_DIVERGED * abs(x).max() < float(abs(answer).max()) < np.inf)
