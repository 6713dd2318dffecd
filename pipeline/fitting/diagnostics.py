"""Diagnostics: the warnings of ``solve``, on what went wrong and what the data cannot decide.

Their thresholds are judgements, which trade silent failures against needless warnings.
"""

import warnings
from collections.abc import Collection, Iterator, Sequence
from enum import Enum, auto

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.errors import ConvergenceWarning, DataWarning
from pipeline.fitting.candidate import MANY_ROWS, Method
from pipeline.fitting.posterior import Solution
from pipeline.fitting.pretests import AMPLE_ROWS, WELL_EXPLAINED
from pipeline.inference.initial import robust_power
from pipeline.priors.traits import width
from pipeline.sensors.intervals import on_axes

_MOST_NAMED = 5  # rows or columns in one message
_WRONG_UNITS = 10  # residuals so many times what a given noise allows are beyond any misfit
_MANY_TIES = 0.25  # of y; fewer are common in rounded data, and do little harm
_CHANCE_TIES = 3  # so many values may share the extreme of a rounded y that is not clipped there
_TWO_GROUPS = 0.42  # of the rows: near the breakdown point of one half, less sampling error
# A fit is exact if its error is below this share of the power of the data, which is 7 digits in
# amplitude. It needs only 6 to rule out a vague x, and only 3 to explain ties.
_EXACT, _NEARLY_EXACT, _EXPLAINS_TIES = 1e-14, 1e-12, 1e-6
# x is undetermined if its variance is this share of its power. The share is lower for a ridge,
# which may only have been all that was left.
_VAGUE, _VAGUE_RIDGE = 0.5, 0.1
_EXPLAINS_SOME = 0.3  # an error below this share of the power of y shows that x is not just small
_SPARE_DOF = 0.3  # with this share of residual degrees of freedom, a square A has rows to spare


class Cause(Enum):
    """What a warning is about. Each is given once, however many right-hand sides have it."""

    NOT_CONVERGED = auto()
    AMBIGUOUS = auto()
    SIGNS_ONLY = auto()
    WRONG_NOISE = auto()
    TIES = auto()
    TWO_GROUPS = auto()
    DISPUTED = auto()
    SINGLETONS = auto()
    LEVERAGE_ONE = auto()
    SQUARE = auto()
    RANK_DEFICIENT = auto()
    UNDETERMINED = auto()


_Findings = Iterator[tuple[Cause, str]]


def diagnose(solution: Solution) -> dict[Cause, str]:
    """Return the message for each cause of a warning that one solution has."""
    found = _diagnose_fit(solution)
    if solution.target.is_scale_free:
        found[Cause.SIGNS_ONLY] = (
            "y has only signs, which do not show the size of x. So x is scaled to the norm 1,"
            " leaving out any intercept, and w and the priors with it. For its true size, give the"
            " prior of the signal or of the noise."
        )
    return found


def _diagnose_fit(solution: Solution) -> dict[Cause, str]:
    """Return the messages on how the chosen fit ended, and on its rows and columns."""
    options, fit = solution.design.options, solution.chosen
    if fit.diverged or not fit.converged:
        is_failure = fit.diverged or options.stop.tol  # with tol=0 no run converges
        cause = Cause.AMBIGUOUS if fit.is_ambiguous else Cause.NOT_CONVERGED
        found = {cause: _not_converged(solution)} if is_failure else {}
        may_be_the_rows = options.stop.has_budget and not (fit.diverged or options.is_plain_run)
        return found | dict(_check_rows(solution) if may_be_the_rows else ())
    if options.is_plain_run:
        return dict(_check_given_noise(solution))
    return dict([*_check_given_noise(solution), *_check_rows(solution), *_check_columns(solution)])


def warn(found: Sequence[dict[Cause, str]], ignored: Collection[Cause] = ()) -> None:
    """Issue the warnings of all right-hand sides, at the line that called our caller."""
    for cause in Cause:
        if cause not in ignored and (sides := [k for k, each in enumerate(found) if cause in each]):
            where = f" This holds for {len(sides)} of {len(found)} right-hand sides,"
            where = f"{where} first y[:, {sides[0]}]." * (len(found) > 1)
            is_unsettled = cause in (Cause.NOT_CONVERGED, Cause.AMBIGUOUS)
            category = ConvergenceWarning if is_unsettled else DataWarning
            warnings.warn(found[sides[0]][cause] + where, category, stacklevel=3)


