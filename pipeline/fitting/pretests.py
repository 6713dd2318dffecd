"""Pretests: cheap checks of whether a further candidate could do better.

They only decide what is tried, so that easy problems stop early. A threshold that is too strict
costs time, and one that is too lax misses a better fit. Their values are judgements.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import MANY_ROWS, Candidate, Method, Target
from pipeline.fitting.design import DenseDesign
from pipeline.fitting.starts import winsorise
from pipeline.inference.initial import FOUR_SLABS, InitialMixture, robust_power
from pipeline.inference.learning import LearnedMixture
from pipeline.matrices.matrix_free import MatrixFree

AMPLE_ROWS = 2
"""With so many rows for each column, a regression determines x and tells its outliers by itself."""
WELL_EXPLAINED = 0.1
"""A fit explains y well if its leave-one-out error is below this share of y's robust power."""
_LEVEL = 0.02  # the false-alarm rate of every significance test here
_ONE_SIDED, _TWO_SIDED = -special.ndtri([_LEVEL, _LEVEL / 2])
_FEW_OUTLIERS = 0.15  # a fit with a larger share may have taken the signal for outliers
# The loop has had several fixed points from 5% of outliers, once x takes 15% of the rows' worth.
_STUCK_OUTLIERS, _STUCK_DOF = 0.05, 0.85
# A run is costly from so many multiplications in an iteration, which take some milliseconds.
_COSTLY = 3e7
# A random-looking A has no leverage points if it has so many columns, and as many more rows, and
# that ratio of rows to columns. The S-estimator would be slow there, too.
_MANY_COLUMNS, _TALL = 32, 1.3
_EXPLAINED = 0.15  # of the residuals' variance; with less, keeping the outliers cannot gain much
_FEWEST_RESIDUALS = 20  # fewer cannot show the shape of a distribution
_NEAR_FLOOR = 100  # residuals within this factor of the rounding floor have no shape to test
_COLLAPSED = 100  # a learned noise this many times below the residuals' variance has collapsed
# The support is searched if it has under 40% of the entries, and is clear or has 5 rows an entry.
_SEARCHABLE, _ROWS_PER_ENTRY = 0.4, 5
# Columns are twins from this squared correlation on. So many are checked, at two products each.
_TWINS, _MOST_CHECKED = 0.95, 100
_STALLS = 2  # the first solve of a run starts from nothing, so it may well run out of steps
_SPARE_DOF = 0.5  # of the rows; runs that had fitted stuck pixels had from 0 to 0.4
_EM_STEPS = 12  # enough to rank two mixtures
_FOUR_SLABS_GAIN = 2.0  # nats by which four slabs must beat one to be worth a run
_WIDE_SLAB = 1e5  # a slab so many times a message's variance lets small entries pass for noise
_BIC_PER_LOG_N = 2.5  # a little under the BIC's penalty for three more weights and variances


def is_good_enough(run: Candidate, target: Target) -> bool:
    """Say whether a clearly sparse x explains y well, on many rows and with few outliers."""
    is_sound = run.converged and run.is_clearly_sparse and len(target.y) >= MANY_ROWS
    is_accurate = run.loo_error < WELL_EXPLAINED * robust_power(target.y)
    return bool(is_sound and is_accurate and run.score.outlier.mean() < _FEW_OUTLIERS)


def may_be_stuck(run: Candidate) -> bool:
    """Say whether a run has so many outliers and parameters that a better fixed point may exist."""
    return bool(run.residual_dof_share < _STUCK_DOF and run.score.outlier.mean() > _STUCK_OUTLIERS)


def may_be_sparse(regression: Candidate, design: DenseDesign) -> bool:
    """Say whether enough of a regression's entries may be zero for a sparse prior to gain.

    Two suffice. But a few zeros gain little, so where runs are costly it takes half of them.
    """
    m, n = design.matrix.shape
    is_costly = design.forms[0] == "entrywise" and m * n * n > _COSTLY
    count = np.count_nonzero(abs2(regression.x) < _TWO_SIDED**2 * regression.x_var)
    return bool(count >= (n / 2 if is_costly else 2))


