"""summary.tex: the solvers side by side, in blocks that fit one column of a two-column page."""

import math
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pipeline.report import text
from pipeline.report.names import Names
from pipeline.report.options import Options
from pipeline.report.summary import Summary
from pipeline.report.tables import MOST_ROWS, shown_metrics

_WIDTH, _GAP = 250, 6  # points: IEEEtran's column has 252
_LINES = 62  # that fill its page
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
_MARKS = {"*": "some did not converge", r"\dagger": "some failed or are pending"}


class Cell(NamedTuple):
    code: str
    width: float
    """In points at the size of a footnote, and rather too much than too little."""

    @classmethod
    def of(cls, plain: str) -> "Cell":
        return cls(escaped(plain), _width(plain))

    @classmethod
    def wrapped(cls, plain: str, letters: int, align: str) -> "Cell":
        lines = textwrap.wrap(text.shortened(plain, 60), letters) or [""]
        code = r"\\".join(map(escaped, lines))
        code = code if len(lines) == 1 else rf"\shortstack[{align}]{{{code}\strut}}"
        return cls(code, max(map(_width, lines)))


Column = list[Cell]
"""Its heading comes first."""


def escaped(plain: str) -> str:
    return "".join(_ESCAPES.get(char, char) for char in plain)


def _width(plain: str) -> float:
    def of(char: str) -> float:
        is_wide = char in "MWmw%@&…∞" or unicodedata.east_asian_width(char) == "W"
        is_narrow = char in " .,:;il()-'"
        return (
            8 if is_wide else 2.7 if is_narrow else 4.3 if char.isdigit() or char.islower() else 6.4
        )

    return sum(map(of, plain))


