"""Reading sampled signals: WAV, SigMF, and the raw I/Q files of software-defined radios.

Each channel is a column. Whole numbers are scaled so that their type's full scale is 1.
"""

import struct
import tarfile
import warnings

import numpy as np

from pipeline.arrays import Array
from pipeline.files.source import Source
from pipeline.files.table import Table

RAW_TYPES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile", ".c64", ".complex64"), "<f4"),
    **dict.fromkeys((".cf64", ".fc64"), "<f8"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), "<i2"),
    **dict.fromkeys((".cs8", ".sc8", ".ci8"), "i1"),
    ".cu8": "u1",
}
"""By extension, the type of the interleaved I and Q in a file with no header."""


def read_raw(source: Source) -> Table:
    """Read interleaved I and Q, of the type that the extension names."""
    part = np.dtype(RAW_TYPES[source.path.suffix.lower()])
    count, rest = divmod(source.path.stat().st_size, 2 * part.itemsize)
    if rest:
        raise source.error(
            f"its size is no multiple of {2 * part.itemsize} bytes, which one {part.name} each for"
            " I and Q take. Check that it is complete, and has no header."
        )
    source.check_size((count,))
    return Table(_in_full_scale(np.fromfile(source.path, part)).view(complex))


def read_wav(source: Source) -> Table:
    """Read integer PCM of any depth, or floating-point samples."""
    from scipy.io import wavfile

    source.check_size((source.path.stat().st_size // 8,))  # at 8 bytes a sample, the most
    # SciPy raises the last two on a header that has no format or no data.
    damage = struct.error, ZeroDivisionError, UnboundLocalError
    with source.decoding("WAV", *damage), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")  # most are of chunks that hold only tags
        try:
            values = wavfile.read(source.path)[1]
        except ValueError as error:
            if not str(error).startswith("Unknown wave file format"):
                raise
            encoding = str(error).partition(": ")[2].partition(".")[0]
            raise source.error(
                f"WAV in the encoding {encoding} is not read. Convert it to PCM or floating point."
            ) from error
    source.check_size(values.shape)
    if any("EOF" in str(each.message) for each in caught):
        message = f"{source}: it is shorter than its header says. {len(values):,} samples are read."
        warnings.warn(message, stacklevel=2)
    return Table(_in_full_scale(values))


def read_sigmf(source: Source) -> Table:
    """Read a SigMF recording in single precision, from its metadata, its data or an archive."""
    from jsonschema import ValidationError
    from sigmf import SigMFFile, sigmffile
    from sigmf.error import SigMFError

    if source.path.suffix in (".sigmf-data", ".sigmf-meta"):
        described = source.path.with_suffix(".sigmf-meta")
        if not described.is_file():
            raise source.error(f"{described.name} states its sample type. Put that file beside it.")
    with source.decoding("SigMF", SigMFError, ValidationError, tarfile.TarError, KeyError):
        recording = sigmffile.fromfile(str(source.path))
        if not isinstance(recording, SigMFFile):
            raise source.error("this is a SigMF collection. Name one of its recordings.")
        source.check_size((recording.sample_count, recording.num_channels))
        values = recording.read_samples()
    return Table(values.astype(np.result_type(values, float)))


def _in_full_scale(values: Array) -> Array:
    """Return samples as doubles. Unsigned ones have their zero at half their range."""
    if values.dtype.kind == "f":
        return values.astype(float)
    return values / 2.0 ** (8 * values.dtype.itemsize - 1) - (values.dtype.kind == "u")
