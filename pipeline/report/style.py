"""The style that all figures share, and saving them reproducibly."""

import hashlib
import io
import textwrap
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.report.text import shortened

WIDTH = 251 / 72  # inches: IEEEtran's column is 21 picas, a hair under 3.5
_LINE_HEIGHT = 0.135  # inches that a line of text takes

_RC: dict[str, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both ship with matplotlib
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    "lines.linewidth": 0.9,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0,
    "pdf.fonttype": 42,
    "svg.hashsalt": "vampbench",
}
FORMATS = ("pdf", "svg", "png")
"""The formats that each figure is saved in. The page embeds the SVG."""
_NO_DATE: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

# The first five colours are from Okabe and Ito's colour-blind-safe palette. A test holds any two
# colours here apart, and shapes tell the solvers apart in grey.
_SOLVERS = {
    "vamp": ("#D55E00", "s"),
    "noise_vamp": ("#0072B2", "o"),
    "blind_vamp": ("#009E73", "^"),
    "gamp": ("#CC79A7", "D"),
    "lasso": ("#E69F00", "v"),
    "robust_lasso": ("#7A4A12", "P"),
    "oracle": ("#000000", "*"),
    "entrywise_vamp": ("#882255", "<"),
    "auto_vamp": ("#999933", ">"),
    "lmmse": ("#777777", "d"),
    "search_vamp": ("#56B4E9", "X"),
    "map": ("#332288", "h"),
    "memoryless_vamp": ("#44DDAA", "p"),
}
_OTHER_COLOURS = ("#EE33BB", "#1B5E20", "#9933DD", "#E6194B", "#55BB00")
_OTHER_MARKERS = ("p", "h", "X", "H")  # their number is coprime to that of the colours


def solver_style(label: str, among: Collection[str] = ()) -> dict[str, Any]:
    """Return a solver's colour and marker.

    A user's label gets them from its hash, so it keeps them from one report to the next. If another
    label ``among`` the report's has taken that colour, it gets the next free one.
    """
    if label in _SOLVERS:
        return dict(zip(("color", "marker"), _SOLVERS[label], strict=True))
    colours, count = len(_OTHER_COLOURS), len(_OTHER_COLOURS) * len(_OTHER_MARKERS)
    taken: dict[str, int] = {}
    for each in sorted({label, *among} - set(_SOLVERS)):
        start = hashlib.sha256(each.encode()).digest()[0]
        slots = [(start + k) % count for k in range(count)]
        used = list(taken.values())
        taken[each] = min(
            slots, key=lambda slot: (used.count(slot), sum((slot - u) % colours == 0 for u in used))
        )
    return {
        "color": _OTHER_COLOURS[taken[label] % colours],
        "marker": _OTHER_MARKERS[taken[label] % len(_OTHER_MARKERS)],
    }


@contextmanager
def styled() -> Iterator[None]:
    """Apply the report's matplotlib style, in place of the user's. Draw and save inside it."""
    with matplotlib.style.context(["default", _RC]), warnings.catch_warnings():
        # A label may be in a script that the fonts do not cover.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Heading(NamedTuple):
    """The text above a plot."""

    title: str
    note: str
    """The numbers of trials, in smaller type."""


def new_figure(heading: Heading | None, has_fixed_ticks: bool = False) -> tuple[Figure, Axes]:
    """Return a figure of column width, with any heading above the plot.

    ``has_fixed_ticks`` says that the y axis will have no offset label, such as "1e6", at its top.
    The title is then pinned, which spares matplotlib measuring the axis on every pass to avoid that
    label.
    """
    title, note = heading or ("", "")
    titles, notes = _wrapped(shortened(title, 160), 56), textwrap.wrap(note, 72)
    figure = Figure(figsize=(WIDTH, 2.2 + _LINE_HEIGHT * len(titles + notes)), layout="constrained")
    axes = figure.add_subplot()
    if not heading:
        return figure, axes
    height = 1 if has_fixed_ticks else None
    axes.set_title("\n".join(titles), y=height, pad=4 + 8.5 * len(notes), parse_math=False)
    axes.annotate(
        "\n".join(notes),
        (0.5, 1),
        (0, 2.5),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        va="bottom",
        size=6.5,
        linespacing=1.15,
        color="0.3",
    )
    return figure, axes


def _wrapped(title: str, line_length: int) -> list[str]:
    """Wrap a title into lines, without breaking inside an "n = 5"."""
    lines = textwrap.wrap(title.replace(" = ", "\0=\0"), line_length)
    return [line.replace("\0", " ") for line in lines]


def add_legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Put a legend below the plot, where it hides nothing, and make room for it."""
    labels = [shortened(label, 44) for _, label in entries]
    for max_columns in (3, 2, 1):
        rows = -(-len(labels) // max_columns)
        legend = figure.legend(
            [handle for handle, _ in entries],
            ["."] * len(labels),  # a leading _ would hide a label
            loc="outside lower center",
            ncols=-(-len(labels) // rows),
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
        if max_columns == 1 or legend.get_window_extent().width < 0.97 * figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + 1.1 * _LINE_HEIGHT * rows)


def render(figure: Figure) -> dict[str, bytes]:
    """Return the figure's bytes in each format, by extension. They contain no date."""
    files = {}
    for kind in FORMATS:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, dpi=300, metadata=_NO_DATE.get(kind))
        # The first format's layout serves all. With "none" in place of None, matplotlib would
        # keep a placeholder engine, and draw each later format twice.
        figure.set_layout_engine(None)
        files[kind] = buffer.getvalue()
    return files
