"""The candidates that are runs of VAMP.

A run on a dense design is a generator: it yields a ``Request`` and is sent the ``Result``. That
lets ``run_together`` put the runs of many right-hand sides into one batch, where they share their
matrix products. To a caller, ``yield from run(...)`` is just a call.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import Candidate, Method, Target, score
from pipeline.fitting.design import DenseDesign, Design, MatrixFreeDesign
from pipeline.fitting.options import Options
from pipeline.fitting.starts import Start
from pipeline.fitting.uncertainty import (
    FullCovariance,
    posterior_support,
    student_factor,
)
from pipeline.inference.algorithm import LmmseVampIteration
from pipeline.inference.forms import run_in_solve
from pipeline.inference.initial import (
    FOUR_SLABS,
    InitialBursts,
    InitialGroups,
    InitialMixture,
    InitialNoise,
    InitialSignal,
)
from pipeline.inference.learning import GroupPriors
from pipeline.inference.linear.banded import BandedStep
from pipeline.inference.matrix_free import MatrixFreeIteration
from pipeline.inference.messages import FLAT, Gaussians
from pipeline.inference.problem import Problem, Result
from pipeline.matrices.dense import Dense
from pipeline.priors import Gaussian, Prior
from pipeline.priors.gapped import Gapped
from pipeline.priors.traits import Scaled

# The iterations over which a limit cycle is looked for. A banded problem is long, and so has
# many clusters of entries that cycle apart, which a shorter window already averages.
_CYCLE_WINDOW, _BANDED_CYCLE_WINDOW = 30, 20
_SMALL_CYCLE = 0.05  # a cycle within this share of x, or within x's error bars, has converged
_LEAST_DOF = 7  # for each component of a learned noise; fewer would widen the error bars unduly
# A matrix-free run learns the noise slowly while x is uncertain. So it starts with little noise:
# 90% of the rows 25 dB below the power of y, and a tail that reaches up to that power. The first
# message from w has the variance below, and x is first taken to explain 30% of the power.
_FIRST_NOISE = InitialNoise(np.array([0.9, 0.03, 0.03, 0.04]), np.array([3e-3, 0.01, 0.045, 0.75]))
_FIRST_NOISE_VAR, _FIRST_SIGNAL = 0.015, 0.3
# Behind a sensor, a flat prior has this many times the energy of y in each coordinate. It shrinks
# a coefficient by under a thousandth of its standard error.
_SENSED_FLAT = 100.0


class Request(NamedTuple):
    """A run that a search is waiting for."""

    matrix: Dense
    form: str
    problem: Problem


_Found = TypeVar("_Found")
Pending: TypeAlias = Generator[Request, Result, _Found]
"""A computation that needs some runs, and then returns what it found."""


def run_together(searches: Sequence[Pending[_Found]], options: Options) -> list[_Found]:
    """Serve searches until all have ended. Requests for one matrix and form make one batch."""
    is_plain, found = options.is_plain_run, dict[int, _Found]()
    stop = replace(options.stop, cycle_window=None if is_plain else _CYCLE_WINDOW)
    results: dict[int, Result | None] = dict.fromkeys(range(len(searches)))
    while results:
        batches: dict[tuple[Dense, str], dict[int, Problem]] = {}
        for k, result in results.items():
            try:
                request = next(searches[k]) if result is None else searches[k].send(result)
            except StopIteration as end:
                found[k] = end.value
            else:
                batches.setdefault((request.matrix, request.form), {})[k] = request.problem
        results = {}
        for (matrix, form), batch in batches.items():
            done = run_in_solve(form, matrix, [*batch.values()], options.damping, stop, is_plain)
            results.update(zip(batch, done, strict=True))
    return [found[k] for k in sorted(found)]


def run_dense(
    design: DenseDesign, target: Target, start: Start, signal: Prior | InitialMixture, form: str
) -> Pending[Candidate]:
    """Run VAMP on the design's own matrix."""
    result = yield Request(design.matrix, form, _problem(design, target, start, signal))
    candidate = as_candidate(design, target, start, result)
    if design.intercept is not None:
        candidate.support[design.intercept] = 1
    return candidate


