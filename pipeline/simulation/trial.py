"""Solving cells and scoring them. A failure stays with the cells that cause it."""

import time
import traceback
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.errors import describe
from pipeline.inference.problem import Result
from pipeline.simulation.model import Model, Point
from pipeline.simulation.problems import Trial
from pipeline.solvers.base import Truth
from pipeline.store.schema import VARIABLES, Status

Metrics = dict[str, Array]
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
    metrics = failed(model, cells, "")
    errors = [""] * len(cells)

    def attempt(trial: Trial, batch: Array) -> None:
        rows, points = np.searchsorted(cells, batch), model.grid.locate(batch)
        try:
            for name, values in _solve(model, trial, points).items():
                metrics[name][rows] = values
        except (Exception, SystemExit) as error:
            parts = _narrow(batch, points)
            for part in parts:
                attempt(trial, part)
            if not parts:
                errors[rows[0]] = _message(error)

    for of_trial in batches(model, cells):
        members = np.concatenate(of_trial)
        number = int(members[0]) // model.grid.points
        for group in [of_trial] if model.ensemble.shared else [[one] for one in members[:, None]]:
            try:
                trial = Trial(model, number)
            except Exception as error:
                for row in np.searchsorted(cells, np.concatenate(group)):
                    errors[row] = _message(error)
                continue
            for batch in group:
                attempt(trial, batch)
            del trial  # before the next matrix is drawn
    return metrics | {"error": np.array(errors)}


def failed(model: Model, cells: Array, message: str) -> Metrics:
    """Return the metrics of cells that all failed for one reason."""
    metrics = {
        name: np.full(len(cells), VARIABLES[name].fill, VARIABLES[name].dtype)
        for name in model.metrics
    }
    if model.stop.history:
        metrics["nrmse_history"] = np.full((len(cells), model.stop.max_iter), np.nan, "f4")
    metrics["status"][:] = Status.FAILED
    return metrics | {"error": np.full(len(cells), message)}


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


def _solve(model: Model, trial: Trial, points: Sequence[Point]) -> dict[str, Any]:
    ys, truths = zip(*map(trial.problem, points), strict=True)
    solvers = [model.solvers[point.solver] for point in points]
    problems = [solver.pose(*each) for solver, *each in zip(solvers, ys, truths, strict=True)]
    began = time.perf_counter()
    results = solvers[0].solve_batch(trial.matrix, problems, truths, model.stop)
    seconds = time.perf_counter() - began

    x, estimates = np.stack([t.x for t in truths]), np.stack([result.x for result in results])
    if not np.isfinite(estimates).all():
        raise FloatingPointError("the solver returned NaN or infinity")
    sizes = np.array([trial.signal(point.rho)[2] for point in points])
    iterations = np.array([result.iterations for result in results])
    shares = np.maximum(iterations, 1)
    metrics = {
        "nrmse": np.linalg.norm(trial.matrix.forward(estimates - x), axis=1) / sizes,
        "nmse": abs2(estimates - x).sum(1) / abs2(x).sum(1),
        "iterations": iterations,
        "seconds": seconds * shares / shares.sum(),
        "status": [Status.CONVERGED if r.converged else Status.UNCONVERGED for r in results],
    }
    if "ser" in model.metrics:
        metrics["ser"] = list(map(_symbol_error_rate, results, truths))
    if model.stop.history:
        history = np.repeat(metrics["nrmse"][:, None], model.stop.max_iter, axis=1)
        for row, result in enumerate(results):
            if result.iterates:
                errors = trial.matrix.forward(np.stack(result.iterates) - x[row])
                history[row, : len(errors)] = np.linalg.norm(errors, axis=1) / sizes[row]
            elif not result.diverged:
                history[row] = np.nan
        metrics["nrmse_history"] = history
    return metrics


def _symbol_error_rate(result: Result, truth: Truth) -> float:
    """The share of entries whose estimate is nearer to another symbol than to the true one."""
    own, wrong = abs2(result.x - truth.x), np.zeros(len(truth.x), bool)
    for symbol in truth.signal.symbols:  # type: ignore[attr-defined]
        wrong |= (abs2(result.x - symbol) <= own) & (truth.x != symbol)
    return float(wrong.mean())
