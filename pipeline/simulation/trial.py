"""Solving cells and scoring them. A failure stays with the cells that cause it."""

import time
import traceback
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.deadline import within
from pipeline.errors import describe
from pipeline.inference.problem import Result
from pipeline.simulation.metrics import Metrics
from pipeline.simulation.model import Model, Point
from pipeline.simulation.problems import Trial
from pipeline.solvers.base import Truth
from pipeline.solvers.plugin import Plugin
from pipeline.store.schema import Status

_MAX_MESSAGE = 400


def batches(model: Model, cells: Array) -> list[list[Array]]:
    """Split sorted cells by trial, and a trial's cells into the batches that are solved together.

    The split depends on the grid and the model alone, never on how cells were packed into tasks.
    """
    grid, solvers = model.grid, [model.solvers[label] for label in model.grid.solver]
    keys = [solver.batch_key for solver in solvers]
    family = np.array([keys.index(key) for key in keys])
    trials = []
    for part in np.split(cells, np.flatnonzero(np.diff(cells // grid.points)) + 1):
        point = part % grid.points
        batch = point // model.batch_cells * len(keys) + family[point % len(keys)]
        trials.append([part[batch == each] for each in np.unique(batch)])
    return trials


def run_cells(model: Model, cells: Array) -> Metrics:
    """Return every metric of every cell."""
    parts: list[tuple[Array, Metrics]] = []
    for of_trial in batches(model, cells):
        members = np.concatenate(of_trial)
        number = int(members[0]) // model.grid.points
        for group in [of_trial] if model.ensemble.shared else [[one] for one in members[:, None]]:
            parts += _run_on_one_matrix(model, number, group)
    done, metrics = zip(*parts, strict=True)
    return Metrics.joined(metrics).take(np.argsort(np.concatenate(done)))


def _run_on_one_matrix(
    model: Model, number: int, group: Sequence[Array]
) -> list[tuple[Array, Metrics]]:
    try:
        trial = Trial(model, number)
    except Exception as error:
        return [(batch, Metrics.failed(model, len(batch), _message(error))) for batch in group]
    return [part for batch in group for part in _attempt(model, trial, batch)]


def _attempt(model: Model, trial: Trial, batch: Array) -> list[tuple[Array, Metrics]]:
    points = model.grid.locate(batch)
    try:
        return [(batch, _solve(model, trial, points))]
    except (Exception, SystemExit) as error:
        if parts := _narrow(batch, points):
            return [each for part in parts for each in _attempt(model, trial, part)]
        return [(batch, Metrics.failed(model, 1, _message(error)))]


def _message(error: BaseException) -> str:
    """Say what was raised and where, since no traceback leaves the worker."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{describe(error)[:_MAX_MESSAGE]} ({Path(place.filename).name}, line {place.lineno})"


def _narrow(batch: Array, points: Sequence[Point]) -> list[Array]:
    """Split a batch that raised: by solver, else by noise, else into single cells."""
    keys: list[Callable[[Point], Hashable]] = [lambda p: p.solver, lambda p: p.noise, lambda p: p]
    for key in keys:
        values = list(map(key, points))
        if len(set(values)) > 1:
            return [batch[[value == each for value in values]] for each in dict.fromkeys(values)]
    return []


def _solve(model: Model, trial: Trial, points: Sequence[Point]) -> Metrics:
    ys, truths = zip(*map(trial.problem, points), strict=True)
    solvers = [model.solvers[point.solver] for point in points]
    problems = [solver.pose(*each) for solver, *each in zip(solvers, ys, truths, strict=True)]
    began = time.perf_counter()
    # A user's solver is timed call by call, and the others share their cells' time.
    is_timed = model.stop.seconds and not isinstance(solvers[0], Plugin)
    limit = (model.stop.seconds or 0) * len(points) if is_timed else None
    results = within(
        limit, partial(solvers[0].solve_batch, trial.matrix, problems, truths, model.stop)
    )
    seconds = time.perf_counter() - began

    x, estimates = np.stack([t.x for t in truths]), np.stack([result.x for result in results])
    if not np.isfinite(estimates).all():
        raise FloatingPointError("the solver returned NaN or infinity")
    sizes = np.array([trial.signal(point.rho)[2] for point in points])
    iterations = np.array([result.iterations for result in results], "i4")
    shares = np.maximum(iterations, 1)
    nrmse = np.linalg.norm(trial.matrix.forward(estimates - x), axis=1) / sizes
    history = None
    if model.stop.history:
        history = np.repeat(nrmse[:, None], model.stop.max_iter, axis=1).astype("f4")
        for row, result in enumerate(results):
            if result.iterates:
                errors = trial.matrix.forward(np.stack(result.iterates) - x[row])
                history[row, : len(errors)] = np.linalg.norm(errors, axis=1) / sizes[row]
            elif not result.diverged:
                history[row] = np.nan
    ends = [Status.CONVERGED if result.converged else Status.UNCONVERGED for result in results]
    return Metrics(
        nrmse=nrmse,
        nmse=abs2(estimates - x).sum(1) / abs2(x).sum(1),
        iterations=iterations,
        seconds=seconds * shares / shares.sum(),
        status=np.array(ends, "i1"),
        error=np.full(len(points), ""),
        ser=np.array(list(map(_symbol_error_rate, results, truths))) if model.has_symbols else None,
        nrmse_history=history,
    )


def _symbol_error_rate(result: Result, truth: Truth) -> float:
    """The share of entries whose estimate is nearer to another symbol than to the true one."""
    own, wrong = abs2(result.x - truth.x), np.zeros(len(truth.x), bool)
    for symbol in truth.signal.symbols:  # type: ignore[attr-defined]
        wrong |= (abs2(result.x - symbol) <= own) & (truth.x != symbol)
    return float(wrong.mean())
