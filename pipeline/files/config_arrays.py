"""Reading an array from a file that a config names, with a cache that all jobs share."""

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
    """The read-only numbers of a file, and their hash."""

    values: Array
    fingerprint: str
    """A hash of the shape and values, so the same in any format and under any file name."""


def read_named(
    role: str, path: Any, decimal: Any, index: Any, header: Any, is_recording: bool = False
) -> NamedArray:
    """Read the array at FILE or FILE:NAME, or return it from the cache if the file is unchanged.

    ``role`` is what messages call the array. ``decimal``, ``index`` and ``header`` are the config's
    values for the ``Hints`` of those names. A recording is returned as one vector.
    """
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"path must name the file of {role}, as in path=data.npy, not {path!r}.")
    spec = os.path.expanduser(path)
    file = Source.parse(role, spec).path
    stat = file.stat() if file.is_file() else None
    stamp = stat and (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    hints = Hints.from_words(decimal, index, header)
    try:
        return _read_cached(role, spec, hints, is_recording, stamp)
    except InputError as error:
        raise InputError(_flags_to_keys(str(error))) from error


def _flags_to_keys(message: str) -> str:
    """Rewrite the command's flags in a message as config keys: "--index no" as "index=no"."""
    return re.sub(r"--(decimal|index|header) ", r"\1=", message)


@lru_cache(maxsize=2)  # a matrix and a noise recording
def _read_cached(role: str, spec: str, hints: Hints, is_recording: bool, stamp: Any) -> NamedArray:
    """Read and hash an array, and issue its warnings. ``stamp`` serves only as a cache key."""
    from pipeline.files.reading import read_array
    from pipeline.files.recordings import read_recording

    values, messages = (read_recording if is_recording else read_array)(role, spec, hints)
    for message in messages:
        warnings.warn(_flags_to_keys(message), stacklevel=2)
    values = np.ascontiguousarray(values, np.result_type(values, float))
    values.flags.writeable = False
    digest = hashlib.sha256(repr(np.squeeze(values).shape).encode())
    digest.update(values.data)
    return NamedArray(values, digest.hexdigest()[:16])
