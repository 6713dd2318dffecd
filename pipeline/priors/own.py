"""A user's own prior in a sweep, where the entries of one vector may depend on each other."""

import math
from typing import Any

import numpy as np

from pipeline.arrays import Array, Shape
from pipeline.priors.base import Distribution, Moments, Prior


class Measured:
    """A prior, with the moments that were measured on its vectors of one length.

    It stands in for a prior whose entries are distributed otherwise in one long sample, such as one
    with exactly k non-zeros. Solvers and theory then see the distribution that the problems have.
    It also stands in for any that couples its entries, whose denoiser may know only that length.
    """

    def __init__(self, prior: Prior, length: int, moments: Moments) -> None:
        self.prior, self._moments, self.length = prior, moments, length
        if hasattr(prior, "symbols"):  # a check for ``Discrete`` does not call __getattr__
            self.symbols = prior.symbols

    def __getattr__(self, name: str) -> Any:
        """Return any other public attribute of the prior."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.prior, name)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        """Draw whole vectors, and lay them end to end in an array of this shape."""
        size = int(np.prod(shape))
        rows = sample_rows(self.prior, rng, max(math.ceil(size / self.length), 1), self.length)
        return rows.ravel()[:size].reshape(shape)

    def moments(self) -> Moments:
        """Return the measured mean and variance."""
        return self._moments

    def denoise(self, r: Any, var: Any) -> tuple[Array, Array]:
        """Return the prior's own posterior mean and variance."""
        return self.prior.denoise(r, var)


def as_given(prior: Prior) -> Prior:
    """Return the object that the config named, for handing back to the user's code."""
    return prior.prior if isinstance(prior, Measured) else prior


def has_own_sampler(prior: Prior) -> bool:
    """Say whether a prior's ``sample`` is the user's code, even in a subclass of a built-in one."""
    prior = as_given(prior)
    return not (isinstance(prior, Distribution) and prior.sample.__module__.startswith("pipeline."))


def sample_rows(prior: Prior, rng: np.random.Generator, count: int, length: int) -> Array:
    """Draw independent vectors, a row each. A user's ``sample`` is called once for each of them."""
    sample = as_given(prior).sample
    if not has_own_sampler(prior):
        return sample(rng, (count, length))
    # Each is copied at once, since it may be the sampler's work array.
    return np.array([np.array(sample(rng, (length,))).reshape(length) for _ in range(count)])
