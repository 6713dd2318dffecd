"""Deciding which cells a job still has to run, and which results to store."""

import numpy as np

from pipeline.arrays import Array
from pipeline.cluster.tasks import Backlog, Source
from pipeline.config.settings import Settings
from pipeline.simulation.metrics import Metrics, Stops, cell_variables
from pipeline.store.schema import DONE, Status, Stop
from pipeline.store.writer import Writer
from pipeline.sweep.lookahead import Lookahead
from pipeline.sweep.stopping import RULE_VARIABLES, StoppingRule


class Schedule:
    """The work of a job without ``until``: each cell that is pending, or must be solved again.

    A cell is solved again if any of its problems failed, or if it lacks a metric.

    ``backlog`` holds the work to hand out, ``stored`` counts the cells that need none, and
    ``theory_left`` the points that still lack state evolution.
    """

    def __init__(self, settings: Settings, writer: Writer, longest: float) -> None:
        """``longest`` is the most seconds that a task's cells are packed to."""
        self._model, status = settings.model, writer.read("status")
        is_pending, has_failures = status == Status.PENDING, status == Status.FAILED
        if "failed" in writer:
            has_failures |= np.isin(status, DONE) & (writer.read("failed") > 0)
        is_repeat = has_failures.copy()
        for name in self._model.metrics:
            is_repeat |= np.isnan(writer.read(name)) & ~is_pending
        is_pending, has_failures, is_repeat = (
            np.moveaxis(each, -1, 0) for each in (is_pending, has_failures, is_repeat)
        )
        self._is_repeat = is_repeat.ravel()
        """A mask of the cells that are solved again, wherever their points stop."""
        self._repeats_left = int(is_repeat.sum())
        self.stored = int((~is_pending).sum()) - self._repeats_left
        self._stored_reasons = np.zeros(self._model.grid.points, "i1")
        if "stopped" in writer:
            self._stored_reasons = (
                writer.read("stopped") * (writer.read("trials_needed") >= 0)
            ).ravel()
        is_queued, source = self._plan(settings, writer, is_pending, has_failures)
        theory = np.flatnonzero(writer.read("theory_done") == 0)
        cells = np.flatnonzero(is_queued | is_repeat)
        self.backlog = Backlog(self._model, cells, theory, source, longest)
        self._left, self.theory_left = int(is_queued.sum()), len(theory)

    def _plan(
        self, settings: Settings, writer: Writer, is_pending: Array, has_failures: Array
    ) -> tuple[Array, Source | None]:
        """Return a mask of the pending cells to queue now, and the source of any others.

        The masks have the trial first.
        """
        # A point with nothing due keeps its reason.
        self._stored_reasons *= (is_pending | has_failures).any(0).ravel()
        return is_pending, None

    @property
    def left(self) -> int:
        """The most cells that are still to run."""
        return self._left + self._repeats_left

    @property
    def most_tasks(self) -> int:
        """About how many workers could be kept busy."""
        return self.backlog.most_tasks

    @property
    def fewest_trials(self) -> int:
        """The fewest trials that any point ends with, as far as is known. Skipped points aside."""
        return self._model.grid.trials

    def accept(self, cells: Array, metrics: Metrics) -> list[tuple[Array, Metrics]]:
        """Take some tasks' results, and return those that are to be stored now."""
        repeats = int(self._is_repeat[cells].sum())
        self._repeats_left -= repeats
        self._left -= len(cells) - repeats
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
    """The work of a job with ``until``: a Lookahead issues cells, and a StoppingRule keeps some."""

    def _plan(
        self, settings: Settings, writer: Writer, is_pending: Array, has_failures: Array
    ) -> tuple[Array, Source | None]:
        assert settings.until
        model, names = self._model, set(RULE_VARIABLES) & set(cell_variables(self._model))
        stored = {name: writer.read(name).reshape(model.grid.points, -1) for name in names}
        retried = has_failures.reshape(-1, model.grid.points).T
        self._rule = StoppingRule(model, settings.until, stored, retried)
        self._stored_needed = writer.read("trials_needed").ravel()
        self._lookahead = Lookahead(model, self._rule)
        return np.zeros_like(is_pending), self._lookahead

    @property
    def left(self) -> int:
        return self._rule.most_left + self._repeats_left

    @property
    def most_tasks(self) -> int:
        return max(self.left // self._model.stack_trials, 1)

    @property
    def fewest_trials(self) -> int:
        needed = self._stored_needed
        return int(needed[needed > 0].min(initial=self._model.grid.trials))

    def accept(self, cells: Array, metrics: Metrics) -> list[tuple[Array, Metrics]]:
        is_repeat = self._is_repeat[cells]
        self._repeats_left -= int(is_repeat.sum())
        verdict = self._rule.add(cells, metrics)
        self._lookahead.update(cells, metrics, verdict.advanced)
        return [(cells[is_repeat], metrics.take(is_repeat)), (verdict.cells, verdict.metrics)]

    def stops(self) -> tuple[Array, Stops]:
        """Return the points whose stop has changed since the last call, and their new record.

        A point that a looser rule stops sooner keeps its old record, which accounts for the trials
        that it has.
        """
        reasons, needed = self._rule.reasons, self._rule.needed
        differs = (reasons != self._stored_reasons) | (needed != self._stored_needed)
        is_sooner = (reasons > 0) & (self._stored_reasons > 0) & (needed < self._stored_needed)
        points = np.flatnonzero(differs & ~is_sooner)
        self._stored_reasons[points], self._stored_needed[points] = reasons[points], needed[points]
        return points, Stops(trials_needed=needed[points], stopped=reasons[points])

    def describe(self) -> str:
        counts = np.bincount(self._rule.reasons, minlength=len(Stop))
        return ", ".join(
            f"{counts[each]:,} {each.words or 'going on'}" for each in Stop if counts[each]
        )


def make_schedule(settings: Settings, writer: Writer, longest: float) -> Schedule:
    """Return the schedule that suits the settings, given what the store already holds."""
    return (AdaptiveSchedule if settings.until else Schedule)(settings, writer, longest)
