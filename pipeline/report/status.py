"""The text that ``vampbench status`` prints about a store."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pipeline.arrays import Array
from pipeline.report import intervals, text
from pipeline.store.counts import problem_counts
from pipeline.store.lock import live_writer
from pipeline.store.reader import Stored, find_stores, load
from pipeline.store.schema import CELL, DONE, EXACT, Status, Stop, error_of

CodeForCell: TypeAlias = Callable[[Stored, Mapping[str, Any]], str]
"""Returns the line of Python that regenerates the problem of a store's cell."""
JobLines: TypeAlias = Callable[[Path], list[str]]
"""Returns lines about the batch jobs that runs on a folder have in the queue."""

# How many of each are listed, so that the output of a large sweep stays readable.
_MAX_ERRORS, _MAX_STOPS, _WORST_CELLS = 10, 200, 3
_OUTLIER_RATIO = 2  # a cell's error must be this many times its point's median to stand out


class StoreCounts:
    """The counts of one store's cells, problems and failures, each computed at most once."""

    def __init__(self, store: Stored) -> None:
        self.store = store

    @cached_property
    def problems(self) -> dict[str, Array]:
        """For each state, the number of problems in each cell."""
        return problem_counts(self.store.cells, self.store.settings["draws"])

    @cached_property
    def _failures(self) -> dict[str, Array]:
        """For each variable of error messages, the number of failures in each cell."""
        variables = map(error_of, self.store.metrics)
        of_metrics = {name: self.store.data[name].values != "" for name in variables}
        return {"error": self.problems["failed"], **of_metrics}

    def state_lines(self) -> list[str]:
        """Return lines that say how many cells are in each state."""
        store = self.store
        status = store.data["status"].values
        count = {each: int((status == each).sum()) for each in Status}
        done = sum(count[each] for each in DONE)
        lines = [
            f"{store.folder}: {status.size:,} cells",
            f"  done     {done:,} ({count[Status.UNCONVERGED]:,} not converged)",
            f"  pending  {count[Status.PENDING]:,}",
            f"  failed   {count[Status.FAILED]:,}",
        ]
        if count[Status.UNNEEDED]:
            lines.append(f"  unneeded {count[Status.UNNEEDED]:,}")
        if store.settings["draws"] > 1:
            totals = {name: each.sum() for name, each in self.problems.items()}
            lines.append(
                f"  problems {totals['finished']:,} solved"
                f" ({totals['unconverged']:,} not converged), {totals['failed']:,} failed"
            )
        for name in store.metrics:
            if lacking := (np.isnan(store.data[name].values) & np.isin(status, DONE)).sum():
                lines.append(f"  {lacking:,} of the done lack the metric {name}")
        if store.damaged:
            lines.append(f"  damaged  {store.damaged:,} of the pending: they have lost a value")
        return lines

    def failure_lines(self) -> list[str]:
        """Return the commonest error messages, each with its count and its first cell."""
        store, lines = self.store, []
        for variable, counts in self._failures.items():
            cells = np.flatnonzero(counts)
            texts: Any = store.data[variable].values.ravel()[cells] if cells.size else []
            messages = pd.Series(texts, cells, object)
            per_cell = pd.Series(counts.ravel()[cells], cells, int)
            totals = per_cell.groupby(messages, sort=False).sum()
            commonest = totals.sort_values(ascending=False, kind="stable")[:_MAX_ERRORS]
            prefix = "" if variable == "error" else f"metric {variable.removesuffix('_error')}: "
            for message, count in commonest.items():
                at = np.unravel_index(messages.index[messages == message][0], counts.shape)
                lines.append(f"{count:,} x {prefix}{message} (first at {_cell_text(store, at)})")
        return lines

    def failed_cells(self) -> list[tuple[Any, ...]]:
        """Return the indices of the first few cells in which the solver or a metric failed."""
        has_failed = np.any(list(self._failures.values()), 0)
        first = np.flatnonzero(has_failed)[:_MAX_ERRORS]
        return list(zip(*np.unravel_index(first, has_failed.shape), strict=True))


