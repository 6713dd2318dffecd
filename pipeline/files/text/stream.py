"""Streaming a text file in blocks of whole lines, so that it is never all in memory."""

import codecs
import gzip
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.files.source import MAX_TEXT_BYTES, Source

BLOCK_BYTES = 2**20  # small enough to stay in the processor's cache
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a byte order mark, a file is UTF-16 if over one in this many of its first bytes is zero.
# ASCII characters in UTF-16 make it one in two, and other text has none.
_BYTES_PER_ZERO, _ENCODING_SAMPLE = 3, 400
_ZERO_WORDS = re.compile(rb"(?:\0\0){2,}")  # padding in any encoding, which that count leaves out
_PADDING = re.compile(rb'(?<![^\r\n])\0+|(?<!\0)\0++(?=[\s,;|"])')  # before a line, or after a cell
_CONTROL_RUN = re.compile(rb"[\0-\x08\x0e-\x1f]+")
# Binary data has a run of control bytes for about every ten other bytes. Text has a few in all.
_BYTES_PER_CONTROL_RUN = 50
_INVISIBLE = re.compile("[\ufeff\u200b]")


class Block(NamedTuple):
    """Consecutive whole lines of a file, as bytes."""

    line: int
    """The number of its first line, from 1."""
    data: bytes
    """UTF-8 or a code page. Every line ends with a line feed."""

    def lines(self) -> Iterator[tuple[int, str]]:
        """Iterate over the decoded lines, each with its number."""
        return enumerate(decode(self.data).split("\n")[:-1], self.line)


def decode(data: bytes) -> str:
    """Decode bytes as UTF-8 or, failing that, as Windows-1252, without zero-width characters."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # digits are the same in every code page
    return text if text.isascii() else _INVISIBLE.sub("", text)


def blocks(source: Source, first: int = 1) -> Iterator[Block]:
    """Yield the blocks of a file, gzipped or not and in any encoding, from line ``first`` on."""
    line = 1
    for data in _whole_lines(source):
        data = _without_nul(source, data) if b"\0" in data else data
        data = _with_line_feeds(data) if b"\r" in data else data
        count = len(data) - len(data.replace(b"\n", b""))  # quicker than count()
        if line + count > first:
            skipped = max(first - line, 0)
            yield Block(line + skipped, data.split(b"\n", skipped)[-1])
        line += count


def _without_nul(source: Source, data: bytes) -> bytes:
    """Return text without the NUL bytes that instruments pad it with, or refuse binary data.

    Those inside a cell become question marks. They may stand for lost bytes, so the digits on
    either side must not join into a number.
    """
    data = _PADDING.sub(b"", data)
    others, runs = _CONTROL_RUN.subn(b"", data)
    if runs > max(1, len(others) / _BYTES_PER_CONTROL_RUN):
        raise source.error(
            "this is not text, but a binary format that is not read. Convert it to .npy, .mat, .h5,"
            " .parquet, .wav or SigMF. Raw samples do not state their type, so give it:"
            " numpy.save(NEW, numpy.fromfile(FILE, TYPE))."
        )
    return data.replace(b"\0", b"?")


def _with_line_feeds(data: bytes) -> bytes:
    """Return the data with CR LF and lone CR line endings replaced by LF.

    Pure CR LF gets a fast path, since searching for one byte is many times quicker than for two.
    """
    codes = np.frombuffer(data, np.uint8)
    if data.endswith(b"\n") and (codes[np.flatnonzero(codes == ord("\r")) + 1] == ord("\n")).all():
        return data.replace(b"\r", b"")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _whole_lines(source: Source) -> Iterator[bytes]:
    """Yield a file's bytes in pieces that end at line breaks."""
    held: list[bytes] = []
    for data in _transcoded(_chunks(source)):
        if end := data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1:
            yield b"".join([*held, memoryview(data)[:end]])
            held = []
        held.append(data[end:])
    if rest := b"".join(held).rstrip(b"\0\x1a"):  # padding, or DOS's end of file
        yield rest + b"\n"


def _transcoded(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield the chunks without a byte order mark, and as UTF-8 if they were UTF-16 or UTF-32."""
    first = next(chunks, b"")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if first.startswith(mark)), None)
    start = _ZERO_WORDS.sub(b"", first)[:_ENCODING_SAMPLE].rstrip(b"\0")
    if not encoding and start.count(0) > len(start) / _BYTES_PER_ZERO:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding:
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        first, chunks = decoder.decode(first).encode(), (decoder.decode(c).encode() for c in chunks)
    yield first.removeprefix(codecs.BOM_UTF8)
    yield from chunks


def _chunks(source: Source) -> Iterator[bytes]:
    """Yield a file's bytes, unpacked if it is gzipped. Refuse more than ``MAX_TEXT_BYTES``."""
    with source.path.open("rb") as file:
        is_gzipped = file.read(2) == b"\x1f\x8b"
    size = 0 if is_gzipped else source.path.stat().st_size
    with (gzip.open if is_gzipped else open)(source.path, "rb") as stream:
        while max(size, stream.tell()) <= MAX_TEXT_BYTES:
            with source.decoding("gzip" if is_gzipped else "text"):
                chunk = stream.read(BLOCK_BYTES)
            if not chunk:
                return
            yield chunk
    raise source.error(f"text is limited to {MAX_TEXT_BYTES // 10**6} MB. Save it as .npy or .mat.")
