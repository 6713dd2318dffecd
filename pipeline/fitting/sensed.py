"""What a sensor adds to the steps of a fit: its checks, a convention for signs, and its input."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from pipeline.arrays import Array, abs2
from pipeline.errors import InputError
from pipeline.fitting.candidate import OUTLIER_SCALE, Candidate, Target
from pipeline.fitting.design import DenseDesign, Design
from pipeline.fitting.options import Options
from pipeline.fitting.uncertainty import FullCovariance
from pipeline.inference.learning import GroupPriors
from pipeline.inference.messages import Gaussians
from pipeline.inference.sensing import condition
from pipeline.matrices.real_linear import join
from pipeline.priors import BernoulliGaussian, GaussianMixture, MarkovMixture
from pipeline.sensors.base import Sensor, check_both_axes, intervals_of
from pipeline.sensors.intervals import Intervals, from_axes
from pipeline.sensors.mixture import NoiseMixture, check_mixture, mixture_of

_STEP = 0.01  # in the log of the noise's scale, for central differences that keep four digits
_LAST_SHARE = 1e-12  # draws stay so far from the ends of a distribution, to be finite


def with_sensor(options: Options, sensor: Sensor, y: Array, complex_data: bool) -> Options:
    """Return the options with the intervals behind y, unless the sensor has left all of y exact."""
    parts, weights = options.parts.y, options.weights
    used = np.ones(len(y), bool) if weights is None else weights > 0
    intervals = intervals_of(sensor, join(y, parts).T, used[::parts], is_transposed=True)
    if intervals.is_exact.all():
        return options
    check_both_axes(y, complex_data)
    if parts == 2:  # each axis is a measurement of its own
        intervals = Intervals(
            *(np.moveaxis(each, 0, -1).reshape(1, -1, len(y)) for each in intervals)
        )
    intervals = Intervals.joined([intervals])
    if options.noise is not None:
        check_mixture(options.noise)
    for k in range(intervals.low.shape[1]):
        _check_informative(intervals.take(k, used), options, f"y[:, {k}]" if y.ndim > 1 else "y")
    return replace(options, intervals=intervals)


def _check_informative(intervals: Intervals, options: Options, name: str) -> None:
    """Refuse intervals that are too vague for what is to be learned from them."""
    is_given = options.signal is not None and options.noise is not None and not options.intercept
    is_one_cell = all((each == each[:, :1]).all() for each in intervals)
    if is_one_cell and not (is_given or intervals.is_exact.any()):
        low, high = (each.flat[0] for each in intervals)
        raise InputError(
            f"All of {name} lies in the sensor's one cell from {low:g} to {high:g}, so nothing can"
            " be learned from it. Check the sensor. A value on an edge belongs to the cell above,"
            " so give labels of 0 and 1 as 2 * y - 1."
        )
    has_only_signal = options.signal is not None and options.noise is None
    if has_only_signal and options.intercept and intervals.lone_edge is not None:
        raise InputError(
            f"{name} has only signs, and the intercept is fitted without the signal's prior, so"
            " its size is unknown. Give the noise's prior too, or add a column of ones to A."
        )


def at_unit_norm(design: Design, target: Target, fit: Candidate) -> tuple[Target, Candidate]:
    """Return a fit to signs, and its target, scaled so that the user's x has the norm 1."""
    assert target.intervals and fit.to_x
    x = design.scaling.to_user(fit.x, target)
    others = x[np.arange(len(x)) != design.scaling.intercept]
    factor = 1 / (float(np.linalg.norm(others)) or 1.0)
    square = factor**2
    target = replace(
        target,
        y=target.y * factor,
        floor=target.floor * square,
        intervals=target.intervals.times(factor),
    )
    return target, replace(
        fit,
        x=fit.x * factor,
        x_var=fit.x_var * square,
        loo=Gaussians(fit.loo.mean * factor, fit.loo.var * square),
        to_x=Gaussians(fit.to_x.mean * factor, fit.to_x.var * square),
        score=fit.score._replace(inlier_var=fit.score.inlier_var * square),
        prior_var=fit.prior_var * square,
        noise_var=fit.noise_var * square,
        signal=_with_variances_times(fit.signal, square),
        noise=_with_variances_times(fit.noise, square),
        iterates=[each * factor for each in fit.iterates],
    )


