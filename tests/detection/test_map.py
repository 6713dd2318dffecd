"""The MAP detector against a plain enumeration, and against closed forms."""

import tracemalloc

import numpy as np
import pytest
from links import draw, enumerated_llr
from scipy import special, stats
from support import sweep

from pipeline import detect
from pipeline.priors import (
    PSK,
    QAM,
    Alphabet,
    Binary,
    Cauchy,
    Gaussian,
    GaussianMixture,
    Impulsive,
    Laplace,
    Uniform,
)

Q = stats.norm.sf


def mixture(weights, variances, means=None):
    """Return the log density of a Gaussian mixture, real or circular, from SciPy's."""

    def logpdf(w):
        parts = [np.real, np.imag] if np.iscomplexobj(w) else [np.real]
        terms = [
            np.log(weight)
            + sum(
                stats.norm.logpdf(part(w), part(mean), (var / len(parts)) ** 0.5) for part in parts
            )
            for weight, var, mean in zip(
                weights, variances, means or [0] * len(weights), strict=True
            )
        ]
        return special.logsumexp(terms, 0)

    return logpdf


def complex_cauchy(w):
    return stats.multivariate_t([0, 0], 0.02, df=1).logpdf(np.stack([w.real, w.imag], -1))


THREE = [0.7, 0.2, 0.1], [0.01, 0.3, 20], [0.1, -0.5j, 2]
CASES = {
    "qpsk": (8, 4, QAM(4), Gaussian(0.3), mixture([1], [0.3])),
    "LLRs of thousands": (4, 3, QAM(16), Gaussian(1e-5), mixture([1], [1e-5])),
    "impulsive": (5, 3, QAM(16), Impulsive(0.1, 20, 1.09), mixture([0.9, 0.1], [0.1, 10])),
    "means": (3, 3, PSK(8), GaussianMixture(*THREE), mixture(*THREE)),
    "wide": (2, 5, QAM(4), Cauchy(0.2), complex_cauchy),
    "one entry": (2, 1, QAM(256), Gaussian(0.01), mixture([1], [0.01])),
    "many rows": (
        150,
        2,
        QAM(4),
        Impulsive(0.5, 3, 30),
        mixture([0.5] * 2, 60 / (1 + 10**0.3) * np.array([1, 10**0.3])),
    ),
    "real": (6, 7, Binary(), GaussianMixture([0.9, 0.1], [0.1, 9]), mixture([0.9, 0.1], [0.1, 9])),
    "real Laplace": (4, 3, Alphabet([-3, -1, 1, 3]), Laplace(0.4), stats.laplace(0, 0.4).logpdf),
    "real on complex": (3, 4, PSK(2), Gaussian(0.5, circular=True), mixture([1], [0.5])),
}


@pytest.mark.parametrize("name", CASES)
def test_llrs_are_those_of_a_plain_enumeration(name):
    m, n, signal, noise, logpdf = CASES[name]
    matrices, _, y = draw(m, n, signal, noise, 6)
    found = detect(matrices, y, signal, noise, "map")
    want = enumerated_llr(matrices, y, found.constellation, logpdf)
    np.testing.assert_allclose(found.llr, want, 1e-9, 1e-8)


class Shaped:
    """A user's alphabet, whose probabilities only its denoiser knows."""

    inner = Alphabet([-3, -1, 1, 3], [0.05, 0.5, 0.3, 0.15])
    symbols = np.array([3, -3, 1, -1])

    def sample(self, rng, shape):
        return self.inner.sample(rng, shape)

    def denoise(self, r, var):
        return self.inner.denoise(r, var)


@pytest.mark.parametrize("signal", [Shaped.inner, Shaped()])
def test_symbols_keep_their_prior_probabilities(signal):
    matrices, _, y = draw(3, 3, signal, Gaussian(2.0), 5)
    found = detect(matrices, y, signal, Gaussian(2.0), "map")
    assert found.constellation.tolist() == [1, 3, -1, -3]
    prior = [0.3, 0.15, 0.5, 0.05]
    want = enumerated_llr(matrices, y, found.constellation, mixture([1], [2]), prior)
    np.testing.assert_allclose(found.llr, want, 1e-8, 1e-8)


def test_bounded_noise_gives_finite_llrs():
    matrices, x, y = draw(6, 3, Binary(), Uniform(-0.1, 0.1), 20)
    y[0, 0] += 100  # no candidate can explain this measurement
    found = detect(matrices, y, Binary(), Uniform(-0.1, 0.1), "map")
    assert np.isfinite(found.llr).all()
    np.testing.assert_array_equal(found.symbols, x)


def test_the_largest_enumeration_has_bounded_memory():
    matrices, x, y = draw(6, 5, QAM(16), Gaussian(1e-3), 12)
    detect(matrices[0], y[0], QAM(16), Gaussian(1e-3), "map")
    tracemalloc.start()
    found = detect(matrices, y, QAM(16), Gaussian(1e-3), "map")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found.symbols, x)
    assert peak < 30e6


def diversity(snr, branches):
    """BPSK's bit error rate with maximal-ratio combining of Rayleigh branches."""
    miss = (1 - (snr / (1 + snr)) ** 0.5) / 2
    k = np.arange(branches)
    return miss**branches * (special.comb(branches - 1 + k, k) * (1 - miss) ** k).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "want"),
    [
        ("signal=bpsk m=1 snr_db=5", diversity(10**0.5, 1)),
        ("signal=bpsk m=3 snr_db=0", diversity(1, 3)),
        ("signal=qpsk m=2 snr_db=6", diversity(10**0.6 / 2, 2)),
        ("signal=bpsk complex=false matrix=dct m=1 snr_db=4", Q(10**0.2)),
        ("signal=qam16 matrix=dct m=1 snr_db=13", 0.75 * Q((10**1.3 / 5) ** 0.5)),
        (
            "signal=psk8 matrix=dct m=1 snr_db=12",
            2 / 3 * Q((2 * 10**1.2) ** 0.5 * np.sin(np.pi / 8)),
        ),
        (
            "signal=bpsk complex=false matrix=dct m=1 snr_db=3 noise=laplace",
            np.exp(-((2 * 10**0.3) ** 0.5)) / 2,
        ),
    ],
)
def test_one_symbol_has_the_closed_forms(settings, want):
    noise = [] if "noise=" in settings else ["noise=gaussian"]
    common = ["n=1", "snr=nominal", "draws=60000", "trials=1", "solver=[map,search_vamp]"]
    results = sweep(*settings.split(), *noise, *common)
    np.testing.assert_allclose(results.ber.values.ravel(), want, 3.5 / (60000 * want) ** 0.5)
