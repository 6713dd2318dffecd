"""Numbers as people write them, with a decimal point or a decimal comma."""

import cmath
import re

_SPACES = "\u00a0\u202f\u2009"
_CLEAN = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(_SPACES, " "), "’": "'"})
_WORDS = {"true": 1.0, "false": 0.0}
_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "-",
    "--",
    "?",
    "inf",
    "-inf",
    "+inf",
    "infinity",
}


def _grammar(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{groups} ']\d{{3}})+|\d+)"
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    size = rf"(?:{whole}(?:{fraction})?|[{decimal}]\d+)(?:[ed][+-]?\d+)?"
    unit = r"\*?(?:[ij]|im)"
    return re.compile(
        rf"(?P<real>[+-]?{size})(?: ?(?P<sign>\+ ?-|[+-]) ?(?P<imag>{size})?{unit})?"
        rf"|(?P<pure>[+-]?{size}){unit}",
        re.IGNORECASE | re.ASCII,
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return cell.lower() in _MISSING or bool(re.fullmatch(r"#[A-Z/0]+[!?]", cell))  # Excel's errors


def parse_number(cell: str, decimal: str) -> float | complex | None:
    """Return a finite real or complex number, or None."""
    cell = cell.translate(_CLEAN).removeprefix("'")
    if cell.startswith("(") and cell.endswith("j)"):  # NumPy's form; (5) may be an accountant's −5
        cell = cell[1:-1]
    match = _GRAMMARS[decimal].fullmatch(cell)
    if not match:
        return _WORDS.get(cell.lower())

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
    return any(parse_number(cell, decimal) is not None for decimal in _GRAMMARS)
