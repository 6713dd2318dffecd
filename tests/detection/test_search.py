"""VAMP with a search, against the MAP detector and against VAMP alone."""

import numpy as np
import pytest
from links import assert_calibrated, bits_of, draw, gmi
from support import sweep

from pipeline import detect
from pipeline.detection import search
from pipeline.priors import (
    PSK,
    QAM,
    Alphabet,
    Cauchy,
    ClassA,
    Gaussian,
    GaussianMixture,
    Impulsive,
    Laplace,
    Uniform,
)

PAM = Alphabet([-3, -1, 1, 3], [0.1, 0.4, 0.3, 0.2])


def llrs(m, n, signal, noise, count, *methods):
    matrices, x, y = draw(m, n, signal, noise, count)
    found = [detect(matrices, y, signal, noise, method) for method in methods]
    return bits_of(x, found[0].constellation), *(each.llr for each in found)


@pytest.mark.parametrize(
    ("m", "n", "signal", "noise"),
    [
        (4, 3, QAM(16), Gaussian(0.05)),
        (4, 3, QAM(16), Impulsive(variance=3)),
        (5, 4, PSK(8), ClassA(variance=4)),
        (3, 6, QAM(4), GaussianMixture([0.8, 0.2], [0.03, 0.1], [0, 2j])),
        (4, 3, QAM(16), Cauchy(0.1)),
        (6, 5, PAM, Laplace(0.4)),
        (6, 5, PAM, Uniform(-0.8, 0.8)),
        (3, 10, PSK(2), Gaussian(0.1, circular=True)),
    ],
    ids=repr,
)
def test_the_particle_filter_alone_is_close_to_map(m, n, signal, noise, monkeypatch):
    monkeypatch.setattr(search, "_DENSITIES_A_STEP", {True: 0, False: 0})
    bits, exact, found = llrs(m, n, signal, noise, 150, "map", "search_vamp")
    assert 0.4 < gmi(exact, bits) < 0.97
    slack = 2 if isinstance(noise, Uniform) else 1  # a mixture is a poor guide to sharp edges
    assert gmi(found, bits) > gmi(exact, bits) - 0.01 * slack
    assert np.abs(np.tanh(found / 2) - np.tanh(exact / 2)).mean() < 0.02 * slack


@pytest.mark.slow
@pytest.mark.parametrize(
    ("m", "order", "noise", "snr_db"),
    [
        *((8, 4, Gaussian, snr_db) for snr_db in (-4, 0, 5)),
        *((8, 4, Impulsive, snr_db) for snr_db in (-23, -19, -15)),
        *((4, 16, Gaussian, snr_db) for snr_db in (6, 12, 17)),
        *((4, 16, Impulsive, snr_db) for snr_db in (-13, -6, 2)),
    ],
)
def test_llrs_are_calibrated_and_carry_maps_information(m, order, noise, snr_db):
    noise = noise(variance=10 ** (-snr_db / 10))
    bits, exact, found = llrs(m, 4, QAM(order), noise, 1500, "map", "search_vamp")
    assert 0.3 < gmi(exact, bits) < 0.95
    assert gmi(found, bits) == pytest.approx(gmi(exact, bits), abs=0.004)
    assert_calibrated(found, bits)


def test_the_search_removes_vamps_shelf():
    bits, plain, found = llrs(
        8, 4, QAM(16), Impulsive(variance=0.25), 6000, "entrywise_vamp", "search_vamp"
    )
    wrong = [((llr > 0) != bits).any((1, 2)).sum() for llr in (plain, found)]
    assert wrong[0] >= 8 and wrong[1] <= 1


@pytest.mark.slow
def test_the_bit_error_rate_is_maps_on_the_shelf():
    points = ["snr_db=[-9,-3,3]", "until.errors=null", "trials=20"]
    results = sweep("experiment=ber", "solver=[entrywise_vamp,search_vamp,map]", *points)
    plain, found, exact = (results.ber.sum("trial") * 10_000 * 8).values.reshape(3, 3).T
    assert (found <= 1.1 * exact + 2).all() and (plain[1:] > 5 * (found[1:] + 1)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "snr_db", "draws", "most"),
    [(8, 25, 50_000, 0.2), (16, 20, 3000, 0.3), (32, 17, 300, 0.8)],
)
def test_square_channels_gain_under_gaussian_noise(size, snr_db, draws, most):
    link = (
        f"m={size} n={size} signal=qam16 noise=gaussian snr=nominal snr_db={snr_db} draws={draws}"
    )
    results = sweep(*link.split(), "trials=1", "solver=[entrywise_vamp,search_vamp]")
    plain, found = results.ser.values.ravel()
    assert found < most * plain and (size > 8 or found < 2.3e-4)


def test_an_answer_does_not_depend_on_its_neighbours():
    signal, noise = QAM(16), Impulsive(variance=2)
    matrices, _, y = draw(6, 5, signal, noise, 40)
    whole = detect(matrices, y, signal, noise).llr
    np.testing.assert_allclose(
        detect(matrices[::-3], y[::-3], signal, noise).llr, whole[::-3], 1e-6
    )


def test_a_problem_too_large_to_search_keeps_vamps_answer():
    _, plain, found = llrs(
        128, 64, QAM(16), Impulsive(variance=6), 2, "entrywise_vamp", "search_vamp"
    )
    assert np.abs(plain).min() < 5
    np.testing.assert_array_equal(found, plain)
