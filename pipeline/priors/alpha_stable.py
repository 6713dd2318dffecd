"""The symmetric alpha-stable prior, computed as a scale mixture of Gaussians."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, logsumexp

from pipeline.arrays import Array, Shape, abs2, standard_normal
from pipeline.errors import check_number
from pipeline.priors.base import TAIL_CUTOFF, Circular, Moments
from pipeline.priors.gaussian import Gaussian, log_normal
from pipeline.priors.mixture import Components

# The widest component's log-variance. It keeps the tail right out to 1e25 times the scale.
_MAX_LOG_VARIANCE = 160.0
# The logs of |v|² / (2 scale²) at which the density is tabulated. It is flat below the first, and
# a cubic spline at this spacing is right to about 1e-7.
_LOG_SQUARES = np.arange(-60, 115, 0.025)


@dataclass(frozen=True)
class AlphaStable(Circular):
    """The symmetric alpha-stable prior, with characteristic function exp(−|scale ω|^alpha).

    It is a scale mixture of Gaussians: v = scale √(2 S) N(0, 1), where S is one-sided stable with
    index alpha/2. By the representation of Kanter (1975), S = (K(θ) / E)^c, with θ uniform on (0,
    π), E exponential and c = 2/alpha − 1.

    Example:
        >>> AlphaStable(alpha=1.5).moments().variance, AlphaStable(alpha=2).moments().variance
        (inf, 2.0)
    """

    alpha: float = 1.5
    scale: float = 1.0

    def __post_init__(self) -> None:
        if self.alpha != 2:
            check_number("alpha", self.alpha, at_least=0.3, at_most=1.99, hint="2 is Gaussian.")
        check_number("scale", self.scale, above=0)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        normal = 2**0.5 * self.scale * standard_normal(rng, shape, self.circular)
        if self.alpha == 2:
            return normal
        log_k = _log_kanter(self.alpha / 2, rng.logistic(size=shape))
        return normal * np.exp((1 / self.alpha - 0.5) * (log_k + rng.gumbel(size=shape)))

    def moments(self) -> Moments:
        return Moments(0.0, 2 * self.scale**2 if self.alpha == 2 else math.inf)

    def _logpdf(self, w: Array) -> Array:
        unit = 2 * self.scale**2
        if self.alpha == 2:
            return Gaussian(unit, circular=self.circular)._logpdf(w)
        half = 1.0 if self.circular else 0.5
        log_squares = np.log(np.maximum(abs2(w) / unit, math.exp(_LOG_SQUARES[0])))
        inside = np.minimum(log_squares, _LOG_SQUARES[-1])
        tail = (self.alpha / 2 + half) * (log_squares - inside)  # a power law, beyond the table
        return _density_table(self.alpha, self.circular)(inside) - tail - half * math.log(unit)

    def _denoise(self, r: Array, var: Array) -> tuple[Array, Array]:
        if self.alpha == 2:
            return Gaussian(2 * self.scale**2).denoise(r, var)
        u, log_weights = log_variance_rule(self.alpha)
        log_data_power = math.log1p((abs2(r).max(initial=0) + var.max()) / self.scale**2)
        # Components far wider than the data have a negligible posterior weight.
        used = u < log_data_power + TAIL_CUTOFF / (self.alpha + 1)
        components = Components(log_weights[used], 2 * self.scale**2 * np.exp(u[used]))
        return components.denoise(r, var, self.circular)


def _log_kanter(a: float, logit: Array) -> Array:
    """Return the log of Kanter's function K(θ) for the index a, at θ = π expit(logit).

    The logit keeps the precision of θ near both ends of (0, π).
    """
    theta, sine = np.pi * expit(logit), np.sin(np.pi * expit(-np.abs(logit)))
    return (a * np.log(np.sin(a * theta)) - np.log(sine)) / (1 - a) + np.log(
        np.sin((1 - a) * theta)
    )


@lru_cache(maxsize=16)
def _density_table(alpha: float, circular: bool) -> Callable[[Array], Array]:
    """Return a spline of the log density of √S N(0, 1), as a function of the log of |v|²."""
    from scipy.interpolate import CubicSpline

    u, log_weights = log_variance_rule(alpha)
    terms = log_weights + log_normal(np.exp(_LOG_SQUARES)[:, None], np.exp(u), circular)
    return CubicSpline(_LOG_SQUARES, logsumexp(terms, 1) - logsumexp(log_weights))


@lru_cache(maxsize=16)
def log_variance_rule(alpha: float) -> tuple[Array, Array]:
    """Return the nodes and log-weights of a trapezoid rule for the distribution of log S."""
    a, c = alpha / 2, 2 / alpha - 1
    logit = np.arange(-30, a * _MAX_LOG_VARIANCE + 30, 0.3 * (1 - a))
    log_k, measure = _log_kanter(a, logit), expit(logit) * expit(-logit)
    # The density rises over a width c and then decays slowly, so the step grows from c to 1.
    step = 0.4 / max(1.0, (1 + c) / 1.5)
    tau = np.arange(-3.5, _MAX_LOG_VARIANCE, step)
    u = c * (log_k[0] + tau) + np.log1p(c * np.exp(tau - 2))
    jacobian = c + expit(tau - 2 + math.log(c))
    u, jacobian = u[u < _MAX_LOG_VARIANCE], jacobian[u < _MAX_LOG_VARIANCE]
    # Given θ, log S / c is log K(θ) plus a Gumbel variable. The clip prevents overflow.
    gumbel = (np.clip(log_k - node / c, -600, 6) for node in u)
    density = np.array([measure @ np.exp(z - np.exp(z)) for z in gumbel])
    return u, np.log(density * jacobian)