def run_on_rows(
    design: DenseDesign, target: Target, start: Start, signal: InitialMixture, rows: Array
) -> Pending[Array]:
    """Run VAMP on some of the rows, for cross-validation, and return its x."""
    assert start.loo
    start = replace(start, y=start.y[rows], loo=Gaussians(*(each[rows] for each in start.loo)))
    problem = replace(
        _problem(design, target.on_rows(rows), start, signal, rows=rows), callback=None
    )
    return (yield Request(Dense(design.array[rows]), design.forms[0], problem)).x


def run_flat(design: DenseDesign, target: Target, start: Start, first: Array) -> Pending[Candidate]:
    """Run VAMP with a flat prior, which weighs each row as the shape of the noise asks.

    It works in the orthonormal basis, on what a regression's x, ``first``, leaves of y.
    """
    basis, (matrix, form) = design.basis, design.orthonormal
    rest = start.y - design.product(first)
    width = (FLAT * float(abs2(rest).sum() + target.floor)) ** 0.5
    if target.intervals:  # they may not bound x at all, so the prior must
        width = (_SENSED_FLAT * float(abs2(start.y).sum() + target.floor)) ** 0.5
    flat = Scaled(Gaussian(circular=matrix.is_complex), width)

    def to_x(coordinates: Array) -> Array:
        """Return the x at these coordinates in the basis."""
        return first + basis.to_x @ coordinates

    problem = _problem(design, target, replace(start, y=rest), flat, to_x)
    result = yield Request(matrix, form, problem)
    run = as_candidate(design, target, start, replace(result, signal=flat.unit), to_x(result.x))
    if form == "scalar":
        x_var = run.noise_var[0] * abs2(basis.to_x).sum(1)
    else:
        no_prior = np.full(basis.rank, np.inf)
        x_var = FullCovariance(basis.columns, no_prior, run.noise_var).of(basis.to_x)
    run = replace(run, method=Method.REGRESSION, iterates=list(map(to_x, run.iterates)))
    support, no_prior = np.ones(len(x_var)), np.full(len(x_var), np.inf)
    rank = basis.deficient_rank(design.array)
    return replace(run, x_var=x_var, support=support, prior_var=no_prior, deficient_rank=rank)


def run_banded(
    design: MatrixFreeDesign, target: Target, start: Start, signal: InitialMixture
) -> Candidate:
    """Run VAMP with the exact linear step for a banded matrix."""
    assert design.band
    options, step = design.options, BandedStep(design.band)
    problem = _problem(design, target, start, for_groups(design, start, signal))
    loop = LmmseVampIteration(design.matrix, [problem], step, options.damping)
    [result] = loop.run(replace(options.stop, cycle_window=_BANDED_CYCLE_WINDOW))
    return as_candidate(design, target, start, result)


def matrix_free_loop(
    design: MatrixFreeDesign, target: Target, start: Start, earlier: Candidate | None
) -> MatrixFreeIteration:
    """Return the matrix-free loop, ready to run with four slabs for each group.

    It begins at the support and the outliers of an ``earlier`` fit, if there is one.
    """
    matrix, power = design.matrix, start.power
    if earlier:
        powers = abs2(earlier.x)
    else:
        # The best multiple of Aᴴ y shows the large entries, before their rows pass for outliers.
        back = matrix.adjoint(start.y[None])[0]
        powers = abs2(back) * (abs2(back).sum() / (abs2(matrix @ back).sum() + 1e-300)) ** 2
        noise = replace(_FIRST_NOISE, variances=_FIRST_NOISE.variances * power)
        start = replace(start, noise=noise)
    if design.intercept is not None:
        powers[design.intercept] = abs2(start.y).sum()
    signal = FOUR_SLABS.initial(_FIRST_SIGNAL * power, matrix.gain, matrix.shape)
    problem = _problem(design, target, start, for_groups(design, start, signal, powers))
    first = _FIRST_NOISE_VAR * power
    if target.intervals:  # the first step takes y at its word, so it is told how far off y may be
        widths = target.intervals.high - target.intervals.low
        first += np.minimum(widths**2 / 12, power / len(widths)).sum(0)
    variances, damping = (powers, first), design.options.damping
    loop = MatrixFreeIteration(matrix, problem, design.groups, variances, damping, target.held)
    if earlier and start.loo:
        outliers = abs2(start.loo.mean) * earlier.is_outlier
        loop.start_from(powers + earlier.x_var, earlier.loo_error + outliers)
    return loop


