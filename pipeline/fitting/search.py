"""Which candidates are tried for one right-hand side, in which order, and when to stop."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import abs2
from pipeline.fitting import pretests, selection
from pipeline.fitting.baselines.regression import regress, regress_quickly
from pipeline.fitting.contest import Contest, Judging
from pipeline.fitting.groups import Groups, guess_for_groups
from pipeline.fitting.runs import flat_variance
from pipeline.fitting.selection import Candidate
from pipeline.fitting.starts import Start, levels
from pipeline.fitting.support_search import review
from pipeline.inference.initial import COMPRESSIBLE, InitialNoise, initial_signal, typical_power

_COSTLY = 3e7  # multiplications
_EXACT = 1e-16  # of the power of y


def search(contest: Contest) -> Judging:
    """Return the winner."""
    m, n = contest.shop.matrix.shape
    if contest.options.signal is not None:
        best = yield from _with_given_signal(contest)
    else:
        best = yield from (_tall(contest) if m > n else _wide(contest))
    if contest.options.groups:
        best = yield from _with_groups(contest, best, contest.options.groups)
    was_cut_short = not (contest.options.is_fair or contest.all_settled)  # and might have won
    if was_cut_short or best.fit.is_ambiguous:
        return best._replace(fit=replace(best.fit, converged=False))
    return best


def _with_groups(contest: Contest, best: Candidate, groups: Groups) -> Judging:
    """Let each group learn a prior, from what the best fit with one prior has found."""
    matrix, start, fit = contest.shop.matrix, contest.after(best), best.fit
    common = initial_signal(COMPRESSIBLE, start.power, matrix.gain, matrix.shape)
    free, powers = contest.shop.system.free, abs2(fit.x)
    guess = guess_for_groups(common, groups.numbers, powers, free, flat_variance(start))
    return contest.better(best, (yield from contest.run(start, guess)), selection.NOT_BEHIND)


def _with_given_signal(contest: Contest) -> Judging:
    shop, (m, n) = contest.shop, contest.shop.matrix.shape
    best = yield from _from_each_level(contest)
    # Bad leverage points, or many outliers on one side, can draw that run to least squares.
    if m >= 2 * n and shop.may_winsorise and (not shop.is_close_to_iid or pretests.skew(best)):
        resistant = yield from contest.run(contest.after(_resistant_regression(contest)))
        return contest.better(best, resistant, selection.FAIR)
    return best


def _tall(contest: Contest) -> Judging:
    shop, (m, n) = contest.shop, contest.shop.matrix.shape
    baseline = yield from _regression(contest)
    is_well_posed = m >= 2 * n and shop.basis.rank == n
    # A few zeros gain little, so where runs are costly, many must be in sight.
    is_costly = shop.form == "entrywise" and m * n * n > _COSTLY
    if is_well_posed and pretests.possible_zeros(baseline.fit) < (n / 2 if is_costly else 2):
        return baseline
    best = yield from contest.run(contest.after(baseline))
    if m < 2 * n and not (
        shop.is_large_and_random or pretests.is_plainly_good(best, contest.target)
    ):
        # The regression had too few rows to spare to be sure of its outliers.
        best = contest.better(best, (yield from _from_each_level(contest)))
    best = _reviewed(contest, (yield from _refined(contest, best)))
    if not (shop.is_close_to_iid and best.fit.converged):
        baseline = contest.better(baseline, (yield from contest.ridge()), selection.FAIR)
    return (yield from contest.against_baseline(best, baseline))


def _wide(contest: Contest) -> Judging:
    shop, (m, n) = contest.shop, contest.shop.matrix.shape
    best = yield from _from_each_level(contest)
    best = _reviewed(contest, (yield from _refined(contest, best)))
    has_ridge_in_it = (
        shop.is_close_to_iid and m < n and best.fit.converged
    )  # as a slab with no spike
    if has_ridge_in_it or pretests.is_plainly_good(best, contest.target):
        return best
    baseline = yield from contest.ridge()
    if contest.options.noise is None and (inverse := shop.ridge.inverse(contest.target)):
        baseline = baseline._replace(fit=replace(inverse, form=shop.form))
    return (yield from contest.against_baseline(best, baseline))


def _regression(contest: Contest) -> Judging:
    shop, target = contest.shop, contest.target
    if shop.is_large_and_random and target.tie_weights is None:
        quick = yield from contest.flat(*regress_quickly(shop.basis, target))
        if quick.fit.converged and pretests.is_credible(quick) and not pretests.skew(quick):
            return quick
    baseline, is_given = _resistant_regression(contest), contest.options.noise is not None
    if not is_given and (target.tie_weights is not None or pretests.is_gaussian(baseline, target)):
        return baseline
    refined = yield from contest.flat(baseline.fit.x, baseline.fit.loo)
    if is_given:
        return refined
    if pretests.is_credible(refined):
        return contest.better(baseline, refined, selection.NOT_BEHIND)
    return baseline


def _resistant_regression(contest: Contest) -> Candidate:
    """From now on only the rows that it keeps and can check count, or bad leverage would pay."""
    shop = contest.shop
    fit = regress(shop.system.matrix, shop.basis, contest.target)
    judged = contest.judge(replace(fit, form=shop.form))
    contest.trusted = np.isfinite(fit.noise_var) & ~judged.leverage_one_rows
    return judged


def _from_each_level(contest: Contest) -> Judging:
    shop, options, y = contest.shop, contest.options, contest.target.y
    first, *higher = [Start.at_level(y, level, shop.may_winsorise) for level in levels(y)]
    if options.signal is not None and options.noise is not None:  # only the cut can differ
        higher = [start for start in higher if (start.y != first.y).any()]
    best = yield from contest.run(first)
    for start in higher:
        if shop.is_close_to_iid or pretests.is_plainly_good(best, contest.target):
            break
        best = contest.better(best, (yield from contest.run(start)))
    tied = contest.target.tied
    if (
        shop.may_winsorise
        and 0 < tied.mean() < 0.5
        and not pretests.is_plainly_good(best, contest.target)
    ):
        found = yield from contest.run(Start.without(y, tied))
        if found.unexplained < 0.1 * typical_power(y[~tied]):
            best = contest.better(best, found, selection.FAIR)
    return best


def _refined(contest: Contest, best: Candidate) -> Judging:
    """Try what the best sparse run shows signs of: skewed noise, more slabs, spikes in x."""
    shop, y, learns_noise = contest.shop, contest.target.y, contest.options.noise is None
    if best.fit.diverged or (shop.is_close_to_iid and pretests.may_be_stuck(best)):
        start = Start.at_level(y, typical_power(y), shop.may_winsorise)
        guess = initial_signal(COMPRESSIBLE, start.power, shop.matrix.gain, shop.matrix.shape)
        best = contest.better(best, (yield from contest.run(start, guess)), selection.RICHER)
        if best.fit.diverged or not pretests.skew(best):
            return best
    if not best.fit.converged or best.unexplained > _EXACT * typical_power(y):
        if learns_noise and (side := pretests.skew(best)):
            start = contest.after(best).skewed(side, shop.system.free is not None)
            best = contest.better(best, (yield from contest.run(start)), selection.RICHER)
        guess, is_promising = pretests.more_slabs(best.fit, shop.system.free)
        if is_promising or not best.fit.converged:
            richer = yield from contest.run(contest.after(best), guess)
            best = contest.better(best, richer, selection.RICHER)
    if learns_noise and (best.score.outlier[shop.spikes.rows] > 0.5).any():
        # What a column of its own can explain goes to x, since A has that column.
        start = Start.at_level(y, float(abs2(y).mean()), False)
        variance = max(best.score.inlier_var, 1e-6 * start.power)
        start = replace(start, noise=InitialNoise(np.ones(1), np.array([variance])))
        best = contest.better(best, (yield from contest.run(start)), selection.NOT_BEHIND)
    return best


def _reviewed(contest: Contest, best: Candidate) -> Candidate:
    """Where columns are alike, a settled run may yet have the wrong support."""
    shop, noise = contest.shop, contest.options.noise
    count, (m, n) = best.fit.support.sum(), shop.matrix.shape
    is_sparse = count < 0.4 * n and (best.is_clearly_sparse or count < 0.2 * m)
    if shop.is_close_to_iid or best.fit.diverged or not is_sparse:
        return best
    may_be_odd = np.full(m, shop.may_winsorise)
    may_be_odd[shop.spikes.rows] = False
    fit = review(shop.system, contest.target, best, may_be_odd)
    if fit.x is best.fit.x:
        return best._replace(fit=fit)
    found = contest.judge(fit if noise is None else replace(fit, noise=noise))
    return contest.better(best, found, selection.NOT_BEHIND)
