"""The model of a sweep: all that a worker needs to run any cell, and the sizes of its batches.

A point is one combination of noise, SNR, rho and solver. A cell is one trial at one point, and
averages ``draws`` problems. A block is a run of a trial's problems that are drawn from the same
random streams. A stack is the matrices of one or more blocks, which are solved as one array. A
batch is the cells that are passed to a solver together.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.detection.demapping import Demapper
from pipeline.inference.problem import Stopping
from pipeline.matrices import Ensemble
from pipeline.priors import Gaussian, Prior
from pipeline.priors.base import Discrete
from pipeline.priors.traits import background_power, moments, width
from pipeline.sensors.base import Sensor
from pipeline.sensors.nominal import NominalSensor
from pipeline.solvers.base import Solver

_BATCH_BYTES = 2**26
"""The memory for the vectors of one batch. Larger batches share more products with the matrix."""
_MAX_BATCH_CELLS = 1024
"""The most cells of a trial in a batch, however small. A batch is never split between tasks."""
_TYPICAL_ITERATIONS = 40
"""The iterations assumed of a run that stops early, to estimate a lazy matrix's memory."""
_VECTORS_PER_CELL = 24
"""About how many vectors of length m, and of length n, a cell holds at its peak."""
_BLOCK_ENTRIES = 2**16
"""The matrix entries in a block. It decides which draws share streams, so it can never change."""
_STACK_BLOCKS, _STACK_DRAWS = 32, 10_000
"""The most blocks in a stack, and the problems after which it takes no further block.

A stack iterates until its slowest problem ends, which only a large one repays, but memory grows
with it.
"""
_FIXED_ROWS = 192
"""The problems solved at once on one large fixed matrix: enough for efficient matrix products."""
_ROW_NUMBERS = 2**14
"""The entries of x and y that a batch may hold for each block of its stack, to bound its memory."""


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
        """The lengths of the four axes of points."""
        return len(self.noise), len(self.snr_db), len(self.rho), len(self.solver)

    @property
    def points(self) -> int:
        """The number of points."""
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
    metrics: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    sensor: Sensor | NominalSensor | None = None
    is_nominal: bool = False
    is_over_background: bool = False
    """With ``is_nominal``, whether the SNR counts only the narrowest component of the noise."""
    nominal_powers: Mapping[float, float] = field(default_factory=dict)
    """With ``is_nominal`` or a sensor, E‖A x‖² / m at each rho, from ``powers.calibrate``."""
    draws: int = 1
    separate_points: bool = False
    """Whether each point is solved alone, so that its values do not depend on which others run."""

    @property
    def has_symbols(self) -> bool:
        """Whether the signal is an alphabet, so that symbol errors can be counted."""
        return all(isinstance(signal, Discrete) for signal in self.signals.values())

    @cached_property
    def heavy_tail_scales(self) -> dict[str, float]:
        """The scale of each noise that has no variance, which defines its SNR."""
        noises = self.noises.items()
        return {label: width(each) for label, each in noises if math.isinf(moments(each).variance)}

    @cached_property
    def negligible_noise(self) -> Prior:
        """The prior that stands for no noise, at a negligible scale."""
        return Gaussian(circular=self.is_complex)

    @cached_property
    def noise_powers(self) -> dict[str, float]:
        """The power of each noise, before it is scaled, that the SNR refers to.

        For a noise with no variance it is the square of its scale.
        """
        if self.is_over_background:
            return {label: background_power(noise) for label, noise in self.noises.items()}
        scales = self.heavy_tail_scales
        return {
            label: scales[label] ** 2 if label in scales else moments(noise).power
            for label, noise in self.noises.items()
        }

    def sensor_at(self, point: Point) -> Sensor | None:
        """Return the sensor of a point's problems, set to the nominal power of their A x + w.

        A noise with no variance counts with the square of its scale.
        """
        if not isinstance(self.sensor, NominalSensor):
            return self.sensor
        ratio = 10 ** (-point.snr_db / 10)
        if self.is_over_background:
            ratio *= moments(self.noises[point.noise]).power / self.noise_powers[point.noise]
        power = self.nominal_powers[point.rho] * (1 + ratio)
        return self.sensor.at(math.sqrt(power / (1 + self.is_complex)))

    @cached_property
    def demappers(self) -> dict[float, Demapper]:
        """The symbols and their bits at each rho, for scoring. Empty if there are no symbols."""
        signals: Mapping[float, Any] = self.signals if self.has_symbols else {}
        return {rho: Demapper(signal) for rho, signal in signals.items()}

    @cached_property
    def block_draws(self) -> int:
        """How many of a cell's problems are drawn at once. 1 means that they are not stacked."""
        entries = max(self.ensemble.entries(self.m, self.n), 8 * (self.m + self.n))
        return max(_BLOCK_ENTRIES // entries, 1) if self.ensemble.shared else 1

    @cached_property
    def stack_blocks(self) -> int:
        """The most blocks in a stack."""
        if self.stop.history:
            return 1
        if self.block_draws == 1 and self.ensemble.stacks_large:
            is_formed = any(solver.needs_dense for solver in self.solvers.values())
            return 1 if is_formed else min(_STACK_BLOCKS, self.batch_cells)
        if self.block_draws == 1:
            return min(_FIXED_ROWS, self.batch_cells) if self.ensemble.is_fixed else 1
        return min(_STACK_BLOCKS, math.ceil(_STACK_DRAWS / self.block_draws))

    @cached_property
    def stack_rows(self) -> int:
        """The most problems that are solved together on a stack."""
        if self.block_draws == 1:
            return self.stack_blocks
        if any(solver.needs_dense for solver in self.solvers.values()):
            return max(
                self.stack_blocks * _BLOCK_ENTRIES // max(self.m * self.n, 4 * (self.m + self.n)), 1
            )
        return self.stack_blocks * _ROW_NUMBERS // (self.m + self.n)

    @cached_property
    def stack_trials(self) -> int:
        """How many trials form a stack. Trial t is always in stack t // stack_trials."""
        if not all(solver.stacks for solver in self.solvers.values()):
            return 1
        together = 1 if self.separate_points else self.grid.points
        most = min(self.stack_blocks * self.block_draws, self.stack_rows // together)
        return max(most // self.draws, 1) if together <= self.batch_cells else 1

    @property
    def _cell_bytes(self) -> int:
        """An estimate of the memory that one cell's vectors take while it is solved."""
        history = 3 * self.stop.max_iter * self.stop.history
        return 8 * (1 + self.is_complex) * (_VECTORS_PER_CELL + history) * (self.m + self.n)

    @property
    def batch_cells(self) -> int:
        """The most cells of a trial that are solved together."""
        return min(max(_BATCH_BYTES // self._cell_bytes, 1), _MAX_BATCH_CELLS)

    @property
    def task_bytes(self) -> float:
        """An estimate of a task's peak memory, above the interpreter's own."""
        iterations = (
            min(self.stop.max_iter, _TYPICAL_ITERATIONS) if self.stop.tol else self.stop.max_iter
        )
        numbers = self.ensemble.numbers(self.m, self.n, iterations * (1 + self.stop.history))
        if any(solver.needs_dense for solver in self.solvers.values()):
            numbers += 5 * self.m * (self.m + self.n)
        cells = min(self.batch_cells, self.grid.points)
        cells = max(cells, self.stack_rows)
        if self.block_draws > 1:
            numbers += 6 * self.stack_blocks * _BLOCK_ENTRIES
        return 8 * (1 + self.is_complex) * numbers + cells * self._cell_bytes
