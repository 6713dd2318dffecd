"""Choosing between the paper's form of the messages and the entrywise one."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import check_choice, check_number
from pipeline.inference.algorithm import VampIteration
from pipeline.inference.linear.entrywise import EntrywiseStep
from pipeline.inference.linear.scalar import ScalarStep
from pipeline.inference.problem import Problem, Result, Stopping
from pipeline.matrices.operator import Operator

FORMS = ("auto", "scalar", "entrywise")
FAIR_TRIAL = 50  # with fewer iterations than this, running out of them says nothing of the form


def check_options(form: str, damping: float | None, forms: Sequence[str] = FORMS) -> None:
    """Refuse an unknown form, or a damping that is not a weight."""
    check_choice("form", form, forms)
    if damping is not None:
        hint = "It is the weight of the new message: 1 means no damping."
        check_number("damping", damping, above=0, at_most=1, hint=hint)


class Runner:
    """Runs VAMP on one matrix, in the cheapest form that works."""

    def __init__(self, matrix: Operator, damping: float | None, stop: Stopping) -> None:
        self.matrix, self.damping, self.stop = matrix, damping, stop

    def __call__(self, problems: Sequence[Problem]) -> list[Result]:
        if not self._is_even:
            return self._run(problems, EntrywiseStep())
        results = self._run(problems, ScalarStep(self.stop.tol))
        had_time = self.stop.tol > 0 and self.stop.max_iter >= FAIR_TRIAL
        again = [k for k, r in enumerate(results) if r.diverged or (had_time and not r.converged)]
        if again:
            second = self._run([problems[k] for k in again], EntrywiseStep())
            for k, result in zip(again, second, strict=True):
                results[k] = results[k] if result.diverged else result
        return results

    def _run(self, problems: Sequence[Problem], form: ScalarStep | EntrywiseStep) -> list[Result]:
        return VampIteration(self.matrix, problems, form, self.damping).run(self.stop)

    @cached_property
    def _is_even(self) -> bool:
        """On rows or columns of uneven size the paper's form can settle on a wrong answer."""
        dense = self.matrix.dense()
        return has_even_rows(dense) and has_even_rows(dense.T)


def has_even_rows(matrix: Array) -> bool:
    """Judge the relative variance of the rows' squared norms, which is 2 / n for Gaussian rows."""
    norms = np.einsum("ij,ij->i", matrix, matrix.conj()).real
    return bool((norms / norms.mean()).var() < 0.1 + 4 / matrix.shape[1])
