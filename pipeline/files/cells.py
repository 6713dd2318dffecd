"""Parsing and classifying one cell of a table: a number, a date, a word or a missing value."""

import cmath
import math
import re
from functools import lru_cache

_SPACES = "\u00a0\u202f\u2009"
_TO_ASCII = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(_SPACES, " "), "’": "'"})
_BOOLEANS = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(
    r"|#?n/?a|<na>|[-+]?(nan|inf|infinity)|nat|null|none|missing|[-.?]|--|#[A-Z/0]+[!?]|\*{3,}",
    re.IGNORECASE,
)
UNSAVED = "#UNSAVED!"
"""The cell of a formula that has no saved value. It is laid out like a spreadsheet's own errors."""
UNSAVED_REMEDY = "Open the workbook in Excel or LibreOffice and save it, which stores them."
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
# Fortran drops the E before an exponent of three digits: 0.123-100 means 0.123e-100.
_FORTRAN_EXPONENT = re.compile(r"(?<=\.\d{3})(\d*)(?=[+-][123]\d\d$)")


class NumericCell(str):
    """A cell that its file stores as a number, so that its decimal mark is known to be a point."""


def _number_pattern(decimal: str, separator: str) -> re.Pattern[str]:
    """Return the regex of a real or complex number, given the decimal and thousands marks."""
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
    """Return whether a cell is empty or marks a missing value, as NA, NaN and #DIV/0! do."""
    return bool(_MISSING.fullmatch(cell))


def is_absent(cell: str) -> bool:
    """Return whether a cell only lacks a value, so that its row may be left out.

    An infinity or an unsaved formula is laid out like a missing value, but needs correcting.
    """
    return is_missing(cell) and cell != UNSAVED and "inf" not in cell.lower()


def is_date(cell: str) -> bool:
    """Return whether a cell is a date or a time."""
    return bool(_DATE.fullmatch(cell))


def is_malformed_number(cell: str) -> bool:
    """Return whether a cell that does not parse was meant as a number: 5%, $12, <0.1, 7.5 kg."""
    return bool(_MALFORMED.fullmatch(cell.translate(_TO_ASCII))) and not is_date(cell)


def is_word(cell: str) -> bool:
    """Return whether a cell is ordinary text: not a number, a malformed one or a missing value.

    A lone "-" counts as text, since rows of units use it for a column that has none.
    """
    return cell == "-" or not (is_number(cell) or is_missing(cell) or is_malformed_number(cell))


def parse_plain_number(cell: str, decimal: str) -> float | None:
    """Return a finite real number written with only digits, sign, mark and exponent, or None."""
    if "_" in cell or (decimal == "," and "." in cell):
        return None
    try:
        number = float(cell if decimal == "." else cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def parse_number(cell: str, decimal: str) -> float | complex | None:
    """Return a cell's value as a finite real or complex number, or None.

    ``decimal`` is "." or ",". Thousands separators, Fortran's exponents, TRUE and FALSE are
    accepted.
    """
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
        """Convert one matched part to a float, without its thousands separators."""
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


@lru_cache(4096, typed=True)  # detecting the dialect and the layout asks about each cell many times
def is_number(cell: str) -> bool:
    """Return whether a cell is a number under either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
