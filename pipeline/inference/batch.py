"""Running an iteration on a batch of problems, dropping each as it converges."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, row_power, take_rows
from pipeline.inference.convergence import CycleDetector, Sized, has_settled
from pipeline.inference.denoisers import BatchDenoiser
from pipeline.inference.initial import InitialMixture, Learn, initial_mixture
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Estimates, Problem, Result, Stopping, for_rows
from pipeline.matrices.operator import Linear
from pipeline.priors import Prior

_ROUNDING = 1e-26  # the least variance of a message, as a share of the power of the data
# A fit with this many times the power of the data has diverged: on the way, and at the end.
_RUNAWAY, _ASTRAY = 1e6, 25.0
_SHORT = 12  # NumPy is slow along rows of this length, so a stack of them is stored by column


class _Step(NamedTuple):
    """Where the problems that are still in the batch stand after an iteration."""

    iteration: int
    active: Array
    """Their rows in the whole batch."""
    answer: Gaussians
    sound: Array
    converged: Array
    circling: Array
    done: Array


class Iteration(ABC):
    """A message-passing algorithm. Every array, and every message, has one row a problem."""

    def __init__(self, matrix: Linear, problems: Sequence[Problem]) -> None:
        self.matrix, self._problems = for_rows(matrix, problems), problems
        y = np.vstack([problem.y for problem in problems])
        self.y = y = np.asfortranarray(y) if matrix.is_stack and min(matrix.shape) <= _SHORT else y
        self.signal, self.noise = self._denoisers()
        mean, var = self.signal.start(y.dtype)
        self.start = Gaussians(np.empty_like(y, shape=(len(y), matrix.shape[1])), var)
        self.start.mean[:] = mean
        self.power = row_power(y) + self.matrix.gain * (var + row_power(mean))
        self.w_floor = _ROUNDING * self.power
        self.x_floor = self.w_floor / self.matrix.gain

    def _denoisers(self) -> tuple[BatchDenoiser, BatchDenoiser]:
        y, (m, n), problems = self.y, self.matrix.shape, self._problems
        gains = np.broadcast_to(self.matrix.gain, (len(y), 1))[:, 0]
        ends = np.cumsum([0, *(problem.y.size // m for problem in problems)]).tolist()

        def grouped(priors: list[Prior | Learn | InitialMixture]) -> BatchDenoiser:
            spans: list[tuple[Prior | InitialMixture, int]] = []
            for prior, rows in zip(priors, map(range, ends, ends[1:]), strict=True):
                if isinstance(prior, Learn):
                    spans += [(initial_mixture(prior, y[row], gains[row], n), 1) for row in rows]
                else:
                    spans.append((prior, len(rows)))
            return BatchDenoiser(spans, np.iscomplexobj(y))

        return grouped([p.signal for p in problems]), grouped([p.noise for p in problems])

    @abstractmethod
    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        """Do one iteration. Return the posterior of x, and the product with A that it formed."""

    def result(self, x: Gaussians, row: int) -> Result:
        """Return one row's estimate and priors as they stand."""
        x_var = np.full(x.mean.shape[1], x.var[row], float)
        signal, noise = self.signal.prior(row), self.noise.prior(row)
        return Result(x.mean[row].astype(self.y.dtype), x_var=x_var, signal=signal, noise=noise)

    def keep(self, rows: Array) -> None:
        """Drop all problems but these. A subclass adds its own messages."""
        self.matrix = self.matrix.take(rows)
        self.y, self.power, self.x_floor, self.w_floor = (
            take_rows(each, rows) for each in (self.y, self.power, self.x_floor, self.w_floor)
        )
        self.signal.keep(rows)
        self.noise.keep(rows)

    def _is_sound(self, x: Sized, fit: Array, limit: float) -> Array:
        """A message may overshoot harmlessly, so a large fit is checked on the estimate itself."""
        size = (row_power(fit) / self.power).ravel()
        sound = np.isfinite(x.power + x.var).ravel() & (size < _RUNAWAY**3)
        if (doubtful := np.flatnonzero(sound & (size > limit))).size:
            fit = self.matrix.take(doubtful).forward(x.mean[doubtful])
            sound[doubtful] = (row_power(fit) / self.power[doubtful]).ravel() < limit
        return sound

    def has_settled(self, now: Sized, before: Sized, stop: Stopping, iteration: int) -> Array:
        return has_settled(now, before, stop, iteration)

    def estimate(self, x: Gaussians) -> Gaussians:
        """Return what a run would answer, given the posterior of its last step."""
        return x

    def _steps(self, stop: Stopping, laps: CycleDetector | None = None) -> Iterator[_Step]:
        """Iterate until every problem has converged, diverged, circled or reached ``max_iter``."""
        active, before = np.arange(len(self.y)), Sized.of(self.start)
        for iteration in range(1, stop.max_iter + 1):
            is_last = iteration == stop.max_iter
            with np.errstate(all="ignore"):  # overflow is caught just below, row by row
                posterior, fit = self.step(iteration)
                now = Sized.of(posterior)
                sound = self._is_sound(now, fit, _ASTRAY if is_last else _RUNAWAY)
                converged = sound & self.has_settled(now, before, stop, iteration)
                answer, circling = self.estimate(posterior), np.zeros_like(sound)
                if laps:
                    creeping, circling = laps.add(answer)
                    converged |= sound & creeping
                    circling = circling & sound & ~converged
            done = converged | circling | ~sound | is_last
            yield _Step(iteration, active, answer, sound, converged, circling, done)
            if not (left := np.flatnonzero(~done)).size:
                return
            if len(left) < len(active):
                self.keep(left)
                active, now = active[left], now.keep(left)
                if laps:
                    laps.keep(left)
            before = now

    def estimates(self, stop: Stopping) -> Estimates:
        """Run, with no work for each single problem. One that diverges gets the prior mean."""
        count = len(self.y)
        converged, diverged = np.zeros((2, count), bool)
        whole = Estimates(self.start.mean.copy(), converged, np.zeros(count, int), diverged)
        for step in self._steps(stop):
            if stop.history:
                whole.iterates.append((step.active[step.sound], step.answer.mean[step.sound]))
            if (rows := np.flatnonzero(step.done)).size:
                places, sound = step.active[rows], step.sound[rows]
                whole.x[places[sound]] = step.answer.mean[rows[sound]]
                converged[places], diverged[places] = step.converged[rows], ~sound
                whole.iterations[places] = step.iteration
        return whole

    def run(self, stop: Stopping) -> list[Result]:
        """Run, and return all that is known of each problem."""
        results: dict[int, Result] = {}
        iterates: list[list[Array]] = [[] for _ in self.y]
        is_watched = any(problem.watch for problem in self._problems)
        initial = copy.copy(self)
        initial.signal, initial.noise = self._denoisers()
        laps = CycleDetector(stop.lap, stop.tol, len(self.y)) if stop.lap and stop.tol else None
        for iteration, active, answer, sound, converged, circling, done in self._steps(stop, laps):
            for row in np.flatnonzero(sound).tolist() if stop.history or is_watched else ():
                x = answer.mean[row].astype(self.y.dtype)
                if stop.history:
                    iterates[active[row]].append(x)
                if watch := self._problems[active[row]].watch:
                    watch(x)
            for row in np.flatnonzero(done).tolist():
                index = active[row]
                result = (
                    self.result(answer, row) if sound[row] else initial.result(initial.start, index)
                )
                if laps and circling[row]:
                    mean, var, spread = laps.average(row)
                    result = replace(result, x=mean, x_var=var + spread, spread=spread)
                results[index] = replace(
                    result,
                    converged=bool(converged[row]),
                    diverged=not sound[row],
                    iterations=iteration,
                    iterates=iterates[index],
                )
        return [results[index] for index in sorted(results)]
