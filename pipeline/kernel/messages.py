"""The message from a denoiser: ``EntrywiseMessages.extrinsic`` with its guards, and ``damp``."""

import math

from pipeline.kernel.lanes import (
    LaneArray,
    Lanes,
    any_lane,
    full_like,
    maximum,
    minimum,
    multiply_add,
)
from pipeline.kernel.state import Rules, Variable
from pipeline.kernel.styles import on_lanes


@on_lanes.step
def extrinsic(v: Variable, floor: Lanes, cooling: Lanes, rules: Rules) -> None:
    """Set the new message: the posterior divided by the received message, entry by entry.

    Its variance is at least ``floor``, and at least ``cooling`` times that of the last one sent.
    """
    most, least = rules.most_widening, full_like(floor, math.inf)
    for i in range(v.size):
        alpha = minimum(1.0, maximum(rules.least_alpha, v.posterior.alpha[i]))
        removed = maximum(rules.least_share, v.posterior.removed[i])
        v.new.var[i] = v.received.var[i] * alpha / removed
        least = minimum(least, v.new.var[i])

    # The lower quartile is at least the least variance, so it is often not needed.
    is_wide = least < 0
    for i in range(v.size):
        is_wide |= v.new.var[i] > most * maximum(least, v.received.var[i])
    quartile = _lower_quartile(v.new.var, v.size, v.work) if any_lane(is_wide) else least

    for i in range(v.size):
        var = minimum(most * maximum(quartile, v.received.var[i]), v.new.var[i])
        v.new.var[i] = var = maximum(maximum(cooling * v.sent.var[i], floor), var)
        v.new.mean[i] = multiply_add(v.posterior.slope[i], var, v.posterior.mean[i])


@on_lanes.step
def _lower_quartile(values: LaneArray, size: int, smallest: LaneArray) -> Lanes:
    """Return the lower quartile, by keeping the smallest values in order."""
    rank = (size - 1) // 4
    for k in range(rank + 1):
        smallest[k] = math.inf
    for i in range(size):
        value = values[i]
        for k in range(rank + 1):
            smallest[k], value = minimum(smallest[k], value), maximum(smallest[k], value)
    return smallest[rank]


@on_lanes.step
def damp(v: Variable, weight: Lanes) -> None:
    """Mix the last message sent into the new one, by precisions and precision-weighted means."""
    for i in range(v.size):
        fresh, stale = weight / v.new.var[i], (1 - weight) / v.sent.var[i]
        v.new.var[i] = var = 1 / (fresh + stale)
        v.new.mean[i] = multiply_add(v.new.mean[i], fresh * var, v.sent.mean[i] * (stale * var))
