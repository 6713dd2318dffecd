"""Which delimiter and which decimal mark a table has."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import mode

from pipeline.files.cells import is_number, parse_number
from pipeline.files.source import Source
from pipeline.files.text.rows import Row, is_comment, is_remark, split

NO_DELIMITER = "\x1f"
_DELIMITERS = ("\t", ";", "|", ",", " ")  # text and numbers are less likely to hold the first
_QUOTED = re.compile(r'(?<![^\s,;|])"((?:[^"]|""){0,5000}+)"')
_SAMPLE_LINES = 40
_DECIMAL_SAMPLE = 200  # cells that show the decimal mark


def find_delimiter(source: Source, lines: Sequence[str], decimal: str | None) -> str:
    """Judge by a file's first lines that are not blank."""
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
    best = next(each for each in _DELIMITERS if len(tables[each]) >= 0.7 * most)
    if (
        best != " "
        and len(tables[" "]) >= 0.7 * most
        and _is_space_delimited(tables, best, lines[:5])
    ):
        return " "
    candidates = [each for each in _DELIMITERS[:-1] if len(tables[each]) >= 0.7 * most]
    in_first_line = (each for each in candidates if any(each in line for line in lines[:1]))
    return next(in_first_line, best) if len(candidates) > 1 else best


def _without_quoted_text(lines: Sequence[str]) -> Sequence[str]:
    """Hide the delimiters and line breaks inside quotes."""
    if not any('"' in line for line in lines):
        return lines
    text = _QUOTED.sub(lambda m: m[0] if is_number(m[1].strip()) else "q", "\n".join(lines))
    return text.split("\n")


def _shortened(line: str) -> str:
    """Keep a long line's two ends."""
    return line if len(line) < 1200 else line[:600] + line[-600:]


def _is_space_delimited(
    tables: dict[str, list[list[str]]], delimiter: str, first_lines: Sequence[str]
) -> bool:
    """Say whether the commas are only decimal marks, or the tabs only white space."""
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
    """Lines such as 12,5 are two whole numbers, or one with a decimal comma."""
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
    """Return the given mark, unless no number can have it, or else the one that the numbers show.

    Numbers such as 1.500 and 1,500 show neither. Then ``usual`` holds if they have only that mark.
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