def for_groups(
    design: Design, start: Start, common: InitialMixture, powers: Array | float = 0.0
) -> InitialGroups:
    """Return one initial mixture for each group, whose widest slab reaches the group's ``powers``.

    The intercept gets a last group of its own, which stays one wide Gaussian.
    """
    groups, count = design.groups.copy(), design.groups.max() + 1
    if design.intercept is not None:
        groups[design.intercept] = count
    weights = np.tile(common.weights[:, None], groups.max() + 1)
    variances = np.tile(common.variances[:, None], groups.max() + 1)
    np.maximum.at(variances[-1], groups, powers)
    variances[:, count:] = _intercept_var(start)
    return InitialGroups(weights, variances, groups, None if design.intercept is None else count)


def _intercept_var(start: Start) -> float:
    """Return the variance of an intercept's flat prior."""
    return FLAT * (float(abs2(start.y).sum()) + start.power)


def _problem(
    design: Design,
    target: Target,
    start: Start,
    signal: Prior | InitialMixture,
    to_x: Callable[[Array], Array] = np.asarray,
    rows: Array | None = None,
) -> Problem:
    """Return what the loop needs for one run, on all of the design's rows or on some.

    The user's own priors replace initial mixtures.
    """
    options, callback = design.options, design.options.callback
    if isinstance(signal, InitialMixture) and options.signal is not None:
        signal = options.signal
    elif type(signal) is InitialMixture and (k := design.intercept) is not None:
        signal = InitialSignal(signal.weights, signal.variances, k, _intercept_var(start))
    places = design.rows if rows is None else design.rows[rows]
    noise: Prior | InitialMixture | None = design.noise if rows is None else design.noise_at(places)
    if noise is None:
        noise = replace(start.noise, tie_weights=target.tie_weights)
        if options.is_bursty:
            has_gaps = places[-1] - places[0] >= len(places)
            noise = InitialBursts(**vars(noise), places=places - places[0] if has_gaps else None)
    show = callback and (lambda x: callback(design.scaling.to_user(to_x(x), target)))
    x_power = start.power / design.matrix.gain if target.is_scale_free else None
    return Problem(
        start.y,
        signal,
        noise,
        start.loo,
        callback=show,
        intervals=target.intervals,
        x_power=x_power,
    )


def as_candidate(
    design: Design, target: Target, start: Start, result: Result, x: Array | None = None
) -> Candidate:
    """Return the result of a run as a scored candidate. Give ``x`` if it ran in another basis."""
    assert result.messages and result.x_var is not None and result.signal is not None
    assert result.noise is not None and not isinstance(result.noise, GroupPriors)
    from_x, from_w, to_x, to_w = result.messages
    noise_var, t = (np.broadcast_to(each.var, start.y.shape) for each in (from_w, to_w))
    x, loo = result.x if x is None else x, Gaussians(to_w.mean + (target.y - start.y), t)
    factor = 1.0
    if design.options.noise is None:  # its components share the residual degrees of freedom
        dof = float((noise_var / (noise_var + t)).sum())
        factor = student_factor(max(dof / len(start.noise.weights), min(dof, _LEAST_DOF)))
    small = max(result.x_var.sum() / 2, _SMALL_CYCLE**2 * abs2(result.x).sum())
    is_small_cycle = result.cycle_var is not None and bool(result.cycle_var.sum() < small)
    return Candidate(
        method=Method.VAMP,
        x=x,
        x_var=factor * result.x_var,
        support=posterior_support(result.signal, to_x),
        loo=loo,
        score=score(loo, target, design.rounding(x)),
        prior_var=factor * np.broadcast_to(from_x.var, result.x.shape),
        noise_var=factor * noise_var,
        signal=result.signal,
        noise=result.noise.whole if isinstance(result.noise, Gapped) else result.noise,
        form=result.form,
        iterations=result.iterations,
        converged=result.converged or is_small_cycle,
        diverged=result.diverged,
        stalls=result.stalls,
        stalled=result.stalled,
        held_out=None if result.held_fit is None else target.y[target.held] - result.held_fit,
        cycled=result.cycle_var is not None,
        to_x=to_x,
        iterates=result.iterates,
        is_sensed=target.intervals is not None,
    )
