"""Packing pending cells into tasks.

Packing changes no result, since a trial's batches are fixed by the grid. So it can follow the
measured speed and the number of workers.
"""

from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from pipeline.arrays import Array
from pipeline.cluster.sizing import MAX_TASK_SECONDS, TaskSizer
from pipeline.simulation.model import Model
from pipeline.simulation.trial import batches

_THEORY_POINTS = 256
"""The points in a task of state evolution. More share its tables; fewer spread over workers."""
_TASKS_BEFORE_THEORY = 4
"""The tasks of cells that go out before any theory, so that the first results come at once."""


class Task(NamedTuple):
    """A unit of work: the numbers of some cells or, for state evolution, of some points."""

    cells: Array
    is_theory: bool = False
    is_suspect: bool = False
    """Whether it is part of a task that killed its workers. If it does so again, it fails."""


class Source(Protocol):
    """Cells that are chosen only when a task is needed. It is true until their results are in."""

    def __bool__(self) -> bool: ...

    def issue(self, sizer: TaskSizer, workers: int, is_idle: bool) -> Array:
        """Return the cells of a task, or none for now. ``is_idle`` says that a worker has none."""


class Backlog:
    """The work that has not been handed out yet: sorted cells, theory, and a source's cells."""

    def __init__(
        self,
        model: Model,
        cells: Array,
        theory_points: Array,
        source: Source | None = None,
        longest: float = MAX_TASK_SECONDS,
    ) -> None:
        """``longest`` is the most seconds that cells are packed to."""
        self._model, self._cells, self._source = model, cells, source
        self._theory = deque(
            Task(theory_points[k : k + _THEORY_POINTS], is_theory=True)
            for k in range(0, len(theory_points), _THEORY_POINTS)
        )
        self._suspects: deque[Task] = deque()
        self._sizer, self._taken, self._unresolved_suspects = TaskSizer(longest), 0, 0

    def __bool__(self) -> bool:
        return bool(self._cells.size or self._theory or self._suspects or self._source)

    @property
    def most_tasks(self) -> int:
        """About how many workers could be kept busy."""
        at_once = min(self._model.batch_cells, self._model.grid.points)
        return max(
            1,
            len(self._cells) // at_once,
            len(np.unique(self._cells[: 10**5] // self._model.grid.points)),
        )

    def take(self, workers: int, running: int = 0) -> Task | None:
        """Remove and return the next task for a cluster that has so many workers and tasks.

        Return None if it has enough, or if more results must come first. Suspects go first. After
        the first few tasks, theory alternates with cells.
        """
        # Dask blames a crash on every task that the worker held, so suspects run alone.
        if running >= workers * (1 if self._unresolved_suspects else self._sizer.tasks_per_worker):
            return None
        if self._suspects:
            return self._suspects.popleft()
        self._taken += 1
        if not (self._theory and self._taken > _TASKS_BEFORE_THEORY and self._taken % 2):
            if self._cells.size:
                return Task(self._pack(self._sizer.wanted(workers, len(self._cells))))
            if self._source:
                cells = self._source.issue(self._sizer, workers, running < workers)
                if cells.size:
                    return Task(cells)
        return self._theory.popleft() if self._theory else None

    def _pack(self, count: int) -> Array:
        """Remove and return this many cells, and the rest of the batch that the last one is in."""
        model = self._model
        points, size, stack = model.grid.points, model.batch_cells, model.stack_trials
        trial, point = divmod(int(self._cells[min(count, len(self._cells)) - 1]), points)
        last = trial * points + min((point // size + 1) * size, points)
        end = np.searchsorted(
            self._cells, (trial // stack + 1) * stack * points if stack > 1 else last
        )
        cells, self._cells = self._cells[:end], self._cells[end:]
        return cells

    def record(self, task: Task, seconds: float | None) -> None:
        """Note that a task has ended, and the seconds that it took unless it failed as a whole."""
        self._unresolved_suspects -= task.is_suspect
        if seconds is not None and not task.is_theory:
            self._sizer.record(len(task.cells), seconds)

    def isolate(self, task: Task) -> None:
        """Requeue a task that killed its workers as one suspect a batch, to find the cause."""
        parts = [task.cells] if task.is_theory else sum(batches(self._model, task.cells), [])  # noqa: RUF017
        self._suspects.extend(Task(part, task.is_theory, is_suspect=True) for part in parts)
        self._unresolved_suspects += len(parts)