def covers_ridge(run: Candidate, design: DenseDesign) -> bool:
    """Say whether a run must be as good as a ridge: it converged, and A is like a random matrix.

    Ridge is the spike-and-slab prior whose spike has no weight, so the run could have learned it.
    """
    return design.is_close_to_iid and run.converged


def has_struggled(run: Candidate) -> bool:
    """Say whether a matrix-free run did not converge, or its linear solves ran out of steps."""
    return not run.converged or run.stalls >= _STALLS


def is_plainly_sound(run: Candidate, target: Target) -> bool:
    """Say whether a fit from products alone leaves nothing to the baselines that factorise A.

    It must explain y well, and be clearly sparse or, if A is not tall, a run that never struggled.
    """
    is_smooth = run.method is Method.VAMP and not has_struggled(run) and len(target.y) <= len(run.x)
    is_accurate = run.loo_error < WELL_EXPLAINED * abs2(target.y)[~run.is_outlier].mean()
    return bool(run.converged and is_accurate and (run.is_clearly_sparse or is_smooth))


def has_twin_columns(run: Candidate, matrix: MatrixFree) -> bool:
    """Say whether the column of one of a run's largest entries is almost the same as another."""
    powers = matrix.column_powers + 1e-300
    for column in np.argsort(-abs2(run.x) * powers * (run.support > 0.5))[:_MOST_CHECKED]:
        if run.support[column] > 0.5:
            unit = np.eye(1, len(powers), column, run.x.dtype)
            likeness = abs2(matrix.adjoint(matrix.forward(unit))[0]) / (powers * powers[column])
            if (likeness > _TWINS).sum() > 1:
                return True
    return False


def may_fit_outliers(run: Candidate) -> bool:
    """Say whether a run has so many effective parameters that it can pass through outliers."""
    return run.residual_dof_share < _SPARE_DOF


def has_searchable_support(run: Candidate) -> bool:
    """Say whether a run is sparse enough for a search among the supports near its own."""
    size, m, n = run.support.sum(), len(run.loo.mean), len(run.x)
    return bool(size < _SEARCHABLE * n and (run.is_clearly_sparse or size * _ROWS_PER_ENTRY < m))


def has_no_leverage_points(design: DenseDesign) -> bool:
    """Say whether a tall A is so large and so like a random one that no row lies far out."""
    m, n = design.matrix.shape
    is_large = min(n, m - n) >= _MANY_COLUMNS and m > _TALL * n
    return is_large and design.is_close_to_iid and design.basis.is_isotropic


def may_reject_leverage(fit: Candidate, design: DenseDesign) -> bool:
    """Say whether another fit to a tall A might pass through this one's outliers.

    Then A explains a part of the residuals, either as they are or with the wildest cut down.
    """
    (m, n), residuals = design.matrix.shape, fit.loo.mean
    if m <= n or not fit.is_outlier.any():
        return False
    both = np.stack([residuals, winsorise(residuals, np.median(abs(residuals[fit.is_outlier])))])
    both -= both.mean(1, keepdims=True)
    explained = abs2(both.conj() @ design.basis.columns).sum(1)
    is_explained = (explained > _EXPLAINED * abs2(both).sum(1)).any()
    return bool(is_explained and not has_no_leverage_points(design))


def has_gaussian_residuals(regression: Candidate, target: Target) -> bool:
    """Say whether the rows that a regression kept pass Geary's (1935) test and that of skewness."""
    (residuals, t), score = regression.loo, regression.score
    sizes = np.sqrt(abs2(residuals) / (score.inlier_var + t))[np.isfinite(regression.noise_var)]
    if score.inlier_var < _NEAR_FLOOR * target.floor or len(sizes) < _FEWEST_RESIDUALS:
        return True
    # Geary's ratio, the mean size over the root mean square, falls as the tails grow. These are
    # its mean, and its standard error times √m, for a circular and for a real Gaussian.
    expected, spread = (0.8862, 0.125) if np.iscomplexobj(residuals) else (0.7979, 0.2125)
    ratio = sizes.mean() / np.sqrt((sizes**2).mean())
    return bool(ratio > expected - _ONE_SIDED * spread / len(sizes) ** 0.5) and not skew(regression)


