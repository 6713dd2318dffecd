"""Detecting a file's format from its extension and first bytes, and calling its reader."""

import re

from pipeline.files.formats import signals
from pipeline.files.formats.contents import Contents
from pipeline.files.source import Hints, Source
from pipeline.files.text.stream import blocks

_REFUSED = re.compile(r"\.(pkl|pickle|pt|joblib|xls|ods|rds|rdata|zip|json|feather|nc)")
_UNREAD = {
    rb"fLaC": "FLAC audio",
    rb"OggS": "Ogg audio",
    rb"ID3[\2-\4]\0": "MP3 audio",
    rb"FORM....AIF[FC]": "AIFF audio",
    rb"\0...ftyp": "MP4 audio or video",
    rb"\.snd\0": "Sun audio",
    rb"caff\0": "Core Audio",
    rb"riff\x2e\x91": "Wave64 audio",
    rb"TDSm...\0": "LabVIEW's TDMS",
    rb"BLUE(IEEE|EEEI)": "a MIDAS BLUE file",
}
"""By their first bytes, formats that recordings come in and that are not read."""
_NEED_EXTENSION = {b"\x93NUMPY": ".npy", b"MATLAB 5.0 MAT-file": ".mat", b"PAR1\x15": ".parquet"}
"""By their first bytes, formats that are read, but only under their own extension."""
_SIGNATURE_BYTES = 4096  # searched for a text format's signature, which comments may precede


def open_file(source: Source, hints: Hints, wanted: str) -> Contents:
    """Detect a file's format, and return its contents.

    ``wanted`` is the name of a column that a table is expected to have, which helps to find its
    header. Each reader is imported only when it is needed, since pandas, h5py and openpyxl are slow
    to load.
    """
    if not source.path.is_file():
        raise source.error(
            "this is a folder, not a file." if source.path.is_dir() else "there is no such file."
        )
    suffix = source.path.suffix.lower()
    with source.path.open("rb") as file:
        start = file.read(520)  # MATLAB v7.3 puts HDF5's signature after a header of 512 bytes
    if _REFUSED.fullmatch(suffix):
        raise source.error(
            f"{suffix} files are not read."
            " Save it as .npy, .npz, .mat, .h5, .mtx, .parquet, .xlsx or .csv."
        )
    if start.startswith(b"Octave-1-"):
        raise source.error("this is Octave's own binary format. Save it with `save -v7`.")
    if suffix in signals.RAW_TYPES and not _is_text(start):  # it has no signature to go by
        return Contents.of(signals.read_raw(source))
    if re.search(r"\.sigmf(-meta|-data|-collection|\.gz|\.xz)?$", source.path.name):
        return Contents.of(signals.read_sigmf(source))
    if re.match(rb"(RIFF|RIFX|RF64)....WAVE", start, re.DOTALL):
        return Contents.of(signals.read_wav(source))
    for signature, name in _UNREAD.items():
        if re.match(signature, start, re.DOTALL) and not _is_text(start):
            raise source.error(f"this is {name}, which is not read. Convert it to WAV or .npy.")
    if suffix in (".h5", ".hdf5") or b"\x89HDF" in (start[:4], start[512:516]):
        from pipeline.files.formats.hdf5 import open_hdf5

        return open_hdf5(source)
    if suffix in (".npy", ".npz"):
        from pipeline.files.formats.numpy_files import open_npy, open_npz

        return (open_npy if suffix == ".npy" else open_npz)(source)
    if suffix == ".mat" and (start.startswith(b"MATLAB") or _is_binary(start)):
        from pipeline.files.formats.matlab import open_matlab

        return open_matlab(source)
    if suffix in (".xlsx", ".xlsm"):
        from pipeline.files.formats.spreadsheet import open_workbook

        return open_workbook(source, hints, wanted)
    if suffix in (".parquet", ".pq"):
        from pipeline.files.formats.records import read_parquet

        return Contents.of(read_parquet(source))
    for mark, extension in _NEED_EXTENSION.items():
        if start.startswith(mark) and b"\0" in start:
            raise source.error(f"this is not text. Give it its own extension: {extension}.")
    return _open_text(source, hints, wanted)


def _is_text(start: bytes) -> bool:
    """Return whether a file's first bytes are printable ASCII, with a line break among them."""
    return b"\n" in start and bool(re.fullmatch(rb"[ -~\s]+", start))


def _is_binary(start: bytes) -> bool:
    """Return whether a file's first bytes are neither text nor gzip.

    Two zero bytes in a row are the test, since UTF-16 text has single ones.
    """
    return b"\0\0" in start and not start.startswith(b"\x1f\x8b")


def _open_text(source: Source, hints: Hints, wanted: str) -> Contents:
    """Read a text file as Matrix Market, as Octave's text, or else as a delimited table."""
    from pipeline.files.formats import market, octave
    from pipeline.files.text import delimited

    start = next((block.data[:_SIGNATURE_BYTES] for block in blocks(source)), b"")
    is_named = source.path.name.lower().endswith((".mtx", ".mtx.gz"))
    if re.match(rb"\s*%+MatrixMarket", start, re.IGNORECASE) or (is_named and start.strip()):
        return Contents.of(market.read_market(source, hints))
    if octave.SIGNATURE.search(start):
        return octave.open_octave(source)
    return Contents.of(delimited.read_text(source, hints, wanted))
