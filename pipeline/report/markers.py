"""The sizes and outlines of markers, for the figures and for the page.

A marker is never moved from its value. It is hollow, and those that overlap differ in size.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from scipy.spatial import KDTree

from pipeline.arrays import Array

SIZE = 3.4
"""The width of the smallest marker, in points."""
_SIZE_STEP = 1.9  # points between nested markers: two outlines, and a gap between them
_MAX_SIZE = 9.5  # points: a line of the legend. With more markers than fit, the step shrinks
# For each shape, matplotlib's marker and the factor that makes it look as large as a circle. The
# triangles are regular polygons, since matplotlib's own are not centred on their point. Shapes nest
# in this order, with the roomiest outermost.
_SHAPES: dict[str, tuple[Any, float]] = {
    "*": ("*", 1.3),
    "P": ("P", 1.15),
    "X": ("X", 1.15),
    "d": ("d", 0.9),
    "^": ((3, 0, 0), 1.3),
    "<": ((3, 0, 90), 1.3),
    "v": ((3, 0, 180), 1.3),
    ">": ((3, 0, 270), 1.3),
    "D": ("D", 0.85),
    "p": ("p", 1.1),
    "h": ("h", 1.1),
    "H": ("H", 1.1),
    "o": ("o", 1.05),
    "s": ("s", 0.95),
}
_SVG_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE4: "C", Path.CLOSEPOLY: "Z"}


def nesting_rank(shape: str) -> int:
    """Return a shape's place among overlapping markers. The lowest is drawn smallest."""
    return list(_SHAPES).index(shape)


def nested_sizes(places: Sequence[Array], shapes: Sequence[str]) -> list[float]:
    """Return a marker size for each series, such that two series that overlap differ in size.

    ``places`` holds each series' markers as rows of (x, y), in points. The sizes are a greedy
    colouring of the graph of overlaps. page.js does the same for the charts that it draws.
    """
    trees = [KDTree(each[np.isfinite(each).all(1)]) for each in places]
    levels: dict[int, int] = {}
    for k in sorted(range(len(trees)), key=lambda k: nesting_rank(shapes[k])):
        near = {level for j, level in levels.items() if trees[k].count_neighbors(trees[j], SIZE)}
        levels[k] = min(set(range(len(trees))) - near)
    step = min(_SIZE_STEP, (_MAX_SIZE - SIZE) / max(*levels.values(), 1))
    return [SIZE + step * levels[k] for k in range(len(trees))]


def at_size(shape: str, size: float) -> tuple[Any, float]:
    """Return matplotlib's ``marker`` and ``markersize`` for a shape of some size."""
    marker, factor = _SHAPES[shape]
    return marker, factor * size


def svg_path(shape: str) -> str:
    """Return a shape's outline as SVG path data, centred on the origin and of size 1."""
    marker, size = at_size(shape, 1)
    style = MarkerStyle(marker)
    segments = style.get_path().iter_segments(style.get_transform() + Affine2D().scale(size, -size))
    return "".join(
        _SVG_COMMANDS[code] + " ".join(f"{each:.3f}" for each in points if code != Path.CLOSEPOLY)
        for points, code in segments
    )
