"""A program written against release 5526ded, with each public name, key and flag that it added.

It must keep passing as it stands. Give a later release a file of its own. The stores of this one
are in test_5526ded_stores.py.
"""

import hashlib
import json
import re
import sys
import tarfile
from functools import reduce
from itertools import product
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import special, stats
from scipy.io import wavfile
from scipy.sparse.linalg import LinearOperator

import pipeline
from pipeline import matrices, priors, sensors, solvers
from pipeline.sklearn import VampRegressor

RNG = np.random.default_rng(0)
A, X = RNG.standard_normal((60, 4)), np.array([2.0, -1.0, 0.0, 0.0])
Y = A @ X + 0.01 * RNG.standard_normal(60)
CHANNELS = RNG.standard_normal((20, 6, 2, 2)) @ [1, 1j]
BITS = RNG.integers(2, size=(20, 2, 2))
SENT = (1 - 2 * BITS) @ [1, 1j] / 2**0.5
CLEAN, WHITE = (CHANNELS @ SENT[..., None])[..., 0], RNG.standard_normal((20, 6, 2)) @ [1, 1j]
BURSTS = np.where(np.arange(1000) % 100 < 20, 30, 1) * RNG.standard_normal(1000)
METHODS = ["search_vamp", "map", "entrywise_vamp", "noise_vamp", "lmmse"]


def run(overrides):
    return pipeline.run(["cluster=inline", "out=run", *overrides.split()])


def draw(overrides, **cell):
    return pipeline.draw_problem(overrides.split(), **cell)


def settings_of(results):
    return json.loads(results.attrs["settings"])


def means(variable):
    """Return each solver's mean of a variable."""
    return variable.to_series().groupby("solver").mean()


def exact_llrs(log_likelihood):
    """Return the LLRs of two QPSK symbols on each of CHANNELS, by summing over all 16 pairs."""
    bits = np.array(list(product([0, 1], repeat=4)))
    candidates = (1 - 2 * bits.reshape(16, 2, 2)) @ [1, 1j] / 2**0.5
    each = np.array([log_likelihood(CHANNELS @ x).sum(-1) for x in candidates])
    llrs = [special.logsumexp(each[b == 1], 0) - special.logsumexp(each[b == 0], 0) for b in bits.T]
    return np.transpose(llrs).reshape(BITS.shape)


# Priors and matrices.


def test_psk_and_the_labels_of_bits():
    psk = priors.PSK(order=4, rho=0.5, circular=False)
    assert psk == priors.PSK(4, 0.5) and (psk.order, psk.rho, priors.PSK().order) == (4, 0.5, 8)
    assert [psk.moments().mean, psk.moments().variance] == pytest.approx([0, 0.5])
    assert psk.non_zero() == priors.PSK(4) and len(psk.symbols) == 5
    values = psk.sample(rng=np.random.default_rng(0), shape=(20,))
    np.testing.assert_allclose(psk.denoise(r=values + 0.1, var=1e-3)[0], values, atol=1e-9)

    gray = [[0, 0], [0, 1], [1, 1], [1, 0]]
    assert priors.PSK(4).modulate(bits=gray) == pytest.approx([1, 1j, -1, -1j])
    assert priors.PSK(2).modulate([[0], [1]]) == pytest.approx([1, -1])
    assert priors.Alphabet([-3, -1, 1, 3]).modulate(gray) == pytest.approx([1, 3, -3, -1])
    bits = np.array(list(product([0, 1], repeat=4)))
    signs = 1 - 2 * bits  # as in 3GPP TS 38.211, section 5.1.4
    want = (signs[:, :2] * (2 - signs[:, 2:])) @ [1, 1j] / 10**0.5
    assert priors.QAM(16).modulate(bits) == pytest.approx(want)


def test_the_density_of_each_noise():
    w = np.array([[-0.5, 0.0, 2.0]])

    def mixture(weights, variances):
        return np.log(stats.norm.pdf(w[..., None], scale=np.sqrt(variances)) @ weights)

    sources = np.arange(30)
    for prior, want in [
        (priors.AlphaStable(2), stats.norm.logpdf(w, scale=2**0.5)),
        (priors.AlphaStable(1), stats.cauchy.logpdf(w)),
        (priors.Cauchy(2), stats.cauchy.logpdf(w, scale=2)),
        (priors.ClassA(1, 1), mixture(stats.poisson.pmf(sources, 1), (sources + 1) / 2)),
        (priors.Gaussian(4), stats.norm.logpdf(w, scale=2)),
        (priors.GaussianMixture([0.8, 0.2], [1, 9]), mixture([0.8, 0.2], [1, 9])),
        (priors.Impulsive(0.1, 10, 1.9), mixture([0.9, 0.1], [1, 10])),
        (priors.Laplace(2, 1), stats.laplace.logpdf(w, 1, 2)),
        (priors.ScipyPrior(stats.logistic()), stats.logistic.logpdf(w)),
        (priors.StudentT(3, 2), stats.t.logpdf(w, 3, scale=2)),
        (priors.Uniform(-1, 3), np.full(w.shape, -np.log(4))),
    ]:
        np.testing.assert_allclose(prior.logpdf(w=w), want, atol=1e-3, err_msg=repr(prior))
    circular = priors.Gaussian(2, circular=True)
    np.testing.assert_allclose(circular.logpdf(1j * w), -np.log(2 * np.pi) - w**2 / 2)