def has_noise_collapsed(regression: Candidate, target: Target) -> bool:
    """Say whether a learned noise may have shrunk onto the few rows that x can fit exactly."""
    score, dof = regression.score, len(target.y) - len(regression.x)
    has_few_rows = dof < _FEWEST_RESIDUALS or score.outlier.sum() >= dof / 2
    claimed = np.median(regression.noise_var + regression.loo.var) + max(
        score.rounding, target.floor
    )
    return bool(has_few_rows or score.inlier_var >= _COLLAPSED * claimed)


def skew(candidate: Candidate) -> float:
    """Return the side, 1 or -1, to which the inliers' real residuals are skewed, or else 0."""
    residuals, t = candidate.loo
    values = (residuals / np.sqrt(candidate.score.inlier_var + t))[~candidate.is_outlier]
    # Residuals with under half their expected spread show the fit's own error, not the noise.
    if np.iscomplexobj(values) or len(values) < _FEWEST_RESIDUALS or values.std() < 0.5:
        return 0.0
    values = (values - values.mean()) / values.std()
    cubes = values * (values * values - 3)  # their spread is the skewness's, whatever the tails
    is_skewed = abs(cubes.sum()) > _TWO_SIDED * cubes.std() * len(cubes) ** 0.5
    return float(np.sign(cubes.mean())) if is_skewed else 0.0


class SlabTest(NamedTuple):
    """A spike with one slab and with four, each fitted to a run's last message to x."""

    one: InitialMixture
    four: InitialMixture
    four_may_gain: bool
    """Whether four fit it better, or one is so wide that small entries have passed for noise."""
    one_suffices: bool
    """Whether one fits as well by the BIC. Narrow slabs also take up noise that is not learned."""


def compare_slabs(run: Candidate, intercept: int | None) -> SlabTest:
    """Compare a sparse prior with a compressible one, by their likelihoods for a run's message."""
    assert run.to_x
    others = np.arange(len(run.x)) != intercept
    r, t = run.to_x.mean[others], np.broadcast_to(run.to_x.var, run.x.shape)[others]
    power, support = abs2(r), run.support[others]
    share = float(np.clip(support.mean(), 1e-3, 0.9))
    slab = float(support @ power / (support.sum() + 1e-300))
    one, of_one = _fit_mixture(np.array([1 - share, share]), np.array([0, slab]), r, t)
    # The four slabs reach from twice the message's deviation to the largest entry.
    share, low = max(share, 0.1), 4 * float(np.median(t))
    weights = np.append(1 - share, share * np.array(FOUR_SLABS.shares))
    variances = np.append(0, np.geomspace(low, max(float((support * power).max()), 10 * low), 4))
    four, of_four = _fit_mixture(weights, variances, r, t)
    may_gain = of_four > of_one + _FOUR_SLABS_GAIN or slab > _WIDE_SLAB * low
    return SlabTest(one, four, may_gain, of_four < of_one + _BIC_PER_LOG_N * np.log(len(run.x)))


def _fit_mixture(
    weights: Array, variances: Array, r: Array, t: Array
) -> tuple[InitialMixture, float]:
    """Return a mixture after some steps of EM on a message, and its last step's log likelihood."""
    mixture = LearnedMixture([InitialMixture(weights, variances)], np.iscomplexobj(r))
    mixture.learn(r[None], t[None], _EM_STEPS - 1)
    likelihood = mixture.components.log_likelihood(r[None], t[None], mixture.circular)
    mixture.learn(r[None], t[None], 1)
    return InitialMixture(mixture.weights.ravel(), mixture.variances.ravel()), likelihood
