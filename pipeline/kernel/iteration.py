"""One iteration of annealed entrywise VAMP on all lanes, each of which has its own count.

| Here            | In the NumPy loop                                   |
|-----------------|-----------------------------------------------------|
| `start`         | `VampIteration.__init__`                            |
| `iterate`       | `VampIteration.step`, within `Iteration._iterate`   |
| `_anneal`       | `AnnealedVampIteration.step`                        |
| `_has_converged`| `convergence.has_converged`                         |
| `_is_bounded`   | `Iteration._is_bounded`                             |
"""

import math

from pipeline.kernel.denoisers import denoise_w, denoise_x
from pipeline.kernel.lanes import (
    LaneArray,
    Lanes,
    abs2,
    any_lane,
    full_like,
    maximum,
    minimum,
    multiply_add,
    sqrt,
    where,
)
from pipeline.kernel.linear import lmmse
from pipeline.kernel.messages import damp, extrinsic
from pipeline.kernel.state import (
    CONVERGED,
    DIVERGED,
    HANDED_BACK,
    RUNNING,
    UNCONVERGED,
    Alphabet,
    Mixture,
    Rules,
    State,
)
from pipeline.kernel.styles import on_lanes

_LEAST_ERROR = 1e-25  # keeps the error of an estimate that is surely all zeros above 0


@on_lanes.step
def start(s: State, alphabet: Alphabet, mixture: Mixture, rules: Rules) -> None:
    """In the lanes with a new problem, start x from its prior, and w from what that leaves of y."""
    x, w, is_new, zero = s.x, s.w, s.iteration[()] == 0, full_like(s.gain[()], 0)
    for j in range(x.size):
        x.sent.mean[j] = where(is_new, alphabet.mean, x.sent.mean[j])
        x.sent.var[j] = where(is_new, 1.0, x.sent.var[j])
    for i in range(w.size):
        residual, row_gain = s.y[i], rules.least_row_gain * s.gain[()]
        for j in range(x.size):
            residual = multiply_add(s.columns[j, i], -alphabet.mean, residual)
            row_gain += abs2(s.columns[j, i])
        w.received.mean[i], w.received.var[i] = residual, row_gain
    denoise_w(s, mixture)
    extrinsic(w, zero + rules.variance_floor, zero, rules)
    for i in range(w.size):
        w.sent.mean[i] = where(is_new, w.new.mean[i], w.sent.mean[i])
        w.sent.var[i] = where(is_new, w.new.var[i], w.sent.var[i])
    s.is_hot[()] = where(is_new, rules.anneals, s.is_hot[()])


@on_lanes.step
def iterate(s: State, alphabet: Alphabet, mixture: Mixture, rules: Rules) -> None:
    """Do one iteration of Algorithm 1, and set each lane's outcome."""
    s.iteration[()] = iteration = s.iteration[()] + 1
    weight = full_like(iteration, rules.damping)
    if not rules.damping:
        slowing = sqrt(1 + abs2(iteration * (1 / rules.damping_iterations)))
        weight = maximum(rules.last_weight, rules.first_weight / slowing)
    cooling = where((s.is_hot[()] > 0) & (iteration > 1), rules.cooling, 0.0)
    floor = full_like(iteration, rules.variance_floor)

    # LMMSE estimation of x and w.
    is_carried = lmmse(s, rules)

    # Denoising x.
    denoise_x(s, alphabet)
    extrinsic(s.x, floor / s.gain[()], cooling, rules)
    damp(s.x, weight)

    # Denoising w.
    denoise_w(s, mixture)
    extrinsic(s.w, floor, cooling, rules)
    damp(s.w, weight)

    power, var, move = _summarise(s)
    is_last = iteration >= rules.max_iter
    has_converged = _has_converged(power, var, move, s.last_var[()], iteration, rules)
    outcome = where(has_converged, CONVERGED, where(is_last, UNCONVERGED, RUNNING))
    outcome = where(_is_bounded(s, is_last, rules), outcome, DIVERGED)
    s.outcome[()] = where(is_carried & (power + var < math.inf), outcome, HANDED_BACK)
    s.last_var[()] = var

    _anneal(s, move, alphabet, rules)


