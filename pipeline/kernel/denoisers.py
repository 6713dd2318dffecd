"""The posteriors of x under an alphabet, and of w under a Gaussian mixture."""

from pipeline.arrays import Array
from pipeline.kernel.elementary import exp, log
from pipeline.kernel.lanes import (
    Lanes,
    abs2,
    conj,
    from_parts,
    full_like,
    imag,
    maximum,
    multiply_add,
    real,
    where,
)
from pipeline.kernel.state import Alphabet, Mixture, State
from pipeline.kernel.styles import on_lanes


@on_lanes.step
def denoise_x(s: State, alphabet: Alphabet) -> None:
    """Set the posterior of x. The parts of a square constellation are denoised apart."""
    x, levels, log_weights = s.x, alphabet.levels, alphabet.log_weights
    for j in range(x.size):
        r, precision = x.received.mean[j], 1 / x.received.var[j]
        sharpness = s.half * precision
        if len(levels):
            row, real_point, real_offset, real_var = _discrete(
                real(r), sharpness, levels, log_weights
            )
            column, imag_point, imag_offset, imag_var = _discrete(
                imag(r), sharpness, levels, log_weights
            )
            nearest, var = row * len(levels) + column, real_var + imag_var
            point = from_parts(r, real_point, imag_point)
            offset = from_parts(r, real_offset, imag_offset)
        else:
            nearest, point, offset, var = _discrete(r, sharpness, alphabet.points, log_weights)
        s.nearest[j], s.offset[j] = nearest, offset
        x.posterior.mean[j], x.posterior.slope[j] = point + offset, (point - r + offset) * precision
        x.posterior.alpha[j], x.posterior.removed[j] = var * precision, 1 - var * precision


@on_lanes.step
def _discrete(
    r: Lanes, sharpness: Lanes, points: Array, log_weights: Array
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the likeliest point's number and value, and the posterior's offset and variance.

    The likelihood is exp(−sharpness |r − point|²). All is measured from the likeliest point, so
    that neither a far r nor a variance far below rounding loses digits.
    """
    zero = full_like(sharpness, 0)
    nearest, point, log_weight = zero, full_like(r, points[0]), zero + log_weights[0]
    for k in range(1, len(points)):
        gap = points[k] - point
        is_better = (
            real(conj(gap) * (2 * (r - point) - gap)) * sharpness > log_weight - log_weights[k]
        )
        nearest, point = where(is_better, k, nearest), where(is_better, points[k], point)
        log_weight = where(is_better, log_weights[k], log_weight)
    total, offset, square, away = zero, full_like(r, 0), zero, 2 * (r - point)
    for k in range(len(points)):
        gap = points[k] - point
        share = exp(real(conj(gap) * (away - gap)) * sharpness + (log_weights[k] - log_weight))
        total += share
        offset, square = multiply_add(gap, share, offset), multiply_add(abs2(gap), share, square)
    scale = 1 / total
    offset *= scale
    return nearest, point, offset, square * scale - abs2(offset)


@on_lanes.step
def denoise_w(s: State, mixture: Mixture) -> None:
    """Set the posterior of w.

    With d = 1 / (variance + t) and z = d (mean − r) for each Gaussian, the posterior's slope is
    E z, its alpha is E[variance d] + t var(z), and 1 − alpha is t (E d − var(z)).
    """
    w, count, scale = s.w, len(mixture.variances), s.noise_scale[()]
    power, zero = scale * scale, full_like(scale, 0)
    for i in range(w.size):
        r, t = w.received.mean[i], w.received.var[i]
        largest = zero
        for k in range(count):
            gap = scale * mixture.means[k] - r
            s.shares[1, k] = d = 1 / multiply_add(power, mixture.variances[k], t)
            s.scores[k] = gap * d
            if count > 1:
                logit = multiply_add(log(d) - abs2(gap) * d, s.half, mixture.log_weights[k])
                s.shares[0, k], largest = logit, maximum(largest, logit) if k else logit
        slope, precision, spread = s.scores[0], s.shares[1, 0], zero
        kept = precision * mixture.variances[0]
        if count > 1:
            total, slope, precision, kept = zero, full_like(r, 0), zero, zero
            for k in range(count):
                s.shares[0, k] = exp(s.shares[0, k] - largest)
                total += s.shares[0, k]
            inverse = 1 / total
            for k in range(count):
                s.shares[0, k] = share = s.shares[0, k] * inverse
                slope = multiply_add(s.scores[k], share, slope)
                precision = multiply_add(s.shares[1, k], share, precision)
                kept = multiply_add(s.shares[1, k] * mixture.variances[k], share, kept)
            for k in range(count):
                spread = multiply_add(abs2(s.scores[k] - slope), s.shares[0, k], spread)
        w.posterior.mean[i], w.posterior.slope[i] = multiply_add(slope, t, r), slope
        w.posterior.alpha[i] = multiply_add(t, spread, kept * power)
        w.posterior.removed[i] = t * (precision - spread)
