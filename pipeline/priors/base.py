"""The interface of a prior, and the base classes of the built-in ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np

from pipeline.arrays import Array, Shape, as_double
from pipeline.errors import InputError, check_number

MIN_LOG_WEIGHT = -400.0
"""The floor on the log of a relative posterior weight.

Its exponential, 2e-174, is negligible, yet far above the subnormal numbers, which are slow.
"""

MIN_LOG_DENSITY = -600.0
"""The same floor for an integrand relative to its peak. Its exponential is 3e-261."""

MIN_PROBABILITY = 1e-30
"""Terms of an infinite mixture that are less likely than this are dropped.

No simulation would ever draw one, and each term that is kept costs time in the denoiser.
"""

TAIL_CUTOFF = 36
"""A scale mixture is cut off where its posterior weight has fallen by about exp(−this / 2).

That is 1e-8. A larger value costs more components.
"""


class Prior(Protocol):
    """The distribution of each entry of x or w. Any object with these two methods is one.

    A noise may also have ``logpdf(w)``, the log density of each entry, which the detectors ``map``
    and ``search_vamp`` need.

    A prior whose ``denoise`` couples the entries of a vector must also have ``marginal_prior()``,
    which returns the prior of one entry by itself. Its ``denoise`` then always gets whole vectors,
    in order, along the last axis. An entry that was not observed comes with a huge ``var``.

    Example:
        >>> from pipeline import solve
        >>> class Normal:
        ...     def sample(self, rng, shape):
        ...         return rng.standard_normal(shape)
        ...
        ...     def denoise(self, r, var):
        ...         return r / (1 + var), np.broadcast_to(var / (1 + var), r.shape)
        >>> solve([[1.0]], [4.0], signal=Normal(), noise=Normal()).x.round(3)
        array([2.])
    """

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        """Draw entries. A sweep calls this once for each problem's x or w."""

    def denoise(self, r: Any, var: Any) -> tuple[Array, Array]:
        """Return each entry's posterior mean and variance, given r = value + N(0, var).

        ``var`` broadcasts against ``r``. For complex r the noise is circular with E|·|² = var.
        """


@runtime_checkable
class Discrete(Prior, Protocol):
    """A prior on finitely many symbols, such as a constellation. A user's prior can be one too."""

    @property
    def symbols(self) -> Array:
        """The values that an entry can take."""


class FrozenDistribution(Protocol):
    """A scipy.stats distribution with its parameters, such as ``scipy.stats.t(3)``."""

    def rvs(self, *args: Any, **kwargs: Any) -> Any:
        """Draw samples."""

    def support(self) -> Any:
        """Return the lowest and the highest possible value."""


PriorLike: TypeAlias = Prior | FrozenDistribution
"""What a user may give wherever a prior is asked for."""


class Moments(NamedTuple):
    """A prior's mean and variance or, if it has no finite variance, its centre and infinity."""

    mean: complex
    variance: float

    @property
    def power(self) -> float:
        """The mean square, E|v|²."""
        return abs(self.mean) ** 2 + self.variance


class Distribution(ABC):
    """The base of the built-in priors, which also know their moments and their complex form."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        """Draw entries. They are independent, unless the prior has a ``marginal_prior``."""

    @abstractmethod
    def moments(self) -> Moments:
        """Return the mean and the variance."""

    @property
    def _supports_single(self) -> bool:
        """Whether ``_denoise`` accepts an r in single precision, and returns that precision."""
        return False

    @abstractmethod
    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        """Return the posterior mean and variance, for checked arrays with equally many axes.

        They are in double precision, unless the prior ``_supports_single``.
        """

    def as_complex(self) -> Self:
        """Return this prior's form for complex data, or raise InputError if it has none."""
        raise InputError(
            f"{type(self).__name__} has no complex form. For complex data use Gaussian,"
            " BernoulliGaussian, a mixture (GaussianMixture, Impulsive, ClassA, StudentT,"
            " Cauchy, AlphaStable) or an alphabet (Alphabet, QAM, PSK, Binary)."
        )

    def denoise(self, r: Any, var: Any) -> tuple[Array, Array]:
        """Return each entry's posterior mean and variance, given r = value + N(0, var)."""
        is_complex = np.iscomplexobj(r)
        prior = self.as_complex() if is_complex else self
        r = np.asarray(r, complex if is_complex else float)
        var = np.asarray(var, float)
        if not var.min(initial=np.inf) > 0:
            raise InputError("denoise needs var above 0: it is the variance of the noise in r.")
        shape = np.broadcast_shapes(r.shape, var.shape)
        if r.shape != shape or not shape:
            r = np.broadcast_to(r, shape or (1,))
        mean, variance = prior._denoise(r, var.reshape((1,) * (r.ndim - var.ndim) + var.shape))
        return mean.reshape(shape), variance.reshape(shape)

    def logpdf(self, w: Any) -> Array:
        """Return the log density of each entry; of complex ones, that of both parts together.

        It raises InputError for a prior that has no density, because some value is drawn exactly.
        """
        is_complex = np.iscomplexobj(w)
        prior = self.as_complex() if is_complex else self
        return prior._logpdf(np.asarray(w, complex if is_complex else float))

    def _logpdf(self, w: Array) -> Array:
        """Return the log density of each entry of an array in double precision."""
        raise InputError(
            f"{type(self).__name__} has no density, since it takes some values exactly. Add a"
            " Gaussian background to it, as Impulsive and GaussianMixture can."
        )

    def _denoise_rows(self, r: Array, var: Array) -> tuple[Array, Array]:
        """Return what ``denoise`` does, without its checks, for the rows of a solver's batch.

        An r in single precision stays so if the prior supports that.
        """
        prior = self.as_complex() if r.dtype.kind == "c" else self
        return prior._denoise(r if self._supports_single else as_double(r), var)


@dataclass(frozen=True)
class Circular(Distribution):
    """The base of priors whose complex form makes each Gaussian circular, with the same E|·|²."""

    circular: bool = field(default=False, kw_only=True, repr=False)

    def as_complex(self) -> Self:
        return self if self.circular else replace(self, circular=True)


def check_rho(rho: float) -> None:
    """Raise InputError unless rho is a probability below 1."""
    hint = "rho is the probability that an entry is zero: 0.95 means 5% non-zero."
    check_number("rho", rho, at_least=0, below=1, hint=hint)


def in_blocks(
    denoise: Callable[[Array, Array], tuple[Array, Array]], r: Array, var: Array, size: int
) -> tuple[Array, Array]:
    """Return ``denoise(r, var)``, computed on at most ``size`` entries at a time.

    That bounds the memory of the denoiser's work arrays. It may cut a row, so the entries must be
    independent.
    """
    if r.size <= max(size, 1):
        return denoise(r, var)
    axis = next(axis for axis, length in enumerate(r.shape) if length > 1)
    variances = np.array_split(var, 2, axis) if var.shape[axis] > 1 else [var, var]
    first, second = (
        in_blocks(denoise, *half, size)
        for half in zip(np.array_split(r, 2, axis), variances, strict=True)
    )
    return np.concatenate([first[0], second[0]], axis), np.concatenate([first[1], second[1]], axis)
