"""Building summary.tex: the solvers side by side, in one column of a two-column page."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from pipeline.report import text
from pipeline.report.latex_cells import Cell, breakable, escaped, number
from pipeline.report.names import Names
from pipeline.report.options import Options
from pipeline.report.summary import Summary
from pipeline.report.tables import MAX_ROWS, shown_metrics

_WIDTH = 250  # points that a table may take; IEEEtran's column has 252
_GAP = 6  # points between columns: twice the \tabcolsep that is set below
_PAGE_LINES = 64  # table rows that fill a page of IEEEtran
_HEADING_LINES = 6  # rows that a table's title, headings and rules take
_FOOTNOTES = {"*": "Some did not converge", r"\dagger": "Some failed or are pending"}

Column = list[Cell]
"""The cells of a column, with its heading first."""


class _Block(NamedTuple):
    """One table: a metric, for all solvers or for as many as fit side by side."""

    title: str
    columns: list[Column]
    is_brief: bool = False
    """Whether intervals are written as 0.48(2)."""


def as_latex(summary: Summary, options: Options, names: Names) -> str:
    """Return booktabs tables with a row for each value of the longest axis.

    The other axes head groups of rows, and what all rows share is said once, below them.
    """
    table, metrics = shown_metrics(summary, options)
    along = max(summary.varying, key=lambda key: (key != "noise", table[key].nunique()), default="")
    outer = [key for key in summary.varying if key != along]

    def group_numbers(keys: list[str]) -> pd.Series:
        return table.groupby(keys, sort=False, dropna=False).ngroup() if keys else 0 * table["run"]

    order = group_numbers(outer) * len(table) + group_numbers([*outer, along] if along else [])
    shown = table.assign(place=order.rank(method="dense").astype(int) - 1)
    shown = shown[shown["place"] < max(MAX_ROWS // len(names.solvers), 1)]
    points = shown.drop_duplicates("place").sort_values("place").to_dict("records")
    groups = [", ".join(names.condition(key, each[key]) for key in outer) for each in points]
    labels = [_labels(names, along, [each[along] for each in points])] if along else []

    blocks: list[_Block] = []
    height = len(points) + len({*groups} - {""}) + _HEADING_LINES
    for metric in metrics:
        metric_blocks = _blocks(shown, labels, metric, options.statistic, names)
        blocks += (
            metric_blocks
            if not blocks or len(blocks + metric_blocks) * height <= _PAGE_LINES
            else []
        )
    note = _note(summary, names, blocks, len(shown) < len(table))
    step = (
        len(points)
        if height <= _PAGE_LINES
        else _PAGE_LINES * len(points) // (height + _PAGE_LINES // 2)
    )
    parts = [
        (block, range(k, min(k + step, len(points))))
        for block in blocks
        for k in range(0, len(points), step)
    ]
    tables = [
        _tabular(block, rows, groups, len(labels), note * (k == len(parts)))
        for k, (block, rows) in enumerate(parts, 1)
    ]
    lines = [r"% Needs \usepackage{booktabs}. It fits one column of a two-column page."]
    if len(blocks) * height > _PAGE_LINES:
        lines.append(r"% It may be longer than a page: \input it outside a float, or use --select.")
    lines.append(r"{\footnotesize\setlength{\tabcolsep}{3pt}%")
    return "\n".join([*lines, "\\par\\medskip\n".join(tables) + "}", ""])


def _labels(names: Names, key: str, values: Sequence[Any]) -> Column:
    """Return the first column of a table: the values of the axis ``key``."""

    def label(value: Any) -> str:
        """Return a value as text, with a true minus sign."""
        shown = names.value(key, value)
        return shown if isinstance(value, str) or value >= 0 else shown.replace("-", "−", 1)

    heading = Cell.wrapped(names.axis(key, is_short=True), 6, "l")
    return [heading, *(Cell.wrapped(label(each), 14, "l") for each in values)]


def _blocks(
    table: pd.DataFrame, labels: list[Column], metric: str, statistic: str, names: Names
) -> list[_Block]:
    """Return the tables of one metric, each narrow enough for the column.

    To make them fit, first the theory is dropped, then intervals are abbreviated, and last the
    solvers are split over several tables.
    """
    title, column = names.metric(metric, statistic), text.column_of(metric, statistic)
    table = table.assign(bound=text.zero_error_bounds(table, metric))
    full, plain, brief = [], [], []
    for label in names.solvers:
        solver_rows = table[table["solver"] == label].set_index("place")
        solver_rows = solver_rows.reindex(range(table["place"].max() + 1))
        heading, rows = Cell.wrapped(names.solver(label), 11, "r"), solver_rows.to_dict("records")
        plain.append([heading, *(_result_cell(row, column, metric, False) for row in rows)])
        brief.append([heading, *(_result_cell(row, column, metric, True) for row in rows)])
        full.append(plain[-1])
        if (theory := solver_rows.get(f"{metric}_theory")) is not None and theory.notna().any():
            full.append([Cell.of("Theory"), *(number(each, metric) for each in theory)])
    for columns in (full, plain):
        if _total_width(labels + columns) <= _WIDTH:
            return [_Block(title, labels + columns)]
    for count in range(1, len(brief) + 1):
        size = math.ceil(len(brief) / count)
        parts = [labels + brief[k : k + size] for k in range(0, len(brief), size)]
        if max(map(_total_width, parts)) <= _WIDTH:
            break
    return [_Block(title, each, True) for each in parts]


def _total_width(columns: Sequence[Column]) -> float:
    """Return the estimated width of some columns side by side, in points."""
    return sum(max(cell.width for cell in column) + _GAP for column in columns) - _GAP


def _result_cell(row: dict[Any, Any], column: str, metric: str, is_brief: bool) -> Cell:
    """Return a point's cell: its value and interval, or its upper bound, with footnote marks."""
    cell = number(row[column], metric, row[f"{column}_low"], row[f"{column}_high"], is_brief)
    if row["bound"] > 0:
        bound = number(row["bound"], metric, digits=2)
        cell = Cell(escaped("< ") + bound.code, bound.width + 9)
    counts = (row["unconverged"], row["failed"] + row["pending"])
    marks = [
        _footnote_mark(mark) for mark, count in zip(_FOOTNOTES, counts, strict=True) if count > 0
    ]
    return Cell("".join(marks) + cell.code, cell.width + 4.5 * len(marks))


