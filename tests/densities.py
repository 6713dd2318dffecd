"""Each prior's distribution, written out again for mpmath.

After adding or changing an entry of ``CASES``, run ``python scripts/posterior_references.py``. It
integrates each one, and stores the posterior moments that the denoisers are held to.
"""

from dataclasses import dataclass, field
from pathlib import Path

import mpmath as mp
import numpy as np
from scipy import stats

from pipeline import priors

mp.mp.dps = 30

REFERENCES = Path(__file__).parent / "fixtures/posteriors.json"
VARIANCES = [1e-12, 1e-4, 0.3, 1e4, 1e12]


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


def observations(var):
    """Return the r to denoise at one noise variance: two in the bulk and two in the tails."""
    return np.array([5 * var**0.5, 0.7, -40 * (1 + var) ** 0.5, 1e3 * (1 + var) ** 0.5])


def signature(law):
    """Return numbers that change if the law does: its atoms, its ends and some log-densities."""
    numbers = [number for atom in law.atoms for number in atom]
    for log_density, low, high in law.pieces:
        low, high = max(low, -1e3), min(high, 1e3)
        inside = [low + share * (high - low) for share in (0.001, 0.3, 0.501, 0.999)]
        numbers += [low, high, *(log_density(mp.mpf(v)) for v in inside)]
    return [float(number) for number in numbers]


def is_current(reference, law):
    """Return whether a stored reference was made from this law, at today's r and var."""
    if reference is None:
        return False
    points = [[r, var] for var in VARIANCES for r in observations(var)]
    pairs = (reference["law"], signature(law)), ([row[:2] for row in reference["rows"]], points)
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-13, 0) for a, b in pairs)
