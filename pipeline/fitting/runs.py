"""The candidates that are runs of the VAMP loop. Each yields its request and returns a ``Fit``."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import Fit, Method
from pipeline.fitting.covariance import Covariance
from pipeline.fitting.design import Target
from pipeline.fitting.starts import Start
from pipeline.fitting.uncertainty import support, support_without_prior, widening
from pipeline.fitting.workshop import CAUTIOUS, Options, Request, Workshop
from pipeline.inference.initial import InitialMixture, InitialSignal
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Problem, Result
from pipeline.matrices.dense import Dense
from pipeline.priors import Gaussian, Prior
from pipeline.priors.traits import Scaled

_FLAT = 1e6  # a flat prior's variance, as a multiple of the largest plausible square
_CLOSE = 0.05  # of x: a run that circles within this, or within its own error bars, will do

Running: TypeAlias = Generator[Request, Result, Fit]


def run_vamp(
    shop: Workshop, target: Target, start: Start, signal: Prior | InitialMixture, form: str
) -> Running:
    """Run the loop on the system's own matrix."""
    watch = watcher(shop.options, shop.system, target)
    problem = replace(_problem(shop, target, start, signal), watch=watch)
    result = yield from _request(shop, shop.matrix, form, problem)
    fit = as_fit(shop.options, target, start, result)
    if shop.system.free is not None:
        fit.support[shop.system.free] = 1
    return fit


def run_on_rows(
    shop: Workshop, target: Target, start: Start, signal: InitialMixture, kept: Array
) -> Generator[Request, Result, Array]:
    """Return the x of a run that has never seen the other rows."""
    assert start.loo
    start = replace(start, y=start.y[kept], loo=Gaussians(*(each[kept] for each in start.loo)))
    target = replace(
        target, tie_weights=None if target.tie_weights is None else target.tie_weights[kept]
    )
    problem = _problem(shop, target, start, signal)
    return (yield from _request(shop, Dense(shop.system.matrix[kept]), shop.form, problem)).x


def run_flat(shop: Workshop, target: Target, start: Start, rough: Array) -> Running:
    """Improve on a regression's x, by weighing each row as the shape of the noise asks."""
    basis, (matrix, form) = shop.basis, shop.orthonormal
    rest = start.y - shop.system.matrix @ rough
    reach = (_FLAT * float(abs2(rest).sum() + target.rounding)) ** 0.5
    flat = Scaled(Gaussian(circular=matrix.is_complex), reach)
    problem = _problem(shop, target, replace(start, y=rest), flat)
    if watch := watcher(shop.options, shop.system, target):
        problem = replace(problem, watch=lambda x: watch(rough + basis.to_x @ x))
    result = yield Request(matrix, form, problem)
    fit = as_fit(shop.options, target, start, replace(result, signal=flat.unit))
    if form == "scalar":
        x_var = fit.noise_var[0] * abs2(basis.to_x).sum(1)
    else:
        x_var = Covariance(basis.columns, np.full(len(fit.x), np.inf), fit.noise_var).of(basis.to_x)
    x = rough + basis.to_x @ fit.x
    return replace(
        fit,
        method=Method.REGRESSION,
        x=x,
        x_var=x_var,
        support=support_without_prior(x, x_var, len(rest)),
        prior_var=np.full(len(x), np.inf),
        iterates=[rough + basis.to_x @ each for each in fit.iterates],
    )


def _request(
    shop: Workshop, matrix: Dense, form: str, problem: Problem
) -> Generator[Request, Result, Result]:
    result = yield Request(matrix, form, problem)
    if result.diverged and form == "entrywise" and not shop.options.is_plain_run:
        return (yield Request(matrix, CAUTIOUS, problem))
    return result


def _problem(
    shop: Workshop, target: Target, start: Start, signal: Prior | InitialMixture
) -> Problem:
    noise, free = shop.options.noise, shop.system.free
    if type(signal) is InitialMixture and free is not None:
        signal = InitialSignal(signal.weights, signal.variances, free, flat_variance(start))
    learned = replace(start.noise, tie_weights=target.tie_weights)
    return Problem(start.y, signal, learned if noise is None else noise, start.loo)


def flat_variance(start: Start) -> float:
    """Return the prior variance of an intercept."""
    return _FLAT * (float(abs2(start.y).sum()) + start.power)


def watcher(options: Options, system: Any, target: Target) -> Callable[[Array], Any] | None:
    """Return what shows the user's callback an estimate, in the user's units."""
    callback = options.callback
    return callback and (lambda x: callback(system.in_users_units(x, target)[: system.columns]))


def as_fit(options: Options, target: Target, start: Start, result: Result) -> Fit:
    """Describe a run as a candidate."""
    assert result.messages and result.x_var is not None
    assert result.signal is not None and result.noise is not None
    from_x, from_w, to_x, to_w = result.messages
    noise_var, t = (np.broadcast_to(each.var, start.y.shape) for each in (from_w, to_w))
    factor = 1.0
    if options.noise is None:  # its components share the rows that x has not used up
        spare = float((noise_var / (noise_var + t)).sum())
        factor = widening(max(spare / len(start.noise.weights), min(spare, 7)))
    return Fit(
        method=Method.VAMP,
        x=result.x,
        x_var=factor * result.x_var,
        support=support(result.signal, to_x),
        loo=Gaussians(to_w.mean + (target.y - start.y), t),
        prior_var=factor * np.broadcast_to(from_x.var, result.x.shape),
        noise_var=factor * noise_var,
        signal=result.signal,
        noise=result.noise,
        form=result.form,
        iterations=result.iterations,
        converged=result.converged or _circles_closely(result.x, result.x_var, result.spread),
        diverged=result.diverged,
        circled=result.spread is not None,
        to_x=to_x,
        iterates=result.iterates,
    )


def _circles_closely(x: Array, x_var: Array, spread: Array | None) -> bool:
    if spread is None:
        return False
    return bool(spread.sum() < max(x_var.sum() / 2, _CLOSE**2 * abs2(x).sum()))
