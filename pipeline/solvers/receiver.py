"""``detect``: a sweep's detectors, for a user's own stack of channels."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Array, row_power
from pipeline.detection.demapping import Demapper
from pipeline.errors import InputError, check_choice, explained
from pipeline.fitting.validation import as_finite_array
from pipeline.inference.problem import Stopping
from pipeline.matrices.stack import Stack
from pipeline.priors import Recording
from pipeline.priors.base import Discrete, Prior, PriorLike
from pipeline.priors.traits import (
    as_prior,
    check_independent,
    for_data,
    is_complex,
    is_coupled,
    moments,
)
from pipeline.sensors.base import Sensor, as_sensor, check_both_axes, intervals_of, measured
from pipeline.solvers.base import Solver, Truth
from pipeline.solvers.bussgang import Bussgang
from pipeline.solvers.detectors import Map, SearchVamp
from pipeline.solvers.vamp import Vamp

_METHODS: dict[str, Solver] = {
    "lmmse": Bussgang(),  # which is the plain LMMSE detector where there is no sensor
    "noise_vamp": Vamp(),
    "entrywise_vamp": Vamp(form="entrywise"),
    "search_vamp": SearchVamp(),
    "map": Map(),
}
_STOP = Stopping(max_iter=100, tol=0.005, soft=True)  # a sweep's defaults
_STACK_ENTRIES, _STACK_PROBLEMS = 2**21, 10_000  # the most solved at once, as in a sweep
_SILENT = 1e-200  # a channel of less power counts as zero, since dividing by it could overflow


@dataclass(frozen=True, eq=False)
class Detection:
    """What ``detect`` returns. Each symbol carries k bits.

    Attributes:
        symbols: The symbols that the decided bits stand for, of shape (..., n).
        bits: 1 where the LLR is above 0, and else 0, of shape (..., n, k).
        llr: log P(bit = 1 | y) / P(bit = 0 | y), of shape (..., n, k). They are all finite.
        converged: Whether each problem's detector settled, of shape (...).
        constellation: The 2ᵏ symbols, in the order of the binary numbers that their bits spell.

    Example:
        >>> from pipeline import detect
        >>> from pipeline.priors import PSK, Gaussian
        >>> result = detect(np.ones((3, 2, 1)), [[1, 1], [-1, -1], [1, -2]], PSK(2), Gaussian())
        >>> result.constellation, result.symbols.ravel(), result.llr.shape
        (array([ 1., -1.]), array([ 1., -1., -1.]), (3, 1, 1))
    """

    symbols: Array
    bits: Array
    llr: Array
    converged: Array
    constellation: Array


def detect(
    A: ArrayLike,
    y: ArrayLike,
    signal: PriorLike,
    noise: PriorLike,
    method: str = "search_vamp",
    *,
    sensor: Sensor | None = None,
) -> Detection:
    """Detect the symbols x in y = A x + w, for one channel or a stack, with soft outputs.

    QAM has the bit labels of 3GPP TS 38.211. They and the sign of the LLRs are Sionna's.

    Args:
        A: The channels, of shape (..., m, n), real or complex.
        y: What was received, of shape (..., m). The leading axes broadcast against those of A.
        signal: The alphabet, such as ``QAM(16)``, ``PSK(8)`` or an ``Alphabet`` on a grid.
        noise: The prior of each entry of w, in the units of y. If its level differs between
            problems or antennas, divide those rows of A and y by its standard deviation.
        method: "search_vamp", "map", "entrywise_vamp", "noise_vamp" or "lmmse".
        sensor: What has clipped or quantised A x + w, on each axis. Every method allows for it,
            and "lmmse" does so by Bussgang's decomposition.

    Example:
        >>> from pipeline.priors import QAM, Gaussian
        >>> result = detect([[1, 0.5], [0.2, 1]], [1 + 0.4j, 0.9 - 0.6j], QAM(4), Gaussian(0.5))
        >>> result.bits.tolist()
        [[0, 0], [0, 1]]
        >>> result.llr.round(1).tolist()
        [[-3.9, -3.4], [-5.1, 3.6]]
    """
    check_choice("method", method, _METHODS)
    solver, (matrices, owners, y) = _METHODS[method], _as_stack(A, y)
    given = {"signal": as_prior(signal, "signal"), "noise": as_prior(noise, "noise")}
    complex_data = np.iscomplexobj(matrices) or np.iscomplexobj(y)
    complex_data |= any(map(is_complex, given.values()))
    signal, noise = (for_data(each, complex_data) for each in given.values())
    (m, n), kind = matrices.shape[1:], complex if complex_data else float
    if (sensor := as_sensor(sensor)) is not None:
        sensor, y = _as_sensed(sensor, y, complex_data)
    y = np.broadcast_to(y, (*owners.shape, m)).reshape(-1, m)
    demapper = _checked_demapper(method, signal, noise, n, sensor is not None)
    if type(noise) is Recording and is_coupled(noise):  # the kernel takes a Recording for i.i.d.
        noise = noise.mixture

    # A channel that is all zeros says nothing, so its problems keep the prior's LLRs.
    llr = np.tile(demapper.llr(demapper.log_prior), (len(y), n, 1))
    converged, flat = np.ones(len(y), bool), owners.ravel()
    heard = np.flatnonzero((row_power(matrices.reshape(-1, m * n)) > _SILENT)[flat])
    size = min(max(_STACK_ENTRIES // (m * n), 1), _STACK_PROBLEMS)
    for rows in (heard[first : first + size] for first in range(0, len(heard), size)):
        used, own = np.unique(flat[rows], return_inverse=True)
        stack, part = Stack(matrices[used].astype(kind, copy=False)), y[rows].astype(kind)
        truth = Truth(np.empty(0), np.empty(0), signal, noise, is_nominal=True, sensor=sensor)
        problem = replace(solver.pose(part, truth), owners=own)
        found = solver.solve_batch(stack, [problem], [truth], _STOP)
        llr[rows], converged[rows] = demapper.llr_of(found), found.converged

    llr = llr.reshape(*owners.shape, *llr.shape[1:])
    bits = (llr > 0).astype(int)
    symbols = demapper.constellation.modulate(bits)
    return Detection(
        symbols, bits, llr, converged.reshape(owners.shape), demapper.constellation.by_label
    )


def _as_stack(matrices: Any, y: Any) -> tuple[Array, Array, Array]:
    """Return the matrices in a stack, each problem's number among them, and y as an array."""
    remedy = "Leave those problems out, or zero that row of both A and y."
    matrices, y = as_finite_array("A", matrices, remedy), as_finite_array("y", y, remedy)
    shapes = f"A has the shape {matrices.shape} and y {y.shape}"
    if matrices.ndim < 2 or y.shape[-1:] != matrices.shape[-2:-1]:
        is_column = y.shape[-2:] == (*matrices.shape[-2:-1], 1)
        hint = " Drop the last axis of y, with y[..., 0]." * is_column
        raise InputError(f"{shapes}, but they must be (..., m, n) and (..., m).{hint}")
    *leading, m, n = matrices.shape
    try:
        shape = np.broadcast_shapes(tuple(leading), y.shape[:-1])
    except ValueError:
        raise InputError(
            f"{shapes}, whose leading axes do not broadcast. Give one A for each y, or add an axis"
            " of length 1 where several y share an A."
        ) from None
    owners = np.broadcast_to(np.arange(math.prod(leading)).reshape(leading), shape)
    return matrices.reshape(-1, m, n), owners, y


