"""What one cell holds: a number as people write it, a date, a word or nothing."""

import cmath
import math
import re

_SPACES = "\u00a0\u202f\u2009"
_TO_ASCII = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(_SPACES, " "), "’": "'"})
_BOOLEANS = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(
    r"|#?n/?a|<na>|[-+]?(nan|inf|infinity)|nat|null|none|missing|[-.?]|--|#[A-Z/0]+[!?]|\*{3,}",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){1,2}|\d{4}-(\d\d|Q\d|W\d\d)"
    r"|(\d\d?[- .]*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- .,]*\d[\d ,]*"
    r"|\d+:\d\d[\d:.,]*( ?[ap]m)?)([ T,]+\d\d?:.*)?",
    re.IGNORECASE,
)
_MALFORMED = re.compile(
    r"[-+(<>~≤≥ ]*([$€£¥][-+ ]*\.?\d[\d.,' ]*\)?|\d[\d.,' ]*([%‰$€£¥]|\))"
    r"|(\d[\d' ]*)?[.,]\d+(,\d[\d.,]*|(?<=\d{3})[.,]\d+)?([-+][\d.ed+-]*| ?[^\s.]{0,6}))"
    r"|[<>~≤≥] ?\d+|\[+[-+]?\d*\.\d\S*",
    re.IGNORECASE,
)
_FORTRAN_EXPONENT = re.compile(r"(?<=\.\d{3})(\d*)(?=[+-][123]\d\d$)")  # three digits crowd out E


class NumericCell(str):
    """A cell that its file holds as a number, so that its decimal mark is known to be a point."""


def _number_pattern(decimal: str, separator: str) -> re.Pattern[str]:
    integer = rf"(?:[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+|\d+)"
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    magnitude = rf"(?:{integer}(?:{fraction})?|[{decimal}]\d+)(?:[ed][+-]?\d+)?"
    unit = r"\*?(?:[ij]|im)"
    return re.compile(
        rf"(?P<real>[+-]?{magnitude})(?: ?(?P<sign>\+ ?-|[+-]) ?(?P<imag>{magnitude})?{unit})?"
        rf"|(?P<pure>[+-]?{magnitude}){unit}",
        re.IGNORECASE | re.ASCII,
    )


_NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return bool(_MISSING.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Say whether a cell is a date or a time."""
    return bool(_DATE.fullmatch(cell))


def is_malformed_number(cell: str) -> bool:
    """Say whether a cell that is no number was meant for one, as are 5%, $12, <0.1 and 7.5 kg."""
    return bool(_MALFORMED.fullmatch(cell.translate(_TO_ASCII))) and not is_date(cell)


def is_word(cell: str) -> bool:
    """Say whether a cell is text that stands for no number, good, bad or missing."""
    return cell == "-" or not (is_number(cell) or is_missing(cell) or is_malformed_number(cell))


def parse_plain_number(cell: str, decimal: str) -> float | None:
    """Return a finite real number that is written with nothing but digits, sign and exponent."""
    if "_" in cell or (decimal == "," and "." in cell):
        return None
    try:
        number = float(cell if decimal == "." else cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def parse_number(cell: str, decimal: str) -> float | complex | None:
    """Return a finite real or complex number, or None."""
    decimal = "." if isinstance(cell, NumericCell) else decimal
    if (plain := parse_plain_number(cell, decimal)) is not None:
        return plain
    if cell[:1].isalpha():
        return _BOOLEANS.get(cell.lower())
    cell = _FORTRAN_EXPONENT.sub(r"\1e", cell.translate(_TO_ASCII).removeprefix("'"))
    if cell.startswith("(") and cell.endswith("j)"):  # NumPy's form; (5) may be an accountant's −5
        cell = cell[1:-1]
    match = _NUMBER_PATTERNS[decimal].fullmatch(cell)
    if not match:
        return None

    def value(text: str) -> float:
        digits = re.sub(r"[ ',]" if decimal == "." else r"[ '.]", "", text)
        return float(digits.replace(",", ".").lower().replace("d", "e"))

    number: float | complex
    if match["pure"]:
        number = complex(0, value(match["pure"]))
    elif match["sign"]:
        number = complex(
            value(match["real"]), value(match["imag"] or "1") * (-1 if "-" in match["sign"] else 1)
        )
    else:
        number = value(match["real"])
    return number if cmath.isfinite(number) else None


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
