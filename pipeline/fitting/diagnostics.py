"""What the data cannot decide, and what went wrong: the warnings of ``solve``."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from enum import Enum, auto
from typing import TypeAlias

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.errors import ConvergenceWarning
from pipeline.fitting import posterior
from pipeline.fitting.candidate import Method
from pipeline.fitting.large import LargeAnswer
from pipeline.fitting.selection import MANY_ROWS
from pipeline.fitting.workshop import Workshop
from pipeline.inference.initial import typical_power
from pipeline.priors.traits import width

_MOST_NAMED = 5


class Doubt(Enum):
    """One warning is given for each cause."""

    UNSETTLED = auto()
    WRONG_NOISE = auto()
    TIES = auto()
    TWO_GROUPS = auto()
    SPIKES = auto()
    LONE_ROWS = auto()
    SQUARE = auto()
    DEPENDENT = auto()
    VAGUE = auto()


Answer: TypeAlias = posterior.Answer | LargeAnswer
Doubts = Iterator[tuple[Doubt, str]]


def doubts(answer: Answer) -> dict[Doubt, str]:
    """Return each cause for doubt, with its message."""
    options, fit = answer.shop.options, answer.fit
    if fit.diverged or not fit.converged:
        found = {Doubt.UNSETTLED: _unsettled(answer)} if fit.diverged or options.stop.tol else {}
        is_telling = options.is_fair and not (fit.diverged or options.is_plain_run)
        return found | dict(_of_rows(answer) if is_telling else ())  # they may be why
    if options.is_plain_run:
        return dict(_of_given_noise(answer))
    return dict([*_of_given_noise(answer), *_of_rows(answer), *_of_columns(answer)])


def warn(found: Sequence[dict[Doubt, str]], ignored: Collection[Doubt] = ()) -> None:
    """Issue the doubts of all right-hand sides, for the caller's caller."""
    for doubt in Doubt:
        sides = [k for k, each in enumerate(found) if doubt in each]
        if sides and doubt not in ignored:
            where = (
                f" This holds for {len(sides)} of {len(found)} right-hand sides,"
                f" first y[:, {sides[0]}]."
            )
            category = ConvergenceWarning if doubt is Doubt.UNSETTLED else UserWarning
            warnings.warn(found[sides[0]][doubt] + where * (len(found) > 1), category, stacklevel=3)


def _unsettled(answer: Answer) -> str:
    options, fit = answer.shop.options, answer.fit
    if fit.diverged:
        what = "diverged, so x is only the prior mean"
        remedy = "Check the units of any given prior, or leave it to be learned."
    elif fit.is_ambiguous and fit.alternative_var is not None:
        places = np.flatnonzero(fit.alternative_var > 0.1 * fit.alternative_var.max())
        return (
            "The solver did not converge on one answer: given the noise and the outliers, y cannot"
            f" tell apart several x, which differ at {_named('x[{}]', places)}. Their columns are"
            " alike, and x_var allows for that. More measurements tell them apart."
        )
    elif fit.circled:
        what = "kept moving between different x that fit y, and x is their average"
        remedy = "More measurements tell them apart."
    else:
        what, remedy = f"stopped at max_iter={options.stop.max_iter}", "Try a larger max_iter."
    if options.form == "scalar" and (fit.diverged or not answer.shop.is_close_to_iid):
        remedy = 'Try form="entrywise".'
    return f"The solver did not converge: it {what}. Do not rely on x or x_var. {remedy}"


def _of_given_noise(answer: Answer) -> Doubts:
    noise, fit = answer.shop.options.noise, answer.fit
    if noise is not None:
        residuals = fit.loo.mean - answer.target.centre
        excess = np.median(abs2(residuals) / (width(noise) ** 2 + fit.loo.var)) ** 0.5
        if excess > 10:
            yield (
                Doubt.WRONG_NOISE,
                f"The residuals are {excess:.2g} times as large as the given priors allow, so x and"
                " x_var may be far off. Check their units, or leave them out to have them learned.",
            )


