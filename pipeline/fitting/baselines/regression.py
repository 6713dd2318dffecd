"""Regression for m > rank: least squares on the rows that agree with a high-breakdown start.

It works in an orthonormal basis of the range of A and prefers no x, so neither the columns'
units nor their conditioning matter.
"""

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.baselines.least_squares import LeastSquares, chance, settle
from pipeline.fitting.baselines.s_estimator import resistant_residuals
from pipeline.fitting.basis import Basis
from pipeline.fitting.candidate import Fit, Method
from pipeline.fitting.design import Target
from pipeline.fitting.uncertainty import bulk_and_outliers, support_without_prior, widening
from pipeline.inference.initial import typical_power
from pipeline.inference.messages import Gaussians
from pipeline.priors import Gaussian

# Rows are rejected by a strict test or, where they mask each other, by a lenient one. Each has
# the false alarms that it allows, and how many sets of rows that good may be expected by chance.
_STRICT, _LENIENT = (0.01, 10.0), (0.3, 0.05)
_RARE = 20  # a value is rare if fewer than one row in this many has it
_FEW_SPARE = 10  # with fewer rows to spare, the lenient test often finds outliers in Gaussian noise


def regress(matrix: Array, basis: Basis, target: Target) -> Fit:
    """Solve for a dense x."""
    columns, y, least = basis.columns, target.y, target.rounding
    # With ties, each row that is dropped would bring the fit nearer to collapsing onto them.
    alarms = _LENIENT[0] if target.tie_weights is None else _STRICT[0] / 100
    lenient = settle(columns, y, _first_rows(matrix, columns, target), least, alarms)
    fit = whole = lenient
    if not lenient.kept.all():
        strict = settle(columns, y, lenient.kept, least, min(alarms, _STRICT[0]))
        whole = LeastSquares(columns, y, np.ones(len(y), bool), least)
        fit = strict if chance(strict, whole) < _STRICT[1] else whole
        if lenient.freedom >= _FEW_SPARE and chance(lenient, fit) < _LENIENT[1]:
            fit = lenient

    if fit is not whole and target.tie_weights is None:
        fit.soften(columns)

    x, variance = basis.to_x @ fit.move, fit.variance * widening(fit.freedom)
    x_var = variance * abs2(basis.to_x @ fit.root).sum(1)
    if fit is not whole:  # allow for its being chance after all
        x_var += min(10 * chance(fit, whole), 0.3) * abs2(basis.to_x @ whole.move - x)
    residuals = np.where(fit.kept, fit.residuals / fit.slack, fit.residuals)
    t = fit.variance * np.where(fit.kept, fit.reach, fit.allowed - 1)
    unknown = np.maximum(abs2(y), typical_power(y))  # what any prior would say of a lone row
    return Fit(
        method=Method.REGRESSION,
        x=x,
        x_var=x_var,
        support=support_without_prior(x, x_var, len(y)),
        loo=Gaussians(
            np.where(fit.is_alone, y, residuals), np.where(fit.is_alone, unknown, t + least)
        ),
        prior_var=np.full(len(x), np.inf),
        noise_var=np.where(fit.kept, variance, np.inf),
        signal=Gaussian(),  # it stands for a flat prior
        noise=bulk_and_outliers(fit.variance, fit.residuals, fit.kept),
    )


def regress_quickly(basis: Basis, target: Target) -> tuple[Array, Gaussians]:
    """Return a rough x and left-out residuals, with no factorisation. All rows must be alike.

    Each step is least squares on residuals that are cut off at their median size (Huber).
    """
    columns, residuals = basis.columns, target.y
    move = np.zeros(columns.shape[1], columns.dtype)
    for _ in range(200):
        power = abs2(residuals)
        knee = 2 * np.median(power) + target.rounding
        step = ((residuals * np.sqrt(knee / np.maximum(power, knee))).conj() @ columns).conj()
        move, residuals = move + step, residuals - columns @ step
        if abs2(step).sum() < 0.01 * knee * len(step):
            break
    slack = 1 - len(move) / len(residuals)
    t = np.full(len(residuals), knee * (1 - slack) / slack**2)
    return basis.to_x @ move, Gaussians(residuals / slack, t)


def _first_rows(matrix: Array, columns: Array, target: Target) -> Array:
    """Return the rows that fit the start well. Tied rows, which any start would love, have no say.

    They count as ordinary rows if A tells where they occur, as it does for clipped or rounded y.
    """
    y, (m, rank) = target.y, columns.shape
    tied = np.zeros(m, bool) if target.tie_weights is None else target.tie_weights * m < _RARE
    are_too_few = m - tied.sum() < 2 * rank + 4 or abs2(columns[~tied]).sum() < 1e-12
    if tied.any() and are_too_few:  # y takes few values, and it is the rare ones that are odd
        is_varied = len(np.unique(y[tied])) > 1 and tied.sum() > rank + 1
        return tied if is_varied else np.ones(m, bool)
    power = np.full(m, np.inf)
    own = Basis.of(columns[~tied]).columns if tied.any() else columns
    power[~tied] = abs2(resistant_residuals(matrix[~tied], own, y[~tied], target.rounding))
    last = min((m - int(tied.sum()) + rank + 1) // 2, m - 1)
    near = power <= max(4 * np.sort(power)[last], target.rounding)
    explained = abs2((tied - tied.mean()) @ columns).sum()
    return near | (tied & (explained > tied.var() * (rank + 5 * (2 * rank) ** 0.5)))
