"""Drawing, solving and scoring the cells of a task. An error fails only the problems causing it."""

import time
import traceback
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.deadline import timeout_error, within
from pipeline.errors import describe
from pipeline.inference.problem import for_rows
from pipeline.kernel.loading import timed
from pipeline.simulation.metrics import Metrics
from pipeline.simulation.model import Model, Point
from pipeline.simulation.problems import Block, ProblemSet, stacks_of
from pipeline.simulation.scores import Accumulator, score
from pipeline.solvers.plugin import Plugin
from pipeline.store.schema import error_of

_MAX_MESSAGE = 400
"""The characters of an error that are stored. Every failed cell holds a copy."""


class _PointProblems(NamedTuple):
    """Some problems at one point: their numbers among those drawn, and each one's cell."""

    point: Point
    which: Array
    cells: Array

    def take(self, rows: Any) -> "_PointProblems":
        """Return some of these problems."""
        return _PointProblems(self.point, self.which[rows], self.cells[rows])


def batches(model: Model, cells: Array) -> list[list[Array]]:
    """Split sorted cells by stack of trials, and those into the batches that are solved together.

    The split depends on the grid and the model alone, never on how cells were packed into tasks.
    """
    grid, solvers = model.grid, [model.solvers[label] for label in model.grid.solver]
    keys = [solver.batch_key for solver in solvers]
    family = np.array([keys.index(key) for key in keys])
    stacks, stack = [], cells // (grid.points * model.stack_trials)
    for part in np.split(cells, np.flatnonzero(np.diff(stack)) + 1):
        batch = point = part % grid.points
        if not model.separate_points:
            batch = point // model.batch_cells * len(keys) + family[point % len(keys)]
        stacks.append([part[batch == each] for each in np.unique(batch)])
    return stacks


def run_cells(model: Model, cells: Array) -> Metrics:
    """Return every metric of every cell. The cells are sorted."""
    task = _TaskRunner(model, cells)
    for of_stack in batches(model, cells):
        members = np.concatenate(of_stack)
        for group in [of_stack] if model.ensemble.shared else [[one] for one in members[:, None]]:
            task.run(group)
    return task.accumulator.metrics()