def as_latex(summary: Summary, options: Options, names: Names) -> str:
    """Return booktabs tables. What all rows share is said once, below them."""
    table = summary.table
    varying = summary.varying
    places = (
        table.groupby(varying, sort=False, dropna=False).ngroup() if varying else table["run"] * 0
    )
    shown = table.assign(place=places)[places < MOST_ROWS // len(names.solvers)]
    points = shown.drop_duplicates("place").set_index("place")
    letters = max(44 // max(len(varying), 2), 5)
    labels = [
        [Cell.wrapped(names.axis(key), min(letters, 10), "l")]
        + [Cell.wrapped(_label(names, key, each), letters, "l") for each in points[key]]
        for key in varying
    ]
    blocks: list[tuple[str, list[Column]]] = []
    for metric in shown_metrics(summary, options):
        own = list(_blocks(shown, labels, metric, options.statistic, names))
        if not blocks or len(blocks + own) * (len(points) + 5) <= _LINES:
            blocks += [(names.metric(metric, options.statistic), each) for each in own]

    notes = [names.conditions(table, summary.constant)]
    notes += [f"With 95% intervals; {text.counts_note(table)}"]
    notes += ["summary.csv has the points that follow"] * (len(shown) < len(table))
    note = escaped(". ".join(filter(None, notes)) + ".")
    used = "".join(cell.code for _, block in blocks for column in block for cell in column)
    note += "".join(rf" $^{{{k}}}$\,{v}." for k, v in _MARKS.items() if f"{{}}^{{{k}}}" in used)
    parts = [
        (title, [[column[0], *column[start : start + _LINES - 10]] for column in block])
        for title, block in blocks
        for start in range(1, len(points) + 1, _LINES - 10)
    ]
    tables = [
        _tabular(title, columns, len(labels), note * (k == len(parts)))
        for k, (title, columns) in enumerate(parts, 1)
    ]
    is_long = len(blocks) * (len(points) + 5) > _LINES
    remarks = [r"% Needs \usepackage{booktabs}. It fits a column of 3.5 inches."]
    remarks += [
        r"% It may be longer than a page: \input it outside a float, or use --select."
    ] * is_long
    size = r"{\footnotesize\setlength{\tabcolsep}{3pt}%"
    return "\n".join([*remarks, size, "\\par\\medskip\n".join(tables) + "}", ""])


def _label(names: Names, key: str, value: Any) -> str:
    shown = names.value(key, value)
    return shown if isinstance(value, str) else shown.replace("-", "−", shown.startswith("-"))


def _blocks(
    table: pd.DataFrame, labels: list[Column], metric: str, statistic: str, names: Names
) -> Iterator[list[Column]]:
    """Theory gets columns only if all solvers still fit side by side."""
    column, count = text.column_of(metric, statistic), table["place"].nunique()
    table = table.assign(bound=text.bounds(table, metric))
    measured: list[Column] = []
    with_theory: list[Column] = []
    for label in names.solvers:
        own = table[table["solver"] == label].set_index("place").reindex(range(count))
        cells = [_measured(row, column, metric) for row in own.to_dict("records")]
        measured.append([Cell.wrapped(names.solver(label), 13, "r"), *cells])
        with_theory.append(measured[-1])
        if (theory := own.get(f"{metric}_theory")) is not None and theory.notna().any():
            with_theory.append([Cell.of("Theory"), *(_number(each, metric) for each in theory)])
    if _total(labels + with_theory) <= _WIDTH:
        yield labels + with_theory
        return
    for parts in range(1, len(measured) + 1):
        size = math.ceil(len(measured) / parts)
        blocks = [labels + measured[k : k + size] for k in range(0, len(measured), size)]
        if size == 1 or max(map(_total, blocks)) <= _WIDTH:
            yield from blocks
            return


def _total(columns: Sequence[Column]) -> float:
    return sum(max(cell.width for cell in column) + _GAP for column in columns) - _GAP


def _measured(row: dict[Any, Any], column: str, metric: str) -> Cell:
    cell = _number(row[column], metric, row[f"{column}_low"], row[f"{column}_high"])
    if row["bound"] > 0:
        bound = _number(row["bound"], metric, digits=2)
        cell = Cell("$<$" + bound.code, bound.width + 7)
    troubles = (row["unconverged"], row["failed"] + row["pending"])
    marks = [
        f"${{}}^{{{mark}}}$" for mark, count in zip(_MARKS, troubles, strict=True) if count > 0
    ]
    return Cell("".join(marks) + cell.code, cell.width + 4.5 * len(marks))


def _number(
    value: float, metric: str, low: float = math.nan, high: float = math.nan, digits: int = 3
) -> Cell:
    """Return a value with its interval, to the first digits of that."""
    if not math.isfinite(value) or (value == 0 and metric in ("nrmse", "nmse")):
        return Cell.of(text.number(value, metric))
    if text.theory(value, metric).startswith("<") and value:
        return Cell("$<10^{-15}$", 36)
    below, above = value - low, high - value
    size = math.floor(math.log10(abs(value) or (above if above > 0 else 1)))
    power = size if not -4 < size < 4 else 0
    last = size - digits + 1
    if has_interval := math.isfinite(low + high) and high > low:
        last = max(math.floor(math.log10((high - low) / 2 / 2.5)), size - 4)

    def shown(number: float) -> str:
        return f"{round(number / 10.0**power, max(power - last, 0)) + 0:.{max(power - last, 0)}f}"

    code, width = shown(value), _width(shown(value)) + 4 * (value < 0)
    if has_interval and shown(below) == shown(above):
        code, width = rf"{code}\pm{shown(above)}", width + _width(shown(above)) + 11
        code, width = (f"({code})", width + 7) if power else (code, width)
    elif has_interval:
        code += f"^{{+{shown(above)}}}_{{-{shown(below)}}}"
        width += 0.88 * _width(shown(max(above, below))) + 6.5
    if power:
        code, width = rf"{code}{{\cdot}}10^{{{power}}}", width + 17.5 + 3.8 * len(str(abs(power)))
    return Cell(f"${code}$", width)


def _tabular(title: str, columns: list[Column], labels: int, note: str) -> str:
    count, width = len(columns), f"{min(max(0.9 * _total(columns), 150), _WIDTH):.0f}pt"

    def paragraph(code: str) -> str:
        return rf"\multicolumn{{{count}}}{{@{{}}p{{{width}}}@{{}}}}{{\raggedright {code}}}\\"

    heading, *rows = (
        " & ".join(cell.code for cell in row) + r" \\" for row in zip(*columns, strict=True)
    )
    is_stacked = any("_{-" in row for row in rows)  # limits above and below need room
    return "\n".join(
        [
            r"\noindent\begin{tabular}{@{}" + "l" * labels + "r" * (count - labels) + "@{}}",
            paragraph(escaped(text.shortened(title, 60))),
            r"\toprule",
            heading,
            r"\midrule",
            *(row + "[1.5pt]" * is_stacked for row in rows),
            r"\bottomrule",
            *[paragraph(note)] * bool(note),
            r"\end{tabular}",
        ]
    )
