"""The usual receivers for impulsive noise: blank or clip the large samples, and then equalise."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2, standard_normal
from pipeline.inference.problem import Estimates, Problem, Stopping, for_rows
from pipeline.matrices.operator import Operator
from pipeline.priors import Gaussian, Prior
from pipeline.priors.traits import Scaled, fixed_samples, moments, unscale
from pipeline.solvers.base import Solver, Truth
from pipeline.solvers.lmmse import Lmmse

_SAMPLES = 2**16  # of signal and noise, on which a threshold is chosen
_STEP_DB = 0.5  # between the ratios of signal to noise for which that is done
_NORMAL, _EQUALISER = Gaussian(), Lmmse()


class _Setting(NamedTuple):
    """A limiter's threshold, and its output as gain · signal + distortion, for a unit signal."""

    threshold: float
    gain: float
    distortion: float
    """The power of what is uncorrelated with the signal."""


class _Limiter(Solver):
    """The base of the receivers that limit each sample of y, and then apply ``Lmmse``.

    The threshold is the one that maximises the ratio of signal to distortion and noise, as in
    Zhidkov (2008). It is set for each problem from the power of its A x, taken to be Gaussian, and
    from the true distribution of the noise. The equaliser is told the gain and distortion.
    """

    stacks = gives_llrs = True

    @property
    @abstractmethod
    def _level(self) -> float:
        """The size of a sample that was above the threshold, as a share of the threshold."""

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        limited = [
            self._limit(for_rows(matrix, [problem]), problem, moments(truth.signal).power)
            for problem, truth in zip(problems, truths, strict=True)
        ]
        return _EQUALISER.solve_batch(matrix, limited, truths, stop)

    def _limit(self, matrix: Operator, problem: Problem, power: float) -> Problem:
        """Return a problem after the limiter, with the distortion as its Gaussian noise.

        ``power`` is that of an entry of x.
        """
        y, (unit, factor) = np.atleast_2d(problem.y), unscale(problem.noise)
        size = np.sqrt(np.ravel(matrix.gain) * power)
        steps = np.round(20 / _STEP_DB * np.log10(np.broadcast_to(factor / size, len(y))))
        distinct, own = np.unique(steps, return_inverse=True)
        noise = _Samples(unit, np.iscomplexobj(y))
        settings = [_best(noise, step, self._level) for step in distinct.tolist()]
        threshold, gain, distortion = np.array(settings)[own].T
        excess = np.abs(y) / (threshold * size)[:, None]
        y = y * (np.where(excess > 1, self._level / np.maximum(excess, 1), 1) / gain[:, None])
        return replace(problem, y=y, noise=Scaled(_NORMAL, size * np.sqrt(distortion) / gain))


@dataclass(frozen=True)
class Blanking(_Limiter):
    """Sets the samples of y above a threshold to zero, and then applies the LMMSE equaliser.

    The threshold maximises the ratio of signal to distortion, for each problem's channel and the
    true distribution of the noise.

    Example:
        >>> from pipeline import run
        >>> link = ["matrix=ofdm", "signal=qpsk", "noise=impulsive", "snr_db=-5", "trials=5"]
        >>> results = run([*link, "solver=[lmmse,blanking]", "cluster=inline", "out=blanked"])
        blanked: ...
        >>> plain, blanked = results.ser.mean("trial").values.ravel()
        >>> bool(blanked < plain / 2)
        True
    """

    _level = 0.0


@dataclass(frozen=True)
class Clipping(_Limiter):
    """Limits the magnitude of each sample of y, and then applies the LMMSE equaliser.

    The threshold is chosen as for ``Blanking``.

    Example:
        >>> from pipeline import run
        >>> link = ["matrix=ofdm", "signal=qpsk", "noise=impulsive", "snr_db=-5", "trials=5"]
        >>> results = run([*link, "solver=[lmmse,clipping]", "cluster=inline", "out=clipped"])
        clipped: ...
        >>> plain, clipped = results.ser.mean("trial").values.ravel()
        >>> bool(clipped < plain / 2)
        True
    """

    _level = 1.0


class _Samples:
    """Stands for a noise in a cache. Two are equal if their first samples are."""

    def __init__(self, noise: Prior, is_complex: bool) -> None:
        self.noise, self.is_complex = noise, is_complex
        self._key = type(noise), repr(noise), fixed_samples(noise, 1024).tobytes(), is_complex

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Samples) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@lru_cache(maxsize=4096)
def _best(noise: _Samples, step: float, level: float) -> _Setting:
    """Return the best setting for a unit signal, under a noise that is scaled by so many steps.

    With the samples in order of size, running sums give the output's power, and its correlation
    with the signal, for every threshold at once.
    """
    signal = standard_normal(np.random.default_rng(1), _SAMPLES, noise.is_complex)
    w = fixed_samples(noise.noise, _SAMPLES) * 10 ** (step * _STEP_DB / 20)
    order = np.argsort(np.abs(signal + w))
    signal, w = signal[order], w[order]
    sizes, along = np.abs(signal + w), ((signal + w) * signal.conj()).real

    def beyond(values: Array) -> Array:
        """Return, for each sample, the sum over the larger ones."""
        return np.append(np.cumsum(values[:0:-1])[::-1], 0)

    # The error is the output less the signal: w up to the threshold, and beyond it the rest.
    limits, turned, power = level * sizes, beyond(along / sizes), abs2(signal)
    error = np.cumsum(abs2(w)) + limits**2 * beyond(np.ones(_SAMPLES)) + beyond(power)
    error -= 2 * limits * turned
    bias = (np.cumsum((w * signal.conj()).real) + limits * turned - beyond(power)) / power.sum()
    distortion = np.maximum(error - bias**2 * power.sum(), 1e-300) / _SAMPLES
    best = int(np.argmax((1 + bias) ** 2 / distortion * (bias > -1)))
    threshold = np.inf if best == _SAMPLES - 1 else sizes[best]
    return _Setting(threshold, 1 + bias[best], distortion[best])
