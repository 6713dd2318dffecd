"""The OFDM link: its operator, its linear step, its receivers, and the SNR over the background."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import model_of, sweep

from pipeline import draw_problem
from pipeline.arrays import standard_normal
from pipeline.errors import InputError
from pipeline.inference.linear.ofdm import OfdmStep
from pipeline.inference.messages import Gaussians
from pipeline.matrices import Ofdm
from pipeline.matrices.stack import Stack
from pipeline.simulation.problems import ProblemSet, stacks_of

QPSK = ["matrix=ofdm", "signal=qpsk", "snr=background", "trials=1"]
SIZES = [(8, 8), (9, 4), (12, 7), (3, 1)]


def rayleigh(snr_db):
    """QPSK's symbol and bit error rates under Rayleigh fading, at a tone's mean SNR."""
    mu = (1 + 2 * 10 ** (-np.asarray(snr_db) / 10)) ** -0.5
    return 0.75 - mu + mu * np.arctan(1 / mu) / np.pi, (1 - mu) / 2


def test_a_block_is_a_circular_convolution_with_null_tones_at_the_edges():
    matrix = draw_problem(
        [*QPSK[:3], "m=16", "n=16", "matrix.taps=3", "noise=gaussian", "snr_db=0"]
    ).A
    tones = np.fft.fftshift(np.fft.ifft(np.eye(16), norm="ortho"), 1)
    channel = matrix @ tones.conj().T
    np.testing.assert_allclose(channel, np.roll(channel, (1, 1), (0, 1)), atol=1e-12)
    assert np.flatnonzero(abs(channel[:, 0]) > 1e-9).tolist() == [0, 1, 2]
    narrow = Ofdm().draw(np.random.default_rng(0), 16, 10, True, False).dense()
    assert np.flatnonzero(abs(tones.conj().T @ narrow).sum(1) < 1e-9).tolist() == [
        0,
        1,
        2,
        13,
        14,
        15,
    ]


def test_the_ensemble_is_normalised():
    gains = Ofdm().draw_stack(np.random.default_rng(0), 4000, 32, 20, True).gain
    assert gains.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("m", "n"), SIZES)
def test_the_operator_is_its_array(m, n):
    rng = np.random.default_rng(0)
    fast = Ofdm(2).draw_stack(rng, 3, m, n, True)
    dense, (vx, vw) = Stack(fast.dense()), rng.uniform(0.1, 2, (2, 3, 1))
    x, u = standard_normal(rng, (3, n), True), standard_normal(rng, (3, m), True)
    calls = {"forward": [x], "adjoint": [u], "resolve": [u, vx, vw], "resolution": [vx, vw]}
    for name, arguments in calls.items():
        for found, want in zip(
            *(getattr(each, name)(*arguments) for each in (fast, dense)), strict=True
        ):
            np.testing.assert_allclose(found, want, atol=1e-10, err_msg=name)
    np.testing.assert_allclose(fast.gain, dense.gain)
    np.testing.assert_allclose(fast.one(1).dense(), dense.one(1).dense())


@pytest.mark.parametrize(("m", "n"), SIZES)
def test_the_fft_step_is_the_dense_one_with_the_same_variances(m, n):
    rng = np.random.default_rng(1)
    stack, y = Ofdm(2).draw_stack(rng, 2, m, n, True), standard_normal(rng, (2, m), True)
    x = Gaussians(standard_normal(rng, (2, n), True), 10 ** rng.uniform(-3, 1, (2, n)))
    w = Gaussians(standard_normal(rng, (2, m), True), rng.uniform(0.1, 1, (2, 1)))
    to_x, to_w, _ = OfdmStep(0.005).lmmse(stack, y, x, w)
    for k, matrix in enumerate(stack.dense()):
        both, mean = np.hstack([matrix, np.eye(m)]), np.append(x.mean[k], w.mean[k])
        var = np.append(x.var[k], np.full(m, w.var[k]))
        gain = var[:, None] * both.conj().T @ np.linalg.inv(both * var @ both.conj().T)
        posterior = mean + gain @ (y[k] - both @ mean), var * (1 - np.diag(gain @ both).real)
        want_var = 1 / (1 / posterior[1] - 1 / var)
        want_mean = want_var * (posterior[0] / posterior[1] - mean / var)
        np.testing.assert_allclose(np.append(to_x.mean[k], to_w.mean[k]), want_mean, 1e-7)
        np.testing.assert_allclose(np.append(to_x.var[k], np.full(m, to_w.var[k])), want_var, 1e-7)


@pytest.mark.slow
def test_gaussian_noise_gives_the_rates_of_rayleigh_fading():
    solvers = "solver=[lmmse,vamp,noise_vamp,blanking,clipping]"
    link = ["m=32", "n=20", "noise=gaussian", "snr_db=[0,10]", "draws=1500"]
    results = sweep(*QPSK, *link, solvers).squeeze()
    for name, want in zip(
        ("ser", "ber"), rayleigh(results.snr_db + 10 * np.log10(1.6)), strict=True
    ):
        np.testing.assert_allclose(results[name], np.tile(np.array(want)[:, None], 5), 0.07)


def loss_db(results, m, n):
    """Return how much more SNR each solver needs than a link with no impulses, as a table."""
    grid = np.arange(-10, 60, 0.01)
    needed = np.interp(-results.ser.values, -rayleigh(grid)[0], grid)
    return results.snr_db + 10 * np.log10(m / n) - results.ser.copy(data=needed)


@pytest.mark.slow
def test_vamp_removes_the_impulses_and_blanking_does_not():
    results = sweep("experiment=ofdm", "noise=mixture", "snr_db=15", "draws=250", "trials=1")
    loss = loss_db(results.squeeze(), 256, 176)
    assert (loss.sel(solver=["noise_vamp", "blind_vamp"]) < 1).all()
    assert 5 < loss.sel(solver="blanking") < loss.sel(solver="lmmse") - 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    ["", "m=64 n=52 noise=class_a draws=12000", "m=1024 n=1024 noise=impulsive draws=1000"],
)
def test_vamp_stays_near_the_curve_with_no_impulses(settings):
    given = {"noise": "mixture", "draws": 4000, "m": 256, "n": 176}
    given |= dict(each.split("=") for each in settings.split())
    points = ["solver=[noise_vamp,blind_vamp]", "snr_db=[10,22,35]", "trials=1"]
    results = sweep("experiment=ofdm", *(f"{key}={each}" for key, each in given.items()), *points)
    loss = loss_db(results.squeeze(), int(given["m"]), int(given["n"]))
    print(loss.values)
    assert (loss.max("snr_db") < [1.2 if settings else 1, 2]).all()


@pytest.mark.parametrize(("solver", "level"), [("blanking", 0), ("clipping", 1)])
def test_no_fixed_threshold_is_clearly_better(solver, level):
    link = [*QPSK[:3], "m=128", "n=128", "noise=impulsive", "snr_db=20", "draws=150"]
    found = sweep(*link, "trials=1", f"solver={solver}").ser.item()
    model = model_of(*link, "rho=0")
    drawn = ProblemSet(model, next(stacks_of(model, [0])))
    y, truth = drawn.problem(model.grid.locate(np.arange(1))[0], np.arange(150))
    rates = []
    for threshold in np.geomspace(0.3, 8, 25)[:, None, None] * drawn.matrix.gain**0.5:
        tones = drawn.matrix.adjoint(
            np.where(abs(y) > threshold, level * threshold * y / abs(y), y)
        )
        rates.append((np.abs(np.angle(tones / truth.x)) > np.pi / 4).mean())
    assert found < 1.04 * min(rates) < 0.8 * max(rates)


@pytest.mark.parametrize(
    "settings",
    [
        "solver=[entrywise_vamp,search_vamp,map,gamp,oracle] m=8 n=4 soft=true draws=5",
        "solver=[noise_vamp,blind_vamp,lmmse,blanking] m=8192 n=6000 signal=qam16 snr_db=25",
        "solver=[noise_vamp,blind_vamp,clipping] snr_db=inf history=true",
        "solver=[noise_vamp,blind_vamp,blanking] noise=cauchy snr=nominal snr_db=40 soft=true",
        "solver=[noise_vamp,blind_vamp] signal=bernoulli_gaussian rho=0.8 snr=realised",
        "solver=[blanking,clipping] matrix=gaussian signal=binary m=64 n=4 snr=realised snr_db=5",
    ],
)
def test_the_link_works_beside_other_features(settings):
    given = dict(
        each.split("=") for each in f"{' '.join(QPSK)} noise=impulsive snr_db=30 {settings}".split()
    )
    results = sweep(*map("=".join, given.items()))
    assert not (results.status == 3).any() and (results.nmse < 0.4).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("matrix=ofdm noise=gaussian", "n=40 must not exceed m=20"),
        ("matrix=ofdm n=8 matrix.taps=21", "longer than a block"),
        ("matrix=ofdm n=8 matrix.taps=0", "taps must be a whole number"),
        ("snr=background noise=laplace", "The noise laplace has no Gaussian background"),
        ("snr=background noise=sparse_outliers", "sparse_outliers has no Gaussian background"),
        ("snr=background noise=binary", "binary has no Gaussian background"),
    ],
)
def test_a_link_that_cannot_be_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        model_of(*settings.split())


def test_the_background_meets_the_snr():
    problem = draw_problem(
        ["m=20000", "n=1", "signal=qpsk", "noise=impulsive", "snr=background", "snr_db=20"]
    )
    median = np.quantile(abs(problem.w) ** 2, 0.45)  # of the 90% that have no impulse
    assert median == pytest.approx(stats.expon(scale=0.01).median(), rel=0.04)


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_the_background_only_shifts_the_axis_of_the_snr(cli):
    link = [
        "m=40",
        "n=80",
        "rho=0.9",
        "noise=impulsive",
        "trials=2",
        "solver=[vamp,noise_vamp,lmmse]",
    ]
    shifted = sweep(*link, "snr=background", "snr_db=30")
    plain = sweep(*link, "snr=nominal", f"snr_db={30 - 10 * np.log10(100.9)}", "out=plain")
    for name in ("nrmse", "nrmse_theory"):
        np.testing.assert_allclose(shifted[name], plain[name], 1e-4)
    assert cli("report", "run", "--x", "snr_db")[0] == 0
    assert "SNR over the background" in Path("run/report.html").read_text("utf-8")
