"""Noise in bursts: a Gaussian mixture whose component follows a Markov chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pipeline.arrays import Array, Shape, standard_normal
from pipeline.errors import InputError, check_number
from pipeline.priors.base import Circular, Moments
from pipeline.priors.forward_backward import Chain
from pipeline.priors.mixture import Components, GaussianMixture

_BLOCK = 2**17  # entries x states at a time, in whole rows: the work arrays then stay in the cache


@dataclass(frozen=True)
class MarkovMixture(Circular):
    """A Gaussian mixture whose neighbouring entries tend to share their component.

    The component stays as it is with the probability ``memory``, and is otherwise drawn from
    ``weights``. So each row of the transition matrix is memory · I + (1 − memory) · weights, each
    entry alone has the ``GaussianMixture`` of these parameters, and a stay in component k lasts
    1 / ((1 − memory) (1 − weights[k])) entries on average. The chain runs along the last axis.

    Example:
        >>> bursts = MarkovMixture(weights=[0.7, 0.3], variances=[1, 100], memory=0.95)
        >>> among_quiet, among_loud = bursts.denoise([[0, 2, 0], [20, 2, -20]], 1.0)[0][:, 1]
        >>> float(among_quiet.round(1)), float(among_loud.round(1))
        (1.0, 2.0)
    """

    weights: Sequence[float] = (0.7, 0.3)
    variances: Sequence[float] = (1.0, 100.0)
    memory: float = 0.95
    means: Sequence[complex] | None = None

    def __post_init__(self) -> None:
        hint = "It is the probability that an entry keeps the component of the one before it."
        check_number("memory", self.memory, at_least=0, below=1, hint=hint)
        for name in ("weights", "variances", "means"):
            object.__setattr__(self, name, getattr(self._marginal, name))

    @cached_property
    def _marginal(self) -> GaussianMixture:
        """The mixture of one entry. Building it checks the parameters."""
        return GaussianMixture(self.weights, self.variances, self.means, circular=self.circular)

    @property
    def _is_complex(self) -> bool:
        """Whether the prior draws complex numbers."""
        return self.circular or np.iscomplexobj(self._marginal.components[2])

    def marginal_prior(self) -> GaussianMixture:
        """Return the mixture that each entry has by itself."""
        return self._marginal

    def non_zero(self) -> GaussianMixture:
        """Return the mixture of an entry that is known not to be zero."""
        weights, variances, means = self._marginal.components
        weights = weights * ((variances > 0) | (means != 0))
        parts = (each.tolist() for each in (weights / weights.sum(), variances, means))
        return GaussianMixture(*parts, circular=self.circular)

    def as_complex(self) -> Self:
        return self if self._is_complex else super().as_complex()

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        """Draw a stationary chain along the last axis, and independent ones along the others."""
        weights, variances, means = self._marginal.components
        drawn = np.atleast_1d(rng.choice(len(weights), shape, p=weights))
        redrawn = np.arange(drawn.shape[-1]) * (rng.random(drawn.shape) >= self.memory)
        states = np.take_along_axis(drawn, np.maximum.accumulate(redrawn, -1), -1).reshape(shape)
        normal = standard_normal(rng, shape, self._is_complex)
        return means[states] + np.sqrt(variances)[states] * normal

    def moments(self) -> Moments:
        return self._marginal.moments()

    def given_others(self, r: Array, var: Array) -> Components:
        """Return each entry's own mixture, given the other entries of its row. r has two axes."""
        weights, variances, means = (each[:, None, None] for each in self._marginal.components)
        alone = Components(np.zeros(1), variances, means if means.any() else None)
        chain = Chain(weights, np.full((1, 1), self.memory))
        predictions = chain.predictions(alone.responsibilities(r, var, self._is_complex))
        return alone._replace(log_weights=chain.given_others(*predictions))

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        shape, length = r.shape, r.shape[-1]
        if not r.size:
            return self._marginal.denoise(r, var)
        var = np.broadcast_to(var, (*shape[:-1], var.shape[-1])).reshape(-1, var.shape[-1])
        r = r.reshape(-1, length)
        mean, variance = (
            np.empty(r.shape, complex if self._is_complex else float),
            np.empty(r.shape),
        )
        count = -(-len(r) // max(_BLOCK // (length * len(self.weights)), 1))
        for k in range(count):
            rows = slice(k * len(r) // count, (k + 1) * len(r) // count)
            own = self.given_others(r[rows], var[rows])
            mean[rows], variance[rows] = own.posterior(r[rows], var[rows], self._is_complex)
        return mean.reshape(shape), variance.reshape(shape)

    def _logpdf(self, w: Array) -> Array:
        raise InputError(
            "MarkovMixture couples its entries, so its density is no product over them."
            " marginal_prior().logpdf(w) gives that of each entry by itself."
        )
