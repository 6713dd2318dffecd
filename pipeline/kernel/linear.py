"""The linear step: ``EntrywiseStep.lmmse`` and ``condition``, by modified Gram-Schmidt.

That works on A itself, so it loses digits with A's condition number and not with its square. The
residual is taken as one more column, which keeps the least-squares solution stable.

A message that is wider than the data can have a huge mean, of which only the ratio to its variance
matters. In the residual, such a mean would round all else away. So it is kept apart as a "tilt",
which enters the projections and is never added to anything small.
"""

from pipeline.kernel.lanes import (
    LaneArray,
    Lanes,
    abs2,
    any_lane,
    conj,
    full_like,
    maximum,
    minimum,
    multiply_add,
    sqrt,
    where,
)
from pipeline.kernel.state import Rules, State
from pipeline.kernel.styles import on_lanes

LEAST_VARIANCE = 1e-10
"""The least variance of w that single precision carries, over the residual's largest squared term.

The rounding of the residual, about 1e-7, is then 1% of the noise.
"""
RESOLVED = 1e-4
"""A difference is trusted down to this share of its terms, which is about 1,000 roundings."""


@on_lanes.step
def lmmse(s: State, rules: Rules) -> Lanes:
    """Set the extrinsic messages for x and for w. Return where single precision sufficed."""
    x, w, basis, m, n = s.x, s.w, s.basis, s.w.size, s.x.size
    residual, tilt = n, n + 1  # the columns of the basis after A's

    # Whiten: A becomes sx A / sw, and the residual is divided by sw.
    for j in range(n):
        x.work[j], is_wide = sqrt(x.sent.var[j]), x.sent.var[j] > 1
        x.received.mean[j] = where(is_wide, 0.0, x.sent.mean[j])
        basis[tilt, m + j] = where(is_wide, x.sent.mean[j] * (1 / x.work[j]), 0.0)
    largest, least_var = full_like(s.gain[()], 1), w.sent.var[0]
    for i in range(m):
        w.work[i], is_wide = sqrt(w.sent.var[i]), w.sent.var[i] > 1
        w.received.mean[i] = where(is_wide, 0.0, w.sent.mean[i])
        fit, scale = full_like(s.y[i], 0), 1 / w.work[i]
        for j in range(n):
            fit = multiply_add(s.columns[j, i], x.received.mean[j], fit)
            basis[j, i] = s.columns[j, i] * (x.work[j] * scale)
        basis[residual, i] = (s.y[i] - fit - w.received.mean[i]) * scale
        basis[tilt, i] = where(is_wide, w.sent.mean[i] * -scale, 0.0)
        largest = maximum(largest, abs2(fit) + abs2(w.received.mean[i]))
        least_var = minimum(least_var, w.sent.var[i])
    is_carried = least_var > LEAST_VARIANCE * largest

    is_carried &= _orthogonalise(basis, s.leverages, s.pivots, m, n, rules.least_pivot)

    for j in range(n):
        # Row m + j has a 1 in its own column, whose part in 1 − leverage is taken without rounding.
        own_removed, others = s.pivots[1, j], s.leverages[m + j]
        is_carried &= own_removed - others >= RESOLVED * own_removed
        left, gain = s.pivots[0, j] + others, 1 / maximum(rules.least_share, own_removed - others)
        shift = multiply_add(basis[tilt, m + j], left, basis[residual, m + j])
        x.received.mean[j] -= shift * (x.work[j] * gain)
        x.received.var[j] = x.sent.var[j] * left * gain
    for i in range(m):
        left, removed = s.leverages[i], 1 - s.leverages[i]
        if any_lane(removed < RESOLVED):
            removed = where(removed < RESOLVED, _off_diagonal(s, i), removed)
        gain = 1 / maximum(rules.least_share, removed)
        shift = multiply_add(basis[tilt, i], left, basis[residual, i])
        w.received.mean[i] += shift * (w.work[i] * gain)
        w.received.var[i] = w.sent.var[i] * maximum(rules.least_to_w, left * gain)
    return is_carried


@on_lanes.step
def _orthogonalise(
    basis: LaneArray, leverages: LaneArray, pivots: LaneArray, m: int, n: int, least_pivot: float
) -> Lanes:
    """Orthogonalise n columns stacked on the identity, and return where that was accurate.

    Column n loses its own projection on their span, and that of column n + 1, which is left as it
    is. ``leverages`` gets each row's squared norm in the orthonormal basis, without the identity's
    own ones. ``pivots`` gets the share of each column's squared norm that is in its 1, and the
    share that is not.
    """
    zero = full_like(leverages[0], 0)
    is_accurate = zero == 0
    for i in range(m + n):
        leverages[i] = zero
    for k in range(n):
        pivots[0, k] = zero  # until its turn, the squared norm that the column has lost
    for k in range(n):
        length, square, tilt = m + k, zero, basis[n + 1, m + k]
        for i in range(length):
            square += abs2(basis[k, i])
            tilt = multiply_add(conj(basis[k, i]), basis[n + 1, i], tilt)
        scale = 1 / (1 + square)
        is_accurate &= pivots[0, k] * scale < 1 / least_pivot
        is_accurate &= abs2(tilt * sqrt(scale)) < 1 / LEAST_VARIANCE
        pivots[0, k], pivots[1, k] = scale, square * scale
        for i in range(length):
            leverages[i] = multiply_add(abs2(basis[k, i]), scale, leverages[i])
        for j in range(k + 1, n + 1):
            even = odd = full_like(tilt, 0)  # two sums, whose latencies overlap
            for i in range(1, length, 2):
                even = multiply_add(conj(basis[k, i - 1]), basis[j, i - 1], even)
                odd = multiply_add(conj(basis[k, i]), basis[j, i], odd)
            if length % 2:
                even = multiply_add(conj(basis[k, length - 1]), basis[j, length - 1], even)
            weight = (even + odd + tilt if j == n else even + odd) * -scale
            for i in range(length):
                basis[j, i] = multiply_add(weight, basis[k, i], basis[j, i])
            basis[j, length] = weight
            if j < n:
                pivots[0, j] = multiply_add(abs2(weight), 1 + square, pivots[0, j])
    return is_accurate


@on_lanes.step
def _off_diagonal(s: State, i: int) -> Lanes:
    """Return the squared norm of row i of the projection on the basis, without its diagonal entry.

    For a leverage h that is h (1 − h). So it gives 1 − h where h is too near 1 to be subtracted.
    """
    basis, m, n, total = s.basis, s.w.size, s.x.size, full_like(s.gain[()], 0)
    for k in range(n):
        s.row[k] = conj(basis[k, i]) * s.pivots[0, k]
    for other in range(m + n):
        entry = s.row[other - m] if other >= m else full_like(s.row[0], 0)
        for k in range(max(other - m + 1, 0), n):
            entry = multiply_add(s.row[k], basis[k, other], entry)
        if other != i:
            total += abs2(entry)
    return total
