"""A second stage for the problems that message passing leaves in doubt.

Each is searched by the particle filter of ``kernel.tree``, and again with more particles while much
of its posterior stays unresolved. Where a sum over all candidates costs no more, that is taken.

The constants were chosen against exact MAP detection on 4 x 4 to 16 x 8 channels, and by the GMI on
channels up to 64 x 32, under Gaussian and impulsive noise.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.detection.demapping import normalised
from pipeline.detection.enumeration import enumerate_posterior
from pipeline.detection.links import Links
from pipeline.inference.messages import Gaussians
from pipeline.kernel import scoring, tree

_SURE = 10.0  # the log-odds against the runner-up above which VAMP is sure of a symbol
# A run that took more iterations has annealed past other candidates, and is then often sure of
# itself without cause. Quicker runs made under 2% of the errors that the other tests let through.
_QUICK = 12

_FIRST_PARTICLES, _GROWTH = 32, 8
_MOST_WORK = 2**21  # of one run of the filter, in steps of a few nanoseconds
# The densities that an enumeration evaluates in one such step: compiled ones, and any others.
_DENSITIES_A_STEP = {True: 4.0, False: 0.25}
_RESOLVED = 0.02  # the unresolved share of a posterior below which more particles gain nothing

# VAMP's posterior is mixed in, with the unresolved share for its weight beside the particles' 1.
# Above a share of _COARSE the particles descend from a few ancestors, and its weight rises quickly.
_COARSE, _MOST_FALLBACK = 0.05, 3.0
_UNSEEN = (
    0.005  # the part of the unresolved share that is spread evenly, so that no LLR is infinite
)
_MAX_LOG_RATIO = 100.0  # a ratio of weights is cut off at this log, far short of overflow
_BLOCK = 2**18  # the numbers of the particles that are held at a time


class _Effort(NamedTuple):
    """The size of one run of the filter. With no particles it stands for an enumeration."""

    particles: int
    patterns: int
    """The most patterns of noise components that are followed."""


def screen(
    links: Links, seen: Gaussians, converged: Array, iterations: Array
) -> tuple[Array, Array]:
    """Return what ``is_sure`` does, but doubt decisions that leave a residual unlike the noise."""
    decided, is_clear = is_sure(links, seen, converged, iterations)
    return decided, is_clear & links.likelihood.is_typical(links.residuals(decided))


def is_sure(
    links: Links, seen: Gaussians, converged: Array, iterations: Array
) -> tuple[Array, Array]:
    """Return VAMP's decisions, and which problems are beyond doubt.

    A problem is in doubt if its run was slow or did not converge, or if a symbol is unsure.
    """
    demapper, likelihood, (mean, var) = links.demapper, links.likelihood, seen
    indices, margins = scoring.likeliest(
        np.ascontiguousarray(mean, complex),
        np.ascontiguousarray(var, float),
        demapper.symbols + 0j,
        demapper.log_prior,
        likelihood.half,
    )
    return demapper.symbols[indices], converged & (iterations <= _QUICK) & (margins > _SURE)


def can_search(links: Links) -> bool:
    """Say whether the problems are small enough for the first run of the filter."""
    return bool(_efforts(links))


def search_posterior(links: Links, seen: Gaussians) -> tuple[Array, Array]:
    """Return the log-posterior at [symbol, problem, entry], and whether each one was resolved.

    ``seen`` holds VAMP's last messages to x.
    """
    count, (m, n) = len(links.y), links.matrix.shape
    log_posterior = np.empty((len(links.demapper.symbols), count, n))
    unresolved, left = np.zeros(count), np.arange(count)
    for effort in _efforts(links):
        size = max(_BLOCK // max(effort.particles * (m + n), m * n), 1)
        for rows in np.split(left, range(size, len(left), size)):
            if effort.particles:
                found = _filter(links.take(rows), seen.keep(rows), effort)
            else:
                found = enumerate_posterior(links.take(rows)), np.zeros(1)
            log_posterior[:, rows], unresolved[rows] = found
        if not (left := np.flatnonzero(unresolved > _RESOLVED)).size:
            break
    return log_posterior, unresolved <= _RESOLVED


def _efforts(links: Links) -> list[_Effort]:
    """Return the runs that a problem may get, in order. They follow from its sizes alone."""
    (m, n), order, likelihood = links.matrix.shape, len(links.demapper.symbols), links.likelihood
    kinds, particles = len(likelihood.mixture.variances), _FIRST_PARTICLES
    efforts: list[_Effort] = []
    while True:
        patterns = min(particles, kinds ** min(m, particles))
        work = particles * n * (order + n) + patterns * m * n * n // 4
        if order**n * m <= _DENSITIES_A_STEP[likelihood.is_mixture] * min(work, _MOST_WORK):
            return [*efforts, _Effort(0, 0)]
        if work > _MOST_WORK:
            return efforts
        efforts.append(_Effort(particles, patterns))
        particles *= _GROWTH


def _filter(links: Links, seen: Gaussians, effort: _Effort) -> tuple[Array, Array]:
    """Run the filter once. Return the log-posterior, and each problem's unresolved share."""
    demapper, likelihood = links.demapper, links.likelihood
    fallback = normalised(demapper.log_posterior(seen))
    guess = fallback.argmax(0)
    residuals = links.residuals(demapper.symbols[guess])
    words, log_weights, grains, log_expected = _particles(links, residuals, effort)

    top = log_weights.max(1, keepdims=True)
    weights = _ratio(log_weights - top)
    total = weights.sum(1, keepdims=True)
    log_total = top + np.log(total)
    # A level's grain counts for more if the particles found less weight than it expected.
    unresolved = (grains * _ratio(np.maximum(log_expected - log_total, 0))).sum(1, keepdims=True)
    # If no particle is VAMP's answer, that answer speaks for itself with its true weight.
    log_guess = likelihood.of_residuals(residuals) + demapper.log_prior[guess].sum(1)
    is_found = ((words == guess[:, None]).all(2) & (log_weights > -np.inf)).any(1)
    missed = np.where(is_found[:, None], 0, _ratio(log_guess[:, None] - log_total))

    places = words * np.intp(guess.size) + np.arange(guess.size).reshape(len(guess), 1, -1)
    shares = np.bincount(places.ravel(), (weights / total).repeat(guess.shape[1]), fallback.size)
    trust = np.minimum(unresolved + (unresolved / _COARSE) ** 4, _MOST_FALLBACK) + missed
    floor = _UNSEEN * np.minimum(unresolved, _RESOLVED) / len(fallback)
    posterior = shares.reshape(fallback.shape) + trust * fallback + floor
    return np.log(posterior), (unresolved + missed)[:, 0]


