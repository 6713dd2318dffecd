"""The sizes and outlines of markers, for the figures and for the page.

A marker is never moved from its value. It is hollow, and those that overlap differ in size.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from scipy.spatial import KDTree

from pipeline.arrays import Array

SIZE = 3.4
"""The width of the smallest marker, in points."""
_SIZE_STEP = 1.9  # points between nested markers: two outlines, and a gap between them
_MAX_SIZE = 11  # points; with more nested markers than fit, the step shrinks
_SHAPE_SCALES = {"s": 0.9, "D": 0.8, "d": 0.9, "*": 1.3, "P": 1.15, "X": 1.15}  # to look as large
_SVG_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE4: "C", Path.CLOSEPOLY: "Z"}


def nested_sizes(places: Sequence[Array]) -> list[float]:
    """Return a marker size for each series, such that two series that overlap differ in size.

    ``places`` holds each series' markers as rows of (x, y), in points. The sizes are a greedy
    colouring of the graph of overlaps. page.js does the same for the charts that it draws.
    """
    trees = [KDTree(each[np.isfinite(each).all(1)]) for each in places]
    levels: list[int] = []
    for tree in trees:
        near = {k for k, other in zip(levels, trees, strict=False) if tree.count_neighbors(other, SIZE)}
        levels.append(min(set(range(len(trees))) - near))
    step = min(_SIZE_STEP, (_MAX_SIZE - SIZE) / max(*levels, 1))
    return [SIZE + step * level for level in levels]


def marker_size(marker: str, size: float) -> float:
    """Return matplotlib's ``markersize`` at which a shape looks as large as a circle of a size."""
    return size * _SHAPE_SCALES.get(marker, 1)


def svg_path(marker: str) -> str:
    """Return a marker's outline as SVG path data, centred on the origin and of size 1."""
    shape = MarkerStyle(marker)
    size = marker_size(marker, 1)
    segments = shape.get_path().iter_segments(shape.get_transform().scale(size, -size))
    return "".join(
        _SVG_COMMANDS[code] + " ".join(f"{each:.3f}" for each in points if code != Path.CLOSEPOLY)
        for points, code in segments
    )
