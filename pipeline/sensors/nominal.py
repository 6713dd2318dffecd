"""The sensors of a sweep, which are set to the nominal level of their input, as by gain control."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtr

from pipeline.errors import check_number
from pipeline.sensors.base import Sensor
from pipeline.sensors.converters import Clip, Quantiser

_MOST_BITS = 16  # each bit doubles the list of edges
_BISECTIONS = 40  # they fix the best step to 12 digits


class NominalSensor(ABC):
    """A sensor whose settings are in standard deviations of its input."""

    @abstractmethod
    def at(self, deviation: float) -> Sensor:
        """Return the sensor for an input that has this standard deviation on each axis."""


@dataclass(frozen=True)
class Adc(NominalSensor):
    """The uniform quantiser with the least squared error on a Gaussian input (Max 1960)."""

    bits: int = 3

    def __post_init__(self) -> None:
        check_number("bits", self.bits, at_least=1, at_most=_MOST_BITS, whole=True)

    def at(self, deviation: float) -> Sensor:
        return _uniform(self.bits, best_step(self.bits) * deviation)


@dataclass(frozen=True)
class Saturation(NominalSensor):
    """Clips on both sides, at ``level`` standard deviations."""

    level: float = 1.0

    def __post_init__(self) -> None:
        check_number("level", self.level, above=0, hint="It is in standard deviations.")

    def at(self, deviation: float) -> Sensor:
        return Clip(-self.level * deviation, self.level * deviation)


@lru_cache(maxsize=64)
def _uniform(bits: int, step: float) -> Quantiser:
    """Return the quantiser of evenly spaced edges around zero, which all of a point's cells use."""
    half = 2 ** (bits - 1)
    return Quantiser((step * np.arange(1 - half, half)).tolist())


@cache
def best_step(bits: int) -> float:
    """Return the step at which a standard normal's error is uncorrelated with the output."""
    half, low, high = 2 ** (bits - 1), 0.0, 2.0
    levels = np.arange(half) + 0.5
    for _ in range(_BISECTIONS):
        step = (low + high) / 2
        ends = np.append(step * np.arange(half), np.inf)
        means, masses = -np.diff(np.exp(-(ends**2) / 2)) / (2 * np.pi) ** 0.5, -np.diff(ndtr(-ends))
        low, high = (step, high) if levels @ (means - step * levels * masses) > 0 else (low, step)
    return step
