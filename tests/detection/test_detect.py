"""``detect``: its conventions, its shapes, and its messages."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from links import assert_calibrated, bits_of, draw, enumerated_llr

from pipeline import detect
from pipeline.errors import InputError
from pipeline.priors import (
    PSK,
    QAM,
    Alphabet,
    Binary,
    Cauchy,
    Gaussian,
    Impulsive,
    SparseOutliers,
)

METHODS = ("lmmse", "noise_vamp", "entrywise_vamp", "search_vamp", "map")


def constellation(signal):
    return detect([[1.0]], [1.0], signal, Gaussian(), "lmmse").constellation


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_qam_has_the_labels_of_3gpp(width):
    def level(signs):
        """TS 38.211, 5.1: s0 (2^(k−1) − s1 (2^(k−2) − ...)), where s = 1 − 2 b."""
        return signs[0] * (2 ** (len(signs) - 1) - (level(signs[1:]) if len(signs) > 1 else 0))

    signs = 1 - 2 * (np.arange(4**width) >> np.arange(2 * width)[::-1, None] & 1)
    want = level(signs[0::2]) + 1j * level(signs[1::2])
    np.testing.assert_allclose(constellation(QAM(4**width)), want / np.std(want))


@pytest.mark.parametrize("signal", [QAM(64), PSK(8), PSK(2), Alphabet([-3, -1, 1, 3])], ids=repr)
def test_modulated_bits_are_detected(signal):
    bits = np.random.default_rng(0).integers(2, size=(5, 3, len(signal.symbols).bit_length() - 1))
    found = detect(np.eye(3), signal.modulate(bits), signal, Gaussian(1e-4), "lmmse")
    np.testing.assert_array_equal(found.bits, bits)
    with pytest.raises(InputError, match="only 0 and 1"):
        signal.modulate(2 * bits)


def test_psk_is_gray_labelled_from_the_angle_zero():
    assert constellation(PSK(2)).tolist() == [1, -1]
    steps = np.angle(constellation(PSK(8))) / (np.pi / 4) % 8
    np.testing.assert_allclose(steps, [0, 1, 3, 2, 7, 6, 4, 5])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("signal", [QAM(4), QAM(64), PSK(8), Binary(2.0)], ids=repr)
def test_every_method_is_exact_for_one_symbol_in_gaussian_noise(method, signal):
    noise = Gaussian(0.2)
    matrices, _, y = draw(3, 1, signal, noise, 30)
    found = detect(matrices, y, signal, noise, method)
    half = 1 if np.iscomplexobj(y) else 0.5
    want = enumerated_llr(matrices, y, found.constellation, lambda w: -half * abs(w) ** 2 / 0.2)
    share = 0.06 if method == "entrywise_vamp" else 2e-3  # it stops before annealing has ended
    np.testing.assert_allclose(found.llr, want, share, 3 * share)
    np.testing.assert_array_equal(found.bits, found.llr > 0)
    np.testing.assert_array_equal(bits_of(found.symbols, found.constellation), found.bits)


@pytest.mark.parametrize("method", METHODS)
def test_llrs_are_calibrated_at_a_low_snr(method):
    matrices, x, y = draw(16, 4, QAM(4), Gaussian(3.0), 1500)
    found = detect(matrices, y, QAM(4), Gaussian(3.0), method)
    assert_calibrated(found.llr, bits_of(x, found.constellation))


def test_leading_axes_broadcast():
    matrices, _, y = draw(4, 2, QAM(16), Gaussian(0.1), 6)
    found = detect(matrices[:2, None], y.reshape(2, 3, 4), QAM(16), Gaussian(0.1))
    assert found.llr.shape == found.bits.shape == (2, 3, 2, 4)
    assert (found.symbols.shape, found.converged.shape) == ((2, 3, 2), (2, 3))
    one = detect(matrices[1].tolist(), y[5].tolist(), QAM(16), Gaussian(0.1))
    assert one.symbols.shape == (2,)
    np.testing.assert_allclose(one.llr, found.llr[1, 2], 1e-5)


def test_a_long_stack_is_taken_in_pieces_and_left_unchanged():
    matrices, x, y = draw(3, 1, QAM(4), Gaussian(1e-4), 25_000)
    matrices.flags.writeable = y.flags.writeable = False
    found = detect(matrices, y.astype(np.complex64), QAM(4), Gaussian(1e-4))
    np.testing.assert_array_equal(found.symbols, x)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    method=st.sampled_from(METHODS),
    shape=st.sampled_from([(1, 1), (1, 3), (3, 3), (7, 4), (2, 7)]),
    snr_db=st.sampled_from([-60, 0, 40, 200]),
    scale=st.sampled_from([1e-20, 1, 1e20]),
    flaw=st.sampled_from(["none", "zero column", "equal columns", "zero A", "zero y", "outlier"]),
    kind=st.sampled_from([Gaussian, Impulsive]),
)
def test_llrs_are_finite_for_any_channel(method, shape, snr_db, scale, flaw, kind):
    signal, noise = QAM(4), kind(variance=scale**2 * 10 ** (-snr_db / 10))
    matrices, x, _ = draw(*shape, signal, noise, 4)
    matrices *= scale * (flaw != "zero A")
    matrices[..., 0] = {"zero column": 0, "equal columns": matrices[..., -1]}.get(
        flaw, matrices[..., 0]
    )
    y = (matrices @ x[..., None])[..., 0] * (flaw != "zero y")
    y[:, 0] += 1e8 * scale * (flaw == "outlier")
    found = detect(matrices, y, signal, noise, method)
    assert np.isfinite(found.llr).all()
    if flaw in ("zero column", "zero A") and snr_db < 200:
        assert np.abs(found.llr[:, 0]).max() < 0.2
    if flaw == "none" and snr_db >= 40 and shape[0] >= shape[1]:
        np.testing.assert_array_equal(found.symbols, x)


class NoDensity:
    def sample(self, rng, shape):
        return rng.standard_normal(shape)

    def denoise(self, r, var):
        return Gaussian().denoise(r, var)


GOOD = {"A": np.ones((5, 3, 2)), "y": np.ones((5, 3)), "signal": Binary(), "noise": Gaussian()}


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"A": np.ones(3)}, r"must be \(..., m, n\) and \(..., m\)"),
        ({"y": np.ones((5, 2))}, r"shape \(5, 3, 2\) and y \(5, 2\)"),
        ({"y": 1.0}, "must be"),
        ({"y": np.ones((5, 3, 1))}, "Drop the last axis of y"),
        ({"y": np.ones((4, 3))}, "do not broadcast"),
        ({"A": np.ones((0, 3, 2))}, "A is empty"),
        ({"y": [[1, 1, np.nan]] * 5}, r"y holds NaN or infinity, first at \[0, 2\]"),
        ({"y": np.ma.masked_equal([[1, 1, 0]] * 5, 0)}, "y holds NaN"),
        ({"A": np.full((3, 2), 1j * np.inf)}, "A holds NaN or infinity"),
        ({"y": "abc"}, "not numbers"),
        ({"signal": Alphabet([-1, 0, 1])}, "3 symbols have no bit labels, since 3 is not a power"),
        ({"signal": Alphabet([0, 1, 2j, 3 + 1j])}, "neither on a grid nor on a circle"),
        ({"signal": Gaussian()}, "detect decides symbols, but Gaussian has none"),
        ({"noise": 0.1}, "noise is not a prior"),
        ({"noise": SparseOutliers()}, "'search_vamp' cannot run. SparseOutliers has no density"),
        ({"noise": NoDensity(), "method": "map"}, "NoDensity has no log density"),
        ({"noise": Cauchy(), "method": "lmmse"}, "needs the variance"),
        ({"method": "mapp"}, "Did you mean 'map'"),
        ({"A": np.ones((3, 6)), "signal": QAM(16), "method": "map"}, r"16\^6 candidates"),
    ],
)
def test_bad_input_gets_one_message(changed, message):
    with pytest.raises(InputError, match=message):
        detect(**GOOD | changed)


def test_vamp_needs_no_density():
    found = detect(**GOOD | {"noise": NoDensity(), "method": "entrywise_vamp"})
    assert (found.symbols == 1).all()
