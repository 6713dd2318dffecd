"""Detecting the delimiter and the decimal mark of a text table."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import mode

from pipeline.files.cells import is_number, parse_number
from pipeline.files.source import Source
from pipeline.files.text.rows import Row, is_comment, is_remark, split

NO_DELIMITER = "\x1f"  # for a single column: a control character that text does not contain
_DELIMITERS = ("\t", ";", "|", ",", " ")  # by preference: the first are the rarest inside cells
_QUOTED = re.compile(r'(?<![^\s,;|])"((?:[^"]|""){0,5000}+)"')
# Sample sizes: large enough for a clear majority, and small enough to take no noticeable time.
_SAMPLE_LINES = 40  # the last of the first lines, as those are the least likely to be titles
_LINE_END = 600  # characters that are kept from each end of a long line
_DECIMAL_SAMPLE = 200  # numbers that are valid under only one decimal mark
# A delimiter is a candidate if it splits this share of the lines that the best one splits. Below 1,
# so that titles and comments with spaces in them do not outweigh the true delimiter.
_CANDIDATE_SHARE = 0.7


def find_delimiter(source: Source, lines: Sequence[str], decimal: str | None) -> str:
    """Return the delimiter of a file, from its first lines that are not blank.

    It is the most preferred of those that split most lines into cells with a number among them. " "
    stands for any white space, and ``NO_DELIMITER`` for a single column.
    """
    plain = [line for line in lines if not is_comment(line)]
    lines = plain if len(plain) > 2 else [line for line in lines if not is_remark(line)] or lines
    sample = [_shortened(line) for line in _without_quoted_text(lines)[-_SAMPLE_LINES:]]
    single_numbers = sum(is_number(line.strip().strip('"')) for line in sample)
    if single_numbers > len(sample) / 2 and any("," in line for line in sample):
        return _one_column_or_two(source, lines, decimal)
    tables = {
        each: [
            cells
            for line in sample
            if len(cells := split(line, each)) > 1 and any(map(is_number, cells))
        ]
        for each in _DELIMITERS
    }
    most = max(map(len, tables.values()))
    if not most or most < single_numbers:
        return NO_DELIMITER
    best = next(each for each in _DELIMITERS if len(tables[each]) >= _CANDIDATE_SHARE * most)
    if (
        best != " "
        and len(tables[" "]) >= _CANDIDATE_SHARE * most
        and _is_space_delimited(tables, best, lines[:5])
    ):
        return " "
    candidates = [each for each in _DELIMITERS[:-1] if len(tables[each]) >= _CANDIDATE_SHARE * most]
    in_first_line = (each for each in candidates if any(each in line for line in lines[:1]))
    return next(in_first_line, best) if len(candidates) > 1 else best


def _without_quoted_text(lines: Sequence[str]) -> Sequence[str]:
    """Return the lines with each quoted text replaced by a letter, to hide delimiters inside it."""
    if not any('"' in line for line in lines):
        return lines
    text = _QUOTED.sub(lambda m: m[0] if is_number(m[1].strip()) else "q", "\n".join(lines))
    return text.split("\n")


def _shortened(line: str) -> str:
    """Return a line or, if it is very long, its two ends joined."""
    return line if len(line) < 2 * _LINE_END else line[:_LINE_END] + line[-_LINE_END:]


def _is_space_delimited(
    tables: dict[str, list[list[str]]], delimiter: str, first_lines: Sequence[str]
) -> bool:
    """Return whether white space splits the sample better than ``delimiter`` does.

    That is so if the commas are decimal marks, or the tabs only padding. ``tables`` holds the
    sample as split by each delimiter.
    """
    spaced, other = tables[" "], tables[delimiter]
    words = [cell for cells in spaced for cell in cells if not is_number(cell)]
    if delimiter == "\t":
        has_equal_widths = len(set(map(len, spaced))) == 1
        if (
            has_equal_widths
            and len(set(map(len, other))) > 1
            and any("" in cells for cells in other)
        ):
            return True
        return not words and not all(is_number(c) for cells in other for c in cells if c)

    def numeric_share(table: list[list[str]]) -> float:
        return sum(sum(map(is_number, cells)) / len(cells) for cells in table) / len(table)

    is_headed = any(
        delimiter not in line and len(split(line, " ")) == len(spaced[-1]) for line in first_lines
    )
    return not any(delimiter in word for word in words) and (
        is_headed or numeric_share(spaced) > numeric_share(other)
    )


def _one_column_or_two(source: Source, lines: Sequence[str], decimal: str | None) -> str:
    """Return the delimiter for lines such as 12,5: two integers, or one with a decimal comma.

    ``--decimal``, the form of the numbers or the header decides. If none does, the file is refused.
    """
    data = [line.strip() for line in lines if re.fullmatch(r"\s*[-+−]?[\d.]+(,\S+)?\s*", line)]
    heading = [line for line in lines[:3] if line.strip() not in data]
    if not any("," in line for line in data):
        return NO_DELIMITER
    if decimal:
        return "," if decimal == "." else NO_DELIMITER
    counts = [line.count(",") for line in data]
    if mode(counts) < 2 and any(
        re.fullmatch(r"[^,]*|-0,.*|.*,0\d.*|.*,\d+[eE].*", line) for line in data
    ):
        return NO_DELIMITER
    if not all(map(is_number, data)) or (heading and heading[-1].count(",") == mode(counts)):
        return ","
    raise source.error(
        f"{data[0]!r} may be one number with a comma in it, or several columns."
        " Give --decimal comma or --decimal point."
    )


def find_decimal(
    source: Source, rows: Iterable[Row], given: str | None, default: str | None
) -> str:
    """Return the decimal mark: ``given``, unless the numbers rule it out, else the majority's.

    Numbers such as 1.500 and 1,500 are valid under both marks. If there are no others, ``default``
    holds provided that they all contain it. Otherwise the file is refused.
    """
    counts: Counter[str] = Counter()
    ambiguous = None
    for row in rows:
        for cell in () if row.is_remark else row.cells:
            if "." in cell or "," in cell:
                point, comma = parse_number(cell, "."), parse_number(cell, ",")
                if (point is None) != (comma is None):
                    counts["." if comma is None else ","] += 1
                elif point != comma and not (default and default in cell):
                    ambiguous = ambiguous or f"line {row.line}: {cell!r}"
                if counts.total() >= _DECIMAL_SAMPLE:
                    break
        if counts.total() >= _DECIMAL_SAMPLE:
            break
    if given and (counts[given] or not counts):
        return given
    if ambiguous and not counts:
        raise source.error(
            f"{ambiguous} may have a decimal mark or a thousands separator."
            " Give --decimal point or --decimal comma."
        )
    return max(".,", key=counts.__getitem__)
