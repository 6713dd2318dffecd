"""Priors, ensembles and solvers as a user would write them, for configs to name."""

import inspect
import os

import numpy as np

from pipeline.priors import BernoulliGaussian


class Wiener:
    """Denoises as a Gaussian of the entries' variance."""

    variance = 1.0

    def denoise(self, r, var):
        gain = self.variance / (self.variance + var)
        return gain * r, np.broadcast_to(gain * var, r.shape)


class TwoSparse(Wiener):
    """Exactly two entries are ±1."""

    def sample(self, rng, shape):
        x = np.zeros(shape)
        x.flat[rng.permutation(x.size)[:2]] = np.sign(rng.random(2) - 0.5)
        return x


class TwoSparseSubclass(BernoulliGaussian):
    sample = TwoSparse.sample


class Burst(Wiener):
    """Half of all vectors are loud as a whole."""

    variance = 8.5

    def sample(self, rng, shape):
        return (4.0 if rng.random() < 0.5 else 1.0) * rng.uniform(-1, 1, shape) * 3**0.5


class Level(Wiener):
    """All entries are equal, or in a fifth of all vectors zero."""

    def sample(self, rng, shape):
        return np.full(shape, (rng.random() < 0.8) * np.sign(rng.random() - 0.5))


def shadowed(rng, m, n, db=2.0):
    return 10 ** (db * rng.standard_normal() / 20) * rng.random((m, n))


def shadowed_ones(rng, m, n):
    return np.full((m, n), 10 ** (2 * rng.standard_normal() / 20) / n**0.5)


def with_a_null_tone(rng, m, n):
    return np.diag(rng.standard_normal(n) * (np.arange(n) > 0))


def zero_forcing(A, y, signal, noise):
    """Gives up on half of the matrices while the file ``broken`` exists."""
    if os.path.exists("broken") and A[0, 0] > 0:
        raise MemoryError("out of memory")
    return np.linalg.lstsq(A, y)[0]


def exploding(A, y, signal, noise):
    return np.linalg.lstsq(A, y)[0] * (1e170 if A[0, 0] > 0 else 1)


def caller(*_):
    """Return the package from which this function was called."""
    return inspect.currentframe().f_back.f_globals["__name__"].partition(".")[0]


class Holder:
    def __init__(self, inner):
        self.inner = inner

    def __call__(self, *arguments):
        return self.inner(*arguments)
