"""CSV, TSV, whitespace-separated and Matrix Market text, in any encoding and dialect."""

import codecs
import csv
import gzip
import re
from io import BytesIO

from scipy import io

from pipeline.files.numbers import is_number
from pipeline.files.source import MAX_TEXT_BYTES, Hints, Loaded, Source
from pipeline.files.table import Row, read_table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE = 40


def read_text(source: Source, hints: Hints) -> Loaded:
    text = _decode(source, _read(source))
    numbered = enumerate(text.split("\n"), 1)
    lines = [
        (k, line)
        for k, line in numbered
        if line.strip() and not re.match(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))", line)
    ]
    stated = lines and re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1], re.IGNORECASE)  # Excel's hint
    if stated:
        delimiter, lines = stated[1], lines[1:]
    else:
        delimiter = _delimiter(source, [line for _, line in lines], hints)
    if lines:
        source.check_size((len(lines), len(_split(lines[-1][1], delimiter))))
    rows = [Row(k, _split(line, delimiter)) for k, line in lines]
    has_commas = any("," in cell for row in rows[-_SAMPLE:] for cell in row.cells) or (
        delimiter != "," and "," in text
    )
    return read_table(source, rows, hints, ".," if has_commas or delimiter == ";" else ".")


def read_mtx(source: Source) -> Loaded:
    """Read a Matrix Market file."""
    data = _decode(source, _read(source)).replace("\u00a0", " ").strip().encode() + b"\n"
    rows, columns, entries, *_ = io.mminfo(BytesIO(data))
    source.check_sparse((rows, columns))
    source.check_size((entries,))
    return Loaded(io.mmread(BytesIO(data), spmatrix=False))


def _read(source: Source) -> bytes:
    is_packed = source.path.suffix.lower() == ".gz"
    if is_packed or source.path.stat().st_size <= MAX_TEXT_BYTES:
        with (gzip.open if is_packed else open)(source.path, "rb") as file:
            if len(data := file.read(MAX_TEXT_BYTES + 1)) <= MAX_TEXT_BYTES:
                return data
    raise source.error(f"text is limited to {MAX_TEXT_BYTES // 10**6} MB. Save it as .npy or .mat.")


def _decode(source: Source, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    start = data[:400]
    if encoding == "utf-8" and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # digits are the same in every code page
    if "\0" in (text := text.rstrip("\0")):
        raise source.error(
            "this is not text. Give it its own extension: .npy, .npz, .mat, .mtx or .xlsx."
        )
    return re.sub("\r\n?", "\n", re.sub("[\ufeff\u200b\x1a]", "", text))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # "1 + 2i" is one number, and "1 +2" two
        line = re.sub(r"(?<=[\d.]) ([+-]) (?=[\d.][\d.,eE+-]*[ij])", r"\1", line)
        if '"' not in line:
            return line.split()
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in cells]


def _delimiter(source: Source, lines: list[str], hints: Hints) -> str:
    """Return the delimiter under which the most cells of the last lines are numbers."""
    sample = lines[-_SAMPLE:]

    def share(delimiter: str) -> float:
        rows = [[c for c in _split(line[:2000], delimiter)[:20] if c] for line in sample]
        scores = [sum(map(is_number, row)) / len(row) for row in rows if row]
        return sum(scores) / len(sample)

    present = [each for each in _DELIMITERS if any(each in line.strip() for line in sample)]
    data = [line.strip() for line in sample if is_number(line.strip())]
    if "," in present and len(data) > len(sample) / 2:
        return _one_column_or_two(source, lines, hints)
    if "\t" in present and " " not in present:
        present.append(" ")
    best = max(present, key=share, default="\t")
    if best == "\t" and any("\t\t" in line for line in sample):  # tabs that only align columns
        aligned, strict = ({len(_split(line, each)) for line in sample[1:]} for each in (" ", "\t"))
        return " " if len(aligned) == 1 < len(strict) else best
    return best if present and share(best) >= share("\t") else "\t"


def _one_column_or_two(source: Source, lines: list[str], hints: Hints) -> str:
    """Lines such as 12,5 are two whole numbers, or one with a decimal comma."""
    data = [line.strip() for line in lines if re.fullmatch(r"\s*[-+−]?[\d.]+(,\S+)?\s*", line)]
    heading = [line for line in lines[:3] if line.strip() not in data]
    if not any("," in line for line in data):
        return "\t"
    if hints.decimal:
        return "," if hints.decimal == "." else "\t"
    if any(re.fullmatch(r"[^,]*|-0,.*|.*,0\d.*|.*,\d+[eE].*", line) for line in data):
        return "\t"
    if not all(map(is_number, data)) or (heading and heading[-1].count(",") == 1):
        return ","
    raise source.error(
        f"{data[0]!r} may be one number with a decimal comma, or two columns."
        " Give --decimal comma or --decimal point."
    )