def _as_sensed(sensor: Sensor, y: Array, complex_data: bool) -> tuple[Sensor | None, Array]:
    """Return the sensor, or None if it has left y exact, and its own output for each y's cell."""
    intervals = intervals_of(sensor, y)
    if intervals.is_exact.all():
        return None, y
    check_both_axes(y, complex_data)
    return sensor, measured(sensor, intervals.stand_ins())


def _checked_demapper(
    method: str, signal: Prior, noise: Prior, n: int, is_sensed: bool
) -> Demapper:
    """Return the signal's demapper. Raise InputError if the method cannot take these priors."""
    if not isinstance(signal, Discrete):
        raise InputError(
            f"detect decides symbols, but {type(signal).__name__} has none. Give an alphabet, such"
            " as QAM(16), or use solve."
        )
    with explained("detect cannot give LLRs for this signal."):
        check_independent(signal, "Give its marginal_prior(), or use solve.")
    demapper = Demapper(signal)
    demapper.constellation.check_labels()
    with explained(f"method={method!r} cannot run."):
        _METHODS[method].check_signal(signal, n)
        _METHODS[method].check_noise(noise)
        if is_sensed:
            _METHODS[method].check_sensed_noise(noise)
        elif method == "lmmse" and math.isinf(moments(noise).variance):
            raise InputError(
                f"It needs the variance of the noise, but {noise} has none. Use search_vamp."
            )
    return demapper
