"""A file that a config names. It is read once, however many jobs name it."""

import hashlib
import os
import re
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.files.source import Hints, Source


class NamedArray(NamedTuple):
    values: Array
    fingerprint: str
    """Of the numbers, so that it is the same in any format and under any name."""


def read_named(role: str, path: Any, decimal: Any, index: Any, header: Any) -> NamedArray:
    """Read FILE or FILE:NAME. The other arguments answer what a table leaves open."""
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"path must name the file of {role}, as in path=data.npy, not {path!r}.")
    spec = os.path.expanduser(path)
    file = Source.parse(role, spec).path
    stat = file.stat() if file.is_file() else None
    stamp = stat and (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    hints = Hints.from_words(decimal, index, header)
    try:
        return _read_cached(role, spec, hints, stamp)
    except InputError as error:
        raise InputError(_flags_to_keys(str(error))) from error


def _flags_to_keys(message: str) -> str:
    return re.sub(r"--(decimal|index|header) ", r"\1=", message)


@lru_cache(maxsize=2)
def _read_cached(role: str, spec: str, hints: Hints, stamp: Any) -> NamedArray:
    from pipeline.files.reading import read_array

    values, messages = read_array(role, spec, hints)
    for message in messages:
        warnings.warn(_flags_to_keys(message), stacklevel=2)
    values = np.ascontiguousarray(values, np.result_type(values, float))
    values.flags.writeable = False
    digest = hashlib.sha256(repr(np.squeeze(values).shape).encode())
    digest.update(values.data)
    return NamedArray(values, digest.hexdigest()[:16])
