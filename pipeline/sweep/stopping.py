"""The sequential stopping rule of ``until``, which decides when a point has had enough trials.

A point's trials are evaluated in order, and a result is released to the store only once every
earlier trial of its point has been evaluated. So what is stored depends neither on the order in
which tasks end, nor on how far ahead the workers were allowed to run.
"""

from collections.abc import Mapping

import numpy as np

from pipeline.arrays import Array
from pipeline.config.settings import Until
from pipeline.report import intervals
from pipeline.simulation.metrics import Metrics
from pipeline.simulation.model import Model
from pipeline.store.counts import error_sums
from pipeline.store.schema import DONE, EXACT, Stop

_MIN_TRIALS = 20
"""The fewest trials at which a Student interval may stop a point: fewer can be close by chance."""
_MAX_GROWTH = 4
"""The most trials issued for a point, as a multiple of those evaluated.

A larger multiple keeps more workers busy, and wastes more work past the point's end.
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


class StoppingRule:
    """Decides which cells to run next and which results to keep. It knows nothing of processes.

    A point stops at a number of errors, at a relative width of its confidence interval (a
    sequential rule in the manner of Chow and Robbins, 1965), or at the cap on trials. ``reasons``
    holds each point's ``Stop``.
    """

    def __init__(
        self, model: Model, until: Until, stored: Mapping[str, Array], retried: Array | bool = False
    ) -> None:
        """Start from the stored ``RULE_VARIABLES``, each with the shape (points, trials).

        ``retried`` marks the cells that the caller runs again and stores in any case. The rule
        waits for their new results, but neither issues nor releases them.
        """
        self._model, self._until, grid = model, until, model.grid
        is_done = np.isin(stored["status"], DONE)
        self._has_result = is_done & np.logical_not(retried)
        self._is_new = ~(is_done | retried)
        self._missing = self._is_new.sum(1)
        self._sums = self._statistics(stored) * self._has_result
        self._totals = np.zeros((4, grid.points))
        self._evaluated, self._issued = np.zeros((2, grid.points), int)
        self._held: list[tuple[Array, Metrics]] = []
        self.reasons = np.zeros(grid.points, "i1")

        # Where error rates fall with the SNR, a point waits until the one below it has an error.
        numbers, order = np.arange(grid.points).reshape(grid.shape), np.argsort(grid.snr_db)
        above = np.full(grid.shape, -1)
        if model.has_symbols:
            above[:, order[:-1]] = numbers[:, order[1:]]
            above[[not until.skips(model.noises[label]) for label in grid.noise]] = -1
        self._above = above.ravel()
        self._is_started = ~np.isin(numbers.ravel(), self._above)
        for point in np.flatnonzero(self._is_started).tolist():
            self._advance(point)

    @property
    def needed(self) -> Array:
        """The trials that each point stopped after, or −1."""
        return np.where(self.reasons > 0, self._evaluated, -1)

    @property
    def most_left(self) -> int:
        """How many cells are still to run, if every point that has not stopped goes to the cap."""
        return int(self._missing[self.reasons == 0].sum())

    def issue(self, workers: int) -> Array:
        """Return the cells that are now worth running, each only once."""
        grid, stack, cells = self._model.grid, self._model.stack_trials, [np.arange(0)]
        points = np.flatnonzero(self._is_started & (self.reasons == 0))
        evaluated, lead = self._evaluated[points], -(-2 * workers // max(len(points), 1))
        reach = np.maximum(
            evaluated + lead * stack, evaluated * self._growth_needed(self._totals[:, points])
        )
        ends = np.minimum(-(-reach.astype(int) // stack) * stack, grid.trials)
        is_behind = ends > self._issued[points]
        for point, end in zip(points[is_behind], ends[is_behind], strict=True):
            start, self._issued[point] = self._issued[point], end
            trials = start + np.flatnonzero(self._is_new[point, start:end])
            cells.append(trials * grid.points + point)
        return np.sort(np.concatenate(cells))

    def add(self, cells: Array, metrics: Metrics) -> list[tuple[Array, Metrics]]:
        """Take a task's results. Return those, old or new, that are now known to be needed."""
        trials, points = np.divmod(cells, self._model.grid.points)
        is_new, is_awaited = self._is_new[points, trials], ~self._has_result[points, trials]
        statistics = self._statistics(metrics.variables)
        self._sums[:, points[is_awaited], trials[is_awaited]] = statistics[:, is_awaited]
        self._has_result[points, trials] = True
        np.subtract.at(self._missing, points[is_new], 1)
        for point in np.unique(points).tolist():
            self._advance(point)
        waiting, self._held = [*self._held, (cells[is_new], metrics.take(is_new))], []
        released: list[tuple[Array, Metrics]] = []
        for cells, metrics in waiting:
            trials, points = np.divmod(cells, self._model.grid.points)
            is_needed = trials < self._evaluated[points]
            is_undecided = ~is_needed & (self.reasons[points] == 0)
            for rows, into in ((is_needed, released), (is_undecided, self._held)):
                if rows.any():
                    into.append(
                        (cells, metrics) if rows.all() else (cells[rows], metrics.take(rows))
                    )
        return released

    def _statistics(self, cells: Mapping[str, Array]) -> Array:
        """Return each cell's count, sum, sum of squares and number of errors, as four rows.

        They are of its problems' symbol error rates or, with no symbols, of the cell's NRMSE.
        """
        if self._model.has_symbols:
            return np.array(error_sums(cells, self._model.draws, "ser"), float)
        values = np.where(cells["nrmse"] >= EXACT, cells["nrmse"], 0)
        return np.array([np.isfinite(cells["nrmse"]), values, values**2, values > 0])

    def _advance(self, point: int) -> None:
        """Evaluate a point's new results, and start or skip the higher SNRs of its curve.

        The next SNR starts once this one has an error. If this one reaches the cap with none, all
        higher ones are skipped.
        """
        while point >= 0 and self._is_started[point]:
            if not self.reasons[point]:
                self._evaluate(point)
            solved, _, _, errors = self._totals[:, point]
            is_capped, point = self.reasons[point] == Stop.CAP, self._above[point]
            if point < 0 or self._is_started[point] or not (errors or is_capped):
                return
            if errors or not solved:  # where all failed, nothing is known of the rate
                self._is_started[point] = True
            else:
                while point >= 0:
                    self.reasons[point], point = Stop.LOWER_SNR, self._above[point]

    def _evaluate(self, point: int) -> None:
        """Add a point's next consecutive results to its totals, up to the first that stops it."""
        start = self._evaluated[point]
        known = self._has_result[point, start:]
        if not (count := len(known) if known.all() else int(known.argmin())):
            return
        fresh = self._sums[:, point, start : start + count]
        totals = np.cumsum(np.column_stack([self._totals[:, point], fresh]), 1)[:, 1:]
        reasons = np.zeros(count, "i1")
        reasons[-1] = Stop.CAP * (count == len(known))
        if self._until.precision:
            reasons[self._relative_half_width(totals) <= self._until.precision] = Stop.PRECISION
        if self._until.errors:
            reasons[totals[3] >= self._until.errors] = Stop.ERRORS
        last = int((reasons > 0).argmax()) if reasons.any() else count - 1
        self._totals[:, point], self._evaluated[point] = totals[:, last], start + last + 1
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

    def _growth_needed(self, totals: Array) -> Array:
        """Estimate the trials that points will need, as a multiple of those that they have had."""
        factor = np.full(totals.shape[1], float(_MAX_GROWTH))
        if self._until.errors:
            factor = np.minimum(factor, self._until.errors / np.maximum(totals[3], 1e-9))
        if self._until.precision:
            factor = np.minimum(
                factor, (self._relative_half_width(totals) / self._until.precision) ** 2
            )
        return factor
