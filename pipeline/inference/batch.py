"""Running an iteration on a batch of problems, dropping each as it converges."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.arrays import Array, row_power
from pipeline.inference.denoisers import Grouped
from pipeline.inference.guesses import Guess, Learn, first_guess
from pipeline.inference.messages import Gaussians, is_finite
from pipeline.inference.problem import Problem, Result, Stopping
from pipeline.inference.watch import Laps, has_settled
from pipeline.matrices.operator import Operator
from pipeline.priors import Prior

_ROUNDING = 1e-26  # the least variance of a message, as a share of the power of the data
# A fit with this many times the power of the data has diverged: on the way, and at the end.
_RUNAWAY, _ASTRAY = 1e6, 25.0


class Iteration(ABC):
    """A message-passing algorithm. Every array, and every message, has one row a problem."""

    def __init__(self, matrix: Operator, problems: Sequence[Problem]) -> None:
        self.matrix, self._problems = matrix, problems
        self.y = y = np.stack([problem.y for problem in problems])
        self.signal, self.noise = self._denoisers()
        mean, var = self.signal.start(y.dtype)
        self.start = Gaussians(np.repeat(mean, matrix.shape[1], axis=1), var)
        self.power = row_power(y) + matrix.gain * (var + row_power(mean))
        self.w_floor = _ROUNDING * self.power
        self.x_floor = self.w_floor / matrix.gain

    def _denoisers(self) -> tuple[Grouped, Grouped]:
        def grouped(priors: list[Prior | Learn | Guess]) -> Grouped:
            gain, n = self.matrix.gain, self.matrix.shape[1]
            guessed = [
                first_guess(each, y, gain, n) if isinstance(each, Learn) else each
                for each, y in zip(priors, self.y, strict=True)
            ]
            return Grouped(guessed, np.iscomplexobj(self.y))

        problems = self._problems
        return grouped([p.signal for p in problems]), grouped([p.noise for p in problems])

    @abstractmethod
    def step(self, iteration: int) -> tuple[Gaussians, Array]:
        """Do one iteration. Return the posterior of x, and the product with A that it formed."""

    def result(self, x: Gaussians, row: int) -> Result:
        """Return one row's estimate and priors as they stand."""
        x_var = np.full(x.mean.shape[1], x.var[row])
        signal, noise = self.signal.prior(row), self.noise.prior(row)
        return Result(x.mean[row].copy(), x_var=x_var, signal=signal, noise=noise)

    def keep(self, rows: Array) -> None:
        """Drop the problems that the mask leaves out. A subclass adds its own messages."""
        self.y, self.start, self.power = self.y[rows], self.start.keep(rows), self.power[rows]
        self.x_floor, self.w_floor = self.x_floor[rows], self.w_floor[rows]
        self.signal.keep(rows)
        self.noise.keep(rows)

    def _is_sound(self, x: Gaussians, fit: Array, limit: float) -> Array:
        """A message may overshoot harmlessly, so a large fit is checked on the estimate itself."""
        size = (row_power(fit) / self.power).ravel()
        sound = is_finite(x) & (size < _RUNAWAY**3)
        if (doubtful := sound & (size > limit)).any():
            size = row_power(self.matrix.forward(x.mean[doubtful])) / self.power[doubtful]
            sound[doubtful] = size.ravel() < limit
        return sound

    def estimate(self, x: Gaussians) -> Gaussians:
        """Return what a run would answer, given the posterior of its last step."""
        return x

    def run(self, stop: Stopping) -> list[Result]:
        """Iterate until every problem has converged, diverged, circled or reached ``max_iter``.

        A problem that diverges gets the prior mean as its estimate.
        """
        results: dict[int, Result] = {}
        active = np.arange(len(self.y))
        iterates: list[list[Array]] = [[] for _ in active]
        initial = copy.copy(self)
        initial.signal, initial.noise = self._denoisers()
        before, laps = (
            self.start,
            Laps(stop.lap, stop.tol, len(active)) if stop.lap and stop.tol else None,
        )
        for iteration in range(1, stop.max_iter + 1):
            with np.errstate(all="ignore"):  # overflow is caught just below, row by row
                now, fit = self.step(iteration)
                sound = self._is_sound(
                    now, fit, _ASTRAY if iteration == stop.max_iter else _RUNAWAY
                )
                converged = sound & has_settled(now, before, stop, iteration)
                answer, circling = self.estimate(now), np.zeros_like(sound)
                if laps:
                    creeping, circling = laps.add(answer)
                    converged |= sound & creeping
                    circling = circling & sound & ~converged
            if stop.history:
                for row in np.flatnonzero(sound).tolist():
                    iterates[active[row]].append(answer.mean[row].copy())
            done = converged | circling | ~sound | (iteration == stop.max_iter)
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
            if done.all():
                break
            if done.any():
                self.keep(~done)
                active, now = active[~done], now.keep(~done)
                if laps:
                    laps.keep(~done)
            before = now
        return [results[index] for index in sorted(results)]
