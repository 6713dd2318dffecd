"""State evolution: the algorithm's loop, with each denoiser replaced by its mean squared error.

It is the recursion of Rangan, Schniter and Fletcher (2019), with a second denoiser for the noise.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Array
from pipeline.errors import InputError, check_number
from pipeline.matrices.spectrum import Spectrum, from_eigenvalues, marchenko_pastur
from pipeline.priors.base import Moments, Prior, PriorLike
from pipeline.priors.traits import as_prior, for_data, is_complex, moments, unscale
from pipeline.sensors.base import Sensor, as_sensor
from pipeline.theory.channel import Channel
from pipeline.theory.sensing import SensorChannel

# Recovery counts as exact once the NMSE is below _EXACT_NMSE, about the rounding of a double, and
# the variance still shrinks by the factor _SHRINKING. One that has levelled off is a noise floor.
_EXACT_NMSE, _SHRINKING = 1e-16, 0.999
# The relative change of the variances at which the fixed point is reached. It is small because the
# recursion crawls near a phase transition.
_TOLERANCE = 1e-8
# The m / n that a sensor needs has no bound if it still grows by this factor over the last decade
# of the variance. Behind a quantiser it grows by √10, and behind a limiter it has levelled off.
_GROWING, _PER_DECADE = 1.5, 100


@dataclass(frozen=True, eq=False)
class Prediction:
    """The errors in the large-size limit: 0 for exact recovery, NaN where there is no theory.

    Example:
        >>> from pipeline import state_evolution
        >>> from pipeline.priors import BernoulliGaussian, Binary
        >>> exact = state_evolution(BernoulliGaussian(0.95), Binary(0.1), delta=0.5)
        >>> exact.nrmse, bool(exact.nrmse_path[0] > exact.nrmse_path[1])
        (0.0, True)
    """

    nrmse: float
    """‖Ax − Ax̂‖ / ‖Ax‖."""
    nmse: float
    """‖x − x̂‖² / ‖x‖²."""
    converged: bool
    """Whether the recursion reached its fixed point."""
    nrmse_path: Array = field(repr=False)
    """The NRMSE after each iteration of the undamped algorithm."""
    nmse_path: Array = field(repr=False)
    """The NMSE after each iteration."""


def state_evolution(
    signal: PriorLike,
    noise: PriorLike,
    delta: float,
    *,
    spectrum: ArrayLike | None = None,
    max_iter: int = 2000,
    sensor: Sensor | None = None,
) -> Prediction:
    """Predict the errors of the paper's algorithm with the true priors.

    Standard VAMP under any noise of finite power does what it does under Gaussian noise of that
    power, so pass ``noise=Gaussian(power)`` for it. A prior that couples its entries, such as a
    ``MarkovMixture``, is simulated. The errors are NaN if its bursts are too rare for that.

    Args:
        signal: The prior of x.
        noise: The prior of w.
        delta: m / n.
        spectrum: The min(m, n) squared singular values of a rotationally invariant A. By default
            A has independent N(0, 1/n) entries.
        max_iter: The longest path.
        sensor: What clips or quantises A x + w. The entries of the noise must then be independent,
            and the remark on standard VAMP does not hold.

    Example:
        >>> from pipeline.priors import BernoulliGaussian, Laplace
        >>> round(state_evolution(BernoulliGaussian(0.95), Laplace(0.05), delta=0.5).nrmse, 3)
        0.119
    """
    check_number("delta", delta, above=0, hint="delta is m / n.")
    check_number("max_iter", max_iter, at_least=1, whole=True)
    priors = as_prior(signal, "signal"), as_prior(noise, "noise")
    x_prior, w_prior = (for_data(each, any(map(is_complex, priors))) for each in priors)
    unit, factor = unscale(w_prior)
    own, law = moments(x_prior), _spectrum(spectrum, delta)
    behind = _behind(sensor, w_prior, law.gain * own.power, is_complex(x_prior))
    output, gain = behind or Channel(unit), 1.0 if behind else factor**2
    return evolve(Channel(x_prior), own, output, gain, law, max_iter)[0]


def _behind(
    sensor: Any, noise: Prior | None, power: float, is_complex: bool
) -> SensorChannel | None:
    """Return the channel for an A x of this power, or None if there is no sensor that acts."""
    if as_sensor(sensor) is None:
        return None
    if not math.isfinite(power):
        raise InputError("Theory for a sensor needs a signal with a finite variance.")
    channel = SensorChannel(sensor, noise, 1.0, power, is_complex)
    return channel if channel.acts else None


def _spectrum(values: Any, delta: float) -> Spectrum:
    """Check a user's squared singular values, and return their spectrum at m / n = delta.

    None gives the Marchenko-Pastur law.
    """
    if values is None:
        return marchenko_pastur(delta, 1.0)
    values = np.ravel(values)
    if (
        values.dtype.kind not in "iuf"
        or not (np.isfinite(values).all() and values.any())
        or values.min() < 0
    ):
        raise InputError(
            "spectrum must hold squared singular values: finite, 0 or more, not all 0."
        )
    rank = len(values)
    m, n = (rank, rank / delta) if delta <= 1 else (rank * delta, rank)
    return from_eigenvalues(values, m, n)


def evolve(
    signal: Channel,
    signal_moments: Moments,
    noise: Channel | SensorChannel,
    noise_gain: float,
    spectrum: Spectrum,
    max_iter: int = 2000,
) -> tuple[Prediction, float]:
    """Run state evolution, and return its prediction and the last noise variance at x's denoiser.

    The noise w has the prior of the channel ``noise``, scaled by √noise_gain.
    """
    vx = signal_moments.variance if math.isfinite(signal_moments.variance) else math.nan
    tw = vx * spectrum.gain
    power, path, converged = signal_moments.power, [], False
    last_vw = math.inf
    for _ in range(max_iter):
        vw = tw * noise.odds(tw / noise_gain)
        cx, tx, _, tw = (each.item() for each in spectrum.linear_step(vx, vw))
        odds = signal.odds(tx)
        alpha, next_vx = odds / (1 + odds), tx * odds

        # The error of x is α times that of r plus 1 − α times that of the new message. Along
        # each eigenvector, r's error keeps a share of the old message's and adds noise.
        d = 1 / (spectrum.values * vx + vw) / cx
        kept = 1 - spectrum.values * d
        error = alpha**2 * (kept**2 * vx + spectrum.values * d**2 * vw)
        error += (1 - alpha) * (1 - alpha + 2 * alpha * kept) * next_vx
        in_ax = (spectrum.counts * spectrum.values) @ error / (spectrum.m * spectrum.gain)
        path.append((math.sqrt(abs(in_ax) / power), alpha * tx / power))

        exact = path[-1][1] < _EXACT_NMSE and next_vx < _SHRINKING * vx
        converged = exact or abs(next_vx / vx - 1) + abs(vw / last_vw - 1) < _TOLERANCE
        if converged or math.isnan(next_vx):
            break
        vx, last_vw = next_vx, vw
    nrmse, nmse = np.array(path).T
    final = (0.0, 0.0) if exact else (float(nrmse[-1]), float(nmse[-1]))
    return Prediction(*final, converged, nrmse, nmse), tx


def recovery_threshold(signal: PriorLike, *, sensor: Sensor | None = None) -> float:
    """Return the least m / n at which noiseless recovery is exact.

    Without noise the variance shrinks in every iteration exactly if mmse(t) / t < m / n, whatever
    the spectrum. The threshold is therefore the largest value of that ratio.

    Behind a ``sensor``, that ratio is divided by the share of the variance of A x that the sensor's
    output removes. A then has independent N(0, 1/n) entries. The threshold is infinite if no m / n
    suffices, as for a quantiser and a signal with a continuous part.

    Example:
        >>> from pipeline.priors import BernoulliGaussian
        >>> round(recovery_threshold(BernoulliGaussian(rho=0.9)), 2)
        0.21
        >>> from pipeline.priors import Binary
        >>> from pipeline.sensors import Quantiser
        >>> round(recovery_threshold(Binary(), sensor=Quantiser([0])), 2)
        1.49
    """
    prior = as_prior(signal, "signal")
    channel = Channel(prior)
    variances = channel.variance * np.geomspace(1e-12, 1e3, 15 * _PER_DECADE + 1)
    odds = np.array([channel.odds(t) for t in variances.tolist()])
    needed = odds / (1 + odds)
    if behind := _behind(sensor, None, moments(prior).power, is_complex(prior)):
        needed *= [1 + behind.odds(error) for error in (needed * variances).tolist()]
        if needed.argmax() == 0 and needed[0] > _GROWING * needed[_PER_DECADE]:
            return math.inf
    return float(needed.max())
