"""Priors on a finite alphabet of real or complex symbols, and the QAM and PSK constellations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.special import cosdg, sindg

from pipeline.arrays import Array, abs2
from pipeline.errors import InputError, check_number
from pipeline.priors.base import MIN_LOG_WEIGHT, Distribution, check_rho, in_blocks
from pipeline.priors.binary import Binary
from pipeline.priors.mixture import BLOCK, FiniteMixture, as_numbers, as_probabilities
from pipeline.priors.symbols import Constellation


class _DiscretePrior(FiniteMixture):
    """The base of priors on finitely many points, with an added mass rho at zero."""

    rho: float

    @property
    def symbols(self) -> Array:
        """The values that an entry can take, sorted by value and not by their bit labels."""
        return np.unique(self.components[2])

    def modulate(self, bits: Any) -> Array:
        """Return the symbols for the bits along the last axis, as ``detect`` labels them."""
        constellation, bits = Constellation.of(self), np.asarray(bits)
        constellation.check_labels()
        width = constellation.bits.shape[1]
        if bits.shape[-1:] != (width,) or not np.isin(bits, (0, 1)).all():
            raise InputError(
                f"bits must hold only 0 and 1, with a last axis of {width}: the bits of one symbol."
            )
        return constellation.modulate(bits.astype(int))

    def non_zero(self) -> Self:
        """Return this prior without the mass rho at zero."""
        return replace(self, rho=0.0)  # type: ignore[call-arg]

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        weights, _, points = self.components
        denoise = partial(_discrete_posterior, points, np.log(weights))
        return in_blocks(denoise, r, var * (1 if self._is_complex else 2), BLOCK // len(points))

    def _with_zero(self, points: Any, probabilities: Any = None) -> tuple[Any, Any, Any]:
        """Return the mixture's weights, variances and means: the points, and then zero."""
        weights = np.broadcast_to(probabilities or 1 / len(points), len(points))
        return np.append((1 - self.rho) * weights, self.rho), 0.0, np.append(points, 0)


@dataclass(frozen=True)
class Alphabet(_DiscretePrior):
    """A prior on given points, which are equally likely by default.

    p(v) = rho δ(v) + (1 − rho) Σₖ probabilities[k] δ(v − points[k]).

    Example:
        >>> Alphabet([-3, -1, 1, 3]).denoise(np.array([0.8, 2.6]), var=0.01)[0]
        array([1., 3.])
    """

    points: Sequence[complex]
    probabilities: Sequence[float] | None = None
    rho: float = 0.0

    def __post_init__(self) -> None:
        check_rho(self.rho)
        object.__setattr__(self, "points", as_numbers("points", self.points))
        if self.probabilities is not None:
            weights = as_probabilities("probabilities", self.probabilities, len(self.points))
            object.__setattr__(self, "probabilities", weights)
        if len(self.symbols) < 2:
            raise InputError("An alphabet needs two values or more. Add a point, or set rho.")

    def _parts(self) -> tuple[Any, Any, Any]:
        return self._with_zero(self.points, self.probabilities)


@dataclass(frozen=True)
class QAM(_DiscretePrior):
    """Square QAM of unit mean power (order 4 is QPSK), and zero with probability rho.

    Example:
        >>> (QAM(4).symbols * 2**0.5).round(6)
        array([-1.-1.j, -1.+1.j,  1.-1.j,  1.+1.j])
    """

    order: int = 16
    rho: float = 0.0

    def __post_init__(self) -> None:
        check_rho(self.rho)
        check_number("order", self.order, at_least=4, at_most=4096, whole=True)
        if math.isqrt(self.order) ** 2 != self.order:
            raise InputError(f"order must be a square, such as 4, 16 or 64, not {self.order}.")

    def _parts(self) -> tuple[Any, Any, Any]:
        side = math.isqrt(self.order)
        levels = np.arange(1 - side, side, 2)
        points = (levels[:, None] + 1j * levels).ravel()
        return self._with_zero(points / abs2(points).mean() ** 0.5)

    @cached_property
    def axis(self) -> Distribution | None:
        """The PAM prior that the real and imaginary parts each have, or None if rho is above 0.

        The two parts are independent only without the point at zero. They are then denoised apart,
        with √order terms each.
        """
        if self.rho:
            return None
        levels = np.unique(self.symbols.real)
        return Binary(levels[1]) if self.order == 4 else Alphabet(levels.tolist())

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        if self.axis is None:
            return super()._denoise(r, var)
        mean = np.empty_like(r, complex)
        mean.real, real_var = self.axis._denoise(r.real, var / 2)
        mean.imag, imag_var = self.axis._denoise(r.imag, var / 2)
        return mean, real_var + imag_var


@dataclass(frozen=True)
class PSK(_DiscretePrior):
    """Phase-shift keying: the points exp(2πik / order), and zero with probability rho.

    Order 2 is BPSK, whose points ±1 are real. ``modulate`` maps bits to symbols.

    Example:
        >>> PSK(4).modulate([[0, 0], [0, 1], [1, 1], [1, 0]])
        array([ 1.+0.j,  0.+1.j, -1.+0.j,  0.-1.j])
    """

    order: int = 8
    rho: float = 0.0

    _first_angle = 0.0  # where the Gray labels start

    def __post_init__(self) -> None:
        check_rho(self.rho)
        check_number("order", self.order, at_least=2, at_most=4096, whole=True)

    def _parts(self) -> tuple[Any, Any, Any]:
        degrees = 360 * np.arange(self.order) / self.order  # exact on the axes, unlike radians
        points = cosdg(degrees) + 1j * sindg(degrees) + 0.0
        return self._with_zero(points if self.order > 2 else points.real)


def _discrete_posterior(
    points: Array, log_weights: Array, r: Array, spread: Array
) -> tuple[Array, Array]:
    """Return the posterior mean and variance, under the likelihood exp(−|r − point|² / spread)."""
    points, log_weights = (each.reshape(-1, *[1] * r.ndim) for each in (points, log_weights))
    posterior = abs2(r - points)
    posterior *= -1 / spread
    posterior += log_weights
    posterior -= posterior.max(0)
    np.exp(np.maximum(posterior, MIN_LOG_WEIGHT, out=posterior), out=posterior)
    posterior *= 1 / posterior.sum(0)
    mean = (posterior * points).sum(0)
    posterior *= abs2(points - mean)
    return mean, posterior.sum(0)
