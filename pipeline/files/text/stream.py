"""A text file as a stream of blocks of whole lines, so that it is never in memory at once."""

import codecs
import gzip
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.files.source import MAX_TEXT_BYTES, Source

BLOCK_BYTES = 2**20  # it stays in the processor's cache
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b]")


class Block(NamedTuple):
    line: int
    """The number of its first line, from 1."""
    data: bytes
    """UTF-8 or a code page. Every line ends with a line feed."""

    def lines(self) -> Iterator[tuple[int, str]]:
        return enumerate(decode(self.data).split("\n")[:-1], self.line)


def decode(data: bytes) -> str:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # digits are the same in every code page
    return text if text.isascii() else _INVISIBLE.sub("", text)


def blocks(source: Source, first: int = 1) -> Iterator[Block]:
    """Yield a file, gzipped or not and in any encoding, from line ``first`` on."""
    line = 1
    for data in _whole_lines(source):
        if b"\0" in data:
            raise source.error(
                "this is not text. Give it its own extension:"
                " .npy, .npz, .mat, .h5, .parquet or .xlsx."
            )
        data = _with_line_feeds(data) if b"\r" in data else data
        count = len(data) - len(data.replace(b"\n", b""))  # quicker than count()
        if line + count > first:
            skipped = max(first - line, 0)
            yield Block(line + skipped, data.split(b"\n", skipped)[-1])
        line += count


def _with_line_feeds(data: bytes) -> bytes:
    """Searching for one byte is many times quicker than for two."""
    codes = np.frombuffer(data, np.uint8)
    if data.endswith(b"\n") and (codes[np.flatnonzero(codes == ord("\r")) + 1] == ord("\n")).all():
        return data.replace(b"\r", b"")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _whole_lines(source: Source) -> Iterator[bytes]:
    held: list[bytes] = []
    for data in _transcoded(_chunks(source)):
        if end := data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1:
            yield b"".join([*held, memoryview(data)[:end]])
            held = []
        held.append(data[end:])
    if rest := b"".join(held).rstrip(b"\0\x1a"):  # padding, or DOS's end of file
        yield rest + b"\n"


def _transcoded(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Turn UTF-16 and UTF-32 into UTF-8."""
    first = next(chunks, b"")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if first.startswith(mark)), None)
    if not encoding and (start := first[:400].rstrip(b"\0")).count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding:
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        first, chunks = decoder.decode(first).encode(), (decoder.decode(c).encode() for c in chunks)
    yield first.removeprefix(codecs.BOM_UTF8)
    yield from chunks


def _chunks(source: Source) -> Iterator[bytes]:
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
