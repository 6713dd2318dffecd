"""Scoring a batch of estimates, and averaging the scores of each cell's problems."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.arrays import Array, row_power
from pipeline.inference.problem import Estimates
from pipeline.matrices.operator import Operator
from pipeline.simulation.metrics import Metrics, cell_variables
from pipeline.simulation.model import Model
from pipeline.store.schema import Status, error_of, is_exact

_COUNTS = ("unconverged", "exact")
"""The scores that are summed over a cell's problems. The rest are averaged."""
_PRODUCT_TOLERANCE = 2e-6
"""The relative error allowed in each entry of A (x̂ − x). Its norm is then right to about 1e-8."""
_VARIANCES = {"ser_var": "ser", "ber_var": "ber"}
"""Each variance over a cell's problems, and the score that it is the variance of."""


def score(
    model: Model,
    matrix: Operator,
    found: Estimates,
    xs: Sequence[tuple[float, Array]],
    sizes: Array,
    seconds: float,
) -> dict[str, Array]:
    """Return each problem's scores. ``xs`` has the true rows with their rho; ``sizes`` ‖A x‖."""
    x = np.vstack([rows for _, rows in xs])

    def errors(own: Operator, rows: Array | slice, estimates: Array) -> tuple[Array, Array]:
        """Return the NRMSE and the mean squared error of the estimates of these rows."""
        miss = estimates - x[rows]
        power = row_power(miss)
        if own.is_stack:  # it multiplies in double, so its gains are not needed
            misfit = own.forward(miss)
        else:
            misfit = own.mixed_forward(miss, _PRODUCT_TOLERANCE * np.sqrt(own.gain * power))
        return np.sqrt(model.m * row_power(misfit))[:, 0] / sizes[rows], power[:, 0]

    (nrmse, mse), shares = errors(matrix, slice(None), found.x), np.maximum(found.iterations, 1)
    nmse = mse / row_power(x)[:, 0]
    scores = {
        "nrmse": nrmse,
        "nmse": nmse,
        "iterations": found.iterations,
        "seconds": seconds * shares / shares.sum(),
        "unconverged": ~found.converged,
        "exact": is_exact(nrmse, nmse),
    }
    if model.has_symbols:
        decided = found.x if found.unbiased is None else found.unbiased
        rhos = np.repeat([rho for rho, _ in xs], [rows.size // model.n for _, rows in xs])
        ser, ber = np.empty((2, len(x)))
        for rho in dict(xs):
            rows, constellation = np.flatnonzero(rhos == rho), model.demappers[rho].constellation
            ser[rows], ber[rows] = constellation.error_rates(decided.take(rows, 0), x.take(rows, 0))
        scores |= {"ser": ser, "ber": ber, "fer": ser > 0, "ser_var": ser**2, "ber_var": ber**2}
    if model.stop.soft:
        scores["gmi"], end = np.full(len(x), np.nan), 0
        for rho, sent in xs:
            own, demapper = slice(end, end := end + sent.size // model.n), model.demappers[rho]
            if (llr := demapper.llr_of(found, own)) is not None:
                scores["gmi"][own] = demapper.gmi(llr, x[own])
    if model.stop.history:
        history = np.repeat(nrmse[:, None], model.stop.max_iter, axis=1)
        has_path = found.diverged.copy()
        for step, (rows, estimates) in enumerate(found.iterates):
            if rows.size:
                history[rows, step], has_path[rows] = (
                    errors(matrix.take(rows), rows, estimates)[0],
                    True,
                )
        scores["nrmse_history"] = np.where(has_path[:, None], history, np.nan)
    return scores


class Accumulator:
    """The running sums of some cells, which take the same memory for any number of draws."""

    def __init__(self, model: Model, count: int) -> None:
        self._model, self._solved = model, np.zeros(count, int)
        self._blank = Metrics.all_failed(model, count, "").variables
        texts = ["error", *map(error_of, model.metrics)]
        names = {*cell_variables(model), "unconverged"} - {"status", "failed", *texts}
        self._sums = {name: np.zeros(self._blank.get(name, self._solved).shape) for name in names}
        self._errors: dict[str, dict[int, str]] = {name: {} for name in texts}
        self.abandoned = np.zeros(count, bool)

    @property
    def seconds(self) -> Array:
        """The solver's time that each cell has used so far."""
        return self._sums["seconds"]

    def add(self, cells: Array, scores: Mapping[str, Array]) -> None:
        """Add the scores of solved problems. ``cells`` has the number of each one's cell."""
        np.add.at(self._solved, cells, 1)
        for name, sums in self._sums.items():
            np.add.at(sums, cells, scores[name].astype(float, copy=False))

    def fail(self, cells: Array, message: str, variable: str = "error") -> None:
        """Note why problems, or a metric of them, failed. A cell keeps its first reason."""
        for cell in np.unique(cells).tolist():
            self._errors[variable].setdefault(cell, message)

    def abandon(self, cells: Array, message: str) -> None:
        """Fail cells as a whole, whatever they have solved."""
        self.abandoned[cells] = True
        self._errors["error"].update(dict.fromkeys(np.unique(cells).tolist(), message))

    def metrics(self) -> Metrics:
        """Return each cell's averages, counts, status and error messages."""
        solved = np.where(self.abandoned, 0, self._solved)
        values = {
            name: sums if name in _COUNTS else (sums.T / np.maximum(solved, 1)).T
            for name, sums in self._sums.items()
        }
        for variance in _VARIANCES.keys() & values.keys():
            values[variance] = np.maximum(values[variance] - values[_VARIANCES[variance]] ** 2, 0)
        values["iterations"] = values["iterations"].round()
        values["failed"] = self._model.draws - solved
        is_clean = values["unconverged"] + values["failed"] == 0
        values["status"] = np.where(is_clean, Status.CONVERGED, Status.UNCONVERGED)
        kept = {
            name: np.where(solved > 0, values[name].T, blank.T).T.astype(blank.dtype)
            for name, blank in self._blank.items()
            if name not in self._errors
        }
        for name, messages in self._errors.items():
            kept[name] = np.array([messages.get(cell, "") for cell in range(len(solved))])
        return Metrics.of(kept)