class _TaskRunner:
    """Solves the cells of one task, and adds their scores and errors to ``accumulator``."""

    def __init__(self, model: Model, cells: Array) -> None:
        self._model, self._cells, self.accumulator = model, cells, Accumulator(model, len(cells))

    def run(self, group: Sequence[Array]) -> None:
        """Solve batches that share their matrices."""
        model, cells = self._model, np.concatenate(group)
        places = np.searchsorted(self._cells, cells)
        for blocks in stacks_of(model, np.unique(cells // model.grid.points).tolist()):
            self._run_blocks(blocks, group)
            if self.accumulator.abandoned[places].all():
                break

    def _run_blocks(self, blocks: Sequence[Block], group: Sequence[Array]) -> None:
        """Draw the problems of some blocks, and solve each batch on them.

        If drawing raises, the blocks are tried one by one, so that only the faulty ones fail.
        """
        model, cells = self._model, np.concatenate(group)
        try:
            drawn = ProblemSet(model, blocks)
            if len(blocks) > 1:  # so that a prior that raises in one block spares the others
                for point in model.grid.locate(np.unique(cells % model.grid.points)):
                    drawn.signal(point.rho), drawn.noise(point.noise)
        except (Exception, SystemExit) as error:
            if len(blocks) == 1:
                own = cells[cells // model.grid.points == blocks[0].trial]
                self.accumulator.fail(np.searchsorted(self._cells, own), _message(error))
            for block in blocks if len(blocks) > 1 else []:
                self._run_blocks([block], group)
            return
        for batch in group:
            for parts in self._calls(drawn, self._parts(drawn, batch)):
                self._solve_or_bisect(drawn, parts)
                if model.draws > 1 and (limit := model.stop.seconds):
                    own = np.concatenate([part.cells for part in parts])
                    is_late = (self.accumulator.seconds[own] > limit) & ~self.accumulator.abandoned[
                        own
                    ]
                    self.accumulator.abandon(own[is_late], describe(timeout_error(limit)))

    def _parts(self, drawn: ProblemSet, batch: Array) -> list[_PointProblems]:
        """Return a batch's problems by point, sorted so that equal priors lie side by side."""
        grid = self._model.grid
        points, column = np.unique(batch % grid.points, return_inverse=True)
        first = min(batch[0] // grid.points, drawn.trials[0])
        places = np.full(
            (len(points), max(batch[-1] // grid.points, drawn.trials[-1]) + 1 - first), -1
        )
        places[column, batch // grid.points - first] = np.searchsorted(self._cells, batch)
        places = places[:, drawn.trials - first]
        is_wanted = (places >= 0) & ~self.accumulator.abandoned[places]
        parts = [
            _PointProblems(point, np.flatnonzero(wanted), own[wanted])
            for point, own, wanted in zip(grid.locate(points), places, is_wanted, strict=True)
        ]
        parts.sort(key=lambda part: (part.point.solver, part.point.noise))
        return [part for part in parts if part.which.size]

    def _calls(
        self, drawn: ProblemSet, parts: list[_PointProblems]
    ) -> Iterator[list[_PointProblems]]:
        """Split parts into what one call of their solver takes."""
        model = self._model
        if not parts:
            return
        if not drawn.is_stacked:
            yield parts
        elif model.solvers[parts[0].point.solver].stacks:
            size = max(model.stack_rows // len(drawn.trials), 1)
            yield from (parts[first : first + size] for first in range(0, len(parts), size))
        else:  # the stack is then of one trial, so all parts have the same problems
            for row in range(len(parts[0].which)):
                if own := [
                    p.take([row]) for p in parts if not self.accumulator.abandoned[p.cells[row]]
                ]:
                    yield own

    def _solve_or_bisect(self, drawn: ProblemSet, parts: list[_PointProblems]) -> None:
        """Solve and score some problems. If that raises, split them to find those that fail."""
        try:
            self._solve(drawn, parts)
        except (Exception, SystemExit) as error:
            cells = np.concatenate([part.cells for part in parts])
            if isinstance(error, TimeoutError) and (cells == cells[0]).all():
                self.accumulator.abandon(cells, _message(error))
            elif len(cells) == 1:
                self.accumulator.fail(cells, _message(error))
            else:
                for fewer in _bisect(parts):
                    self._solve_or_bisect(drawn, fewer)

    def _solve(self, drawn: ProblemSet, parts: Sequence[_PointProblems]) -> None:
        """Solve some problems in one call of their solver, and accumulate their scores."""
        model, matrix = self._model, drawn.matrix
        solvers = [model.solvers[part.point.solver] for part in parts]
        if not (is_together := drawn.is_stacked and solvers[0].stacks):
            matrix = matrix.one(parts[0].which[0])
        problems, truths = [], []
        for solver, part in zip(solvers, parts, strict=True):
            which = part.which if is_together else int(part.which[0])
            y, truth = drawn.problem(part.point, which)
            problems.append(replace(solver.pose(y, truth), owners=which))
            truths.append(truth)
        call = partial(solvers[0].solve_batch, matrix, problems, truths, model.stop)
        if isinstance(solvers[0], Plugin):  # a user's solver has its limit call by call
            began = time.perf_counter()
            found, seconds = call(), time.perf_counter() - began
        else:  # the others share their points' time
            limit = model.stop.seconds * len(parts) if model.stop.seconds else None
            found, seconds = timed(limit, call)

        if not np.isfinite(found.x).all():
            raise FloatingPointError("the solver returned NaN or infinity")
        xs = [(part.point.rho, truth.x) for part, truth in zip(parts, truths, strict=True)]
        sizes = np.concatenate([drawn.signal(part.point.rho)[2][part.which] for part in parts])
        scores = score(model, for_rows(matrix, problems), found, xs, sizes, seconds)
        cells = np.concatenate([part.cells for part in parts])
        if model.metrics:
            scores |= self._user_scores(drawn, parts, found.x, cells)
        self.accumulator.add(cells, scores)

    def _user_scores(
        self, drawn: ProblemSet, parts: Sequence[_PointProblems], estimates: Array, cells: Array
    ) -> dict[str, Array]:
        """Return the user's metrics for each problem. One that raises gives NaN, and is noted."""
        scores = {name: np.full(len(cells), np.nan) for name in self._model.metrics}
        places = ((part.point, which) for part in parts for which in part.which.tolist())
        for row, place in enumerate(places):
            problem = drawn.instance(*place)
            for name, metric in self._model.metrics.items():
                try:
                    call = partial(metric, estimates[row].copy(), problem)
                    scores[name][row] = _as_score(within(self._model.stop.seconds, call))
                except (Exception, SystemExit) as error:
                    self.accumulator.fail(cells[row], _message(error), error_of(name))
        return scores


def _as_score(value: Any) -> float:
    """Return a metric's value as a float. Raise ValueError unless it is one finite real number."""
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "biuf" or not np.isfinite(number).all():
        raise ValueError(f"a metric must return one finite real number, not {value!r}")
    return float(number.item())


def _message(error: BaseException) -> str:
    """Return an error with its file and line, since no traceback leaves the worker."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{describe(error)[:_MAX_MESSAGE]} ({Path(place.filename).name}, line {place.lineno})"


def _bisect(parts: list[_PointProblems]) -> list[list[_PointProblems]]:
    """Split a call that raised: by solver, else by noise, else by point, else into halves."""
    keys: list[Callable[[Point], Hashable]] = [lambda p: p.solver, lambda p: p.noise, lambda p: p]
    for key in keys:
        values = dict.fromkeys(key(part.point) for part in parts)
        if len(values) > 1:
            return [[part for part in parts if key(part.point) == each] for each in values]
    half = len(parts[0].which) // 2
    return [[parts[0].take(slice(half))], [parts[0].take(slice(half, None))]]