def test_a_markov_mixture():
    parts = (0.75, 0.25), (1, 9), 0.8, (0, 100)
    chain = priors.MarkovMixture(
        weights=parts[0], variances=parts[1], memory=0.8, means=parts[3], circular=False
    )
    assert chain == priors.MarkovMixture(*parts)
    assert (tuple(chain.weights), tuple(chain.variances), chain.memory, tuple(chain.means)) == parts
    assert priors.MarkovMixture() == priors.MarkovMixture((0.7, 0.3), (1, 100), 0.95)
    assert priors.MarkovMixture().as_complex() == priors.MarkovMixture(circular=True)
    assert chain.marginal_prior() == priors.GaussianMixture(parts[0], parts[1], parts[3])
    assert [chain.moments().mean, chain.moments().variance] == pytest.approx([25, 1878])

    states = chain.sample(rng=np.random.default_rng(0), shape=(20_000,)) > 50
    assert np.corrcoef(states[1:], states[:-1])[0, 1] == pytest.approx(0.8, abs=0.03)

    # Between two neighbours of one state, an entry has that state's gain, s / (s + 1).
    lasting = priors.MarkovMixture([0.5, 0.5], [1, 99], 0.999)
    mean, _ = lasting.denoise(r=np.array([[0, 0, 0, 2, 0, 0, 0], [0, 0, 50, 2, 50, 0, 0]]), var=1.0)
    assert mean[:, 3] == pytest.approx([1, 1.98], abs=0.01)


def test_memory_is_fitted_to_a_recording():
    np.save("w.npy", BURSTS)
    fitted = priors.fit_mixture(samples=BURSTS, max_components=2, memory=True)
    assert isinstance(fitted, priors.MarkovMixture) and 0.85 < fitted.memory < 0.99
    assert sorted(fitted.variances) == pytest.approx([1, 900], rel=0.3)
    assert priors.fit_mixture(BURSTS, 1, False).moments().variance == pytest.approx(
        BURSTS.var(), 1e-2
    )

    r = np.array([[0, 0, 2, 0, 0], [60, -60, 2, 60, -60]])
    recording = priors.Recording("w.npy", 2, None, None, None, True)
    assert recording.denoise(r, 1.0)[0][:, 2] == pytest.approx([1, 2], abs=0.15)
    assert recording.marginal_prior().moments().variance == pytest.approx(BURSTS.var(), rel=0.1)
    white = priors.Recording("w.npy", max_components=1, memory=False)
    want = stats.norm.logpdf(r, BURSTS.mean(), BURSTS.std())
    np.testing.assert_allclose(white.logpdf(r), want, rtol=1e-2)


def test_the_formats_of_a_recording():
    whole = np.random.default_rng(0).integers(-128, 128, (64, 2))
    pairs = whole / 128
    wavfile.write("w.wav", 8000, (256 * whole).astype(np.int16))
    pd.DataFrame({"t": np.arange(64) / 7, "Q": pairs[:, 1], "I": pairs[:, 0]}).to_csv("w.csv")
    raw = dict.fromkeys(["cf32", "fc32", "cfile", "c64", "sigmf-data"], pairs.astype("<f4"))
    raw |= {"cf64": pairs.astype("<f8"), "cs16": (256 * whole).astype("<i2")}
    raw |= {"cs8": whole.astype("i1"), "cu8": (whole + 128).astype("u1")}
    for extension, values in raw.items():
        values.tofile(f"w.{extension}")
    checksum = hashlib.sha512(Path("w.sigmf-data").read_bytes()).hexdigest()
    header = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:sha512": checksum}
    meta = {"global": header, "captures": [{"core:sample_start": 0}], "annotations": []}
    Path("w.sigmf-meta").write_text(json.dumps(meta))
    with tarfile.open("w.sigmf", "w") as archive:
        for name in ("w.sigmf-meta", "w.sigmf-data"):
            archive.add(name, f"w/{name}")

    def samples(path):
        return priors.Recording(path, max_components=1).sample(np.random.default_rng(0), 64)

    for extension in ["wav", "csv", "sigmf-meta", "sigmf", *raw]:
        step = 1 / 128 if extension == "cu8" else 1e-9  # unsigned bytes have no exact zero
        np.testing.assert_allclose(samples(f"w.{extension}"), pairs @ [1, 1j], 0, step, extension)
    np.testing.assert_allclose(samples("w.wav:2"), pairs[:, 1])


