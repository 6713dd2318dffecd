"""Error rates against closed forms, dense formulas and exhaustive search."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from support import model_of, sweep

from pipeline.inference import annealing
from pipeline.priors import QAM, Alphabet
from pipeline.priors.symbols import Constellation
from pipeline.report.summary import summarise
from pipeline.simulation.model import Point
from pipeline.simulation.problems import ProblemSet, stacks_of
from pipeline.simulation.trial import run_cells
from pipeline.store.reader import find_stores, load
from pipeline.theory.detection import symbol_error_rate

NOMINAL = ["snr=nominal", "noise=gaussian", "rho=0"]
Q = stats.norm.sf


def closed_forms(signal, snr_db):
    """The symbol and bit error rates of Gray-labelled QAM under Gaussian noise alone."""
    snr = 10 ** (np.asarray(snr_db) / 10)
    if signal == "qpsk":
        return 1 - (1 - Q(snr**0.5)) ** 2, Q(snr**0.5)
    d = (snr / 5) ** 0.5
    return 1 - (1 - 1.5 * Q(d)) ** 2, (3 * Q(d) + 2 * Q(3 * d) - Q(5 * d)) / 4


def check_closed_forms(signal, snr_db, *settings):
    sweep(*NOMINAL, "matrix=dct", "m=64", "n=64", f"signal={signal}", f"snr_db={snr_db}", *settings)
    table = summarise([load(*find_stores(["run"]))]).table
    for rate, want in zip(("ser", "ber"), closed_forms(signal, table["snr_db"]), strict=True):
        print(table["solver"].values, rate, table[f"{rate}_mean"].values, want)
        assert (abs(table[f"{rate}_mean"] / want - 1) < 3.3 / np.sqrt(table["errors"])).all()
    np.testing.assert_allclose(table["ser_theory"], closed_forms(signal, table["snr_db"])[0], 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("signal", "snr_db"), [("qpsk", "[4,8,11]"), ("qam16", "[10,14,18]")])
def test_an_orthogonal_channel_gives_the_closed_forms(signal, snr_db):
    check_closed_forms(signal, snr_db, "solver=[noise_vamp,lmmse]", "draws=4000", "trials=1")


@pytest.mark.slow
@pytest.mark.parametrize(("signal", "snr_db"), [("qpsk", 13.8), ("qam16", 20.95)])
def test_the_closed_forms_hold_at_one_in_a_million(signal, snr_db):
    assert closed_forms(signal, snr_db)[0] < 1e-6
    until = ["draws=20000", "trials=200", "until.errors=25", "cluster=local"]
    check_closed_forms(signal, snr_db, "solver=noise_vamp", *until)


def test_one_antenna_fades_as_rayleigh_says():
    settings = [*NOMINAL, "m=1", "n=1", "signal=qpsk", "snr_db=10", "draws=50000", "trials=1"]
    results = sweep(*settings, "solver=[lmmse,noise_vamp,entrywise_vamp]")
    np.testing.assert_allclose(results.ber, (1 - (5 / 6) ** 0.5) / 2, rtol=0.04)


def drawn_cell(*settings):
    model = model_of(*NOMINAL, "trials=1", *settings)
    [blocks] = stacks_of(model, [0])
    drawn = ProblemSet(model, blocks)
    point = Point("gaussian", model.grid.snr_db[0], 0.0, "")
    y, truth = drawn.problem(point, np.arange(model.draws))
    return sweep(*NOMINAL, "trials=1", *settings).squeeze(), drawn.matrix.dense(), y, truth


@pytest.mark.parametrize(("m", "n", "draws"), [(6, 4, 300), (3, 4, 300), (150, 230, 1)])
def test_lmmse_is_the_textbook_detector(m, n, draws):
    settings = [f"m={m}", f"n={n}", "signal=qam16", "snr_db=12", "solver=lmmse", f"draws={draws}"]
    cell, a, y, truth = drawn_cell(*settings)
    weights = np.linalg.solve(a.conj().mT @ a + 10**-1.2 * np.eye(n), a.conj().mT)
    x = (weights @ y[..., None])[..., 0]
    unbiased, symbols = x / (weights @ a).diagonal(0, -2, -1), QAM(16).symbols
    assert cell.nmse == pytest.approx(
        np.mean(np.sum(abs(x - truth.x) ** 2, 1) / np.sum(abs(truth.x) ** 2, 1))
    )
    assert cell.ser == pytest.approx(
        np.mean(symbols[abs(unbiased[..., None] - symbols).argmin(-1)] != truth.x)
    )


@pytest.mark.slow
def test_the_entrywise_form_is_near_the_exhaustive_search_on_a_square_channel():
    settings = ["m=4", "n=4", "signal=qpsk", "snr_db=12", "solver=entrywise_vamp", "draws=9000"]
    cell, a, y, truth = drawn_cell(*settings)
    words = np.array(list(product(QAM(4).symbols, repeat=4)))
    best = words[(abs(y[..., None] - a @ words.T) ** 2).sum(1).argmin(1)]
    assert cell.ser < 1.6 * np.mean(best != truth.x)


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        "m=8 n=8 signal=qam16 snr_db=24 draws=4000",
        "m=8 n=4 signal=qpsk snr_db=0 noise=impulsive draws=20000",
    ],
)
def test_annealing_avoids_most_wrong_decisions(link):
    settings = [*NOMINAL, *link.split(), "solver=entrywise_vamp", "trials=1"]
    assert sweep(*settings).ser < sweep(*settings, "max_iter=49", "out=plain").ser / 3


@pytest.mark.slow
def test_theory_predicts_the_error_rate_of_a_large_system():
    settings = [*NOMINAL, "m=192", "n=128", "signal=qpsk", "snr_db=5", "draws=100", "trials=1"]
    results = sweep(*settings, "solver=[lmmse,noise_vamp]")
    np.testing.assert_allclose(results.ser.squeeze(), results.ser_theory.squeeze(), rtol=0.12)


@pytest.mark.parametrize("t", [0.5, 0.05, 0.008])
def test_the_predicted_rate_of_any_constellation_matches_craig(t):
    symbols = np.exp(2j * np.pi * np.arange(8) / 8)
    want = quad(
        lambda a: np.exp(-((np.sin(np.pi / 8) / np.sin(a)) ** 2) / t), 0, 7 * np.pi / 8, epsabs=0
    )
    got = symbol_error_rate(symbols, np.full(8, 1 / 8), t, True, lambda r: r)
    assert got == pytest.approx(want[0] / np.pi, rel=2e-3)


@pytest.mark.parametrize(
    "symbols",
    [QAM(4).symbols, QAM(64).symbols, np.arange(8.0), np.exp(2j * np.pi * np.arange(16) / 16)],
)
def test_neighbours_differ_in_one_bit(symbols):
    own = Constellation(symbols)
    gaps = abs(own.symbols[:, None] - own.symbols)
    first, second = np.nonzero(np.isclose(gaps, gaps[gaps > 0].min()))
    assert sorted(own.labels) == list(range(len(symbols)))
    assert (np.bitwise_count(own.labels[first] ^ own.labels[second]) == 1).all()


def test_a_tie_is_an_error_and_three_symbols_carry_no_bits():
    own = Constellation(Alphabet([-1, 1], rho=0.5).symbols)
    ser, ber = own.error_rates(np.array([[0.5, 0.49, -3, 0.51]]), np.array([[0.0, 0, -1, 0]]))
    assert ser == 0.5 and np.isnan(ber)


@pytest.mark.parametrize("threshold", [annealing._UNDECIDED_AFTER_IMPULSE, 0])
def test_annealing_does_not_end_on_a_swing_and_so_leaves_no_floor(monkeypatch, threshold):
    monkeypatch.setattr(
        annealing, "_UNDECIDED_AFTER_IMPULSE", threshold
    )  # 0 anneals after every impulse
    model = model_of("experiment=ber", "m=8", "n=4", "rho=0", "snr_db=30", "solver=entrywise_vamp")
    assert run_cells(model, np.array([69])).ser == 0  # one of its problems swings
