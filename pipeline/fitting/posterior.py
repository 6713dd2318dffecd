"""From checked arrays to answers in the user's units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import Fit, Method
from pipeline.fitting.contest import Contest
from pipeline.fitting.covariance import Covariance
from pipeline.fitting.design import System, Target
from pipeline.fitting.search import search
from pipeline.fitting.selection import Candidate
from pipeline.fitting.uncertainty import support_without_prior
from pipeline.fitting.workshop import Options, Workshop
from pipeline.inference.grouping import GroupPriors
from pipeline.priors import BernoulliGaussian, Gaussian, GaussianMixture, Prior

_BATCH = 64  # right-hand sides at a time
_LAP = 30
EXACT = 1e-16  # at the default tol, A x may be 1e10 times the noise before a run ends early
_NEGLIGIBLE = 0.01  # an entry's probability of not being zero


def answers(a: Array, ys: Array, weights: Array | None, options: Options) -> Iterator["Answer"]:
    """Solve for each column of ``ys``."""
    stop = replace(options.stop, exact=EXACT, lap=None if options.is_plain_run else _LAP)
    system = System(a, ys, weights, options.signal is None, options.noise)
    shop = Workshop(system, replace(options, stop=stop))
    for first in range(0, len(system.targets), _BATCH):
        targets = system.targets[first : first + _BATCH]
        winners = shop.finish([search(Contest(shop, target)) for target in targets])
        yield from (Answer(shop, *each) for each in zip(targets, winners, strict=True))


@dataclass(frozen=True, eq=False)
class Predictor:
    """Gives the variance of A x for new rows of A."""

    covariance: Covariance
    norms: Array
    means: Array
    constant: complex
    free: int | None

    def variance(self, rows: Array) -> Array:
        rows = np.pad(rows, ((0, 0), (0, len(self.norms) - rows.shape[1])))
        if self.free is not None:
            rows = rows - np.outer(rows[:, self.free] / self.constant, self.means)
        return self.covariance.of(rows / self.norms)


class Answer:
    """The winner for one right-hand side."""

    def __init__(self, shop: Workshop, target: Target, winner: Candidate) -> None:
        self.shop, self.target, self.winner, self.fit = shop, target, winner, winner.fit
        system, fit, n = shop.system, winner.fit, shop.system.columns
        x, x_var = fit.x, fit.x_var
        if fit.method is Method.VAMP and shop.options.signal is None and not shop.is_close_to_iid:
            x = self._tidied()
        if shop.options.signal is None and len(target.y) > len(x):
            x_var = x_var + self._risk()
        self.x, self.x_var = system.in_users_units(x, target)[:n], (x_var / system.norms**2)[:n]
        self.support = fit.support[:n].copy()
        if system.free is not None and system.free < n:
            own = [system.free]
            if system.means.any():
                self.x_var[own] = self.predictor.variance(np.eye(1, n, system.free))
            self.support[own] = support_without_prior(self.x[own], self.x_var[own], len(target.y))
        self.outlier = np.where(system.place < 0, 0.0, winner.score.outlier[system.place])

    def _tidied(self) -> Array:
        """Zero the entries that almost surely are. In a faint column's units, a trace is huge."""
        traces = np.where(self.fit.support < _NEGLIGIBLE, self.fit.x, 0)
        matters = abs2(self.shop.system.matrix @ traces).sum() > self.winner.score.inlier_var
        return self.fit.x if matters else self.fit.x - traces

    def _risk(self) -> Array | float:
        """Return the variance that lone rows add, if they are outliers as often as the rest."""
        fit, alone, outlier = self.fit, self.winner.leverage_one_rows, self.winner.score.outlier
        if not (alone.any() and (outlier > 0.5).any()):
            return 0.0
        added = outlier.mean() * np.median(abs2(fit.loo.mean[outlier > 0.5]))
        matrix = self.shop.system.matrix
        free = np.where(fit.support > 0.5, np.inf, 0) + fit.prior_var
        covariance = Covariance(matrix, free, fit.noise_var + added * alone)
        return np.maximum(covariance.of(np.eye(matrix.shape[1])) - fit.x_var, 0)

    @cached_property
    def predictor(self) -> Predictor:
        system = self.shop.system
        covariance = Covariance(system.matrix, self.fit.prior_var, self.fit.noise_var)
        return Predictor(covariance, system.norms, system.means, system.constant, system.free)

    @property
    def iterates(self) -> list[Array]:
        system, path = self.shop.system, self.fit.iterates[:-1]
        return [*(system.in_users_units(x, self.target)[: system.columns] for x in path), self.x]

    @property
    def signal(self) -> Prior | dict[int, Prior]:
        """The prior of x, or of each group."""
        if self.fit.method in (Method.REGRESSION, Method.INVERSE):
            flat = 1e4 * float((abs2(self.x) + self.x_var).max()) + 1e-200
            prior, groups = (
                Gaussian(flat, circular=np.iscomplexobj(self.x)),
                self.shop.options.groups,
            )
            return dict.fromkeys(groups.labels, prior) if groups else prior
        return signal_of(self.fit, self.shop.system, self.shop.options)


def signal_of(fit: Fit, system: Any, options: Options) -> Prior | dict[int, Prior]:
    """Return a fit's prior of x. A learned one is scaled to x's power in the user's units."""
    if options.signal is not None:
        return options.signal

    def of(entries: Array) -> Prior:
        entries = entries[entries != system.free] if len(entries) > 1 else entries
        prior = fit.signal.pooled(entries) if isinstance(fit.signal, GroupPriors) else fit.signal
        power = abs2(fit.x[entries]) + fit.x_var[entries] + 1e-300
        scale = float(power @ system.norms[entries] ** -2 / power.sum())
        if isinstance(prior, GaussianMixture):
            return replace(prior, variances=[scale * each for each in prior.variances])
        assert isinstance(prior, Gaussian | BernoulliGaussian)
        return replace(prior, variance=scale * prior.variance)

    if not options.groups:
        return of(np.arange(len(fit.x)))
    labels, numbers = options.groups
    members = np.split(np.argsort(numbers, kind="stable"), np.bincount(numbers).cumsum()[:-1])
    return dict(zip(labels, map(of, members), strict=True))