def test_the_ofdm_ensemble():
    ofdm = matrices.Ofdm(taps=3)
    assert isinstance(ofdm, matrices.Ensemble) and ofdm == matrices.Ofdm(3)
    assert (matrices.Ofdm().taps, ofdm.shared, ofdm.independent) == (5, True, False)
    drawn = ofdm.draw(rng=np.random.default_rng(0), m=8, n=6, is_complex=True, mixed=False)
    np.testing.assert_allclose(drawn.forward(np.eye(6)), drawn.dense().T, atol=1e-12)
    on_tones = abs(np.fft.fft(drawn.dense(), axis=0)) > 1e-9
    np.testing.assert_array_equal(on_tones, np.eye(8)[:, [5, 6, 7, 0, 1, 2]])
    with pytest.raises(ValueError, match="must not exceed"):
        ofdm.check(m=6, n=8)


# Sensors.


def test_the_built_in_sensors():
    clip, inf = sensors.Clip(low=-1, high=2), np.inf
    assert clip == sensors.Clip(-1, 2) and (clip.low, clip.high) == (-1, 2)
    assert clip.measure(u=[-3, 0.5, 3]).tolist() == [-1, 0.5, 2]
    np.testing.assert_array_equal(clip.interval(y=[-1, 0.5, 2]), [[-inf, 0.5, 2], [-1, 0.5, inf]])
    assert sensors.Clip(high=2).measure([-9, 9]).tolist() == [-9, 2]

    cells = sensors.Quantiser(edges=[-1, 0, 1])
    assert cells == sensors.Quantiser([-1, 0, 1]) and list(cells.edges) == [-1, 0, 1]
    assert cells.measure(u=[-7, 0, 0.2]).tolist() == [-1.5, 0.5, 0.5]
    np.testing.assert_array_equal(cells.interval(y=[-7, 0, 1]), [[-inf, 0, 1], [-1, 1, inf]])


def test_solve_behind_a_sensor():
    sensor = sensors.Clip(low=0)
    given = {"signal": priors.Gaussian(4), "noise": priors.Gaussian(1e-4), "sensor": sensor}
    got = pipeline.solve(A, sensor.measure(Y), **given)
    np.testing.assert_allclose(got.x, X, atol=0.02)
    np.testing.assert_allclose(A @ got.x + got.w, Y, atol=0.05)
    with pytest.raises(ValueError):
        pipeline.solve(A, Y, **given)


@pytest.mark.slow
def test_signs_alone_give_the_direction_of_x():
    with pytest.warns(solvers.DataWarning):
        got = pipeline.solve(A, np.sign(Y), sensor=sensors.Quantiser([0]))
    assert np.linalg.norm(got.x) == pytest.approx(1) and got.x @ X / 5**0.5 > 0.98


def test_a_sensor_of_ones_own():
    class Dithered(sensors.Sensor):
        """Rounds down to a grid that each row shifts by an amount of its own."""

        shifts = np.linspace(0, 0.5, 60)

        def measure(self, u):
            return np.floor(2 * (u - self.shifts)) / 2 + self.shifts

        def interval(self, y):
            return y, y + 0.5

    given = {"signal": priors.Gaussian(4), "noise": priors.Gaussian(1e-4), "sensor": Dithered()}
    np.testing.assert_allclose(pipeline.solve(A, Dithered().measure(Y), **given).x, X, atol=0.05)


@pytest.mark.slow
def test_theory_behind_a_sensor():
    signs, unit = sensors.Quantiser([0]), priors.Gaussian()
    # From few signs, each removes the share 2/π of what an exact measurement would.
    few = pipeline.state_evolution(unit, priors.Gaussian(1e-9), 0.01, sensor=signs)
    assert 1 - few.nmse == pytest.approx(0.01 * 2 / np.pi, rel=0.02)
    assert pipeline.recovery_threshold(signal=unit, sensor=signs) == np.inf
    # This is the known threshold of message passing for the binary perceptron.
    assert pipeline.recovery_threshold(priors.Binary(), sensor=signs) == pytest.approx(1.49, 1e-2)


# detect.


