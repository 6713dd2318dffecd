"""Random links for the tests of detection, and a plain enumeration to hold detectors to."""

from itertools import product

import numpy as np
from scipy.special import logsumexp

from pipeline.arrays import standard_normal
from pipeline.priors.traits import for_data, is_complex


def draw(m, n, signal, noise, count, seed=0):
    """Return A, x and y over Rayleigh channels, or real ones if the priors are real."""
    rng, circular = np.random.default_rng(seed), is_complex(signal) or is_complex(noise)
    matrices = standard_normal(rng, (count, m, n), circular) / n**0.5
    x = signal.sample(rng, (count, n))
    w = for_data(noise, circular).sample(rng, (count, m))
    return matrices, x, (matrices @ x[..., None])[..., 0] + w


def bits_of(symbols, constellation):
    """Return the bits of each symbol's position in the constellation."""
    index = np.abs(symbols[..., None] - constellation).argmin(-1)
    return index[..., None] >> np.arange(len(constellation).bit_length() - 1)[::-1] & 1


def enumerated_llr(matrices, y, constellation, logpdf, probabilities=None):
    """Return the bitwise posterior LLRs, one problem and one candidate at a time."""
    words = np.array(list(product(range(len(constellation)), repeat=matrices.shape[-1])))
    prior = 0 if probabilities is None else np.log(probabilities)[words].sum(1)
    bits = bits_of(constellation[words], constellation)
    llr = []
    for matrix, seen in zip(matrices, y, strict=True):
        logs = (prior + logpdf(seen - constellation[words] @ matrix.T).sum(1))[:, None, None]
        llr.append(np.subtract(*(logsumexp(np.where(bits == b, logs, -np.inf), 0) for b in (1, 0))))
    return np.array(llr)


def gmi(llr, bits):
    return 1 - np.logaddexp(0, np.where(bits, -llr, llr).clip(max=20)).mean() / np.log(2)


def assert_calibrated(llr, bits, factor=1.5):
    """Bits whose LLR is near L are wrong about 1 / (1 + e^|L|) of the time."""
    sizes, wrong = np.abs(llr).ravel(), ((llr > 0) != bits).ravel()
    for low, high in [(0, 1), (1, 2), (2, 4), (4, 7), (7, np.inf)]:
        chosen = (sizes >= low) & (sizes < high)
        expected = (1 / (1 + np.exp(sizes[chosen].clip(max=100)))).sum()
        margin = 4 * (expected + 1) ** 0.5  # errors come in clusters
        assert expected / factor - margin <= wrong[chosen].sum() <= expected * factor + margin
