"""``solve`` where A is never formed: a run of the loop from each start that may be needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting import pretests, selection
from pipeline.fitting.design import Target
from pipeline.fitting.groups import guess_for_groups
from pipeline.fitting.large_system import LargeSystem
from pipeline.fitting.posterior import EXACT, signal_of
from pipeline.fitting.runs import as_fit, flat_variance, watcher
from pipeline.fitting.score import score
from pipeline.fitting.selection import Candidate
from pipeline.fitting.shape import SingletonColumns
from pipeline.fitting.starts import Start
from pipeline.fitting.uncertainty import support_without_prior
from pipeline.fitting.windows import review_by_windows
from pipeline.fitting.workshop import Options
from pipeline.inference.algorithm import LinearVampIteration
from pipeline.inference.initial import (
    COMPRESSIBLE,
    SPARSE,
    InitialMixture,
    InitialNoise,
    initial_signal,
    typical_power,
)
from pipeline.inference.linear.banded import BandedStep
from pipeline.inference.matrix_free import MatrixFreeIteration
from pipeline.inference.problem import Problem, Result
from pipeline.matrices.matrix_free import MatrixFree
from pipeline.priors import Prior

# The noise is learned slowly while x is uncertain, so it starts low and nearly free of outliers.
_NOISE_SHARES, _NOISE_SIZES = np.array([0.9, 0.03, 0.03, 0.04]), np.array([3e-3, 0.01, 0.045, 0.75])
_FIRST_NOISE = 0.015  # like those sizes, of the power of y
_APART = 10.0  # the mean power over the typical one, from which a second start may do better
_LAP = 20


class LargeShop(NamedTuple):
    """What ``doubts`` asks of a ``Workshop``."""

    system: LargeSystem
    options: Options
    is_close_to_iid: bool = True

    @property
    def matrix(self) -> MatrixFree:
        return self.system.matrix

    @property
    def spikes(self) -> SingletonColumns:
        return self.system.spikes


def large_answers(
    a: MatrixFree, ys: Array, weights: Array | None, options: Options, adds_ones: bool = False
) -> Iterator["LargeAnswer"]:
    """Solve for each column of ``ys``. With ``adds_ones``, x's last entry is an intercept."""
    options = replace(options, stop=replace(options.stop, exact=EXACT))
    shop = LargeShop(LargeSystem(a, ys, weights, options, adds_ones), options)
    for target in shop.system.targets:
        yield LargeAnswer(shop, target, _search(shop, target))


def _search(shop: LargeShop, target: Target) -> Candidate:
    """The mean power of y suits an A x with a few large values, and its median wild outliers."""
    y, may_winsorise = target.y, shop.options.may_winsorise(shop.matrix.is_complex)
    typical, mean = typical_power(y), float(abs2(y).mean()) or 1e-100
    best = _run(shop, target, Start.at_level(y, mean, may_winsorise))
    is_mostly_noise = abs2(y - shop.matrix @ best.fit.x).mean() > mean / 2
    is_misled = best.unexplained > (0.1 if is_mostly_noise else 3) * typical
    if not best.fit.diverged and (mean < _APART * typical or not is_misled):
        return best
    return _better(
        shop, best, _run(shop, target, Start.at_level(y, typical, may_winsorise)), selection.CLEAR
    )


def _run(shop: LargeShop, target: Target, start: Start) -> Candidate:
    return (_banded if shop.system.band else _matrix_free)(shop, target, start)


def _judged(shop: LargeShop, target: Target, start: Start, result: Result) -> Candidate:
    fit = as_fit(shop.options, target, start, result)
    rounding = max(target.rounding, 1e-20 * start.power)
    return Candidate(fit, score(fit.loo, replace(target, rounding=rounding)), rounding)


def _guess(
    shop: LargeShop, start: Start, common: InitialMixture, powers: Array | None = None
) -> InitialMixture:
    system = shop.system
    powers = np.zeros(system.columns) if powers is None else powers
    return guess_for_groups(common, system.groups, powers, system.free, flat_variance(start))


def _problem(shop: LargeShop, target: Target, start: Start, guess: InitialMixture) -> Problem:
    signal, noise = shop.options.signal, shop.options.noise
    return Problem(
        start.y,
        guess if signal is None else signal,
        replace(start.noise, tie_weights=target.tie_weights) if noise is None else noise,
        watch=watcher(shop.options, shop.system, target),
    )