def _not_converged(solution: Solution) -> str:
    """Return the message on why a solution did not converge, and what may help."""
    options, fit = solution.design.options, solution.chosen
    if fit.diverged:
        what = "diverged, so x is only the prior mean"
        remedy = "Check the units of any given prior, or leave it to be learned."
    elif fit.is_ambiguous and (spread := fit.alternative_var) is not None:
        places = np.flatnonzero(spread > spread.max() * 0.1) // options.parts.x
        return (
            "The solver did not converge on one answer: given the noise and the outliers, y cannot"
            f" tell apart several x, which differ at {_listed('x[{}]', places)}. Their columns are"
            " alike, and x_var allows for that. More measurements tell them apart."
        )
    elif fit.stalled:
        what = "ended only because its inner solves stalled, as on columns that are alike"
        remedy = 'If A fits in memory, try form="entrywise".'
    elif fit.cycled:
        what = "kept moving between different x that fit y, and x is their average"
        remedy = "More measurements tell them apart."
    else:
        what, remedy = f"stopped at max_iter={options.stop.max_iter}", "Try a larger max_iter."
    if options.form == "scalar" and (fit.diverged or not solution.design.is_close_to_iid):
        remedy = 'Try form="entrywise".'
    return f"The solver did not converge: it {what}. Do not rely on x or x_var. {remedy}"


def _check_given_noise(solution: Solution) -> _Findings:
    """Find residuals that are far larger than a given noise allows."""
    noise, (residuals, t) = solution.design.options.noise, solution.chosen.loo
    if noise is not None:
        misfits = solution.target.misfits(residuals - solution.target.noise_median)
        ratios = abs2(misfits) / (width(noise) ** 2 + t)
        if (excess := np.median(ratios) ** 0.5) > _WRONG_UNITS:
            yield (
                Cause.WRONG_NOISE,
                f"The residuals are {excess:.2g} times as large as the given priors allow, so x and"
                " x_var may be far off. Check their units, or leave them out to have them learned.",
            )


def _check_rows(solution: Solution) -> _Findings:
    """Find ties in y and, under a learned noise, rows that cannot be told to be outliers or not."""
    design, fit, target = solution.design, solution.chosen, solution.target
    is_outlier, t, tied = fit.is_outlier, fit.loo.var, target.tied
    ties_are_outliers = (is_outlier & tied).sum() > tied.sum() / 2
    are_two_groups = not design.options.has_noise_model and is_outlier.mean() > _TWO_GROUPS
    are_explained = are_two_groups or (tied.mean() > _MANY_TIES and ties_are_outliers)
    is_inexact = fit.loo_error > _EXPLAINS_TIES * abs2(target.y).mean()
    if tied.mean() > _MANY_TIES and (ties_are_outliers or is_inexact):
        fate = "taken for outliers" if ties_are_outliers else "fitted like other values"
        value = (target.y / design.root_weights + target.offset)[tied][0]
        yield (
            Cause.TIES,
            f"y has ties: {tied.mean():.0%} of it equals {value:.6g}, which A x plus independent"
            f" noise does not explain. They were {fate}. If they stand for"
            f" missing measurements, give them weight 0.{_likely_sensor(solution)}",
        )
    elif are_two_groups:
        yield (
            Cause.TWO_GROUPS,
            f"{is_outlier.mean():.0%} of the rows are outliers, so they may be a second group with"
            " an x of its own. Solve again with weights=estimate.outlier > 0.5 to see that one.",
        )
    if fit.disputed.size and not is_outlier[fit.disputed].any():
        yield (
            Cause.DISPUTED,
            "Some rows were fitted as signal, though a fit that takes them for outliers predicts"
            f" other rows somewhat better: {_listed_rows(solution, fit.disputed)}. If they are"
            " faults, such as stuck pixels, x is wrong around them: give them weight 0.",
        )
    elif fit.disputed.size and not are_explained:
        variance = abs2(fit.loo.mean[~is_outlier]).mean()
        variance = fit.loo_error if target.intervals else variance
        yield (
            Cause.DISPUTED,
            "Some rows were taken for outliers, though a fit that keeps them predicts them far"
            f" better: {_listed_rows(solution, fit.disputed)}. They may be bad leverage points, or"
            " good rows that a linear model does not reach, and the data cannot tell which. x does"
            " not hold for rows like them. If they are good, transform y or the skewed columns, or"
            f" keep them with noise=Gaussian({variance:.2g}).",
        )
    if design.options.noise is not None:
        return
    columns, rows = design.singletons
    is_used = (np.append(solution.support, 0)[columns] > 0.5) & (t[rows] > fit.loo_error / 2)
    if (is_unclear := is_outlier[rows] | is_used).any():
        yield (
            Cause.SINGLETONS,
            f"A has identity columns, each of which touches only one row:"
            f" {_listed('A[:, {}]', columns[is_unclear] // design.options.parts.x)}."
            " A spike in x there looks just like an outlier in y. If the spikes are signal, give"
            " noise=Gaussian(variance); if they are outliers, remove those columns.",
        )
    alone = np.setdiff1d(np.flatnonzero(fit.has_leverage_one), rows[is_unclear])
    # Matrix-free variances are too approximate to show them, and a square A has its own warning.
    can_tell = fit.form != "matrix_free" and fit.method is not Method.INVERSE
    # In an exact fit, one variance can be many times another and both be rounding error.
    if alone.size and can_tell and t[alone].max() >= _EXACT * _peak(solution):
        yield (
            Cause.LEVERAGE_ONE,
            f"Some rows alone fix an entry of x: {_listed_rows(solution, alone)}. No other"
            " row checks them, so an outlier there passes into x. Check those measurements, or"
            " repeat them.",
        )


