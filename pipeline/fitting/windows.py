"""Reviewing the support of a long banded fit, one window of columns after another."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import Fit
from pipeline.fitting.design import Target
from pipeline.fitting.large_system import LargeSystem
from pipeline.fitting.score import Score
from pipeline.fitting.selection import Candidate
from pipeline.fitting.support_search import review
from pipeline.inference.messages import Gaussians

_BLOCKS = 6  # of the band in a window. The next one starts at its last block.


def review_by_windows(
    system: LargeSystem, target: Target, judged: Candidate, may_winsorise: bool
) -> Fit:
    """Each window is a small dense problem, with the rest of x held where it is."""
    assert system.band
    matrix: Any = system.matrix
    old, (m, n) = judged.fit, matrix.shape
    x, x_var, support, alternative_var = (
        old.x.copy(),
        old.x_var.copy(),
        old.support.copy(),
        np.zeros(n),
    )
    residuals, t = (each.copy() for each in old.loo)
    outlier, band = judged.score.outlier.copy(), system.band
    for first in range(0, max(len(band.rows) - 1, 1), _BLOCKS - 1):
        columns = band.columns[first : first + _BLOCKS].ravel()
        rows = band.rows[max(first - 1, 0) : first + _BLOCKS].ravel()
        columns, rows = columns[columns < n], rows[rows < m]
        if not ((support[columns] > 0.5).any() and len(rows)):
            continue
        part = matrix.matrix[rows]
        dense = _columns_of(part, columns)
        norms = np.sqrt(abs2(dense).sum(0))
        norms[norms == 0] = 1
        own = replace(
            old,
            x=x[columns] * norms,
            x_var=x_var[columns] * norms**2,
            support=support[columns],
            loo=Gaussians(residuals[rows], t[rows]),
        )
        found = review(
            SimpleNamespace(matrix=dense / norms, free=None),  # type: ignore[arg-type]
            replace(target, y=target.y[rows] - part @ x + dense @ x[columns]),
            Candidate(
                own, Score(0 * t[rows], outlier[rows], judged.score.inlier_var), judged.rounding
            ),
            np.full(len(rows), may_winsorise),
        )
        x[columns], x_var[columns] = found.x / norms, found.x_var / norms**2
        support[columns] = found.support
        alternative_var[columns] = np.maximum(
            alternative_var[columns], found.alternative_var / norms**2
        )
        if found.x is not own.x:
            (residuals[rows], t[rows]), outlier[rows] = found.loo, np.isinf(found.noise_var)
    x_var, loo = np.maximum(x_var, alternative_var), Gaussians(residuals, t)
    return replace(old, x=x, x_var=x_var, support=support, loo=loo, alternative_var=alternative_var)


def _columns_of(part: Any, columns: Array) -> Array:
    """Return some columns of a few sparse rows, at a cost that does not grow with n."""
    entries, order = part.tocoo(), np.argsort(columns)
    places = order[np.searchsorted(columns, entries.col, sorter=order) % len(columns)]
    is_inside = columns[places] == entries.col
    dense = np.zeros((part.shape[0], len(columns)), part.dtype)
    dense[entries.row[is_inside], places[is_inside]] = entries.data[is_inside]
    return dense
