"""The linear step: ``EntrywiseStep.lmmse`` and ``condition``, by modified Gram-Schmidt.

That works on A itself, so it loses digits with A's condition number and not with its square. The
right-hand side is taken as one more column, which makes the least-squares solution backward stable
(Björck, 1967).
"""

from pipeline.kernel.compiling import on_lanes
from pipeline.kernel.lanes import (
    LaneArray,
    Lanes,
    abs2,
    conj,
    full_like,
    maximum,
    minimum,
    multiply_add,
    sqrt,
)
from pipeline.kernel.state import Rules, State

LEAST_VARIANCE = 1e-10
"""The least variance of w that single precision carries, over the residual's largest squared term.

The rounding of the residual, about 1e-7, is then 1% of the noise.
"""
RESOLVED = 1e-5
"""A difference is trusted down to this share of its terms, which is about 100 roundings."""


@on_lanes.step
def lmmse(s: State, rules: Rules) -> tuple[Lanes, Lanes]:
    """Set the extrinsic messages for x and for w.

    Returns the power of the product with A that was formed, and where single precision sufficed.
    """
    x, w, basis, m, n = s.x, s.w, s.basis, s.w.size, s.x.size

    # Whiten: the columns become sx A / sw, and the last one the residual over sw.
    for j in range(n):
        x.work[j] = sqrt(x.sent.var[j])
    power, largest, least_var = full_like(s.gain[()], 0), full_like(s.gain[()], 1), w.sent.var[0]
    for i in range(m):
        fit, scale = full_like(s.y[i], 0), 1 / sqrt(w.sent.var[i])
        for j in range(n):
            fit = multiply_add(s.columns[j, i], x.sent.mean[j], fit)
            basis[j, i] = s.columns[j, i] * (x.work[j] * scale)
        basis[n, i] = (s.y[i] - fit - w.sent.mean[i]) * scale
        power += abs2(fit) * (1 / m)
        largest = maximum(largest, abs2(fit) + abs2(w.sent.mean[i]))
        least_var = minimum(least_var, w.sent.var[i])
    is_carried = least_var > LEAST_VARIANCE * largest

    is_carried &= _orthogonalise(basis, s.leverages, s.pivots, m, n, rules.least_pivot)

    for j in range(n):
        # Row m + j has a 1 in its own column, whose part in 1 − leverage is taken without rounding.
        own_left, own_removed, others = s.pivots[0, j], s.pivots[1, j], s.leverages[m + j]
        is_carried &= own_removed - others >= RESOLVED * own_removed
        gain = 1 / maximum(rules.least_share, own_removed - others)
        x.received.mean[j] = x.sent.mean[j] - basis[n, m + j] * (x.work[j] * gain)
        x.received.var[j] = x.sent.var[j] * (own_left + others) * gain
    for i in range(m):
        # A row that A x can fit alone has a leverage that rounds to 1. Its message is then only
        # known to be far wider than the noise, and any such width gives the same answer.
        left, var = s.leverages[i], w.sent.var[i]
        gain = 1 / maximum(RESOLVED, 1 - left)
        w.received.mean[i] = multiply_add(basis[n, i], sqrt(var) * gain, w.sent.mean[i])
        w.received.var[i] = var * maximum(rules.least_to_w, left * gain)
    return power, is_carried


@on_lanes.step
def _orthogonalise(
    basis: LaneArray, leverages: LaneArray, pivots: LaneArray, m: int, n: int, least_pivot: float
) -> Lanes:
    """Orthogonalise n columns stacked on the identity, and take their span out of the last column.

    ``leverages`` gets each row's squared norm in the orthonormal basis, without the identity's own
    ones. ``pivots`` gets the share of each column's squared norm that is in its 1, and the share
    that is not. Returns where no column shrank by more than ``least_pivot``.
    """
    zero = full_like(leverages[0], 0)
    is_accurate = zero == 0
    for i in range(m + n):
        leverages[i] = zero
    for k in range(n):
        pivots[0, k] = zero  # until its turn, the squared norm that the column has lost
    for k in range(n):
        length, square = m + k, zero
        for i in range(length):
            square += abs2(basis[k, i])
        scale = 1 / (1 + square)
        is_accurate &= pivots[0, k] * scale < 1 / least_pivot
        pivots[0, k], pivots[1, k] = scale, square * scale
        for i in range(length):
            leverages[i] = multiply_add(abs2(basis[k, i]), scale, leverages[i])
        for j in range(k + 1, n + 1):
            even = odd = full_like(basis[k, 0], 0)  # two sums, whose latencies overlap
            for i in range(1, length, 2):
                even = multiply_add(conj(basis[k, i - 1]), basis[j, i - 1], even)
                odd = multiply_add(conj(basis[k, i]), basis[j, i], odd)
            if length % 2:
                even = multiply_add(conj(basis[k, length - 1]), basis[j, length - 1], even)
            weight = (even + odd) * -scale
            for i in range(length):
                basis[j, i] = multiply_add(weight, basis[k, i], basis[j, i])
            basis[j, length] = weight
            if j < n:
                pivots[0, j] = multiply_add(abs2(weight), 1 + square, pivots[0, j])
    return is_accurate
