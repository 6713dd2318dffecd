"""Running an iteration on a batch of problems, each of which leaves the batch when it ends."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np

from pipeline.arrays import Array, row_power, take_rows
from pipeline.inference.convergence import CycleDetector, Iterate, has_converged
from pipeline.inference.denoisers import BatchDenoiser
from pipeline.inference.initial import InitialMixture, Learn, initial_mixture
from pipeline.inference.messages import FLAT, VARIANCE_FLOOR, Gaussians
from pipeline.inference.problem import Estimates, Matrix, Problem, Result, Stopping, for_rows
from pipeline.priors import Prior
from pipeline.sensors.intervals import Intervals

# A run has diverged if A x has this many times the power of the data. On the way, a run may
# overshoot widely and still return, so the limit is far tighter at the last iteration.
DIVERGED, DIVERGED_AT_END = 1e6, 25.0
_SHORT_ROW = 12  # NumPy is slow along rows of this length, so a stack of them is stored by column


class _Progress(NamedTuple):
    """The state, after one iteration, of the problems that are still in the batch."""

    iteration: int
    active: Array
    """Their rows in the whole batch."""
    estimate: Gaussians
    is_bounded: Array
    """Whether each has not diverged."""
    converged: Array
    is_cycling: Array
    is_done: Array


class Iteration(ABC, Generic[Matrix]):
    """A message-passing algorithm. Every array, and every message, has one row a problem."""

    def __init__(self, matrix: Matrix, problems: Sequence[Problem]) -> None:
        self.matrix, self._problems = for_rows(matrix, problems), problems
        y = np.vstack([problem.y for problem in problems])
        is_short = matrix.is_stack and min(matrix.shape) <= _SHORT_ROW
        self.y = y = np.asfortranarray(y) if is_short else y
        sensed = [problem.intervals for problem in problems if problem.intervals]
        assert len(sensed) in (0, len(problems))
        self._intervals = Intervals.joined(sensed) if sensed else None
        self.signal, self.noise = self._denoisers()
        mean, var = self.signal.start(y.dtype)
        self.start = Gaussians(np.empty_like(y, shape=(len(y), matrix.shape[1])), var)
        """The prior mean and variance of x."""
        self.start.mean[:] = mean
        self.power = row_power(y) + self.matrix.gain * (var + row_power(mean))
        """The power of y and of the prior's A x: the scale of every guard."""
        self.w_floor = VARIANCE_FLOOR * self.power
        self.x_floor = self.w_floor / self.matrix.gain

    def _denoisers(self) -> tuple[BatchDenoiser, BatchDenoiser]:
        """Return new denoisers for x and for w, which have learned nothing yet."""
        y, (m, n), problems = self.y, self.matrix.shape, self._problems
        gains = np.broadcast_to(self.matrix.gain, (len(y), 1))[:, 0]
        ends = np.cumsum([0, *(problem.y.size // m for problem in problems)]).tolist()

        def denoiser(
            priors: list[Prior | Learn | InitialMixture], intervals: Intervals | None = None
        ) -> BatchDenoiser:
            """Return the denoiser for these priors, one for each problem."""
            spans: list[tuple[Prior | InitialMixture, int]] = []
            for prior, rows in zip(priors, map(range, ends, ends[1:]), strict=True):
                if isinstance(prior, Learn):
                    spans += [(initial_mixture(prior, y[row], gains[row], n), 1) for row in rows]
                else:
                    spans.append((prior, len(rows)))
            return BatchDenoiser(spans, np.iscomplexobj(y), intervals)

        signals, noises = [p.signal for p in problems], [p.noise for p in problems]
        return denoiser(signals), denoiser(noises, self._intervals)

    @abstractmethod
    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        """Do one iteration. Return the posterior of x, and the product with A that it formed."""

    @property
    @abstractmethod
    def to_x(self) -> Gaussians:
        """The message that the denoiser of x took in the last step."""

    def estimate(self, x: Gaussians) -> Gaussians:
        """Return the estimate to report, given the denoiser's posterior in the last step."""
        return x

    def result(self, x: Gaussians, row: int) -> Result:
        """Return one row's estimate and priors as they stand."""
        x_var = np.full(x.mean.shape[1], x.var[row], float)
        signal, noise = self.signal.prior(row), self.noise.prior(row)
        return Result(x.mean[row].astype(self.y.dtype), x_var=x_var, signal=signal, noise=noise)

    def keep(self, rows: Array) -> None:
        """Drop all problems but these. A subclass also drops them from its own messages."""
        self.matrix = self.matrix.take(rows)
        self.y, self.power, self.x_floor, self.w_floor = (
            take_rows(each, rows) for each in (self.y, self.power, self.x_floor, self.w_floor)
        )
        self.signal.keep(rows)
        self.noise.keep(rows)

    def has_converged(self, now: Iterate, before: Iterate, stop: Stopping, iteration: int) -> Array:
        """Say for each row whether it may stop. A subclass may bring its own rule."""
        return has_converged(now, before, stop, iteration)

    def _is_bounded(self, x: Iterate, fit: Array, limit: float) -> Array:
        """Say for each row whether it is finite, and A x within ``limit`` times the data's power.

        ``fit`` is the product of a message, which may overshoot harmlessly. So where it is too
        large, but not about to overflow, the estimate itself is multiplied and decides.
        """
        size = (row_power(fit) / self.power).ravel()
        is_bounded = np.isfinite(x.power + x.var).ravel() & (size < DIVERGED**3)
        if (large := np.flatnonzero(is_bounded & (size > limit))).size:
            fit = self.matrix.take(large).forward(x.mean[large])
            is_bounded[large] = (row_power(fit) / self.power[large]).ravel() < limit
        return is_bounded

    def _iterate(self, stop: Stopping, cycles: CycleDetector | None = None) -> Iterator[_Progress]:
        """Iterate until every problem has converged, diverged, cycled or reached ``max_iter``."""
        active, before = np.arange(len(self.y)), Iterate.of(self.start)
        for iteration in range(1, stop.max_iter + 1):
            is_last = iteration == stop.max_iter
            with np.errstate(all="ignore"):  # overflow is caught just below, row by row
                posterior, fit = self.step(iteration)
                now = Iterate.of(posterior)
                bounded = self._is_bounded(now, fit, DIVERGED_AT_END if is_last else DIVERGED)
                converged = bounded & self.has_converged(now, before, stop, iteration)
                estimate, is_cycling = self.estimate(posterior), np.zeros_like(bounded)
                if cycles:
                    is_still, is_cycling = cycles.add(estimate)
                    converged |= bounded & is_still
                    is_cycling = is_cycling & bounded & ~converged
            is_done = converged | is_cycling | ~bounded | is_last
            yield _Progress(iteration, active, estimate, bounded, converged, is_cycling, is_done)
            if not (left := np.flatnonzero(~is_done)).size:
                return
            if len(left) < len(active):
                self.keep(left)
                active, now = active[left], now.keep(left)
                if cycles:
                    cycles.keep(left)
            before = now

    def estimates(self, stop: Stopping) -> Estimates:
        """Run, and return only x and how each run ended. One that diverges gets the prior mean.

        Unlike ``run`` it does no Python work for each problem, so it suits large stacks.
        """
        converged, diverged = np.zeros((2, len(self.y)), bool)
        whole = Estimates(self.start.mean.copy(), converged, np.zeros(len(self.y), int), diverged)
        if stop.soft:  # a run that diverges keeps a message that says nothing
            flat = np.broadcast_to(FLAT * self.start.var, whole.x.shape)
            whole = replace(whole, extrinsic=Gaussians(whole.x.copy(), flat.copy()))
        for now in self._iterate(stop):
            if stop.history:
                rows = now.is_bounded
                whole.iterates.append((now.active[rows], now.estimate.mean[rows]))
            if (rows := np.flatnonzero(now.is_done)).size:
                places, is_bounded = now.active[rows], now.is_bounded[rows]
                whole.x[places[is_bounded]] = now.estimate.mean[rows[is_bounded]]
                if whole.extrinsic:
                    for kept, last in zip(whole.extrinsic, self.to_x, strict=True):
                        kept[places[is_bounded]] = last[rows[is_bounded]]
                converged[places], diverged[places] = now.converged[rows], ~is_bounded
                whole.iterations[places] = now.iteration
        return whole

    def run(self, stop: Stopping) -> list[Result]:
        """Run, and return all that is known of each problem. One that diverges gets its prior."""
        results: dict[int, Result] = {}
        iterates: list[list[Array]] = [[] for _ in self.y]
        is_followed = stop.history or any(problem.callback for problem in self._problems)
        initial = copy.copy(self)
        initial.signal, initial.noise = self._denoisers()
        window = stop.tol and stop.cycle_window
        cycles = CycleDetector(int(window), stop.tol, len(self.y)) if window else None
        for now in self._iterate(stop, cycles):
            for row in np.flatnonzero(now.is_bounded).tolist() if is_followed else ():
                x = now.estimate.mean[row].astype(self.y.dtype)
                if stop.history:
                    iterates[now.active[row]].append(x)
                if callback := self._problems[now.active[row]].callback:
                    callback(x)
            for row in np.flatnonzero(now.is_done).tolist():
                index = now.active[row]
                if now.is_bounded[row]:
                    result = self.result(now.estimate, row)
                else:
                    result = replace(initial.result(initial.start, index), diverged=True)
                if cycles and now.is_cycling[row]:
                    mean, var, cycle_var = cycles.average(row)
                    result = replace(result, x=mean, x_var=var + cycle_var, cycle_var=cycle_var)
                result = replace(result, iterations=now.iteration, iterates=iterates[index])
                results[index] = replace(result, converged=bool(now.converged[row]))
        return [results[index] for index in sorted(results)]
