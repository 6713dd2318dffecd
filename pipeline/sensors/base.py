"""The interface of a sensor, and the checked calls of its two methods."""

from typing import Any, Protocol

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.sensors.intervals import Intervals, from_axes, on_axes


class Sensor(Protocol):
    """What turns A x + w into y. Any object with these two methods is one.

    Both take real arrays of any shape, whose last axis runs over the measurements. For complex data
    they are called on the real and on the imaginary parts.

    Example:
        >>> from pipeline import solve
        >>> class Floor:
        ...     def measure(self, u):
        ...         return np.floor(u)
        ...
        ...     def interval(self, y):
        ...         return y, y + 1
        >>> A = np.random.default_rng(0).standard_normal((300, 2))
        >>> solve(A, np.floor(A @ [0.3, -0.5]), sensor=Floor()).x.round(1)
        array([ 0.3, -0.5])
    """

    def measure(self, u: Any) -> Array:
        """Return the y that the input u = A x + w gives."""

    def interval(self, y: Any) -> tuple[Array, Array]:
        """Return the lower and the upper end of the inputs that give each y.

        An end may be infinite. They are equal where y is exact, and NaN where no input gives y.
        """


def as_sensor(candidate: Any) -> Sensor | None:
    """Return a sensor or None as it is, and refuse anything else."""
    if isinstance(candidate, type):
        raise InputError(f"sensor is a class. Give an instance, as in {candidate.__name__}(...).")
    methods = (getattr(candidate, name, None) for name in ("measure", "interval"))
    if candidate is not None and not all(map(callable, methods)):
        raise InputError(
            f"sensor is not a sensor: {candidate!r}. Give a Clip or a Quantiser from"
            " pipeline.sensors, or an object with measure(u) and interval(y)."
        )
    return candidate


def check_both_axes(y: Array, complex_data: bool) -> None:
    """Refuse a real y in a complex model, whose imaginary parts would pass for measured zeros."""
    if complex_data and not np.iscomplexobj(y):
        raise InputError(
            "A or a prior is complex, but y is real. A sensor acts on both axes, so give y as"
            " complex numbers."
        )


def measured(sensor: Sensor, u: Array) -> Array:
    """Return what a sensor makes of real or complex inputs."""
    axes = [np.asarray(sensor.measure(axis.copy())) for axis in on_axes(u)]
    if not all(_is_real_like(each, u) and np.isfinite(each).all() for each in axes):
        raise InputError(
            f"{type(sensor).__name__}.measure must return one finite real number for each input."
        )
    return from_axes(np.array(axes, float))


def intervals_of(
    sensor: Sensor, y: Array, used: Array | bool = True, is_transposed: bool = False
) -> Intervals:
    """Return the interval behind each y. Refuse a y that the sensor cannot have produced.

    Measurements that are not ``used`` may be anything. ``is_transposed`` says that the user's y has
    its axes in the reverse order, for the index in a message.
    """
    name, ends = type(sensor).__name__, []
    for axis in on_axes(y):
        with np.errstate(invalid="ignore"):
            pair = sensor.interval(axis.copy())
        is_pair = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
        if not (is_pair and all(_is_real_like(np.asarray(each), y) for each in pair)):
            raise InputError(f"{name}.interval must return (low, high), each with the shape of y.")
        ends.append(pair)
    low, high = np.where(used, np.array(ends, float), 0).swapaxes(0, 1)
    is_possible = ((low <= high) & (low < np.inf) & (high > -np.inf)).all(0)
    if not is_possible.all():
        first = np.argwhere(~is_possible)[0].tolist()
        index = ", ".join(map(str, first[::-1] if is_transposed else first))
        shown = repr(sensor) if type(sensor).__module__.startswith("pipeline.") else name
        raise InputError(
            f"y[{index}] is {y[tuple(first)].item()!r}, which {shown} cannot have produced"
            f" ({(~is_possible).sum():,} in all). Check the sensor's limits and the units of y."
        )
    return Intervals(low, high)


def _is_real_like(values: Array, like: Array) -> bool:
    """Say whether an array holds real numbers, in the shape of another."""
    return values.shape == like.shape and values.dtype.kind in "biuf"