def _likely_sensor(solution: Solution) -> str:
    """Return a sentence that suggests a sensor, if y has few values or ties at its extremes."""
    target = solution.target
    if target.intervals:
        return ""
    y = target.y / solution.design.root_weights + target.offset
    # Weights and an offset have left rounding in y, of which 12 digits of its largest are free.
    decimals = 11 - int(np.floor(np.log10(np.abs(y).max())))
    values, counts = np.unique(on_axes(y).round(decimals) + 0.0, return_counts=True)
    if len(values) == 2 and values[0] < 0 < values[1]:
        return " y looks like signs: if it is, give sensor=Quantiser([0])."
    if len(values) ** 2 <= counts.sum():
        return " y looks quantised: if it is, give sensor=Quantiser(edges)."
    ends = [
        f"{name}={values[k]:.12g}"
        for name, k in (("low", 0), ("high", -1))
        if counts[k] > _CHANCE_TIES
    ]
    if counts.argmax() not in (0, len(counts) - 1):
        return ""
    return f" y looks clipped: if it is, give sensor=Clip({', '.join(ends)})."


def _check_columns(solution: Solution) -> _Findings:
    """Find the first reason, if any, why the rows are too few to determine x."""
    design, fit, (m, n) = solution.design, solution.chosen, solution.design.matrix.shape
    if m == n <= design.scaling.size and not _has_informative_prior(solution):
        how = "solves it exactly" if fit.method is Method.INVERSE else "allows for some noise"
        yield (
            Cause.SQUARE,
            f"A is square, so no row is left to tell noise or outliers from signal. x {how}. If"
            " you know the noise's level, give it as noise=Gaussian(variance).",
        )
    elif fit.deficient_rank is not None:
        yield (
            Cause.RANK_DEFICIENT,
            f"The columns of A are linearly dependent: its rank is {fit.deficient_rank}, not {n}."
            " Many x fit y equally well, and x is the least of them. Remove redundant columns.",
        )
    elif _is_separated(solution):
        yield (
            Cause.UNDETERMINED,
            "x gives every sign of y, and so does any larger multiple of it, so the noise does not"
            " show its size. Give the prior of the signal, or add measurements.",
        )
    elif _is_undetermined(solution):
        yield (
            Cause.UNDETERMINED,
            "The data leave x largely undetermined: its error bars are not much smaller than"
            " x itself. A x may still be right. More measurements narrow them.",
        )


def _is_separated(solution: Solution) -> bool:
    """Say whether a fit explains all signs with no noise, where only the noise sets its size."""
    design, target = solution.design, solution.target
    if not target.intervals or design.options.noise is None or design.options.signal is not None:
        return False
    bounds = design.options.intervals
    edge = bounds and bounds.take(slice(None), design.rows).lone_edge
    if edge is None or (edge != 0 and design.intercept is None):
        return False
    return not target.misfits(target.y - design.product(solution.chosen.x)).any()


def _has_informative_prior(solution: Solution) -> bool:
    """Say whether a given prior, or a sparsity that y shows, makes up for a square A's rows."""
    options, fit = solution.design.options, solution.chosen
    if options.signal is not None or options.noise is not None:
        return True
    has_spare_rows = fit.residual_dof_share > _SPARE_DOF and len(fit.loo.mean) >= MANY_ROWS
    limit = (WELL_EXPLAINED if has_spare_rows else _EXACT) * _peak(solution)
    return not fit.method.is_dense and bool(fit.loo_error < limit)


def _is_undetermined(solution: Solution) -> bool:
    """Say whether the error bars are nearly as large as x, in the design's or the user's units."""
    fit, (m, n), y = solution.chosen, solution.design.matrix.shape, solution.target.y
    others, power = np.arange(n) != solution.design.intercept, robust_power(y)
    if not (others.any() and y.any() and fit.loo_error > _NEARLY_EXACT * power):
        return False
    if m >= AMPLE_ROWS * n and fit.loo_error >= _EXPLAINS_SOME * power:
        return False  # plenty of rows show that A explains little, so wide bars say that x is small
    share = _VAGUE_RIDGE if fit.method is Method.RIDGE else _VAGUE
    # In the user's units an intercept is vague wherever a column has a large mean, as a year has.
    slopes = np.arange(len(solution.x)) != solution.design.scaling.intercept
    units = (fit.x[others], fit.x_var[others]), (solution.x[slopes], solution.x_var[slopes])
    return any(x_var.sum() > share * abs2(x).sum() for x, x_var in units)


def _peak(solution: Solution) -> float:
    """Return the largest square in A x."""
    return abs2(solution.design.product(solution.chosen.x)).max()


def _listed_rows(solution: Solution, rows: Array) -> str:
    """Return some rows of the design as a list of the user's."""
    return _listed("y[{}]", solution.design.rows[rows] // solution.design.options.parts.y)


def _listed(pattern: str, places: Array) -> str:
    """Return the first few places, each written by the pattern, and the number of the rest."""
    names = list(map(pattern.format, dict.fromkeys(places.tolist())))
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)
