"""What a worker needs to know to run any cell of a sweep."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.problem import Stopping
from pipeline.matrices import Ensemble
from pipeline.priors import Prior
from pipeline.priors.traits import moments, width
from pipeline.solvers.base import Solver

_BATCH_BYTES = 2**26
_VECTORS = 24  # of each length that a cell holds at its peak


class Point(NamedTuple):
    """A place in the grid. With a trial number it makes a cell."""

    noise: str
    snr_db: float
    rho: float
    solver: str


@dataclass(frozen=True)
class Grid:
    """The axes of a run. A cell's number is trial * points + the number of its point."""

    noise: tuple[str, ...]
    snr_db: tuple[float, ...]
    rho: tuple[float, ...]
    solver: tuple[str, ...]
    trials: int

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.noise), len(self.snr_db), len(self.rho), len(self.solver)

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    def index(self, cells: Array) -> tuple[Array, ...]:
        """Return the cells' positions on each axis, with the trial last."""
        trial, point = np.divmod(cells, self.points)
        return (*np.unravel_index(point, self.shape), trial)

    def locate(self, cells: Array) -> list[Point]:
        """Return the cells' points."""
        return [
            Point(self.noise[a], self.snr_db[b], self.rho[c], self.solver[d])
            for a, b, c, d, _ in np.transpose(self.index(cells)).tolist()
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """The objects that a config names. ``signals`` has one prior for each rho."""

    grid: Grid
    m: int
    n: int
    seed: int
    is_complex: bool
    mixed: bool
    stop: Stopping
    ensemble: Ensemble
    signals: Mapping[float, Prior]
    noises: Mapping[str, Prior]
    solvers: Mapping[str, Solver]

    @property
    def has_symbols(self) -> bool:
        """Whether the signal is an alphabet, so that symbol errors can be counted."""
        return all(hasattr(signal, "symbols") for signal in self.signals.values())

    @cached_property
    def heavy_tail_scales(self) -> dict[str, float]:
        """The scale of each noise that has no variance, which defines its SNR."""
        noises = self.noises.items()
        return {label: width(each) for label, each in noises if math.isinf(moments(each).variance)}

    @property
    def _cell_bytes(self) -> int:
        history = 3 * self.stop.max_iter * self.stop.history
        return 8 * (1 + self.is_complex) * (_VECTORS + history) * (self.m + self.n)

    @property
    def batch_cells(self) -> int:
        """The most cells of a trial that are solved together."""
        return min(max(_BATCH_BYTES // self._cell_bytes, 1), 1024)

    @property
    def task_bytes(self) -> float:
        """An estimate of a task's peak memory, above the interpreter's own."""
        iterations = min(self.stop.max_iter, 40) if self.stop.tol else self.stop.max_iter
        numbers = self.ensemble.numbers(self.m, self.n, iterations * (1 + self.stop.history))
        if any(solver.needs_dense for solver in self.solvers.values()):
            numbers += 5 * self.m * (self.m + self.n)
        cells = min(self.batch_cells, self.grid.points)
        return 8 * (1 + self.is_complex) * numbers + cells * self._cell_bytes
