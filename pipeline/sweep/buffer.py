"""Buffering results between commits, since a commit costs as much for one cell as for thousands."""

import time

import numpy as np

from pipeline.arrays import Array
from pipeline.config.jobs import Job
from pipeline.simulation.metrics import Columns, Metrics, Predictions, Stops
from pipeline.store.schema import Stop, error_of
from pipeline.store.writer import Writer
from pipeline.sweep.interrupts import Interrupts
from pipeline.sweep.progress import announce

_SHOWN_ERRORS, _SHOWN_STOPS = 5, 200
"""The most distinct errors, and points with a stop, that are printed. More would flood the log."""


class ResultBuffer:
    """Holds results until they are committed to the store, and prints failures and stops.

    ``cells`` counts the cells added, ``failures`` their failed problems, and ``metric_failures``
    the cells in which a user's metric failed.
    """

    def __init__(self, job: Job, writer: Writer, interrupts: Interrupts) -> None:
        self._job, self._writer, self._interrupts = job, writer, interrupts
        self._grid = job.settings.model.grid
        self._waiting: list[tuple[Array, Columns]] = []
        self._committed = 0.0
        self._messages: set[str] = set()
        self.cells = self.failures = self.metric_failures = 0

    def add(self, places: Array, values: Columns) -> None:
        """Take the values of some cells or, if they are not ``Metrics``, of some points."""
        if not places.size:
            return
        self._waiting.append((places, values))
        if isinstance(values, Metrics):
            self.cells += len(places)
            self.failures += int(values.failures.sum())
            self._show_failures(places, values.error, "")
            messages = {
                name: values.user[error_of(name)] for name in self._job.settings.model.metrics
            }
            self.metric_failures += int(np.any([each != "" for each in messages.values()], 0).sum())
            for name, each in messages.items():
                self._show_failures(places, each, f"metric {name}: ")
        elif isinstance(values, Stops) and self._grid.points <= _SHOWN_STOPS:
            for row in np.flatnonzero(values.stopped):
                why = Stop(values.stopped[row]).describe(values.trials_needed[row])
                announce(self._job.folder, f"Stopped: {self._name(places[row])}: {why}")

    def _show_failures(self, cells: Array, messages: Array, prefix: str) -> None:
        """Print each error message that is new, with the first cell that has it, up to a limit."""
        for row in np.flatnonzero(messages):
            message = prefix + str(messages[row])
            if message not in self._messages and len(self._messages) < _SHOWN_ERRORS:
                self._messages.add(message)
                place = f"{self._name(cells[row])} trial={cells[row] // self._grid.points}"
                announce(self._job.folder, f"Failed: {place}: {message}")

    def _name(self, cell: int) -> str:
        """Return a cell's point as "noise=... snr_db=... rho=... solver=..."."""
        point = self._grid.locate(np.array([cell]))[0]
        return " ".join(f"{key}={value}" for key, value in point._asdict().items())

    def commit_after(self, seconds: float) -> None:
        """Commit, if there are results and the last commit is at least this many seconds old."""
        if self._waiting and time.monotonic() - self._committed >= seconds:
            self.commit()

    def commit(self) -> None:
        """Write all buffered results to the store, holding back Ctrl-C until that is done."""
        with self._interrupts.deferred():
            waiting, self._waiting = self._waiting, []
            for kind in (Metrics, Predictions, Stops):  # a stop only after the cells it counts
                if chosen := [each for each in waiting if isinstance(each[1], kind)]:
                    places, parts = zip(*chosen, strict=True)
                    index = self._grid.index(np.concatenate(places))
                    values = kind.joined(parts).variables
                    self._writer.commit(index if kind is Metrics else index[:-1], values)
                    self._committed = time.monotonic()
