"""What the right-hand sides of one call share: the options, the factorisations and the batches."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pipeline.arrays import Array
from pipeline.fitting.baselines.ridge import Ridge
from pipeline.fitting.basis import Basis
from pipeline.fitting.design import System
from pipeline.fitting.groups import Groups
from pipeline.fitting.shape import SingletonColumns, spike_columns, suits_scalar_form
from pipeline.inference.algorithm import LinearVampIteration, VampIteration
from pipeline.inference.forms import FAIR_TRIAL, has_even_rows
from pipeline.inference.linear.entrywise import EntrywiseStep
from pipeline.inference.linear.scalar import ScalarStep
from pipeline.inference.problem import Problem, Result, Stopping
from pipeline.matrices.dense import Dense
from pipeline.matrices.factors import Svd
from pipeline.priors import Prior
from pipeline.priors.traits import width

CAUTIOUS = "cautious"
"""Stands for the entrywise form with messages that never widen."""
_MANY = 32  # columns, and rows to spare
_Found = TypeVar("_Found")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of ``solve``, checked. A prior of None is learned."""

    signal: Prior | None = None
    noise: Prior | None = None
    form: str = "auto"
    damping: float | None = None
    stop: Stopping
    mixed: bool = False
    groups: Groups | None = None
    callback: Callable[[Array], Any] | None = None

    @property
    def is_plain_run(self) -> bool:
        """With nothing left to choose, ``solve`` is one run of the paper's algorithm."""
        return self.signal is not None and self.noise is not None and self.form != "auto"

    @property
    def is_fair(self) -> bool:
        """Whether it says anything about a run that it did not settle."""
        return self.stop.tol > 0 and self.stop.max_iter >= FAIR_TRIAL

    def may_winsorise(self, is_complex: bool) -> bool:
        """Whether wild values may be cut down: not under a noise for which their size counts."""
        if self.noise is None or self.is_plain_run:
            return self.noise is None
        scale = width(self.noise)
        r = scale * np.array([[1e3], [1e5]], complex if is_complex else float)
        with np.errstate(all="ignore"):
            near, far = np.abs(r - self.noise.denoise(r, np.full((2, 1), scale**2))[0]).ravel()
        return bool(far < 2 * near)


class Request(NamedTuple):
    """A run that a search waits for."""

    matrix: Dense
    form: str
    problem: Problem


class Workshop:
    """Each part is made when a search first needs it."""

    def __init__(self, system: System, options: Options) -> None:
        self.system, self.options = system, options
        self.matrix, self.ridge = Dense(system.matrix, options.mixed), Ridge(system)

    @cached_property
    def is_close_to_iid(self) -> bool:
        """Whether A is like a random matrix. Then A x is never sparse, and columns are distinct."""
        return suits_scalar_form(self.system.matrix)

    @cached_property
    def form(self) -> str:
        """The form to try first."""
        if self.options.form != "auto":
            return self.options.form
        return "scalar" if self.is_close_to_iid else "entrywise"

    @cached_property
    def spikes(self) -> SingletonColumns:
        return spike_columns(self.system.matrix[:, : 0 if self.is_close_to_iid else None])

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.system.matrix)

    @cached_property
    def is_large_and_random(self) -> bool:
        """Whether a search for bad leverage points would be costly, and there can be none."""
        m, n = self.matrix.shape
        return (
            min(n, m - n) >= _MANY
            and m > 1.3 * n
            and self.is_close_to_iid
            and self.basis.is_isotropic
        )

    @cached_property
    def orthonormal(self) -> tuple[Dense, str]:
        """The basis as a matrix, and the form that suits it."""
        columns = self.basis.columns
        rank, form = self.basis.rank, self.form
        if self.options.form == "auto" and not has_even_rows(columns):
            form = "entrywise"
        return Dense(columns, svd=Svd(columns, np.ones(rank), np.eye(rank))), form

    @cached_property
    def may_winsorise(self) -> bool:
        return self.options.may_winsorise(self.matrix.is_complex)

    def finish(self, searches: Sequence[Generator[Request, Result, _Found]]) -> list[_Found]:
        """Serve searches until all have ended. Requests for one matrix and form make one batch."""
        found: dict[int, _Found] = {}
        results: dict[int, Result | None] = dict.fromkeys(range(len(searches)))
        while results:
            batches: dict[tuple[Dense, str], dict[int, Problem]] = {}
            for k, result in results.items():
                try:
                    request = next(searches[k]) if result is None else searches[k].send(result)
                except StopIteration as end:
                    found[k] = end.value
                else:
                    batches.setdefault((request.matrix, request.form), {})[k] = request.problem
            results = {}
            for (matrix, form), problems in batches.items():
                results.update(
                    zip(problems, self._run(matrix, form, list(problems.values())), strict=True)
                )
        return [found[k] for k in sorted(found)]

    def _run(self, matrix: Dense, form: str, problems: list[Problem]) -> list[Result]:
        stop, damping = self.options.stop, self.options.damping
        if form == "scalar":
            return VampIteration(matrix, problems, ScalarStep(stop.tol), damping).run(stop)
        loop = VampIteration if self.options.is_plain_run else LinearVampIteration
        entrywise = EntrywiseStep(1.0) if form == CAUTIOUS else EntrywiseStep()
        return loop(matrix, problems, entrywise, damping).run(stop)
