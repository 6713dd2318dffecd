"""Gaussian mixtures, and the posterior that every prior built from Gaussians shares."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from pipeline.arrays import Array, Shape, abs2, standard_normal
from pipeline.errors import InputError
from pipeline.priors.base import MIN_LOG_WEIGHT, Circular, Moments, in_blocks
from pipeline.priors.gaussian import log_normal

BLOCK = 2**15  # entries x components at a time: the work arrays then stay in the cache
_LONG = 16  # entries in a row, from which work for each row and component is negligible


def half_dimension(values: Array) -> float:
    """Return the factor c in a Gaussian's log density, −c |v|² / variance: ½, or 1 if complex."""
    return 1.0 if np.iscomplexobj(values) else 0.5


class Components(NamedTuple):
    """Gaussians along the first axis. Weights need not sum to 1; a variance may be zero."""

    log_weights: Array
    variances: Array
    means: Array | None = None

    def _log_joint(self, r: Array, var: Array, circular: bool) -> Array:
        """Return the log probability of each component and entry of r, less a constant."""
        half = 1.0 if circular else 0.5
        total = self.variances + var
        logits = abs2(r if self.means is None else r - self.means) * (-half / total)
        logits += self.log_weights - half * np.log(total)
        return logits

    def log_likelihood(self, r: Array, var: Array, circular: bool) -> float:
        """Return the log density of r = value + N(0, var), summed and less a constant."""
        return float(np.logaddexp.reduce(self._log_joint(r, var, circular)).sum())

    def responsibilities(self, r: Array, var: Array, circular: bool) -> Array:
        """Return the posterior probability of each component, for each entry of r."""
        logits = self._log_joint(r, var, circular)
        logits -= logits.max(0)
        np.exp(np.maximum(logits, MIN_LOG_WEIGHT, out=logits), out=logits)
        logits /= logits.sum(0)
        return logits

    def posterior(self, r: Array, var: Array, circular: bool) -> tuple[Array, Array]:
        """Return the posterior mean and variance of each entry."""
        share = self.responsibilities(r, var, circular)
        gain, rest = self.variances / (self.variances + var), var / (self.variances + var)
        mean_gain = _average(share, gain)
        if self.means is None:  # the spread of 1 − gain keeps its precision far in the tail
            spread = _average(share, (rest - _average(share, rest)) ** 2)
            return mean_gain * r, mean_gain * var + abs2(r) * spread
        centres = gain * r + rest * self.means
        mean = _average(share, centres)
        return mean, mean_gain * var + _average(share, abs2(centres - mean))

    def _posterior_by_rows(self, r: Array, var: Array, circular: bool) -> tuple[Array, Array]:
        """Return ``posterior`` for zero means and one variance a row, by matrix products."""
        half, total, square = 1.0 if circular else 0.5, self.variances + var, abs2(r)
        lines = np.stack([-half / total, self.log_weights - half * np.log(total)], 2)
        share = lines @ np.stack([square, np.ones_like(square)], 1)
        share -= share.max(1, keepdims=True)
        np.exp(np.maximum(share, MIN_LOG_WEIGHT, out=share), out=share)
        gain, rest = self.variances / total, var / total
        sums = np.stack([np.ones_like(gain), gain, rest, gain**2, rest**2], 1) @ share
        gain, rest, gain_squared, rest_squared = sums.swapaxes(0, 1)[1:] * (1 / sums[:, 0])
        # Both have the same spread, and the smaller one loses less of it to rounding.
        spread = np.where(gain < rest, gain_squared - gain**2, rest_squared - rest**2)
        return gain * r, gain * var + square * np.maximum(spread, 0)

    def denoise(self, r: Array, var: Array, circular: bool) -> tuple[Array, Array]:
        """Return ``posterior`` for components that are the same for every entry."""
        if self.means is None and r.ndim == 2 and var.shape[1] == 1 and r.shape[1] >= _LONG:
            rowwise = partial(self._posterior_by_rows, circular=circular)
            return in_blocks(rowwise, r, var, 4 * BLOCK // len(self.variances))
        index = (slice(None),) + (None,) * r.ndim
        means = None if self.means is None else self.means[index]
        shaped = Components(self.log_weights[index], self.variances[index], means)
        size = BLOCK // len(self.variances)
        return in_blocks(lambda r, var: shaped.posterior(r, var, circular), r, var, size)


def _average(share: Array, values: Array) -> Array:
    """Return the mean of the values over the components, weighted by their probabilities."""
    return np.einsum("k...,k...->...", share, values)


@dataclass(frozen=True)
class FiniteMixture(Circular):
    """The base of priors that are a short list of Gaussians or points."""

    @abstractmethod
    def _parts(self) -> tuple[Any, Any, Any]:
        """Return the weights, the variances and the means."""

    @cached_property
    def components(self) -> tuple[Array, Array, Array]:
        """The weights, variances and means of the components that can occur."""
        weights, variances, means = np.broadcast_arrays(*self._parts())
        used = weights > 0
        return weights[used] / weights.sum(), variances[used] * 1.0, means[used] * 1.0

    @cached_property
    def _cumulative(self) -> Array:
        """The cumulative weights, which end at exactly 1."""
        sums = self.components[0].cumsum()
        return sums / sums[-1]

    @cached_property
    def _is_complex(self) -> bool:
        """Whether the prior draws complex numbers."""
        return self.circular or np.iscomplexobj(self.components[2])

    def as_complex(self) -> Self:
        return self if self._is_complex else super().as_complex()

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        _, variances, means = self.components
        chosen = self._cumulative.searchsorted(rng.random(shape), "right")
        return means[chosen] + variances[chosen] ** 0.5 * standard_normal(
            rng, shape, self._is_complex
        )

    def moments(self) -> Moments:
        weights, variances, means = self.components
        mean = (weights @ means).item()
        return Moments(mean, float(weights @ (variances + abs2(means - mean))))

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        weights, variances, means = self.components
        components = Components(np.log(weights), variances, means if means.any() else None)
        return components.denoise(r, var, self._is_complex)

    def _logpdf(self, w: Array) -> Array:
        if not self.components[1].all():
            return super()._logpdf(w)
        terms = (
            np.log(weight) + log_normal(abs2(w - mean), variance, self._is_complex)
            for weight, variance, mean in zip(*self.components, strict=True)
        )
        return reduce(np.logaddexp, terms)


@dataclass(frozen=True)
class GaussianMixture(FiniteMixture):
    """p(v) = Σₖ weights[k] N(v; means[k], variances[k]). The means default to zero.

    Example:
        >>> GaussianMixture(weights=[0.75, 0.25], variances=[1, 1], means=[0, 4]).moments()
        Moments(mean=1.0, variance=4.0)
    """

    weights: Sequence[float]
    variances: Sequence[float]
    means: Sequence[complex] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", as_probabilities("weights", self.weights))
        count = len(self.weights)
        object.__setattr__(self, "variances", as_numbers("variances", self.variances, count))
        if self.means is not None:
            object.__setattr__(self, "means", as_numbers("means", self.means, count))
        if np.iscomplexobj(self.variances) or min(self.variances) < 0:
            raise InputError(f"variances must be 0 or more, not {list(self.variances)}.")
        if not self.moments().variance > 0:
            raise InputError("This mixture is a single point. Give it a variance above 0.")

    def _parts(self) -> tuple[Any, Any, Any]:
        return self.weights, self.variances, self.means or 0.0


def as_numbers(name: str, values: Any, count: int | None = None) -> tuple[Any, ...]:
    """Return a list of finite numbers as a tuple. Text such as "1+2j" serves in YAML."""
    try:
        array = np.array([complex(value) for value in values])
    except (TypeError, ValueError):
        array = np.array([])
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be a list of finite numbers, not {values!r}.")
    if count not in (None, array.size):
        raise InputError(f"{name} must hold {count} numbers, one a component, not {array.size}.")
    return tuple((array if array.imag.any() else array.real).tolist())


def as_probabilities(name: str, values: Any, count: int | None = None) -> tuple[float, ...]:
    """Return a list of probabilities that sum to 1 as a tuple."""
    numbers = as_numbers(name, values, count)
    if np.iscomplexobj(numbers) or min(numbers) < 0 or abs(sum(numbers) - 1) > 1e-6:
        raise InputError(f"{name} must be 0 or more and sum to 1, not {list(numbers)}.")
    return numbers
