"""Each prior's distribution, written out again for mpmath, and its posterior by quadrature."""

from dataclasses import dataclass, field
from itertools import pairwise

import mpmath as mp
import numpy as np
from scipy import stats

from pipeline import priors

mp.mp.dps = 30


@dataclass
class Law:
    """Point masses, and pieces of density as (log-density, low end, high end)."""

    atoms: list = field(default_factory=list)
    pieces: list = field(default_factory=list)


def normal(weight, variance, mean=0):
    constant = mp.log(weight) - mp.log(2 * mp.pi * variance) / 2
    return (lambda v: constant - (v - mean) ** 2 / (2 * variance), -mp.inf, mp.inf)


def laplace(scale, loc=0):
    def log_density(v):
        return -abs(v - loc) / scale

    return Law(pieces=[(log_density, -mp.inf, loc), (log_density, loc, mp.inf)])


def student(df, scale):
    def log_density(v):
        return -(df + 1) * mp.log1p((v / scale) ** 2 / df) / 2

    return Law(pieces=[(log_density, -mp.inf, 0), (log_density, 0, mp.inf)])


def uniform(low, high):
    return Law(pieces=[(lambda v: mp.mpf(0), low, high)])


CASES = {
    "gaussian": (priors.Gaussian(2.0), Law(pieces=[normal(1, 2)])),
    "bernoulli_gaussian": (priors.BernoulliGaussian(0.9, 2.0), Law([(0.9, 0)], [normal(0.1, 2)])),
    "sparse_outliers": (priors.SparseOutliers(0.25), Law([(0.75, 0)], [normal(0.25, 1)])),
    "laplace": (priors.Laplace(0.5, loc=0.25), laplace(0.5, 0.25)),
    "binary": (priors.Binary(1.5), Law([(0.5, -1.5), (0.5, 1.5)])),
    "uniform": (priors.Uniform(-1.0, 2.0), uniform(-1, 2)),
    "non_negative": (
        priors.NonNegative(0.75, 2.0),
        Law([(0.75, 0)], [(lambda v: mp.log(0.125) - v / 2, 0, mp.inf)]),
    ),
    "alphabet": (
        priors.Alphabet([-1, 0.5, 3], [0.25, 0.25, 0.5], rho=0.5),
        Law([(0.5, 0), (0.125, -1), (0.125, 0.5), (0.25, 3)]),
    ),
    "mixture": (
        priors.GaussianMixture([0.75, 0.25], [0.5, 4], [-1, 2]),
        Law(pieces=[normal(0.75, 0.5, -1), normal(0.25, 4, 2)]),
    ),
    "impulsive": (
        priors.Impulsive(0.1, 30, 100.9),
        Law(pieces=[normal(0.9, 1), normal(0.1, 1000)]),
    ),
    "class_a": (
        priors.ClassA(0.001, 0.25, 1.25),
        Law(pieces=[normal(stats.poisson.pmf(k, 0.001), 1000 * k + 0.25) for k in range(9)]),
    ),
    "student_t": (priors.StudentT(3.0, 2.0), student(3, 2)),
    "student_t_light": (priors.StudentT(40.0), student(40, 1)),
    "cauchy": (priors.Cauchy(0.5), student(1, 0.5)),
    "alpha_stable": (priors.AlphaStable(1.0, 0.5), student(1, 0.5)),
    "scipy_gamma": (
        priors.ScipyPrior(stats.gamma(2.5, scale=0.5)),
        Law(pieces=[(lambda v: 1.5 * mp.log(v) - 2 * v, 0, mp.inf)]),
    ),
    "scipy_triangle": (
        priors.ScipyPrior(stats.triang(0.25, scale=4)),
        Law(pieces=[(mp.log, 0, 1), (lambda v: mp.log((4 - v) / 3), 1, 4)]),
    ),
    "scipy_binomial": (
        priors.ScipyPrior(stats.binom(2, 0.25)),
        Law([(9 / 16, 0), (6 / 16, 1), (1 / 16, 2)]),
    ),
}

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def posterior(law, r, var):
    """The posterior mean and variance, in 30-digit arithmetic.

    Gauss-Legendre panels double in width away from each end of a piece and from its mode.
    """
    r, var = mp.mpf(r), mp.mpf(var)
    terms = [(mp.log(weight) - (r - v) ** 2 / (2 * var), mp.mpf(v)) for weight, v in law.atoms]
    for log_density, low, high in law.pieces:

        def log_f(v, log_density=log_density):
            return log_density(v) - (r - v) ** 2 / (2 * var)

        reach = abs(r) + 15 * mp.sqrt(var) + 10
        ends = [mp.mpf(end) for end in (low, high) if mp.isfinite(end)]
        low, high = mp.mpf(max(low, -reach)), mp.mpf(min(high, reach))
        finest = min(mp.sqrt(var), var / reach, 1) / 16
        cuts = {low, high}
        for anchor in [*ends, _mode(log_f, low, high, finest), min(max(r, low), high)]:
            step = finest
            while step < high - low:
                cuts.update(v for v in (anchor - step, anchor + step) if low < v < high)
                step *= 2
        cuts = sorted(cuts)
        panels = [(a, b, log_f((a + b) / 2)) for a, b in pairwise(cuts)]
        top = max(height for *_, height in panels)
        for a, b, height in panels:
            if height > top - 70:
                for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                    v = a + (b - a) * (node + 1) / 2
                    terms.append((mp.log(weight * (b - a) / 2) + log_f(v), v))
    top = max(log for log, _ in terms)
    terms = [(mp.exp(log - top), v) for log, v in terms]
    total = mp.fsum(weight for weight, _ in terms)
    mean = mp.fsum(weight * v for weight, v in terms) / total
    return float(mean), float(mp.fsum(weight * (v - mean) ** 2 for weight, v in terms) / total)


def _mode(log_f, low, high, precision):
    while high - low > precision:
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (left, high) if log_f(left) < log_f(right) else (low, right)
    return (low + high) / 2
