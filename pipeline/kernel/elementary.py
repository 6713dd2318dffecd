"""The exponential and the logarithm on lanes, to a few roundings of single precision."""

import math

from pipeline.kernel.lanes import Lanes, binary_exponent, maximum, multiply_add, power_of_two, where
from pipeline.kernel.styles import on_lanes

LEAST_EXPONENT = -80.0
"""Below this, ``exp`` gives 0. That drops terms under 2e-35, and keeps clear of subnormal ones."""

_LN2 = math.log(2)
_LN2_HIGH = 355 / 512  # ln 2 in so few bits that its product with an exponent is exact
_ROUNDER = 1.5 * 2**23  # adding this leaves single precision no bits for a fraction


@on_lanes.step
def exp(x: Lanes) -> Lanes:
    """Return eˣ for x up to 88, as 2ᵏ times a Taylor polynomial on |r| ≤ ln(2) / 2."""
    bounded = maximum(LEAST_EXPONENT, x)
    k = multiply_add(bounded, 1 / _LN2, _ROUNDER) - _ROUNDER
    r = multiply_add(k, _LN2_HIGH - _LN2, multiply_add(k, -_LN2_HIGH, bounded))
    series = multiply_add(r, 1 / 720, 1 / 120)
    for coefficient in (1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        series = multiply_add(series, r, coefficient)
    return where(x < LEAST_EXPONENT, 0.0, series * power_of_two(k))


@on_lanes.step
def log(x: Lanes) -> Lanes:
    """Return ln x for x from 1e-37 to 1e37, as k ln 2 plus the series of 2 artanh s."""
    k = binary_exponent(x * math.sqrt(2))
    fraction = x * power_of_two(-k)  # from √½ to √2
    s = (fraction - 1) / (fraction + 1)
    series = multiply_add(s * s, 2 / 9, 2 / 7)
    for coefficient in (2 / 5, 2 / 3, 2.0):
        series = multiply_add(series, s * s, coefficient)
    return multiply_add(k, _LN2, series * s)