@pytest.mark.parametrize("method", METHODS)
def test_each_method_detects_the_symbols_that_were_sent(method):
    got = pipeline.detect(
        A=CHANNELS,
        y=CLEAN + 0.05 * WHITE,
        signal=priors.QAM(4),
        noise=priors.Gaussian(0.005),
        method=method,
        sensor=None,
    )
    assert isinstance(got, solvers.Detection)
    np.testing.assert_allclose(got.symbols, SENT)
    np.testing.assert_array_equal(got.bits, BITS)
    np.testing.assert_array_equal(got.llr > 0, BITS)
    assert np.isfinite(got.llr).all() and got.converged.shape == (20,) and got.converged.all()
    assert got.constellation * 2**0.5 == pytest.approx([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])


def test_llrs_are_those_of_the_posterior():
    y, noise = CLEAN + 2 * WHITE, priors.Gaussian(8)
    want = exact_llrs(lambda clean: -(abs(y - clean) ** 2) / 8)
    exact = solvers.detect(CHANNELS, y, priors.QAM(4), noise, "map")
    np.testing.assert_allclose(exact.llr, want, atol=1e-3)
    by_default = pipeline.detect(CHANNELS, y, priors.QAM(4), noise)
    np.testing.assert_allclose(special.expit(by_default.llr), special.expit(want), atol=0.05)


def test_one_channel_serves_many_vectors():
    y = SENT @ CHANNELS[0].T
    got = pipeline.detect(CHANNELS[0], y, priors.QAM(4), priors.Gaussian(0.01), "lmmse")
    np.testing.assert_array_equal(got.bits, BITS)


def test_detect_behind_a_sensor():
    u, signs = CLEAN + 0.5 * WHITE, sensors.Quantiser([0])
    y = np.sign(u.real) + 1j * np.sign(u.imag)

    def log_likelihood(clean):
        return special.log_ndtr(2 * y.real * clean.real) + special.log_ndtr(2 * y.imag * clean.imag)

    for method in METHODS:
        got = pipeline.detect(
            CHANNELS, y, priors.QAM(4), priors.Gaussian(0.5), method, sensor=signs
        )
        assert (got.bits != BITS).mean() < 0.1, method
        if method == "map":
            want = special.expit(exact_llrs(log_likelihood))
            np.testing.assert_allclose(special.expit(got.llr), want, atol=1e-4)


@pytest.mark.slow
def test_the_density_of_ones_own_noise_serves_the_detectors():
    class Normal:
        def sample(self, rng, shape):
            return rng.standard_normal(shape) * 2 + 2j * rng.standard_normal(shape)

        def denoise(self, r, var):
            return 8 * r / (8 + var), np.broadcast_to(8 * var / (8 + var), r.shape)

        def logpdf(self, w):
            return -(abs(w) ** 2) / 8 - np.log(8 * np.pi)

    y = CLEAN + 2 * WHITE
    want = special.expit(exact_llrs(lambda clean: Normal().logpdf(y - clean)))
    for method, tolerance in (("map", 1e-4), ("search_vamp", 0.05)):
        got = pipeline.detect(CHANNELS, y, priors.QAM(4), Normal(), method)
        np.testing.assert_allclose(special.expit(got.llr), want, atol=tolerance)


def test_a_detection_can_be_built():
    fields = {"symbols": SENT, "bits": BITS, "llr": 2.0 * BITS - 1, "converged": np.ones(20, bool)}
    fields["constellation"] = np.unique(SENT)
    by_position, by_name = solvers.Detection(*fields.values()), solvers.Detection(**fields)
    for name, value in fields.items():
        assert getattr(by_position, name) is getattr(by_name, name) is value


# solve and the regressor.


def test_an_intercept_and_the_record_of_the_choice():
    got = pipeline.solve(A, Y + 5 + 9 * (np.arange(60) == 7), intercept=True)
    np.testing.assert_allclose(got.x, [*X, 5], atol=0.01)
    (chosen,) = [each for each in got.candidates if each.chosen]
    assert chosen.converged and chosen.iterations == got.iterations
    assert chosen.nonzeros in (2, None) and chosen.outliers == (got.outlier > 0.5).sum() >= 1
    assert 50 < chosen.rows <= 60
    assert chosen.score / chosen.rows == pytest.approx(-stats.norm(0, 0.01).entropy(), abs=0.5)
    assert chosen.description in got.summary() and "intercept" in got.summary()
    for each in got.candidates:
        assert each.outcome and each.description
        assert each.form in (("scalar", "entrywise") if each.method == "vamp" else (None,))

    fields = X, X**2, Y, True, 3, "scalar", priors.Binary(), priors.Laplace(), X != 0, Y > 9
    assert solvers.Estimate(*fields, got.candidates).candidates is got.candidates
    assert solvers.Estimate(*fields, candidates=got.candidates).candidates is got.candidates


