"""The prior of some entries of a vector, whose other entries are not observed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.arrays import Array, Shape
from pipeline.priors.base import Prior
from pipeline.priors.traits import is_coupled, marginal, moments, width

# An entry that is not observed is seen in noise of this many times the prior's variance. That says
# nothing even of a rare component 60 dB above the rest, and its square is far from overflowing.
_UNOBSERVED = 1e14


@dataclass(frozen=True, eq=False)
class Gapped:
    """The entries at ``places`` of a vector of this length, under a prior that couples them."""

    whole: Prior
    places: Array
    length: int

    def marginal_prior(self) -> Prior:
        """Return the prior of one entry by itself."""
        return marginal(self.whole)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        """Draw whole vectors, and return their entries at the places."""
        return self.whole.sample(rng, (*np.atleast_1d(shape)[:-1], self.length))[..., self.places]

    @cached_property
    def _unobserved(self) -> tuple[complex, float]:
        """The r and the var that stand for an entry in a gap."""
        return moments(self.whole).mean, _UNOBSERVED * width(self.whole) ** 2

    def denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        """Denoise whole vectors, with messages that say nothing in the gaps."""
        shape, (centre, flat) = (*r.shape[:-1], self.length), self._unobserved
        seen, noise = np.full(shape, centre, r.dtype), np.full(shape, flat)
        seen[..., self.places], noise[..., self.places] = r, var
        mean, variance = self.whole.denoise(seen, noise)
        return mean[..., self.places], np.broadcast_to(variance, shape)[..., self.places]


def at_places(prior: Prior, places: Array, length: int) -> Prior:
    """Return the prior of some entries of a vector. Independent entries keep the one they have."""
    return Gapped(prior, places, length) if len(places) < length and is_coupled(prior) else prior