def _of_rows(answer: Answer) -> Doubts:
    shop, fit, score, target = answer.shop, answer.fit, answer.winner.score, answer.target
    rows, is_outlier, t = shop.system.rows, score.outlier > 0.5, fit.loo.var
    usual = answer.winner.unexplained
    tied = target.tied
    are_outliers = (is_outlier & tied).sum() > tied.sum() / 2
    if tied.mean() > 0.25 and (are_outliers or usual > 1e-6 * abs2(target.y).mean()):
        fate = "taken for outliers" if are_outliers else "fitted like other values"
        value = (target.y / shop.system.roots + target.offset)[tied][0]
        yield (
            Doubt.TIES,
            f"y has ties: {tied.mean():.0%} of it equals {value:.6g}, which A x plus independent"
            f" noise does not explain. They were {fate}. If they stand for"
            " missing or clipped measurements, give them weight 0.",
        )
    elif shop.options.noise is None and is_outlier.mean() > 0.42:
        yield (
            Doubt.TWO_GROUPS,
            f"{is_outlier.mean():.0%} of the rows are outliers, so they may be a second group with"
            " an x of its own. Solve again with weights=estimate.outlier > 0.5 to see that one.",
        )
    columns, places = shop.spikes
    in_doubt = is_outlier[places] | ((fit.support[columns] > 0.5) & (t[places] > usual / 2))
    if shop.options.noise is None and in_doubt.any():
        yield (
            Doubt.SPIKES,
            f"A has identity columns, each of which touches only one row:"
            f" {_named('A[:, {}]', columns[in_doubt])}."
            " A spike in x there looks just like an outlier in y. If the spikes are signal, give"
            " noise=Gaussian(variance); if they are outliers, remove those columns.",
        )
    alone = answer.winner.leverage_one_rows & ~np.isin(np.arange(len(t)), places[in_doubt])
    alone &= fit.form != "matrix_free"  # whose variances are too rough to tell
    is_square = fit.method is Method.INVERSE  # which has a warning of its own
    if (
        shop.options.noise is None
        and alone.any()
        and not (is_square or _is_exact(answer, t[alone]))
    ):
        yield (
            Doubt.LONE_ROWS,
            f"Some rows alone fix an entry of x: {_named('y[{}]', rows[alone])}. No other row"
            " checks them, so an outlier there passes into x. Check those measurements, or repeat"
            " them.",
        )


def _is_exact(answer: Answer, variances: Array) -> bool:
    """In a noiseless fit, one variance can be many times another and both be rounding."""
    return bool(variances.max() < 1e-14 * abs2(answer.shop.system.matrix @ answer.fit.x).max())


def _of_columns(answer: Answer) -> Doubts:
    shop, fit, (m, n) = answer.shop, answer.fit, answer.shop.matrix.shape
    others = np.arange(n) != shop.system.free
    if m == n == shop.system.columns and not _is_shown_sparse(answer):
        how = "solves it exactly" if fit.method is Method.INVERSE else "allows for some noise"
        yield (
            Doubt.SQUARE,
            f"A is square, so no row is left to tell noise or outliers from signal. x {how}. If"
            " you know the noise's level, give it as noise=Gaussian(variance).",
        )
    elif (
        isinstance(shop, Workshop)
        and fit.method is Method.REGRESSION
        and shop.basis.rank < shop.system.matrix.any(0).sum()
    ):
        yield (
            Doubt.DEPENDENT,
            f"The columns of A are linearly dependent: its rank is {shop.basis.rank}, not {n}."
            " Many x fit y equally well, and x_var does not show that. Remove redundant columns.",
        )
    elif others.any() and answer.winner.unexplained > 1e-12 * typical_power(answer.target.y):
        share = 0.1 if fit.method is Method.RIDGE else 0.5  # a ridge may only be all that was left
        is_vague = any(
            x_var.sum() > share * abs2(x).sum()
            for x, x_var in ((fit.x[others], fit.x_var[others]), (answer.x, answer.x_var))
        )
        # If plenty of rows show that A explains little of y, wide bars only say that x is small.
        is_hard = m < 2 * n or answer.winner.unexplained < 0.3 * typical_power(answer.target.y)
        if is_vague and is_hard and answer.target.y.any():
            yield (
                Doubt.VAGUE,
                "The data leave x largely undetermined: its error bars are not much smaller than"
                " x itself. A x may still be right. More measurements narrow them.",
            )


def _is_shown_sparse(answer: Answer) -> bool:
    """Say whether a prior, given or plain from y, makes up for the rows that a square A lacks."""
    options, winner = answer.shop.options, answer.winner
    if options.signal is not None or options.noise is not None:
        return True
    peak = abs2(answer.shop.system.matrix @ answer.fit.x).max()
    is_sparse = winner.fit.method is Method.VAMP and winner.residual_dof_share > 0.3
    is_exact = winner.fit.method is Method.VAMP and winner.unexplained < 1e-14 * peak
    return bool(
        is_exact
        or (is_sparse and len(answer.target.y) >= MANY_ROWS and winner.unexplained < 0.1 * peak)
    )


def _named(pattern: str, places: Array) -> str:
    rest = len(places) - _MOST_NAMED
    return ", ".join(map(pattern.format, places[:_MOST_NAMED])) + f" and {rest} more" * (rest > 0)
