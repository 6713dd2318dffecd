"""Bursty noise: what its denoiser costs, and what knowing or learning its memory gains."""

import time
import warnings

import numpy as np

from pipeline import solve
from pipeline.arrays import Array
from pipeline.priors import BernoulliGaussian, MarkovMixture

# The share of samples in bursts, their power over the background in dB, the memory, the SNR in dB.
_CASES = [(0.1, 30, 0.9, 0), (0.3, 13, 0.95, 10), (0.4, 30, 0.95, 10), (0.5, 30, 0.97, 5)]
_M, _N, _SIGNAL = 250, 500, BernoulliGaussian(rho=0.9)


def denoiser() -> None:
    """The Markov denoiser's time for an entry, on long rows and on a stack of short ones."""
    prior, rng = MarkovMixture(), np.random.default_rng(0)
    for shape in [(1, 10**3), (1, 10**4), (1, 10**5), (1, 10**6), (4000, 256)]:
        r, seconds = prior.sample(rng, shape), []
        for _ in range(3):
            start = time.process_time()
            prior.denoise(r, 1.0)
            seconds.append(time.process_time() - start)
        print(f"{shape[0]:>5} x {shape[1]:<9,} {1e9 * min(seconds) / r.size:6.0f} ns")


def gains(problems: int = 60) -> None:
    """The median NMSE in dB at 250 x 500, told the marginal, told the memory, and learning it."""
    print("share  power  memory  SNR   marginal  memory  bursty  bursty, signal learned too")
    for case in _CASES:
        errors = [_errors(np.random.default_rng(seed), *case) for seed in range(problems)]
        medians = "".join(f"{each:9.1f}" for each in 10 * np.log10(np.median(errors, 0)))
        print("{:5.0%} {:6} {:7} {:4}".format(*case), medians, flush=True)


def _errors(
    rng: np.random.Generator, share: float, power_db: float, memory: float, snr_db: float
) -> list[Array]:
    """Return the NMSE of each method on one problem, whose noise has a fixed scale."""
    weights, variances = np.array([1 - share, share]), np.array([1, 10 ** (power_db / 10)])
    variances *= _SIGNAL.moments().power * 10 ** (-snr_db / 10) / (weights @ variances)
    noise = MarkovMixture(weights.tolist(), variances.tolist(), memory)
    a, x = rng.standard_normal((_M, _N)) / _N**0.5, _SIGNAL.sample(rng, _N)
    y = a @ x + noise.sample(rng, _M)
    with warnings.catch_warnings(action="ignore"):
        found = [
            solve(a, y, signal=_SIGNAL, noise=noise.marginal_prior(), form="scalar"),
            solve(a, y, signal=_SIGNAL, noise=noise, form="scalar"),
            solve(a, y, signal=_SIGNAL, noise="bursty"),
            solve(a, y, noise="bursty"),
        ]
    return [((each.x - x) ** 2).sum() / (x @ x) for each in found]
