"""Arithmetic on lanes, against NumPy."""

import numpy as np

from pipeline.arrays import standard_normal
from pipeline.kernel.elementary import LEAST_EXPONENT, exp, log
from pipeline.kernel.lanes import WIDTH, LaneArray, abs2, conj, multiply_add, real, where
from pipeline.kernel.styles import on_lanes


@on_lanes.compiled
def exp_and_log(x, out, work):
    for row in range(len(x)):
        for lane in range(WIDTH):
            work[0, lane] = x[row, lane]
        work[1], work[2] = exp(work[0]), log(work[0])
        for lane in range(WIDTH):
            out[0, row, lane], out[1, row, lane] = work[1, lane], work[2, lane]


def apply_both(x):
    x = x.astype("f4").astype(float).reshape(-1, WIDTH)
    out = np.empty((2, *x.shape))
    exp_and_log(x, out, LaneArray(3))
    return x, *out


def test_exp_and_log_are_right_to_a_few_roundings():
    rng = np.random.default_rng(0)
    x, got, _ = apply_both(rng.uniform(LEAST_EXPONENT, 88, 2**16))
    np.testing.assert_allclose(got, np.exp(x), rtol=3e-7)
    for x in 10 ** rng.uniform(-37, 37, 2**16), rng.uniform(0.5, 2, 2**16):
        x, _, got = apply_both(x)
        np.testing.assert_allclose(got, np.log(x), rtol=4e-7)
    _, got, _ = apply_both(np.repeat([0, LEAST_EXPONENT - 0.01, -np.inf, np.nan], 4))
    np.testing.assert_array_equal(got[0, ::4], [1, 0, 0, np.nan])


@on_lanes.compiled
def formula(values, work):
    for k in range(3):
        for lane in range(WIDTH):
            work[1, k, lane] = values[k, lane]
    a, b, c = work[1, 0], work[1, 1], work[1, 2]
    work[0, 2] = where((real(a) > 0) & ~(real(b) > 0), 2 - a * b, multiply_add(conj(a), b, 1j))
    work[0, 2] += -c / abs2(a) + (3 + 4j) * real(b)
    for lane in range(WIDTH):
        values[0, lane] = work[0, 2, lane]


def test_complex_and_real_values_mix_as_in_numpy():
    values = standard_normal(np.random.default_rng(1), (3, WIDTH), True)
    a, b, c = values.copy()
    formula(values, LaneArray(2, 3, is_complex=True))
    want = np.where((a.real > 0) & (b.real <= 0), 2 - a * b, a.conj() * b + 1j)
    np.testing.assert_allclose(values[0], want - c / abs(a) ** 2 + (3 + 4j) * b.real, rtol=1e-5)
