"""Deciding which cells a job still has to run, and which results to store."""

import numpy as np

from pipeline.arrays import Array
from pipeline.cluster.tasks import Backlog
from pipeline.config.settings import Settings
from pipeline.simulation.metrics import Metrics, Stops, cell_variables
from pipeline.store.schema import DONE, Stop
from pipeline.store.writer import Writer
from pipeline.sweep.stopping import RULE_VARIABLES, StoppingRule


class Schedule:
    """The work of a job without ``until``: each cell that is pending, failed or lacks a metric.

    ``backlog`` holds the work to hand out, ``stored`` counts the cells that need none, and
    ``theory_left`` the points that still lack state evolution.
    """

    def __init__(self, settings: Settings, writer: Writer) -> None:
        self._model, status = settings.model, writer.read("status")
        is_due = np.moveaxis(~np.isin(status, DONE), -1, 0)
        needs_metric = np.zeros_like(is_due)
        for name in self._model.metrics:
            needs_metric |= np.moveaxis(np.isnan(writer.read(name)), -1, 0) & ~is_due
        self._needs_metric = needs_metric.ravel()
        """A mask of the cells that are done, but are solved again for a metric that they lack."""
        self._rescoring_left = int(needs_metric.sum())
        self.stored = int((~is_due).sum()) - self._rescoring_left
        self._stored_reasons = np.zeros(self._model.grid.points, "i1")
        if "stopped" in writer:
            self._stored_reasons = (
                writer.read("stopped") * (writer.read("trials_needed") >= 0)
            ).ravel()
        cells = self._first_cells(settings, writer, is_due)
        theory = np.flatnonzero(writer.read("theory_done") == 0)
        self.backlog = Backlog(self._model, cells, theory)
        self.backlog.add(np.flatnonzero(needs_metric))
        self._left, self.theory_left = len(cells), len(theory)

    def _first_cells(self, settings: Settings, writer: Writer, is_due: Array) -> Array:
        """Return the cells to queue at the start. ``is_due`` marks those that are not done."""
        self._stored_reasons *= is_due.any(0).ravel()  # a point with nothing due keeps its reason
        return np.flatnonzero(is_due)

    @property
    def left(self) -> int:
        """The most cells that are still to run."""
        return self._left + self._rescoring_left

    @property
    def most_tasks(self) -> int:
        """About how many workers could be kept busy."""
        return self.backlog.most_tasks

    def accept(self, cells: Array, metrics: Metrics) -> list[tuple[Array, Metrics]]:
        """Take a task's results, and return those that are to be stored now."""
        is_rescored = self._needs_metric[cells]
        if not is_rescored.any():
            return self._accept_new(cells, metrics)
        self._rescoring_left -= int(is_rescored.sum())
        rescored = [(cells[is_rescored], metrics.take(is_rescored))]
        return rescored + self._accept_new(cells[~is_rescored], metrics.take(~is_rescored))

    def _accept_new(self, cells: Array, metrics: Metrics) -> list[tuple[Array, Metrics]]:
        """Take the results of cells that were not done before, and return those to store now."""
        self._left -= len(cells)
        return [(cells, metrics)]

    def stops(self) -> tuple[Array, Stops]:
        """Return the points whose stopping record in the store is out of date, and their new one.

        Without ``until``, a point that an earlier run stopped goes on, so its record is cleared.
        """
        points, self._stored_reasons = (
            np.flatnonzero(self._stored_reasons),
            self._stored_reasons * 0,
        )
        return points, Stops(
            trials_needed=np.full(len(points), -1), stopped=self._stored_reasons[points]
        )

    def describe(self) -> str:
        """Say how many points have stopped, and why."""
        return ""


class AdaptiveSchedule(Schedule):
    """The work of a job with ``until``: a StoppingRule adds and drops cells as results arrive."""

    def _first_cells(self, settings: Settings, writer: Writer, is_due: Array) -> Array:
        assert settings.until
        model, names = self._model, set(RULE_VARIABLES) & set(cell_variables(self._model))
        stored = {name: writer.read(name).reshape(model.grid.points, -1) for name in names}
        self._rule = StoppingRule(model, settings.until, stored)
        return self._rule.issue(1)

    @property
    def left(self) -> int:
        return self._rule.most_left + self._rescoring_left

    @property
    def most_tasks(self) -> int:
        return max(self.left // self._model.stack_trials, 1)

    def _accept_new(self, cells: Array, metrics: Metrics) -> list[tuple[Array, Metrics]]:
        released, reasons = self._rule.add(cells, metrics), self._rule.reasons
        self.backlog.drop(lambda own: (reasons[own % len(reasons)] > 0) & ~self._needs_metric[own])
        self.backlog.add(self._rule.issue(self.backlog.workers))
        return released

    def stops(self) -> tuple[Array, Stops]:
        """Return the points that have stopped or resumed since the last call, and their record.

        A point that an earlier run's rule stopped, and that needs no more now, keeps its old
        record.
        """
        reasons = self._rule.reasons
        points = np.flatnonzero((reasons > 0) != (self._stored_reasons > 0))
        self._stored_reasons[points] = reasons[points]
        return points, Stops(trials_needed=self._rule.needed[points], stopped=reasons[points])

    def describe(self) -> str:
        counts = np.bincount(self._rule.reasons, minlength=len(Stop))
        return ", ".join(
            f"{counts[each]:,} {each.words or 'going on'}" for each in Stop if counts[each]
        )


def make_schedule(settings: Settings, writer: Writer) -> Schedule:
    """Return the schedule that suits the settings, given what the store already holds."""
    return (AdaptiveSchedule if settings.until else Schedule)(settings, writer)
