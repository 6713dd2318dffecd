"""Judging a fit by its left-out residuals.

Every candidate is held to the same model of them, a Gaussian bulk and Cauchy outliers, so that
what is compared is how well each predicts, and not how freely it describes the noise. The score
is a density: calling rows outliers has a price, and so has a prediction's own variance.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2, weighted_median
from pipeline.fitting.design import Target
from pipeline.inference.learning import tie_floor
from pipeline.inference.messages import Gaussians

_STEPS = 30
_APART = 16.0  # the outliers' squared scale is at least this many variances of the bulk


class Score(NamedTuple):
    """What the model says of each row."""

    log_density: Array
    outlier: Array
    """Its probability of being an outlier."""
    inlier_var: float
    """The variance of the noise without its outliers."""


def score(loo: Gaussians, target: Target) -> Score:
    """Fit the model by expectation-maximisation, starting from the median."""
    half = 1.0 if np.iscomplexobj(loo.mean) else 0.5
    power, t = (
        abs2(loo.mean - target.centre),
        np.broadcast_to(loo.var, loo.mean.shape),
    )
    least, tie_weights = target.rounding, target.tie_weights
    if tie_weights is not None:
        least = max(least, tie_floor(power, t, tie_weights))
    order = np.argsort(power)
    middle = (
        np.median(power - 0.455 * t)
        if tie_weights is None
        else weighted_median(power - t, tie_weights)
    )
    bulk, share, spread = max(middle / 0.455, least), 0.1, 0.0
    usual = np.median(t)
    for _ in range(_STEPS):
        total = bulk + t
        wide = spread + _APART * total
        inside = math.log(1 - share) - half * (power / total + np.log(total * (math.pi / half)))
        outside = math.log(share / math.pi) + half * (np.log(wide) - 2 * np.log(wide + power))
        density = np.logaddexp(inside, outside)
        outlier = np.exp(outside - density)
        pull, count = np.exp(inside - density) * (total.min() / total) ** 2, outlier.sum()
        before = bulk, share
        bulk = max(pull @ (power - t) / (pull.sum() + 1e-300), least, bulk / 100)
        share = min((count + 0.3) / (len(power) + 1), 0.5)
        spread = power[order[np.searchsorted(outlier[order].cumsum(), count / 2)]] * (count > 0.5)
        if abs(bulk - before[0]) < 0.005 * (bulk + usual) and abs(share / before[1] - 1) < 0.03:
            break
    return Score(density, outlier, float(bulk))