def _banded(shop: LargeShop, target: Target, start: Start) -> Candidate:
    """Run with a spike and one slab, and with more slabs if the result shows signs of them.

    Neighbouring columns are alike, so a sparse result is checked against the supports near it.
    """
    matrix, options, band = shop.matrix, shop.options, shop.system.band
    assert band

    def run(common: InitialMixture) -> Candidate:
        problem = _problem(shop, target, start, _guess(shop, start, common))
        loop = LinearVampIteration(matrix, [problem], BandedStep(band), options.damping)
        return _judged(shop, target, start, loop.run(replace(options.stop, lap=_LAP))[0])

    best = run(initial_signal(SPARSE, start.power, matrix.gain, matrix.shape))
    if options.signal is not None or best.fit.diverged:
        return best
    richer, is_promising = pretests.more_slabs(best.fit, None)
    if is_promising and not best.is_clearly_sparse:
        best = _better(shop, best, run(richer), selection.RICHER)
    if not best.is_clearly_sparse:
        return best
    may_winsorise = options.may_winsorise(matrix.is_complex)
    fit = review_by_windows(shop.system, replace(target, y=start.y), best, may_winsorise)
    fit = replace(fit, converged=(fit.converged or fit.circled) and not fit.is_ambiguous)
    return best._replace(fit=fit, score=score(fit.loo, replace(target, rounding=best.rounding)))


def _matrix_free(shop: LargeShop, target: Target, start: Start) -> Candidate:
    """Run with four slabs, and go on with one if that describes x as well."""
    matrix, options, system = shop.matrix, shop.options, shop.system
    # The best multiple of Aᴴ y shows the large entries, before their rows can pass for outliers.
    back = matrix.adjoint(start.y[None])[0]
    powers = abs2(back) * (abs2(back).sum() / (abs2(matrix @ back).sum() + 1e-300)) ** 2
    if system.free is not None:
        powers[system.free] = abs2(start.y).sum()
    start = replace(start, noise=InitialNoise(_NOISE_SHARES, _NOISE_SIZES * start.power))
    common = initial_signal(COMPRESSIBLE, 0.3 * start.power, matrix.gain, matrix.shape)
    problem = _problem(shop, target, start, _guess(shop, start, common, powers))
    first = powers, _FIRST_NOISE * start.power
    loop = MatrixFreeIteration(matrix, problem, system.groups, first, options.damping)
    result = loop.checked_run(options.stop)
    best = _judged(shop, target, start, result)
    if options.signal is not None or options.groups or not result.converged:
        return best
    if (slab := pretests.one_slab(best.fit, system.free)) is None:
        return best
    simpler = loop.go_on(result, options.stop, _guess(shop, start, slab))
    # Scores cannot choose here: slabs that take up noise also shrink the pooled residuals.
    return _judged(shop, target, start, simpler) if simpler.converged else best


def _better(
    shop: LargeShop, holder: Candidate, challenger: Candidate, lead: selection.Margin
) -> Candidate:
    rows = np.ones(shop.matrix.shape[0], bool)
    return (
        challenger
        if selection.prefers(challenger, holder, lead, rows, shop.options.is_fair)
        else holder
    )


@dataclass(frozen=True, eq=False)
class Independent:
    """Gives the variance of A x for new rows of A, as if the errors of x were independent."""

    x_var: Array

    def variance(self, rows: Any) -> Array:
        squares, n = rows.multiply(rows) if hasattr(rows, "multiply") else rows**2, rows.shape[1]
        return squares @ self.x_var[:n] + self.x_var[n:].sum()


class LargeAnswer:
    """The best run for one right-hand side, in the user's units."""

    def __init__(self, shop: LargeShop, target: Target, winner: Candidate) -> None:
        self.shop, self.target, self.winner, self.fit = shop, target, winner, winner.fit
        system, fit = shop.system, winner.fit
        self.x, self.x_var = system.in_users_units(fit.x, target), fit.x_var / system.norms**2
        self.support, self.predictor = fit.support.copy(), Independent(self.x_var)
        if system.free is not None:
            own = [system.free]
            self.support[own] = support_without_prior(self.x[own], self.x_var[own], len(target.y))
        self.outlier = np.where(system.place < 0, 0.0, winner.score.outlier[system.place])

    @cached_property
    def signal(self) -> Prior | dict[int, Prior]:
        return signal_of(self.fit, self.shop.system, self.shop.options)