def test_what_the_data_cannot_decide_is_a_data_warning():
    assert issubclass(solvers.DataWarning, UserWarning)
    with pytest.warns(solvers.DataWarning, match="square"):
        pipeline.solve([[1, 2], [3, 1]], [1, 2])


@pytest.mark.slow
def test_bursty_noise_is_learned(cli):
    a = np.random.default_rng(1).standard_normal((300, 4))
    y = a @ X + 0.01 * BURSTS[:300]
    got, model = pipeline.solve(a, y, noise="bursty"), VampRegressor(noise="bursty").fit(a, y)
    for x, noise in ((got.x, got.noise), (model.coef_, model.noise_)):
        np.testing.assert_allclose(x, X, atol=0.005)
        assert isinstance(noise, priors.MarkovMixture) and noise.memory > 0.7

    np.savez("data.npz", A=a, y=y)
    for noise in ("bursty", "MarkovMixture([0.8, 0.2], [1e-4, 0.09], memory=0.95)"):
        assert cli("solve", "data.npz", "--noise", noise, "--out", "x.npy", "--force")[0] == 0
        np.testing.assert_allclose(np.load("x.npy"), X, atol=0.005)


def test_a_prior_of_ones_own_that_couples_its_entries():
    lengths = set()

    class Offset:
        """White noise of variance 1e-4, plus one offset of variance 1 in all of a vector."""

        def sample(self, rng, shape):
            white = 0.01 * rng.standard_normal(shape)
            return white + rng.standard_normal((*white.shape[:-1], 1))

        def denoise(self, r, var):
            lengths.add(r.shape[-1])
            weights = np.broadcast_to(1 / (var + 1e-4), r.shape)
            spread = 1 / (1 + weights.sum(-1, keepdims=True))
            offset, gain = spread * (weights * r).sum(-1, keepdims=True), 1e-4 * weights
            return offset + gain * (r - offset), gain * var + (1 - gain) ** 2 * spread

        def marginal_prior(self):
            return priors.Gaussian(1 + 1e-4)

    y, given = np.r_[np.nan, Y[1:] + 1.5], {"signal": priors.Gaussian(4), "noise": Offset()}
    got = pipeline.solve(A, y, weights=np.isfinite(y), **given)
    np.testing.assert_allclose(got.x, X, atol=0.02)
    assert 60 in lengths and 59 not in lengths


def test_an_operator_that_is_linear_only_over_the_reals():
    a = CHANNELS.reshape(60, 4)
    real_part = LinearOperator(
        a.shape, lambda x: (a @ x).real, lambda u: a.conj().T @ u.real, dtype=complex
    )
    x = np.array([1 + 2j, -1j, 0.5, -2 + 1j])
    got = pipeline.solve(real_part, (a @ x).real + Y - A @ X, noise=priors.Gaussian(1e-4))
    np.testing.assert_allclose(got.x, x, atol=0.02)


@pytest.mark.slow
def test_the_regressor_behind_a_sensor():
    model = VampRegressor(sensor=sensors.Clip(low=0)).fit(A, np.maximum(Y + 1, 0))
    np.testing.assert_allclose([model.intercept_, *model.coef_], [1, *X], atol=0.02)
    np.testing.assert_allclose(model.predict(A), Y + 1, atol=0.06)


def test_the_intervals_of_the_regressor():
    model = VampRegressor().fit(A, Y + 5)
    low, high = model.predict_interval(X=A, level=0.5)
    assert np.mean(high - low) == pytest.approx(2 * 0.674 * 0.01, rel=0.4)
    low, high = model.predict_interval(A)
    assert ((low < Y + 5) & (high > Y + 5)).mean() > 0.9 and np.mean(high - low) < 0.06
    np.testing.assert_array_equal(model.predict_interval(A, 0.95), [low, high])


# The config.


def test_solver_classes():
    parts = {"signal": "learn", "noise": priors.Laplace(), "form": "entrywise", "damping": 0.5}
    for each in (solvers.MemorylessVamp(**parts), solvers.MemorylessVamp(*parts.values())):
        assert {name: getattr(each, name) for name in parts} == parts
    for name in ("Biht", "Blanking", "Bussgang", "Clipping", "Map", "SearchVamp"):
        assert repr(getattr(solvers, name)()) == f"{name}()"


