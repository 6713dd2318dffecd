"""Packing pending cells into tasks.

Packing changes no result, since a trial's batches are fixed by the grid. So it can follow the
measured speed and the number of workers.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.simulation.model import Model
from pipeline.simulation.trial import batches

_MIN_TASK_SECONDS, _MAX_TASK_SECONDS = (
    0.5,
    10.0,
)
"""The range of a task's target duration.

The shortest makes Dask's few milliseconds a task negligible. The longest bounds the work that a
kill wastes.
"""
_TASK_SECONDS_PER_WORKER = 0.01
"""Tasks lengthen with the cluster, so that about 100 end each second, which one driver handles."""
_THEORY_POINTS = 256
"""The points in a task of state evolution. More share its tables; fewer spread over workers."""
_TASKS_BEFORE_THEORY = 4
"""The tasks of cells that go out before any theory, so that the first results come at once."""
_MIN_TASKS_LEFT = 3
"""Tasks shrink so that each worker has this many left, and all end together.

This is guided self-scheduling (Polychronopoulos and Kuck, 1987), with smaller shares.
"""
_TIMING_DECAY = 0.9
"""The forgetting factor of the measured time per cell, which so follows the last ten tasks."""


class Task(NamedTuple):
    """A unit of work: the numbers of some cells or, for state evolution, of some points."""

    cells: Array
    is_theory: bool = False
    is_suspect: bool = False
    """Whether it is part of a task that killed its workers. If it does so again, it fails."""


class Backlog:
    """The work that has not been handed out yet."""

    def __init__(self, model: Model, cells: Array, theory_points: Array) -> None:
        self._model, self._cells = model, cells
        self._theory = deque(
            Task(theory_points[k : k + _THEORY_POINTS], is_theory=True)
            for k in range(0, len(theory_points), _THEORY_POINTS)
        )
        self.suspects: deque[Task] = deque()
        self.workers = 1
        """The number of workers at the last ``take``."""
        self._taken, self._seconds, self._timed_cells = 0, 0.0, 0

    def __bool__(self) -> bool:
        return bool(self._cells.size or self._theory or self.suspects)

    @property
    def most_tasks(self) -> int:
        """About how many workers could be kept busy."""
        at_once = min(self._model.batch_cells, self._model.grid.points)
        return max(
            1,
            len(self._cells) // at_once,
            len(np.unique(self._cells[: 10**5] // self._model.grid.points)),
        )

    def take(self, workers: int) -> Task:
        """Remove and return the next task, sized for a cluster of this many workers.

        Suspects go first. After the first few tasks, theory alternates with cells.
        """
        if self.suspects:
            return self.suspects.popleft()
        self._taken, self.workers = self._taken + 1, workers
        if self._theory and (
            not self._cells.size or (self._taken > _TASKS_BEFORE_THEORY and self._taken % 2)
        ):
            return self._theory.popleft()
        seconds = min(max(_MIN_TASK_SECONDS, _TASK_SECONDS_PER_WORKER * workers), _MAX_TASK_SECONDS)
        wanted = seconds * self._timed_cells / self._seconds if self._seconds else 1
        count = max(1, int(min(wanted, len(self._cells) / (_MIN_TASKS_LEFT * workers))))

        # Go on to the end of the batch that the last cell is in.
        model = self._model
        points, size, stack = model.grid.points, model.batch_cells, model.stack_trials
        trial, point = divmod(int(self._cells[count - 1]), points)
        last = trial * points + min((point // size + 1) * size, points)
        end = np.searchsorted(
            self._cells, (trial // stack + 1) * stack * points if stack > 1 else last
        )
        cells, self._cells = self._cells[:end], self._cells[end:]
        return Task(cells)

    def add(self, cells: Array) -> None:
        """Queue more cells."""
        if cells.size:
            self._cells = np.sort(np.concatenate([self._cells, cells]), kind="stable")

    def drop(self, is_unwanted: Callable[[Array], Array]) -> None:
        """Remove the waiting cells that ``is_unwanted`` marks."""
        self._cells = self._cells[~is_unwanted(self._cells)]

    def record(self, task: Task, seconds: float) -> None:
        """Update the estimate of the time per cell with a finished task."""
        if not task.is_theory:
            self._seconds = _TIMING_DECAY * self._seconds + seconds
            self._timed_cells = int(_TIMING_DECAY * self._timed_cells) + len(task.cells)

    def isolate(self, task: Task) -> None:
        """Requeue a task that killed its workers as one suspect a batch, to find the cause."""
        parts = [task.cells] if task.is_theory else sum(batches(self._model, task.cells), [])  # noqa: RUF017
        self.suspects.extend(Task(part, task.is_theory, is_suspect=True) for part in parts)