@on_lanes.step
def _summarise(s: State) -> tuple[Lanes, Lanes, Lanes]:
    """Return the estimate's power, its mean variance, and the power of its step. Remember it."""
    x = s.x
    power = var = move = full_like(s.gain[()], 0)
    for j in range(x.size):
        mean = x.posterior.mean[j]
        power += abs2(mean)
        var = multiply_add(x.posterior.alpha[j], x.received.var[j], var)
        move += abs2(mean - s.last_mean[j])
        s.last_mean[j] = mean
    return power * (1 / x.size), var * (1 / x.size), move * (1 / x.size)


@on_lanes.step
def _anneal(s: State, move: Lanes, alphabet: Alphabet, rules: Rules) -> None:
    """See which problems are still hot. Restart those after a first step, and move the rest on."""
    x, w, is_first = s.x, s.w, s.iteration[()] == 1
    ratio = full_like(move, 0)
    for j in range(x.size):
        ratio = maximum(ratio, x.posterior.alpha[j] * maximum(1.0, x.received.var[j]))
    has_impulse = ratio < 0
    for i in range(w.size):
        has_impulse |= w.new.var[i] > rules.impulse * w.sent.var[i]
    is_undecided = ratio > where(has_impulse, rules.undecided_after_impulse, rules.undecided)
    is_hot = (s.is_hot[()] > 0) & (is_undecided | (~is_first & (move > rules.moving)))
    s.is_hot[()], restarts = where(is_hot, 1.0, 0.0), is_hot & is_first
    for j in range(x.size):
        x.sent.mean[j] = where(restarts, alphabet.mean, x.new.mean[j])
        x.sent.var[j] = where(restarts, 1.0, x.new.var[j])
    for i in range(w.size):
        w.sent.mean[i] = where(restarts, w.sent.mean[i], w.new.mean[i])
        w.sent.var[i] = where(restarts, maximum(s.gain[()], w.sent.var[i]), w.new.var[i])


@on_lanes.step
def _has_converged(
    power: Lanes, var: Lanes, move: Lanes, last_var: Lanes, iteration: Lanes, rules: Rules
) -> Lanes:
    """Say where the step is below tol times the estimate's own error, and that error steady."""
    error = var + rules.exact * power + _LEAST_ERROR
    steps_to_go = iteration * (1 / rules.iterations_per_step_to_go)
    steps_to_go = minimum(rules.most_steps_to_go, maximum(1.0, steps_to_go))
    is_still = move * abs2(steps_to_go) < rules.tol * rules.tol * error
    is_steady = maximum(var - last_var, last_var - var) < math.sqrt(rules.tol) * error
    return is_still & is_steady & (iteration > 1)


@on_lanes.step
def _is_bounded(s: State, is_last: Lanes, rules: Rules) -> Lanes:
    """Say where the power of A x is within its limit, for the last message or else the estimate."""
    limit = where(is_last, rules.diverged_at_end, rules.diverged)
    size = _fit_power(s, s.x.sent.mean)
    is_bounded = size <= limit
    if any_lane(size > limit):
        is_bounded |= (size < rules.diverged**3) & (_fit_power(s, s.x.posterior.mean) < limit)
    return is_bounded


@on_lanes.step
def _fit_power(s: State, x: LaneArray) -> Lanes:
    """Return the power of A x."""
    power = full_like(s.gain[()], 0)
    for i in range(s.w.size):
        fit = full_like(s.y[i], 0)
        for j in range(s.x.size):
            fit = multiply_add(s.columns[j, i], x[j], fit)
        power += abs2(fit)
    return power * (1 / s.w.size)
