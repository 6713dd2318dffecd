"""``draw_problem``: one cell's problem, to look at or to solve by hand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.arrays import check_size
from pipeline.config.arguments import parse_overrides
from pipeline.config.jobs import plan_jobs
from pipeline.errors import InputError, check_number
from pipeline.simulation.instance import Instance
from pipeline.simulation.model import Model, Point
from pipeline.simulation.problems import Block, ProblemSet


def draw_problem(overrides: Sequence[str], trial: int = 0, draw: int | None = None) -> Instance:
    """Return the exact problem of a cell. Nothing is written.

    It has ``A``, ``y``, ``x`` and ``w``, and the true priors ``signal`` and ``noise`` at its scale.

    Args:
        overrides: The arguments of the run, with one noise, snr_db and rho.
        trial: The cell's trial.
        draw: One of the cell's ``draws``. Without it, a cell of several gives them all: each array
            then has a first axis of draws, and ``noise`` is a list.

    Example:
        >>> from pipeline import solve
        >>> problem = draw_problem(["noise=laplace", "snr_db=10", "solver=noise_vamp"], trial=3)
        >>> np.allclose(problem.y, problem.A @ problem.x + problem.w)
        True
        >>> solve(problem.A, problem.y, signal=problem.signal, noise=problem.noise).converged
        True
    """
    model = _model(overrides)
    check_number("trial", trial, at_least=0, below=2**32, whole=True)
    if draw is not None:
        check_number("draw", draw, at_least=0, below=model.draws, whole=True)
    [point, *_] = model.grid.locate(np.arange(1))
    size = model.block_draws
    if draw is not None or model.draws == 1:
        first, which = divmod(draw or 0, size)
        return _draw(model, point, trial, first * size, [which])[0]
    check_size("The cell's A, of which draw= picks one matrix,", (model.draws, model.m, model.n))
    each = [
        problem
        for first in range(0, model.draws, size)
        for problem in _draw(model, point, trial, first, range(min(size, model.draws - first)))
    ]
    y, x, w, a = (np.stack([getattr(problem, name) for problem in each]) for name in "yxwA")
    return Instance(
        y, x, w, each[0].signal, [problem.noise for problem in each], lambda: a, each[0].sensor
    )


def _model(overrides: Sequence[str]) -> Model:
    """Return the model for these overrides. Raise InputError unless they name a single point."""
    arguments = parse_overrides("draw_problem", overrides)
    own = [each for each in arguments.overrides if not each.lstrip("+~").startswith("cluster")]
    jobs, refused = plan_jobs(
        [*own, "cluster=inline"], arguments.multirun, arguments.config_dir, True
    )
    if refused or len(jobs) > 1:
        raise InputError(
            refused[0]
            if refused
            else "These overrides make several stores. Give each swept setting one value."
        )
    model = jobs[0].settings.model
    for key in ("noise", "snr_db", "rho", *["solver"] * (not model.ensemble.shared)):
        if len(values := getattr(model.grid, key)) > 1:
            raise InputError(
                f"A cell has one {key}, but there are {len(values)}. Add, say, {key}={values[0]}."
            )
    return model


def _draw(
    model: Model, point: Point, trial: int, first: int, which: Sequence[int]
) -> list[Instance]:
    """Return the problems numbered ``which`` in a trial's block that starts at draw ``first``."""
    drawn = ProblemSet(model, [Block(trial, first, min(model.block_draws, model.draws - first))])
    if not model.ensemble.shared:  # a lazy matrix depends on the products taken
        solver, (y, truth) = model.solvers[point.solver], drawn.problem(point)
        stop = replace(model.stop, history=False)
        found = solver.solve_batch(drawn.matrix, [solver.pose(y, truth)], [truth], stop)
        drawn.matrix.forward(found.x - truth.x)
    return [drawn.instance(point, each) for each in which]
