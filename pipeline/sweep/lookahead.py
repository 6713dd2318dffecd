"""Choosing which trials to run under ``until``, ahead of the results that decide whether to.

A large cluster is busy only if trials start long before the earlier ones have ended. So each point
runs up to an estimate of the trials that it will need. The choice changes only how soon results
come, since the stopping rule alone decides which are kept.
"""

from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.cluster.sizing import TaskSizer
from pipeline.simulation.metrics import Metrics
from pipeline.simulation.model import Model
from pipeline.sweep.stopping import StoppingRule


class _Horizon(NamedTuple):
    """How far to run: to the estimated need plus some standard deviations."""

    deviations: float
    includes_waiting: bool
    """Whether points run too that wait for an error at a lower SNR."""


_LIKELY = _Horizon(-1, False)
"""The trials that are worth queueing behind others: five in six of even the last are needed."""
_SPECULATIVE = (_Horizon(0, False), _Horizon(0, True), _Horizon(2, True))
"""The trials for a worker that would otherwise be idle, in falling order of their chance."""
_MAX_LEAD, _MAX_WAITING_LEAD = 6, 2
"""The tasks for each worker that may be out or held unstored, at started and at waiting points.

Their sum bounds what a kill wastes. Two are in flight, and the rest let the cluster work on while
an earlier task takes several times as long as usual.
"""


class Lookahead:
    """The ``tasks.Source`` of a stopping rule. It issues each cell once, and low trials first."""

    def __init__(self, model: Model, rule: StoppingRule) -> None:
        self._model, self._rule, points = model, rule, model.grid.points
        self._next = np.zeros(points, int)
        """Each point's first trial that is neither stored nor issued, or the cap."""
        self._skip_stored(np.arange(points))
        self._unsettled: list[deque[tuple[int, float]]] = [deque() for _ in range(points)]
        """For each point's part of a task, the trial that it ends before and its share of it."""
        self._lead = np.zeros(points)
        self._seconds, self._timed = np.zeros((2, points))
        self._ends: dict[_Horizon, Array] = {}

    def __bool__(self) -> bool:
        return self._rule.most_left > 0

    def update(self, cells: Array, metrics: Metrics, advanced: list[int]) -> None:
        """Take note of results that the rule has been given, and of the points that it advanced."""
        rule, points = self._rule, cells % self._model.grid.points
        np.add.at(self._seconds, points, np.nan_to_num(metrics.seconds))
        np.add.at(self._timed, points, 1)
        for point in advanced:
            parts = self._unsettled[point]
            while parts and (rule.reasons[point] or parts[0][0] <= rule.evaluated[point]):
                self._lead[point] -= parts.popleft()[1]
        self._ends.clear()

    def issue(self, sizer: TaskSizer, workers: int, is_idle: bool) -> Array:
        """Return the sorted cells of the next task, or none if nothing is worth running now."""
        stack, is_started = self._model.stack_trials, self._rule.is_started
        may_lead = np.where(
            is_started,
            self._lead[is_started].sum() < _MAX_LEAD * workers,
            self._lead[~is_started].sum() < _MAX_WAITING_LEAD * workers,
        )
        for horizon in (_LIKELY, *_SPECULATIVE) if is_idle else (_LIKELY,):
            ends = self._ends_of(horizon)
            points = np.flatnonzero(may_lead & (ends > self._next))
            if points.size:
                first, last = self._next[points] // stack, -(-ends[points] // stack)
                stacks = self._fill(points, first, last, sizer, workers)
                return self._take(points[stacks > 0], (first + stacks)[stacks > 0] * stack)
        return np.arange(0)

    def _ends_of(self, horizon: _Horizon) -> Array:
        """Return the trial before which each point ends at a horizon, or 0 if it is not to run."""
        if horizon not in self._ends:
            rule = self._rule
            may_run = (rule.reasons == 0) & (rule.is_started | horizon.includes_waiting)
            self._ends[horizon] = rule.estimated_need(horizon.deviations) * may_run
        return self._ends[horizon]

    def _fill(
        self, points: Array, first: Array, last: Array, sizer: TaskSizer, workers: int
    ) -> Array:
        """Return how many stacks of trials each point adds to a task, between its first and last.

        The lowest stacks go first, at all points alike, since the points of a trial share its
        matrix. The last stack is split between tasks only if other workers need a part.
        """
        model, room = self._model, last - first
        left = int(room.sum()) * model.stack_trials
        wanted = sizer.wanted(workers, left)
        # The recent mean may be of cheaper points. One that has no time yet gets a single stack.
        own = self._seconds[points] / np.maximum(self._timed[points], 1)
        weights = np.maximum(own / (sizer.cell_seconds or np.inf), 1) * model.stack_trials
        weights[self._timed[points] == 0] = wanted

        def up_to(level: int) -> Array:
            return np.minimum(np.maximum(level - first, 0), room)

        levels = range(first.min() + 1, last.max())
        level = levels.start + bisect_left(levels, wanted, key=lambda each: up_to(each) @ weights)
        below, stacks = up_to(level - 1), up_to(level)
        most = sizer.most(workers, left) // model.stack_trials - below.sum()
        stacks[np.flatnonzero(stacks > below)[min(max(most, 1), model.batch_cells) :]] -= 1
        return stacks

    def _take(self, points: Array, ends: Array) -> Array:
        """Return the points' new cells before these trials, and count them as one task."""
        grid, parts = self._model.grid, []
        ends = np.minimum(ends, grid.trials)
        for point, start, end in zip(points, self._next[points], ends, strict=True):
            trials = start + np.flatnonzero(self._rule.is_new[point, start:end])
            parts.append(trials * grid.points + point)
        cells = np.sort(np.concatenate(parts))
        for point, part in zip(points, parts, strict=True):
            self._unsettled[point].append((part[-1] // grid.points + 1, len(part) / len(cells)))
            self._lead[point] += len(part) / len(cells)
        self._next[points] = ends
        self._skip_stored(points[ends < grid.trials])
        return cells

    def _skip_stored(self, points: Array) -> None:
        """Move these points on to their next trial that has to be run."""
        for point in points[~self._rule.is_new[points, self._next[points]]]:
            rest = self._rule.is_new[point, self._next[point] :]
            self._next[point] += rest.argmax() or len(rest)