@pytest.mark.parametrize(
    ("name", "signal"),
    [
        ("bpsk", priors.PSK(2)),
        pytest.param("psk8", priors.PSK(8), marks=pytest.mark.slow),
        pytest.param("qam64", priors.QAM(64), marks=pytest.mark.slow),
        pytest.param("qam256", priors.QAM(256), marks=pytest.mark.slow),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_signal(name, signal):
    problem = draw(f"signal={name} m=8 n=4 snr_db=10 noise=gaussian")
    assert problem.signal.symbols == pytest.approx(signal.symbols)
    assert abs(problem.x[:, None] - signal.symbols).min(1).max() < 1e-6
    assert np.iscomplexobj(problem.A) and np.iscomplexobj(problem.w) and problem.sensor is None


@pytest.mark.parametrize(
    ("keys", "levels"),
    [  # These steps have the least squared error on a standard normal input.
        ("sensor=adc sensor.bits=2", 0.9957 * (np.arange(4) - 1.5)),
        pytest.param("sensor=adc", 0.5860 * (np.arange(8) - 3.5), marks=pytest.mark.slow),
        ("sensor=clip", [-1, 1]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sweeps_sensor_is_set_to_the_nominal_power(keys, levels):
    problem = draw(f"{keys} m=16 n=8 rho=0 noise=gaussian snr_db=0 snr=nominal")
    np.testing.assert_allclose(problem.y, problem.sensor.measure(problem.A @ problem.x + problem.w))
    outputs = np.unique(problem.sensor.measure(np.linspace(-9, 9, 99))) / 2**0.5
    assert (outputs if "adc" in keys else outputs[[0, -1]]) == pytest.approx(levels, rel=1e-3)


def test_ofdm_and_the_snr_over_the_background():
    link = "matrix=ofdm signal=qpsk sensor=none noise=impulsive snr=background snr_db=10"
    problem = draw(f"{link} matrix.taps=1")
    assert problem.A.shape == (256, 176)
    gram = problem.A.conj().T @ problem.A  # one tap fades all tones alike
    np.testing.assert_allclose(gram / gram[0, 0], np.eye(176), atol=1e-5)
    # The background has the variance 0.1, and a tenth of the samples have 1,000 times that.
    assert problem.noise.moments().variance == pytest.approx(0.1 * (0.9 + 100))


@pytest.mark.slow
def test_a_stack_is_shuffled():
    np.save("A.npy", np.arange(1.0, 13)[:, None, None] * np.ones((3, 2)))
    assert matrices.File("A.npy", None, None, None, None, True).shape == (3, 2)
    assert matrices.File("A.npy", shuffle=True).shape == (3, 2)
    cell = "matrix=file matrix.path=A.npy rho=0 noise=gaussian snr_db=10 draws=12"
    order = draw(f"{cell} matrix.shuffle=true").A[:, 0, 0].tolist()
    assert order != sorted(order) == list(range(1, 13))


@pytest.mark.slow
def test_the_keys_of_markov_noise_and_of_a_recording():
    cell = "m=8 n=4 rho=0 snr_db=0 snr=nominal"
    keys = ["weights=[0.5,0.5]", "variances=[1,99]", "memory=0.999"]
    chain = draw(f"{cell} noise=markov " + " ".join(f"noises.markov.{key}" for key in keys)).noise
    r = np.array([[0, 0, 0, 0.2, 0, 0, 0], [0, 0, 5, 0.2, 5, 0, 0]])
    want = priors.MarkovMixture([0.5, 0.5], [0.02, 1.98], 0.999).denoise(r, 0.02)
    np.testing.assert_allclose(chain.denoise(r, 0.02), want, atol=1e-6)

    np.save("w.npy", BURSTS)
    keys = "noises.recording.path=w.npy noises.recording.memory=true"
    keys += " +noises.recording.max_components=2"
    recorded = draw(f"{cell} noise=recording {keys}").noise
    among_quiet, among_loud = recorded.denoise(r, 0.02)[0][:, 3]
    assert among_quiet < 0.1 and among_loud == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(
    ("overrides", "want"),
    [
        ("experiment=adc sensor.bits=2", {"m": 64, "n": 8, "noise": ["impulsive"]}),
        ("experiment=few_bits sensor.bits=4", {"m": 1000, "n": 1000, "max_iter": 300}),
        ("experiment=markov noises.markov.memory=0.5", {"m": 250, "noise": ["markov"]}),
        (
            "experiment=ofdm matrix.taps=2 noises.mixture.weights=[0.5,0.3,0.2]"
            " noises.mixture.variances=[1,2,3] soft=true until.skip=false",
            {"m": 256, "n": 176, "noise": ["mixture", "gaussian"], "snr": "background"},
        ),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_every_experiment(cli, overrides, want):
    status, output, errors = cli("run", "--cfg", "job", *overrides.split())
    assert status == 0, errors
    config = yaml.safe_load(output)
    assert {key: config[key] for key in want} == want
    for key, value in (each.split("=") for each in overrides.split()[1:]):
        assert reduce(getitem, key.split("."), config) == yaml.safe_load(value)


@pytest.mark.slow
def test_the_detectors_and_their_soft_outputs():
    link = "m=4 n=2 signal=qpsk noise=impulsive snr=nominal snr_db=-5 draws=200"
    results = run(f"{link} trials=1 solver=[lmmse,search_vamp,map] soft=true")
    ber, gmi = means(results.ber), means(results.gmi)
    assert ber["map"] < ber["lmmse"] / 4 and ber["search_vamp"] < ber["lmmse"] / 4
    assert gmi["search_vamp"] == pytest.approx(gmi["map"], abs=0.03) and gmi["map"] > gmi["lmmse"]
    assert results.gmi.dims == results.nrmse.dims

    problems = draw(link)
    llr = pipeline.detect(problems.A, problems.y, problems.signal, problems.noise[0], "map").llr
    signs = -np.sign(np.stack([problems.x.real, problems.x.imag], -1))
    assert ber["map"] == pytest.approx((signs * llr < 0).mean())
    assert gmi["map"] == pytest.approx(1 - np.logaddexp(0, -signs * llr).mean() / np.log(2), 1e-3)

    recorded, revisions = settings_of(results), json.loads(results.attrs["revisions"])
    assert recorded["soft"] is True and revisions["solvers.map"] >= 1
    assert recorded["solvers.map._target_"] == "pipeline.solvers.Map"
    assert recorded["solvers.search_vamp._target_"] == "pipeline.solvers.SearchVamp"


@pytest.mark.slow
def test_the_ofdm_receivers():
    link = "matrix=ofdm signal=qpsk noise=impulsive snr=background snr_db=15 draws=10 trials=1"
    results = run(f"{link} solver=[lmmse,clipping,blanking,noise_vamp,blind_vamp]")
    ser = means(results.ser)
    assert ser[["clipping", "blanking"]].max() < ser["lmmse"] / 2
    # Without impulses, QPSK on Rayleigh tones at 16.6 dB has a symbol error rate of 0.02.
    assert ser[["noise_vamp", "blind_vamp"]].max() < 0.05
    for label in ("clipping", "blanking"):
        assert (
            settings_of(results)[f"solvers.{label}._target_"] == f"pipeline.solvers.{label.title()}"
        )


@pytest.mark.slow
def test_the_solvers_for_signs():
    cell = "m=300 n=20 rho=0.8 signal=binary noise=gaussian snr_db=10 sensor=adc sensor.bits=1"
    labels = "bussgang,biht,vamp,noise_vamp,entrywise_vamp,memoryless_vamp,gamp,oracle"
    results = run(f"{cell} trials=3 solver=[{labels}]")
    nmse = means(results.nmse)
    assert (nmse < 0.25).all() and nmse["noise_vamp"] < nmse["bussgang"]
    recorded = settings_of(results)
    assert recorded["sensor.bits"] == 1
    for label in ("bussgang", "biht"):
        assert recorded[f"solvers.{label}._target_"] == f"pipeline.solvers.{label.title()}"


@pytest.mark.slow
def test_memory_gains_under_markov_noise_alone():
    cell = "m=200 n=100 rho=0.5 noise=[markov,gaussian] snr_db=5 snr=nominal trials=6"
    results = run(f"{cell} solver=[noise_vamp,memoryless_vamp]")
    for name in ("nrmse", "nrmse_theory"):
        bursty, white = (means(results[name].sel(noise=each)) for each in ("markov", "gaussian"))
        assert bursty["noise_vamp"] < 0.95 * bursty["memoryless_vamp"]
        assert white["noise_vamp"] == pytest.approx(white["memoryless_vamp"], rel=0.01)
    recorded = settings_of(results)
    assert recorded["noises.markov._target_"] == "pipeline.priors.MarkovMixture"
    assert recorded["solvers.memoryless_vamp._target_"] == "pipeline.solvers.MemorylessVamp"


@pytest.mark.slow
@pytest.mark.parametrize(("skip", "want"), [("null", [4, 3]), ("true", [4, 4]), ("false", [3, 3])])
def test_the_snrs_above_a_point_with_no_errors(skip, want):
    link = "m=8 n=2 signal=qpsk noise=[gaussian,impulsive] solver=lmmse snr_db=[40,50] trials=1"
    stopped = run(f"{link} until.errors=1 until.skip={skip}").stopped
    assert stopped.sel(snr_db=50, noise=["gaussian", "impulsive"]).values.ravel().tolist() == want


@pytest.mark.slow
def test_ones_own_solver_and_metric_get_the_sensor(monkeypatch):
    monkeypatch.delitem(sys.modules, "sensed_parts", raising=False)
    Path("sensed_parts.py").write_text(
        "import numpy as np\n"
        "def unclipped(A, y, signal, noise, sensor):\n"
        "    exact = np.equal(*sensor.interval(y))\n"
        "    return np.linalg.lstsq(A[exact], y[exact])[0]\n"
        "def limit(x_hat, problem):\n"
        "    return problem.sensor.measure(np.array([99.0]))[0]\n"
    )
    results = run(
        "m=40 n=4 rho=0 noise=gaussian snr_db=80 snr=nominal trials=1 sensor=clip sensor.level=0.7"
        " solver=own +solvers.own={_target_:sensed_parts.unclipped,_partial_:true}"
        " +metrics.limit._target_=sensed_parts.limit"
    )
    assert results.nmse.item() < 1e-6 and results.limit.item() == pytest.approx(0.7)


@pytest.mark.slow
def test_ones_own_names_take_the_place_of_those_that_were_added():
    Path("own/signal").mkdir(parents=True)
    Path("own/signal/bpsk.yaml").write_text("{_target_: pipeline.priors.Alphabet, points: [-2, 2]}")
    results = run(
        "-cd own signal=bpsk m=8 n=2 rho=0 snr_db=40 trials=1 noise=markov solver=map"
        " +noises.markov._target_=pipeline.priors.Laplace"
        " +solvers.map._target_=pipeline.solvers.Lmmse"
    )
    recorded = settings_of(results)
    assert recorded["signal.points"] == [-2, 2] and results.ser.item() == 0
    assert recorded["noises.markov._target_"] == "pipeline.priors.Laplace"
    assert recorded["solvers.map._target_"] == "pipeline.solvers.Lmmse"


# The command.


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_the_flags_of_report_and_the_columns_of_its_summary(cli):
    link = "m=4 n=2 signal=qam16 noise=gaussian snr_db=[0,6] draws=5 trials=7 soft=true"
    results = run(f"{link} solver=[lmmse,map]").sel(snr_db=6).squeeze()
    assert cli("report", "run", "--metric", "gmi", "--x", "ebn0")[0] == 0
    assert Path("run/figures/gmi-ebn0-gaussian.svg").exists()
    row = pd.read_csv("run/summary.csv").set_index(["snr_db", "solver"]).loc[6, "map"]
    assert row.ebn0 == pytest.approx(6 + 10 * np.log10(4 / (2 * 4)), 1e-4)

    gmi = results.gmi.sel(solver="map").values
    linear, best = results.nmse.sel(solver=["lmmse", "map"]).values
    for name, want in {
        "gmi_mean": gmi.mean(),
        "gmi_median": np.median(gmi),
        "nmse_gain_db_mean": 10 * np.log10(linear.mean() / best.mean()),
        "nmse_gain_db_median": 10 * np.log10(np.median(linear / best)),
    }.items():
        assert row[name] == pytest.approx(want, 1e-3), name
        assert row[f"{name}_low"] < row[name] < row[f"{name}_high"]

    assert cli("report", "run", "--metric", "nmse", "--db", "--out", "db")[0] == 0
    printed = re.findall(r"-\d[\d.]*", Path("db/summary.tex").read_text("utf-8"))
    assert pytest.approx(10 * np.log10(best.mean()), abs=0.5) in map(float, printed)
    in_db = pd.read_csv("db/summary.csv").set_index(["snr_db", "solver"])
    assert in_db.nmse_mean[6, "map"] == pytest.approx(best.mean(), 1e-4)


def test_the_flags_of_solve_for_weights_and_gaps(cli):
    table = pd.DataFrame(A, columns=list("abcd")).assign(y=Y, trust=1.0)
    table.loc[3, "b"] = np.nan
    table.loc[20:, ["y", "trust"]] = 7, 0  # most rows, so that they cannot pass for outliers
    table.to_csv("data.csv", index=False)
    command = ["solve", "data.csv", "--weights", "trust", "--out", "x.npz"]
    assert cli(*command)[0] == 2
    assert cli(*command, "--drop-missing")[0] == 0
    saved = np.load("x.npz")
    np.testing.assert_allclose(saved["x"], X, atol=0.02)
    assert np.flatnonzero(np.isnan(saved["w"])).tolist() == [3]


@pytest.mark.parametrize(
    ("sensor", "y"),
    [
        ("Clip(low=0)", np.maximum(Y, 0)),
        ("Quantiser([-3, -2, -1, 0, 1, 2, 3])", np.clip(np.floor(Y), -4, 3)),
    ],
    ids=["clip", "quantiser"],
)
def test_the_sensor_of_the_command(cli, sensor, y):
    np.savez("data.npz", A=A, y=y)
    flags = ["--signal", "Gaussian(4)", "--noise", "Gaussian(0.01)", "--out", "x.npy"]
    assert cli("solve", "data.npz", "--sensor", sensor, *flags)[0] == 0
    np.testing.assert_allclose(np.load("x.npy"), X, atol=0.1)
