"""Formatting text and numbers as cells of a LaTeX table, each with an estimate of its width."""

import math
import re
import textwrap
import unicodedata
from typing import NamedTuple

from pipeline.report import text

_ESCAPES = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},  # these would be read as arguments of \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "∞": r"$\infty$",
    "−": "$-$",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "ℓ": r"$\ell$",
    **{chr(ord("₀") + k): f"$_{k}$" for k in range(10)},
    **{
        char: "$\\" + (name if char.islower() else name.title()) + "$"
        for char in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
        if (name := unicodedata.name(char).split()[-1].lower().replace("lamda", "lambda"))
    },
}
_PIECE = re.compile(r".{1,14}$|.{1,13}[._/]|.{14}")  # of a long word, such as a dotted key


class Cell(NamedTuple):
    """The LaTeX code of a cell, and its width."""

    code: str
    width: float
    """An estimate in points at footnote size, which errs on the wide side."""

    @classmethod
    def of(cls, plain: str) -> "Cell":
        """Return a cell of plain text on one line."""
        return cls(escaped(plain), _width(plain))

    @classmethod
    def wrapped(cls, plain: str, line_length: int, align: str) -> "Cell":
        """Return a cell of plain text, wrapped at about ``line_length`` characters."""
        lines = textwrap.wrap(text.shortened(plain, 60), line_length, break_long_words=False)
        lines = [part for line in lines for part in _PIECE.findall(line)] or [""]
        code = r"\\".join(map(escaped, lines))
        code = code if len(lines) == 1 else rf"\shortstack[{align}]{{{code}\strut}}"
        return cls(code, max(map(_width, lines)))


def escaped(plain: str) -> str:
    """Return plain text as LaTeX, with special characters and Greek letters replaced."""
    return "".join(_ESCAPES.get(char, char) for char in plain)


def breakable(plain: str) -> str:
    """Return plain text as LaTeX for a paragraph, with break points inside long words."""
    words = ([word] if len(word) < 20 else _PIECE.findall(word) for word in plain.split())
    return " ".join(r"\allowbreak{}".join(map(escaped, pieces)) for pieces in words)


def _width(plain: str) -> float:
    """Estimate the width of plain text in points, from four classes of character width."""

    def of(char: str) -> float:
        """Return the width of one character."""
        is_wide = char in "MWmw%@&…∞" or unicodedata.east_asian_width(char) == "W"
        is_narrow = char in " .,:;il()-'"
        return (
            8 if is_wide else 2.7 if is_narrow else 4.3 if char.isdigit() or char.islower() else 6.4
        )

    return sum(map(of, plain))


def number(
    value: float,
    metric: str,
    low: float = math.nan,
    high: float = math.nan,
    is_brief: bool = False,
    digits: int = 3,
) -> Cell:
    """Return the cell of a value and its interval, rounded to the interval's leading digits.

    With ``is_brief``, 0.48 ± 0.02 is written 0.48(2). Without an interval, ``digits`` significant
    digits are shown.
    """
    if not math.isfinite(value) or text.is_exact(value, metric):
        return Cell.of(text.number(value, metric))
    if text.theory(value, metric).startswith("<") and value:
        return Cell("$<10^{-15}$", 36)
    below, above = value - low, high - value
    exponent = math.floor(math.log10(abs(value) or (above if above > 0 else 1)))
    power, last = exponent if not -4 < exponent < 4 else 0, exponent - digits + 1
    half_width = above if low == -math.inf else (high - low) / 2  # 0 is −∞ in dB
    if has_interval := 0 < half_width < math.inf:
        last = min(max(math.floor(math.log10(half_width / 2.5)), exponent - 4), exponent)
    decimals = max(power - last, 0)

    def shown(number: float) -> str:
        return f"{round(number / 10.0**power, decimals) + 0:.{decimals}f}"

    code, width = shown(value), _width(shown(value)) + 4 * (value < 0)
    if has_interval and shown(below) != shown(above):
        code += f"^{{+{shown(above)}}}_{{-{shown(below)}}}".replace("inf", r"\infty")
        width += 0.88 * _width(shown(max(above, below))) + 6.5
    elif has_interval and is_brief:
        half = f"({int(shown(above).replace('.', ''))})"
        code, width = code + half, width + _width(half) + 1.4
    elif has_interval:
        code, width = rf"{code}\pm{shown(above)}", width + _width(shown(above)) + 11
        code, width = (f"({code})", width + 7) if power else (code, width)
    if power:
        code, width = rf"{code}{{\cdot}}10^{{{power}}}", width + 17.5 + 3.8 * len(str(abs(power)))
    return Cell(f"${code}$", width)