def _particles(links: Links, residuals: Array, effort: _Effort) -> tuple[Array, ...]:
    """Return what ``sample_posterior`` does, with weights that hold under the true noise.

    The measurements that VAMP's answer fits best go first, since they are the least likely to hold
    an impulse.
    """
    demapper, likelihood, (matrices, y) = links.demapper, links.likelihood, links.scaled()
    order = np.argsort(np.abs(residuals), 1, kind="stable")
    words, log_weights, *levels = tree.sample_posterior(
        np.ascontiguousarray(np.take_along_axis(matrices, order[..., None], 1), complex),
        np.ascontiguousarray(np.take_along_axis(y, order, 1), complex),
        *likelihood.mixture,
        likelihood.half,
        demapper.symbols + 0j,
        demapper.log_prior,
        *effort,
    )
    if not likelihood.is_mixture:  # importance weights
        sides = y[..., None], matrices @ demapper.symbols[words].mT
        log_weights += (likelihood.of_differences(*sides) - likelihood.approximate(*sides))[:, 0]
    return words, log_weights, *levels


def _ratio(log: Array) -> Array:
    """Return exp(log), kept clear of overflow and underflow."""
    return np.exp(np.clip(log, -_MAX_LOG_RATIO, _MAX_LOG_RATIO))