def _footnote_mark(sign: str) -> str:
    """Return the LaTeX for a superscript mark."""
    return f"${{}}^{{{sign}}}$"


def _note(summary: Summary, names: Names, blocks: Sequence[_Block], is_cut: bool) -> str:
    """Return the note below the last table: shared conditions, trial counts and footnotes."""
    is_brief = any(block.is_brief for block in blocks)
    sentences = [
        names.conditions(summary.table, summary.constant),
        "With 95% intervals" + ", in brackets as ± the last digits" * is_brief,
        text.full_counts_note(summary.table),
        "The points that follow are in summary.csv" * is_cut,
    ]
    used = "".join(cell.code for block in blocks for column in block.columns for cell in column)
    marks = [
        f" {_footnote_mark(sign)}{words}."
        for sign, words in _FOOTNOTES.items()
        if _footnote_mark(sign) in used
    ]
    return breakable(". ".join(filter(None, sentences)) + ".") + "".join(marks)


def _tabular(block: _Block, rows: range, groups: Sequence[str], labels: int, note: str) -> str:
    """Return the LaTeX of some rows of a table.

    ``groups`` holds each row's group heading, and ``labels`` is the number of left-aligned columns.
    """
    count, width = (
        len(block.columns),
        f"{min(max(0.9 * _total_width(block.columns), 150), _WIDTH):.0f}pt",
    )

    def paragraph(code: str) -> str:
        return rf"\multicolumn{{{count}}}{{@{{}}p{{{width}}}@{{}}}}{{\raggedright {code}}}\\"

    def line(row: int) -> str:
        """Return the LaTeX of one row. Row 0 holds the headings."""
        code = " & ".join(column[row].code for column in block.columns) + r" \\"
        return code + "[1.5pt]" * ("_{-" in code)  # limits above and below need room

    body = []
    for row in rows:
        if groups[row] and (row == rows[0] or groups[row] != groups[row - 1]):
            body += [r"\addlinespace[2pt]"] * (row != rows[0])
            body.append(paragraph(rf"\itshape {breakable(groups[row])}"))
        body.append(line(row + 1))
    return "\n".join(
        [
            r"\noindent\begin{tabular}{@{}" + "l" * labels + "r" * (count - labels) + "@{}}",
            paragraph(breakable(text.shortened(block.title, 60))),
            r"\toprule",
            line(0),
            r"\midrule",
            *body,
            r"\bottomrule",
            *[r"\addlinespace[2pt]", paragraph(note)] * bool(note),
            r"\end{tabular}",
        ]
    )
