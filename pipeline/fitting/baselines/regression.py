"""Robust regression for a tall A: a fit to the rows that agree with an S-estimate.

It is reweighted least squares after a high-breakdown start, as in Rousseeuw and Leroy (1987). It
works in an orthonormal basis and has no prior, so the columns' scales and correlations
do not matter.
"""

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.baselines.least_squares import (
    Basis,
    LeastSquares,
    bonferroni_f_test,
    reject_outliers,
)
from pipeline.fitting.baselines.s_estimator import s_residuals
from pipeline.fitting.candidate import Candidate, Method, Target, rounding_of, score
from pipeline.fitting.uncertainty import contaminated_normal, student_factor
from pipeline.inference.initial import robust_power
from pipeline.inference.messages import Gaussians
from pipeline.priors import Gaussian

# Rows are rejected by strict t tests or, where outliers mask each other, by lenient ones. These
# are the numbers of good rows that each may reject. With ties, every row that goes would bring the
# fit nearer to collapsing onto them, so the tests are far stricter.
_STRICT, _LENIENT, _WITH_TIES = 0.01, 0.3, 0.01 / 100
# The rows that the tests reject must then pass a Bonferroni-corrected F test as a set. The strict
# tests are seldom wrong, so their set only has to be not absurd.
_STRICT_SET, _LENIENT_SET = 10.0, 0.05
_LENIENT_DOF = 10  # with fewer degrees of freedom, lenient tests often reject Gaussian noise
# Rejecting may have been a mistake, with a probability of 10 times that test's value up to 0.3.
_MISTAKE_FACTOR, _MOST_MISTAKE = 10, 0.3
_TIED_VALUE = 20  # a value counts as tied if at least one row in this many has it
_NEAR = 2.0  # the first rows lie within so many times the residual of the best-fitting half


def robust_regression(matrix: Array, basis: Basis, target: Target) -> Candidate:
    """Return least squares on all rows but those that tests show to be outliers.

    If there are such rows, the others are then downweighted by their chance of being mild ones.
    """
    columns, y, floor, has_ties = basis.columns, target.y, target.floor, target.tied.any()
    level = _WITH_TIES if has_ties else _LENIENT
    fit = whole = lenient = reject_outliers(
        columns, y, _first_rows(matrix, columns, target), floor, level
    )
    if not lenient.kept.all():
        strict = reject_outliers(columns, y, lenient.kept, floor, min(level, _STRICT))
        whole = LeastSquares(columns, y, np.ones(len(y), bool), floor)
        fit = strict if bonferroni_f_test(strict, whole) < _STRICT_SET else whole
        if lenient.dof >= _LENIENT_DOF and bonferroni_f_test(lenient, fit) < _LENIENT_SET:
            fit = lenient
    if not (fit.kept.all() or has_ties):
        fit.downweight_mild_outliers()

    x, variance = basis.to_x @ fit.coefficients, fit.variance * student_factor(fit.dof)
    x_var = variance * abs2(basis.to_x @ fit.root).sum(1)
    if not fit.kept.all():
        mistake = min(_MISTAKE_FACTOR * bonferroni_f_test(fit, whole), _MOST_MISTAKE)
        x_var += mistake * abs2(basis.to_x @ whole.coefficients - x)
    residuals = np.where(fit.kept, fit.residuals / fit.residual_var, fit.residuals)
    t = fit.variance * np.where(fit.kept, fit.loo_var, fit.capped_var - 1)
    # The others say nothing of a row of leverage 1, so it is predicted as any prior would.
    alone, unknown = fit.has_leverage_one, np.maximum(abs2(y), robust_power(y))
    loo = Gaussians(np.where(alone, y, residuals), np.where(alone, unknown, t + floor))
    return Candidate(
        method=Method.REGRESSION,
        x=x,
        x_var=x_var,
        support=np.ones(len(x)),
        loo=loo,
        score=score(loo, target, rounding_of(matrix @ x)),
        prior_var=np.full(len(x), np.inf),
        noise_var=np.where(fit.kept, variance, np.inf),
        signal=Gaussian(),  # it stands for a flat prior
        noise=contaminated_normal(fit.variance, fit.residuals, fit.kept),
        deficient_rank=basis.deficient_rank(matrix),
    )


def huber_regression(basis: Basis, target: Target) -> tuple[Array, Gaussians]:
    """Return Huber's M-estimate and its leave-one-out residuals, taking all leverages to be equal.

    Each step is least squares on winsorised residuals (Huber 1981), so nothing is factorised.
    It ends once a step is a tenth of the estimate's own error.
    """
    columns, residuals = basis.columns, target.y
    coefficients = np.zeros(basis.rank, columns.dtype)
    for _ in range(200):
        power = abs2(residuals)
        knee = 2 * np.median(power) + target.floor
        step = ((residuals * np.sqrt(knee / np.maximum(power, knee))).conj() @ columns).conj()
        coefficients, residuals = coefficients + step, residuals - columns @ step
        if abs2(step).sum() < 0.01 * knee * len(step):
            break
    rest = 1 - basis.rank / len(residuals)
    t = np.full(len(residuals), knee * (1 - rest) / rest**2)
    return basis.to_x @ coefficients, Gaussians(residuals / rest, t)


def _first_rows(matrix: Array, columns: Array, target: Target) -> Array:
    """Return the rows that fit the S-estimate well, from which the t tests begin.

    Tied rows have no say in that estimate, since a constant would fit them exactly. They are among
    the first rows if A predicts where they occur, as it does for clipped or rounded y.
    """
    y, (m, rank), weights = target.y, columns.shape, target.tie_weights
    tied = np.zeros(m, bool) if weights is None else weights * m < _TIED_VALUE
    are_too_few = m - tied.sum() < 2 * rank + 4 or abs2(columns[~tied]).sum() < 1e-12
    if tied.any() and are_too_few:  # y takes few values, and it is the rare ones that are suspect
        is_varied = len(np.unique(y[tied])) > 1 and tied.sum() > rank + 1
        return tied if is_varied else np.ones(m, bool)
    power = np.full(m, np.inf)
    own = Basis.of(columns[~tied]).columns if tied.any() else columns
    power[~tied] = abs2(s_residuals(matrix[~tied], own, y[~tied], target.floor))
    last = min((m - int(tied.sum()) + rank + 1) // 2, m - 1)
    is_near = power <= max(_NEAR**2 * np.sort(power)[last], target.floor)
    # A chi-squared test of the regression of "is tied" on A, at five standard deviations.
    explained = abs2((tied - tied.mean()) @ columns).sum()
    return is_near | (tied & (explained > tied.var() * (rank + 5 * (2 * rank) ** 0.5)))
