"""A problem whose A is never formed, in the units in which it is solved."""

from functools import cached_property

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.design import Target, targets_of
from pipeline.fitting.shape import SingletonColumns
from pipeline.fitting.workshop import Options
from pipeline.inference.linear.matrix_free import pools_of
from pipeline.matrices.band import Band, band_of
from pipeline.matrices.matrix_free import Explicit, MatrixFree

_FEWEST = 32  # columns of like norm that learn a prior of their own
_SURE = 8  # non-zeros that show a column's unit


class LargeSystem:
    """As ``System``, but no column is centred, and only those of an explicit matrix are scaled."""

    def __init__(
        self, a: MatrixFree, ys: Array, weights: Array | None, options: Options, adds_ones: bool
    ) -> None:
        (m, n), self._given, self._options = a.shape, a, options
        weights = np.ones(m) if weights is None else weights
        self.columns, self.rows = n + adds_ones, np.flatnonzero(weights)
        self.place = np.where(weights > 0, np.cumsum(weights > 0) - 1, -1)
        self.roots, self.norms = np.sqrt(weights[self.rows]), np.ones(self.columns)
        self.free: int | None
        self.constant: complex
        self.free, self.constant = (n, 1.0) if adds_ones else self._constant_column()
        if options.signal is None and isinstance(a, Explicit):
            powers = a.rescaled(self.rows, self.roots, self.norms).column_powers
            self.norms = _units(powers, a.counts, len(self.rows))
        self.matrix = a.rescaled(self.rows, self.roots, 1 / self.norms)
        self.targets = targets_of(ys[self.rows], self.roots, self.free is not None, options.noise)

    def in_users_units(self, x: Array, target: Target) -> Array:
        x = x / self.norms
        if self.free is not None:
            x[self.free] += target.offset / self.constant
        return x

    def _constant_column(self) -> tuple[int | None, complex]:
        a, m = self._given, self._given.shape[0]
        if self._options.signal is not None or not isinstance(a, Explicit) or min(a.shape) == 1:
            return None, 1.0
        sums = a.adjoint(np.ones((1, m), complex if a.is_complex else float))[0].conj()
        found = np.flatnonzero(a.counts == m)
        found = (
            found[abs2(sums[found]) > (1 - 1e-12) * m * a.column_powers[found]]
            if found.size
            else found
        )
        return (int(found[0]), sums[found[0]] / m) if found.size else (None, 1.0)

    @cached_property
    def band(self) -> Band | None:
        """The band of A in these units, if it has one."""
        a = self.matrix
        return band_of(a.matrix) if isinstance(a, Explicit) and self.free is None else None

    @cached_property
    def groups(self) -> Array:
        """The user's groups or, as an operator's columns are not scaled, those of like norms."""
        numbers = np.zeros(self.columns, int)
        if self._options.groups:
            numbers[: len(self._options.groups.numbers)] = self._options.groups.numbers
        elif not self.matrix.squares:
            powers = self.matrix.column_powers
            pools = pools_of(np.maximum(powers, 1e-30 * powers.max()), numbers)
            numbers = np.unique(
                pools * (np.bincount(pools)[pools] >= _FEWEST), return_inverse=True
            )[1]
        return numbers

    @cached_property
    def spikes(self) -> SingletonColumns:
        """The columns that lie in one row, where that can be known."""
        if not (squares := self.matrix.squares):
            return SingletonColumns(np.arange(0), np.arange(0))
        places = np.arange(squares.shape[0], dtype=float)
        total, first, second = squares.adjoint(places ** np.c_[:3])
        centre = first / np.where(total > 0, total, np.inf)
        spread = second - centre * first
        columns = np.flatnonzero((total > 0) & (spread <= 1e-3 * total))
        return SingletonColumns(columns, centre[columns].round().astype(int))


def _units(powers: Array, counts: Array, rows: int) -> Array:
    """Return the typical size of each column's non-zeros. An intercept's column has ``rows``.

    Scaling to equal norms would hand a rare feature a huge coefficient. For the same reason a
    column with one or two entries takes much of its unit from the others.
    """
    counts = np.append(counts, np.full(len(powers) - len(counts), rows)) * (powers > 0)
    logs = np.log(np.where(counts > 0, powers, 1) / np.maximum(counts, 1)) / 2
    usual, trust = np.median(logs[counts > 0]), np.minimum(counts / _SURE, 1)
    return np.exp(usual + trust * (logs - usual))