def _with_variances_times(prior: Any, square: float) -> Any:
    """Return a learned zero-mean prior with its variances multiplied."""
    if isinstance(prior, GroupPriors):
        return replace(prior, variances=prior.variances * square)
    if isinstance(prior, BernoulliGaussian):
        return replace(prior, variance=prior.variance * square)
    assert isinstance(prior, GaussianMixture | MarkovMixture)
    return replace(prior, variances=[each * square for each in prior.variances])


def _mixture(design: Design, fit: Candidate) -> NoiseMixture:
    """Return a fit's noise as a mixture, for the rows of the design."""
    return mixture_of(fit.noise)._replace(places=design.rows)


def expected_input(design: Design, target: Target, fit: Candidate) -> Array:
    """Return the posterior mean of each A x + w, given its interval and all other rows."""
    assert target.intervals
    mixture, loo = _mixture(design, fit), Gaussians(fit.loo.mean[None], fit.loo.var[None])
    seen, shares, _ = condition(mixture, np.ones((1, 1)), target.intervals.take(None), loo)
    shift = (shares * (seen.shift + mixture.means[:, None, None])).sum(0)[0]
    return target.y + target.intervals.less(offset := shift - fit.loo.mean).nearest_zero() + offset


def with_scale_uncertainty(design: DenseDesign, target: Target, fit: Candidate) -> Candidate:
    """Return a fit to a tall A whose x_var allows for the error in its learned noise's scale.

    Exact values tell x whatever that scale is. A saturated one does not: a wider noise puts it
    further out. The two are joined by the observed information, as in a Tobit model.
    """
    assert target.intervals
    mixture, loo = _mixture(design, fit), Gaussians(fit.loo.mean[None], fit.loo.var[None])
    steps = np.exp(_STEP * np.array([[-1], [0], [1]]))
    seen, shares, _ = condition(mixture, steps, target.intervals.take(None), loo)
    logs = special.logsumexp(seen.log_mass + np.log(mixture.weights)[:, None, None], 0)
    is_inlier = ~fit.is_outlier  # the others say nothing of x, and may have been left out
    logs = logs[:, is_inlier].sum(1)
    slopes = (shares * seen.shift / seen.total).sum(0) * (1 + fit.loo.var / fit.noise_var)
    cross = design.array.conj().T @ ((slopes[2] - slopes[0]) * is_inlier) / (2 * _STEP)
    shift = FullCovariance(design.array, fit.prior_var, fit.noise_var).times(cross)
    explained = len(target.intervals.low) * np.vdot(cross, shift).real
    # The scale is taken to be known within a factor of e, where the intervals hardly show it.
    information = max((2 * logs[1] - logs[0] - logs[2]) / _STEP**2 - explained, 1)
    shift = shift / information**0.5
    return replace(fit, x_var=fit.x_var + abs2(shift), scale_shift=shift)


def drawn_residuals(target: Target, fit: Candidate) -> Array:
    """Return leave-one-out residuals, each drawn within its interval from the score's model.

    They have the distribution of the residuals ahead of the sensor (Dunn and Smyth 1996).
    """
    assert target.intervals
    ends, rng = target.intervals.less(-fit.loo.mean), np.random.default_rng(0)
    is_outlier = rng.random(len(target.y)) < fit.score.outlier
    scale = np.sqrt((fit.score.inlier_var + fit.loo.var) / len(ends.low))
    scale = np.where(is_outlier, OUTLIER_SCALE * scale, scale)
    low, high = (
        np.where(is_outlier, np.arctan(each) / np.pi + 0.5, special.ndtr(each))
        for each in ends.times(1 / scale)
    )
    shares = np.clip(low + (high - low) * rng.random(low.shape), _LAST_SHARE, 1 - _LAST_SHARE)
    drawn = np.where(is_outlier, np.tan(np.pi * (shares - 0.5)), special.ndtri(shares))
    return from_axes(np.clip(drawn * scale, *ends))
