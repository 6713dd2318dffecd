"""Reading a recording of noise as one real or complex vector, with warnings on what it holds."""

import re

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.errors import InputError
from pipeline.files.reading import read_columns
from pipeline.files.source import Hints

# The names of the two parts, perhaps with a unit.
_I, _Q = (
    re.compile(rf"[#% ]*({names})([ _]*(\(.*\)|\[.*\]))?", re.IGNORECASE)
    for names in ("i|re|real|in[ _-]?phase", "q|im|imag|imaginary|quad|quadrature")
)
# An offset is reported once it has this share of the power, which moves the SNR by 0.2 dB, and is
# so many standard errors from zero.
_OFFSET_SHARE, _OFFSET_ERRORS = 0.05, 5
# Two columns are unlike I and Q if the mean of exp(2i · phase) is this large. It is 0 for circular
# noise, 0.5 where one part has three times the other's amplitude, and 1 for copies of one channel.
_ONE_DIRECTION = 0.5


def read_recording(role: str, spec: str, hints: Hints) -> tuple[Array, list[str]]:
    """Return the samples at FILE or FILE:NAME, and any warnings. Two real columns are I and Q."""
    values, names, warnings = read_columns(role, spec, hints)
    if (values := np.atleast_1d(values.squeeze())).ndim > 1:
        values, doubts = _join_parts(spec, values, names)
        warnings = warnings + doubts
    return values, warnings + _offset_warnings(spec, values.astype(np.result_type(values, float)))


def _join_parts(spec: str, values: Array, names: list[str]) -> tuple[Array, list[str]]:
    """Return I + jQ from the columns so named or else from the only two, and any warning."""
    is_table = values.ndim == 2 and not np.iscomplexobj(values)
    named = [[k for k, name in enumerate(names) if part.fullmatch(name)] for part in (_I, _Q)]
    if is_table and all(len(each) == 1 for each in named):
        return values[:, named[0][0]] + 1j * values[:, named[1][0]].astype(float), []
    if not is_table or 2 not in (values.shape[1:] if any(names) else values.shape):
        raise InputError(
            f"{spec} has the shape {values.shape}, but a recording is one row or column, or two"
            " real ones for I and Q. Name the column as FILE:NAME, or by its number from 1."
        )
    parts = (values.T if values.shape[1] == 2 else values).astype(float)
    for k, part in enumerate(parts):
        if (np.diff(part) >= 0).all() and part[-1] > part[0]:
            raise InputError(
                f"{spec} has two columns, but column {k + 1} only rises, as a time does, so they"
                f" are not I and Q. Name the column of the noise, as in {spec}:{2 - k}."
            )
    samples = parts[0] + 1j * parts[1]
    is_circular = abs(np.exp(2j * np.angle(samples - samples.mean())).mean()) < _ONE_DIRECTION
    if is_circular and not any(names):
        return samples, []
    doubt = "are not named so" if is_circular else "are much alike, or differ widely in size"
    return samples, [
        f"{spec}: its two columns are taken for I and Q, though they {doubt}. If they are separate"
        f" channels, name one, as in {spec}:1."
    ]


def _offset_warnings(spec: str, samples: Array) -> list[str]:
    """Return a warning, in a list, if the samples are not centred on zero."""
    mean, power = samples.mean(), abs2(samples).mean()
    is_sure = len(samples) * abs2(mean) > _OFFSET_ERRORS**2 * (power - abs2(mean))
    if not (is_sure and abs2(mean) > _OFFSET_SHARE * power):
        return []
    return [
        f"{spec} has an offset of {mean:.4g}, which is {abs2(mean) / power:.0%} of its power. It"
        " counts as noise in the SNR, and flatters the solvers that know the noise's prior. To"
        ' remove it, subtract the mean: numpy.save("centred.npy", samples - samples.mean()).'
    ]