def status_text(folders: Sequence[Path], code_for_cell: CodeForCell, job_lines: JobLines) -> str:
    """Return each store's counts, its writer and jobs, and its stops, failures and worst cells."""
    stores = find_stores(folders)
    return "\n\n".join(_status_of(store, code_for_cell, job_lines) for store in stores)


def _status_of(path: Path, code_for_cell: CodeForCell, job_lines: JobLines) -> str:
    """Load one store, and return its status. Error messages are read only if something failed."""
    counts = StoreCounts(load(path, skip=["error"]))
    if counts.problems["failed"].any():
        # A run may be writing, so the first counts need not match the messages that are read now.
        counts = StoreCounts(load(path))
    store, lines = counts.store, []
    if writer := live_writer(store.folder):
        lines.append(f"Being written by {writer}.")
    elif counts.problems["pending"].any() or counts.problems["failed"].any():
        lines.append("No run is writing. Run the same command again to go on.")
    lines += job_lines(store.folder) + _stop_lines(store) + counts.failure_lines()
    listed = [("Failed", at, "") for at in counts.failed_cells()] + _worst_cells(store)
    for kind, at, note in listed:
        lines += [
            f"{kind}: {_cell_text(store, at)}{note}",
            f"  {code_for_cell(store, _coordinates(store, at))}",
        ]
    return "\n".join([*counts.state_lines(), *(f"  {line}" for line in lines)])


def _worst_cells(store: Stored) -> list[tuple[str, tuple[Any, ...], str]]:
    """Return the cells with the largest error, and those furthest above their point's median.

    Each comes as a heading, its index, and a note on its error.
    """
    metric = "nmse" if np.isinf(store.data["snr_db"]).any() else "nrmse"
    errors, found = store.data[metric].values, {}
    medians = np.maximum(intervals.median(errors).value, EXACT)
    for sizes, threshold in ((errors, EXACT), (errors / medians[..., None], _OUTLIER_RATIO)):
        flat = np.nan_to_num(sizes).ravel()
        top = np.argpartition(flat, -min(_WORST_CELLS, flat.size))[-_WORST_CELLS:]
        for cell in top[np.argsort(-flat[top], kind="stable")]:
            if flat[cell] > threshold:
                at = np.unravel_index(cell, errors.shape)
                median = text.number(float(medians[at[:-1]] * (medians[at[:-1]] > EXACT)), metric)
                found[at] = f": {metric.upper()} {errors[at]:.4g}, where the median is {median}"
    return [("Worst", at, note) for at, note in found.items()]


def _stop_lines(store: Stored) -> list[str]:
    """Return a line for each point that ``until`` stopped, with the reason."""
    if "stopped" not in store.data:
        return []
    reasons, needed = (store.data[name].values for name in ("stopped", "trials_needed"))
    points = list(map(tuple, np.argwhere(reasons).tolist()))
    lines = [
        f"Stopped: {_cell_text(store, at)}: {Stop(reasons[at]).describe(needed[at])}"
        for at in points[:_MAX_STOPS]
    ]
    more = len(points) - _MAX_STOPS
    return lines + [f"... and {more:,} more: see `stopped` in a report's summary.csv"] * (more > 0)


def _coordinates(store: Stored, index: Sequence[Any]) -> dict[str, Any]:
    """Return the coordinates of a cell, or of a point, from its index."""
    return {dim: store.data[dim].values.item(k) for dim, k in zip(CELL, index, strict=False)}


def _cell_text(store: Stored, index: Sequence[Any]) -> str:
    """Return the coordinates of a cell, or of a point, as "key=value" pairs."""
    return " ".join(
        f"{dim}={text.plain(value)}" for dim, value in _coordinates(store, index).items()
    )
