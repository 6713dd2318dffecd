"""Cheap tests of whether a further candidate could do better, so that easy problems stop early."""

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import Fit
from pipeline.fitting.design import Target
from pipeline.fitting.selection import MANY_ROWS, Candidate
from pipeline.inference.initial import COMPRESSIBLE, InitialMixture, typical_power

_STEPS = 12
_FEWEST = 20  # residuals that can show a shape
_NATS = 2.0
_RANGE = 1e5  # of a slab's variance to that of a message


def is_plainly_good(judged: Candidate, target: Target) -> bool:
    """Say whether a sparse x explains most of a typical measurement, with many rows to spare."""
    return bool(
        judged.fit.converged
        and judged.is_clearly_sparse
        and len(target.y) >= MANY_ROWS
        and judged.score.outlier.mean() < 0.15
        and judged.unexplained < 0.1 * typical_power(target.y)
    )


def may_be_stuck(judged: Candidate) -> bool:
    """With many outliers and few rows to spare, the loop has more than one fixed point."""
    return bool(judged.residual_dof_share < 0.85 and judged.score.outlier.mean() > 0.05)


def possible_zeros(regression: Fit) -> int:
    """Count the entries that are within three deviations of zero."""
    return int(np.count_nonzero(abs2(regression.x) < 9 * regression.x_var))


def is_gaussian(regression: Candidate, target: Target) -> bool:
    """Say whether the residuals of the rows that a regression has kept look Gaussian."""
    (residuals, t), bulk = regression.fit.loo, regression.score.inlier_var
    sizes = np.sqrt(abs2(residuals) / (bulk + t))[np.isfinite(regression.fit.noise_var)]
    if bulk < 100 * target.rounding or len(sizes) < _FEWEST:
        return True
    # Geary's ratio, the mean size over the root mean square, falls as the tails grow.
    expected, spread = (0.8862, 0.125) if np.iscomplexobj(residuals) else (0.7979, 0.2125)
    ratio = sizes.mean() / np.sqrt((sizes**2).mean())
    return bool(ratio > expected - 2 * spread / len(sizes) ** 0.5) and not skew(regression)


def is_credible(regression: Candidate) -> bool:
    """With few rows to spare, a learned noise can shrink onto the rows that x fits exactly."""
    fit, score = regression.fit, regression.score
    spare = len(score.outlier) - len(fit.x)
    own = np.median(fit.noise_var + fit.loo.var) + regression.rounding
    return bool(
        score.outlier.sum() < spare / 2 and spare >= _FEWEST and score.inlier_var < 100 * own
    )


def skew(judged: Candidate) -> float:
    """Return the side, 1 or -1, to which the real residuals that are no outliers lean, or 0."""
    (residuals, t), score = judged.fit.loo, judged.score
    values = (residuals / np.sqrt(score.inlier_var + t))[score.outlier < 0.5]
    if np.iscomplexobj(values) or len(values) < _FEWEST or values.std() < 0.5:
        return 0.0
    values = (values - values.mean()) / values.std()
    cubes = values * (values * values - 3)  # their spread is the skewness's, whatever the tails
    return (
        float(np.sign(cubes.mean()))
        if abs(cubes.sum()) > 2.5 * cubes.std() * len(cubes) ** 0.5
        else 0.0
    )


def more_slabs(fit: Fit, free: int | None) -> tuple[InitialMixture, bool]:
    """Return a mixture of four slabs for a run's last message, and whether it is worth a run.

    It is if it describes the message better than one slab does, or if that slab is so wide that
    much smaller entries would have passed for noise.
    """
    one, four, is_wide = _one_and_four(fit, free)
    return four[0], four[1] > one[1] + _NATS or is_wide


def one_slab(fit: Fit, free: int | None) -> InitialMixture | None:
    """Return a spike and one slab, if they describe a run's last message about as well as four.

    The margin is wide, since narrow slabs take up whatever noise the run has not yet learned.
    """
    one, four, _ = _one_and_four(fit, free)
    return one[0] if four[1] < one[1] + 2.5 * np.log(len(fit.x)) else None


def _one_and_four(
    fit: Fit, free: int | None
) -> tuple[tuple[InitialMixture, float], tuple[InitialMixture, float], bool]:
    assert fit.to_x
    power, t = abs2(fit.to_x.mean), np.broadcast_to(fit.to_x.var, fit.x.shape)
    others = np.arange(len(power)) != free
    power, t, share = (
        power[others],
        t[others],
        float(np.clip(fit.support[others].mean(), 1e-3, 0.9)),
    )
    half, low = 1.0 if np.iscomplexobj(fit.x) else 0.5, 4 * float(np.median(t))
    high = max(float((fit.support[others] * power).max()), 10 * low)
    slab = float(fit.support[others] @ power / (fit.support[others].sum() + 1e-300))
    one = _improve(
        InitialMixture(np.array([1 - share, share]), np.array([0, slab])), power, t, half
    )
    active = max(share, 0.1)
    weights = np.append(1 - active, active * np.array(COMPRESSIBLE[0]))
    four = _improve(
        InitialMixture(weights, np.append(0, np.geomspace(low, high, 4))), power, t, half
    )
    return one, four, slab > _RANGE * low


def _improve(
    guess: InitialMixture, power: Array, t: Array, half: float
) -> tuple[InitialMixture, float]:
    """Return the mixture after some steps of EM, and its log likelihood."""
    weights, variances = guess.weights[:, None], guess.variances[:, None]
    for _ in range(_STEPS):
        total = variances + t
        logits = np.log(weights) - half * (np.log(total) + power / total)
        top = logits.max(0)
        share = np.exp(np.maximum(logits - top, -400))
        density = share.sum(0)
        share /= density
        gain, mass = variances / total, share.sum(1, keepdims=True)
        variances = (share * gain * (gain * power + t)).sum(1, keepdims=True) / mass
        weights = (mass + 0.1) / (mass + 0.1).sum()
    return InitialMixture(weights.ravel(), variances.ravel()), float((top + np.log(density)).sum())
