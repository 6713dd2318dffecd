"""Holding the results that arrive before it is known whether they are needed."""

import heapq
from collections import defaultdict

import numpy as np

from pipeline.arrays import Array
from pipeline.simulation.metrics import Metrics


class HeldResults:
    """Results by point, in a heap by their first trial, so that a release reads only its own."""

    def __init__(self) -> None:
        self._heaps: dict[int, list[tuple[int, Array, Metrics]]] = defaultdict(list)

    def hold(self, points: Array, cells: Array, metrics: Metrics) -> None:
        """Keep the results of some cells, which lie at these points. No cell is given twice."""
        order = np.lexsort((cells, points))
        for rows in (
            np.split(order, np.flatnonzero(np.diff(points[order])) + 1) if len(order) else []
        ):
            self._push(int(points[rows[0]]), cells[rows], metrics.take(rows))

    def release(self, point: int, end: int) -> list[tuple[Array, Metrics]]:
        """Remove and return a point's results for the cells numbered below ``end``."""
        heap, released = self._heaps[point], []
        while heap and heap[0][0] < end:
            _, cells, metrics = heapq.heappop(heap)
            if cells[-1] >= end:
                is_due = cells < end
                self._push(point, cells[~is_due], metrics.take(~is_due))
                cells, metrics = cells[is_due], metrics.take(is_due)
            released.append((cells, metrics))
        return released

    def discard(self, point: int) -> None:
        """Forget a point's results."""
        self._heaps.pop(point, None)

    def _push(self, point: int, cells: Array, metrics: Metrics) -> None:
        heapq.heappush(self._heaps[point], (int(cells[0]), cells, metrics))
