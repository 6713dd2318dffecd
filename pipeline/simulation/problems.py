"""Drawing problems.

Random streams are keyed by what they are for, never by a position in a list. So all solvers see
the same problem, curves are smooth in SNR and rho, and adding a point changes no other's problem.
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.matrices.operator import Operator
from pipeline.priors import Prior
from pipeline.priors.own import sample_rows
from pipeline.priors.traits import Scaled
from pipeline.sensors.base import measured
from pipeline.simulation.instance import Instance
from pipeline.simulation.model import Model, Point
from pipeline.solvers.base import Truth

_MAX_DRAWS = 100_000
"""The redraws of an all-zero vector before giving up: 100 times what the sparsest rho needs."""
_NOISELESS_SCALE = 1e-12
"""The noise that solvers assume where there is none, as a share of A x: just above rounding."""


class Block(NamedTuple):
    """Consecutive draws of one trial, which share their streams."""

    trial: int
    first: int = 0
    size: int = 1


def stacks_of(model: Model, trials: Sequence[int]) -> Iterator[list[Block]]:
    """Yield the blocks of some trials of one stack, in lists of as many as are held at once."""
    size = model.block_draws
    blocks = (
        Block(trial, first, min(size, model.draws - first))
        for trial in trials
        for first in range(0, model.draws, size)
    )
    while stack := list(islice(blocks, model.stack_blocks if model.stack_trials == 1 else None)):
        yield stack


class ProblemSet:
    """The random parts of some blocks' problems: A, an x for each rho, and a w for each noise.

    The SNR only scales w. In the methods, ``which`` is the number of one problem, or an array of
    them that gives a row each.
    """

    def __init__(self, model: Model, blocks: Sequence[Block]) -> None:
        self._model, self._blocks = model, blocks
        sizes = [block.size for block in blocks]
        self.trials = np.repeat([block.trial for block in blocks], sizes)
        """Each problem's trial."""
        self.is_stacked = len(self.trials) > 1 or model.stack_trials > 1
        """Whether solvers that can should take the problems together."""
        matrices = [self._matrix(block) for block in blocks]
        self.matrix = model.ensemble.join(matrices) if self.is_stacked else matrices[0].one(0)
        self.matrix.allows_single = model.mixed
        self._signals: dict[float, tuple[Array, Array, Array]] = {}
        self._noises: dict[str, tuple[Array, Any]] = {}

    def problem(self, point: Point, which: Array | int = 0) -> tuple[Array, Truth]:
        """Return y, and what it was made from."""
        model, (u, truth) = self._model, self._before_sensor(point, which)
        if model.ensemble.tells_alphabet and model.has_symbols:
            truth = truth._replace(is_signal_known=True)
        if (sensor := model.sensor_at(point)) is None:
            return u, truth
        return measured(sensor, u), truth._replace(sensor=sensor)

    def _before_sensor(self, point: Point, which: Array | int) -> tuple[Array, Truth]:
        """Return A x + w, and what it was made from."""
        model = self._model
        x, clean, size = (each.take(which, 0) for each in self.signal(point.rho))
        if not size.all():
            raise InputError("A x is zero, so there is no SNR or NRMSE. Use a larger m.")
        signal, stream = model.signals[point.rho], partial(self._solver_stream, point, which)
        if point.snr_db == math.inf:
            noise = Scaled(model.negligible_noise, _NOISELESS_SCALE * size / model.m**0.5)
            return clean.copy(), Truth(x, 0 * clean, signal, noise, stream, is_nominal=True)
        unit, unit_size = (each.take(which, 0) for each in self.noise(point.noise))
        if model.is_nominal:
            size = (model.m * model.nominal_powers[point.rho]) ** 0.5
        factor = size / unit_size * 10 ** (-point.snr_db / 20)
        w = factor[..., None] * unit
        noise = Scaled(model.noises[point.noise], factor if factor.ndim else float(factor))
        return clean + w, Truth(x, w, signal, noise, stream, model.is_nominal)

    def instance(self, point: Point, which: int) -> Instance:
        """Return one problem as its user sees it."""
        return Instance.of(self.matrix.one(which), *self.problem(point, which))

    def signal(self, rho: float) -> tuple[Array, Array, Array]:
        """Return every x, A x and ‖A x‖."""
        if rho not in self._signals:
            x = self._sample(self._model.signals[rho], "signal", self._model.n, may_be_zero=False)
            clean = self.matrix.forward(x)
            self._signals[rho] = x, clean, np.linalg.norm(clean, axis=1)
        return self._signals[rho]

    def noise(self, label: str) -> tuple[Array, Array]:
        """Return every unscaled w, and the norm that defines its SNR: its own, or a nominal one."""
        model = self._model
        if label not in self._noises:
            w = self._sample(model.noises[label], f"noise {label}", model.m, model.is_nominal)
            sizes = np.linalg.norm(w, axis=1)
            if model.is_nominal or label in model.heavy_tail_scales:
                sizes[:] = (model.m * model.noise_powers[label]) ** 0.5
            self._noises[label] = w, sizes
        return self._noises[label]

    def _matrix(self, block: Block) -> Operator:
        """Return a block's matrices: from the ensemble's file if it has one, and else drawn."""
        model, first = self._model, block.trial * self._model.draws + block.first
        if stored := model.ensemble.stored(first, block.size, model.is_complex, model.mixed):
            return stored
        rng = self._stream("matrix", block)
        if block.size == 1:
            return model.ensemble.draw(rng, model.m, model.n, model.is_complex, model.mixed)
        return model.ensemble.draw_stack(rng, block.size, model.m, model.n, model.is_complex)

    def _solver_stream(self, point: Point, which: Any) -> np.random.Generator:
        """Return the random generator for the solver of one problem at one point."""
        start = 0
        for block in self._blocks:
            if which < start + block.size:
                break
            start += block.size
        own = Block(block.trial, block.first + which - start)
        return self._stream(f"solver {tuple(point)}", own)

    def _stream(self, purpose: str, block: Block) -> np.random.Generator:
        """Return the random generator keyed by the seed, a purpose and a block."""
        later = divmod(block.first, 2**32) if block.first else ()
        key = (block.trial, *_key(purpose), *later)
        seed = np.random.SeedSequence(self._model.seed, spawn_key=key)
        return np.random.Generator(np.random.SFC64(seed))

    def _sample(self, prior: Prior, purpose: str, length: int, may_be_zero: bool) -> Array:
        """Return a sample of the prior for each problem, a row each.

        Unless ``may_be_zero``, an all-zero row is redrawn, since it would leave the NRMSE or a
        realised SNR undefined.
        """
        rows = np.empty((len(self.trials), length), complex if self._model.is_complex else float)
        start = 0
        for block in self._blocks:
            rng, wanted = self._stream(purpose, block), np.arange(start, start + block.size)
            for _ in range(_MAX_DRAWS):
                rows[wanted] = drawn = sample_rows(prior, rng, len(wanted), length)
                if may_be_zero or not (wanted := wanted[~drawn.any(1)]).size:
                    break
            else:
                raise InputError(
                    f"The {purpose} is all zeros in {_MAX_DRAWS:,} draws. Make it less sparse."
                )
            start += block.size
        return rows


@lru_cache(maxsize=256)
def _key(purpose: str) -> list[int]:
    """Return four 32-bit words that hash a purpose, for a stream's spawn key."""
    return np.frombuffer(hashlib.sha256(purpose.encode()).digest()[:16], "<u4").tolist()
