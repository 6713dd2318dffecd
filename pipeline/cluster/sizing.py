"""How long a task should be: long enough for the driver to keep up, and short enough to lose."""

import math

_TASK_COST_SECONDS = 0.005
"""About the processor time that a task costs the driver and its scheduler (docs/performance.md)."""
_DRIVER_LOAD = 0.5
"""The share of its time that the driver should spend on tasks. Storing results needs the rest."""
_MIN_TASK_SECONDS, MAX_TASK_SECONDS = 0.5, 120.0
"""The range of a task's target duration.

The shortest makes a task's cost negligible. The longest bounds the work that a kill wastes.
"""
_MIN_TASKS_LEFT = 3
"""Tasks shrink so that each worker has this many left, and all end together.

This is guided self-scheduling (Polychronopoulos and Kuck, 1987), with smaller shares.
"""
_TIMING_DECAY = 0.9
"""The forgetting factor of the measured time per cell, which so follows the last ten tasks."""
_QUEUED_BELOW_SECONDS = 5.0
"""The duration of tasks below which a worker has a second one queued.

That hides the 0.1 s or so in which the driver answers a result. Longer tasks gain under 2% by it,
and can lose a whole task's time at the end, when one waits behind another beside an idle worker.
"""


class TaskSizer:
    """Sizes tasks by the measured time per cell, the number of workers and the work left."""

    def __init__(self, longest: float = MAX_TASK_SECONDS) -> None:
        self._longest, self._seconds, self._cells, self._tasks = longest, 0.0, 0.0, 0.0

    @property
    def cell_seconds(self) -> float:
        """The recent mean time of a cell, or 0 before any is timed."""
        return self._seconds / self._cells if self._cells else 0.0

    @property
    def tasks_per_worker(self) -> int:
        """How many tasks to keep in flight for each worker: one, or two once they prove short."""
        return 2 if self._seconds < _QUEUED_BELOW_SECONDS * self._tasks else 1

    def record(self, cells: int, seconds: float) -> None:
        """Update the time per cell with a finished task."""
        self._seconds = _TIMING_DECAY * self._seconds + seconds
        self._cells = _TIMING_DECAY * self._cells + cells
        self._tasks = _TIMING_DECAY * self._tasks + 1

    def wanted(self, workers: int, left: int) -> int:
        """Return how many cells the next task should have, of those that are left.

        With tasks of T seconds, R seconds of work take the driver R c / T at a cost of c a task,
        and the last task takes T. That sum is least at T = √(R c), so tasks shrink no further.
        """
        if not self.cell_seconds:
            return 1
        least = math.sqrt(left * _TASK_COST_SECONDS / self.cell_seconds)
        share = max(left / (_MIN_TASKS_LEFT * workers), least)
        return max(1, int(min(self._target_cells(workers), share)))

    def most(self, workers: int, left: int) -> int:
        """Return the cells that a task may grow to, to keep together those that share a matrix.

        Beyond the target duration, it must leave twice as much for each other worker.
        """
        return max(1, int(max(self._target_cells(workers), left / (2 * workers - 1))))

    def _target_cells(self, workers: int) -> float:
        """Return the cells that last the target duration, or 0 before any is timed."""
        seconds = max(_MIN_TASK_SECONDS, workers * _TASK_COST_SECONDS / _DRIVER_LOAD)
        return min(seconds, self._longest) / (self.cell_seconds or math.inf)
