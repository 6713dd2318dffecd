"""The sequential stopping rule of ``until``, which decides when a point has had enough trials.

A point's trials are evaluated in order, and a result is released to the store only once every
earlier trial of its point has been evaluated. So what is stored depends neither on the order in
which tasks end, nor on how far ahead the workers were allowed to run.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.config.settings import Until
from pipeline.report import intervals
from pipeline.simulation.metrics import Metrics
from pipeline.simulation.model import Model
from pipeline.store.counts import error_sums
from pipeline.store.schema import DONE, EXACT, Stop
from pipeline.sweep.holding import HeldResults

_MIN_TRIALS = 20
"""The fewest trials at which a Student interval may stop a point: fewer can be close by chance."""
_MAX_GROWTH = 4
"""The most trials that an interval's width may predict, as a multiple of those evaluated.

An interval from few trials or few errors is far wider than the square-root law says.
"""
RULE_VARIABLES = (
    "status",
    "nrmse",
    "nmse",
    "ser",
    "fer",
    "ser_var",
    "unconverged",
    "failed",
    "exact",
)
"""The variables that the rule reads, where a model has them."""


class Verdict(NamedTuple):
    """The results that are now to be stored, and the points whose evaluation may have moved on."""

    cells: Array
    metrics: Metrics
    advanced: list[int]


class StoppingRule:
    """Decides when each point stops, and which results to keep. It knows nothing of processes.

    A point stops at a number of errors, at a relative width of its confidence interval (a
    sequential rule in the manner of Chow and Robbins, 1965), or at the cap on trials. ``reasons``
    holds each point's ``Stop``, ``evaluated`` its trials that are known to be needed, and
    ``is_started`` whether it no longer waits for a lower SNR. ``is_new`` marks the cells to be run.
    """

    def __init__(
        self, model: Model, until: Until, stored: Mapping[str, Array], retried: Array | bool = False
    ) -> None:
        """Start from the stored ``RULE_VARIABLES``, each with the shape (points, trials).

        ``retried`` marks the cells that the caller runs again and stores in any case. The rule
        waits for their new results, but does not release them.
        """
        self._model, self._until, grid = model, until, model.grid
        is_done = np.isin(stored["status"], DONE)
        self._has_result = is_done & np.logical_not(retried)
        self.is_new = ~(is_done | retried)
        self._missing = self.is_new.sum(1)
        self._sums = self._statistics(stored) * self._has_result
        self._totals = np.zeros((4, grid.points))
        self._known, self._known_errors = self._has_result.sum(1), self._sums[3].sum(1)
        self.evaluated, self._held = np.zeros(grid.points, int), HeldResults()
        self.reasons = np.zeros(grid.points, "i1")

        # Where error rates fall with the SNR, a point waits until the one below it has an error.
        numbers, order = np.arange(grid.points).reshape(grid.shape), np.argsort(grid.snr_db)
        above = np.full(grid.shape, -1)
        if model.has_symbols:
            above[:, order[:-1]] = numbers[:, order[1:]]
            above[[not until.skips(model.noises[label]) for label in grid.noise]] = -1
        self._above = above.ravel()
        self.is_started = ~np.isin(numbers.ravel(), self._above)
        for point in np.flatnonzero(self.is_started).tolist():
            self._advance(point)

    @property
    def needed(self) -> Array:
        """The trials that each point stopped after, or −1."""
        return np.where(self.reasons > 0, self.evaluated, -1)

    @property
    def most_left(self) -> int:
        """How many cells are still to be stored, if every open point goes to the cap."""
        return int(self._missing[self.reasons == 0].sum())

    def add(self, cells: Array, metrics: Metrics) -> Verdict:
        """Take some results. Return those, old or new, that are now known to be needed."""
        count = self._model.grid.points
        trials, points = np.divmod(cells, count)
        is_awaited = ~self._has_result[points, trials]
        statistics = self._statistics(metrics.variables)[:, is_awaited]
        self._sums[:, points[is_awaited], trials[is_awaited]] = statistics
        self._has_result[points, trials] = True
        np.add.at(self._known, points[is_awaited], 1)
        np.add.at(self._known_errors, points[is_awaited], statistics[3])
        advanced = sorted({each for p in np.unique(points).tolist() for each in self._advance(p)})

        is_new, is_needed = self.is_new[points, trials], trials < self.evaluated[points]
        if (is_held := is_new & ~is_needed & (self.reasons[points] == 0)).any():
            self._held.hold(points[is_held], cells[is_held], metrics.take(is_held))
        released = [(cells[is_new & is_needed], metrics.take(is_new & is_needed))]
        for point in advanced:
            released += self._held.release(point, self.evaluated[point] * count)
            if self.reasons[point]:
                self._held.discard(point)
        kept = np.concatenate([each for each, _ in released])
        np.subtract.at(self._missing, kept % count, 1)
        return Verdict(kept, Metrics.joined([each for _, each in released]), advanced)

    def estimated_need(self, deviations: float) -> Array:
        """Estimate the trials that each point will need, plus so many standard deviations.

        Errors are taken as a Poisson process. After k of them, the time to r more has a relative
        variance of about 1 / k from its rate, and 1 / r from chance. The estimate is at least one
        trial beyond those evaluated, and at most the cap.
        """
        draws, known, errors = self._model.draws, self._known, self._known_errors
        rate = (errors + 1) / (known + 1 / draws)  # as if one more problem had had an error
        more, fewest = np.full((2, len(known)), np.inf)
        if self._until.errors:
            lacking = np.maximum(self._until.errors - errors, 0)
            more, fewest = lacking / rate, lacking / draws
        if self._until.precision:
            floor = 0 if self._model.has_symbols else _MIN_TRIALS
            growth = (self._relative_half_width(self._totals) / self._until.precision) ** 2
            need = np.maximum(self.evaluated * np.minimum(growth, _MAX_GROWTH), floor)
            more = np.minimum(more, np.maximum(need - known, 0))
            fewest = np.minimum(fewest, np.maximum(floor - known, 0))
        more = np.maximum(more, 1)
        spread = np.sqrt(1 / (errors + 1) + 1 / np.maximum(more * rate, 1))
        need = np.ceil(known + np.maximum(more * np.exp(deviations * spread), fewest))
        return np.minimum(need, self._model.grid.trials).astype(int)

    def _statistics(self, cells: Mapping[str, Array]) -> Array:
        """Return each cell's count, sum, sum of squares and number of errors, as four rows.

        They are of its problems' symbol error rates or, with no symbols, of the cell's NRMSE.
        """
        if self._model.has_symbols:
            return np.array(error_sums(cells, self._model.draws, "ser"), float)
        values = np.where(cells["nrmse"] >= EXACT, cells["nrmse"], 0)
        return np.array([np.isfinite(cells["nrmse"]), values, values**2, values > 0])

    def _advance(self, point: int) -> list[int]:
        """Evaluate a point's new results, and start or skip the higher SNRs of its curve.

        The next SNR starts once this one has an error. If this one reaches the cap with none, all
        higher ones are skipped. Return the points that may have changed.
        """
        advanced = []
        while point >= 0 and self.is_started[point]:
            advanced.append(point)
            if not self.reasons[point]:
                self._evaluate(point)
            solved, _, _, errors = self._totals[:, point]
            is_capped, point = self.reasons[point] == Stop.CAP, int(self._above[point])
            if point < 0 or self.is_started[point] or not (errors or is_capped):
                break
            if errors or not solved:  # where all failed, nothing is known of the rate
                self.is_started[point] = True
            else:
                while point >= 0:
                    advanced.append(point)
                    self.reasons[point], point = Stop.LOWER_SNR, int(self._above[point])
        return advanced

    def _evaluate(self, point: int) -> None:
        """Add a point's next consecutive results to its totals, up to the first that stops it."""
        start = self.evaluated[point]
        known = self._has_result[point, start:]
        if not known[0]:
            return
        count = int(known.argmin()) or len(known)
        fresh = self._sums[:, point, start : start + count]
        totals = np.cumsum(np.column_stack([self._totals[:, point], fresh]), 1)[:, 1:]
        reasons = np.zeros(count, "i1")
        reasons[-1] = Stop.CAP * (count == len(known))
        if self._until.precision:
            reasons[self._relative_half_width(totals) <= self._until.precision] = Stop.PRECISION
        if self._until.errors:
            reasons[totals[3] >= self._until.errors] = Stop.ERRORS
        last = int((reasons > 0).argmax()) if reasons.any() else count - 1
        self._totals[:, point], self.evaluated[point] = totals[:, last], start + last + 1
        self.reasons[point] = reasons[last]

    def _relative_half_width(self, totals: Array) -> Array:
        """Return the longer arm of each 95% interval over its mean, or infinity if undefined."""
        width, is_ready = np.full(totals.shape[1], np.inf), totals[1] > 0
        if self._model.has_symbols:
            centre, low, high = intervals.error_rate(*totals[:, is_ready])
        else:
            count, total, squares, _ = totals[
                :, (is_ready := is_ready & (totals[0] >= _MIN_TRIALS))
            ]
            scatter = np.maximum(squares - total**2 / count, 0)
            centre, low, high = intervals.student(count, total / count, scatter)
        width[is_ready] = np.maximum(high - centre, centre - low) / centre
        return width
