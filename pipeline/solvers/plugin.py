"""A user's own solver: any callable (A, y, signal, noise) -> x."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.inference.problem import Problem, Result, Stopping
from pipeline.matrices.operator import Operator
from pipeline.solvers.base import Solver, Truth


@dataclass(frozen=True)
class Plugin(Solver):
    """Calls it once a problem. It may return x, or an object with x, converged and iterations."""

    function: Callable[..., Any]

    needs_dense = True

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> list[Result]:
        a = matrix.dense().view()
        a.flags.writeable = False  # the trial's other cells use it too
        results = []
        for problem in problems:
            answer = self.function(a, problem.y.copy(), problem.signal, problem.noise)
            x = np.asarray(getattr(answer, "x", answer))
            if x.shape != a.shape[1:]:
                raise InputError(f"A solver must return x of shape {a.shape[1:]}, not {x.shape}.")
            converged, iterations = (
                getattr(answer, "converged", True),
                getattr(answer, "iterations", 1),
            )
            results.append(Result(x, bool(converged), int(iterations)))
        return results
