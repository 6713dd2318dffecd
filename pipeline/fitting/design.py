"""The design: the user's A and y in the units in which they are solved, and the way back.

Rows are multiplied by the roots of their weights, and those of weight 0 dropped, which leaves gaps
in a noise with memory. With a learned signal the columns are scaled, so that their units cannot
matter; a given prior is in their units. ``MatrixFreeDesign`` says which steps it must leave out.

The intercept is a column of ones that ``intercept=True`` adds or, with a learned signal, a constant
column of A. It has a flat prior, and the other columns are centred. A given signal prior would
apply to that column too, so ``api.fit`` then finds the intercept first, and the design only
centres the columns and takes that level off y.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from pipeline.arrays import Array, abs2, median
from pipeline.fitting.baselines.least_squares import Basis
from pipeline.fitting.baselines.ridge import RidgePath
from pipeline.fitting.candidate import ROUNDING, Candidate, Target, rounding_of
from pipeline.fitting.options import Options
from pipeline.fitting.uncertainty import Covariance, DiagonalCovariance, FullCovariance
from pipeline.inference.forms import (
    are_products_cheaper,
    forms_to_try,
    has_even_norms,
    is_close_to_iid,
)
from pipeline.inference.initial import robust_power
from pipeline.inference.linear.matrix_free import pools_of
from pipeline.inference.problem import Matrix
from pipeline.matrices.band import Band, band_of
from pipeline.matrices.dense import Dense
from pipeline.matrices.factors import Svd
from pipeline.matrices.matrix_free import Explicit, MatrixFree
from pipeline.priors import Prior
from pipeline.priors.gapped import at_places
from pipeline.priors.traits import fixed_samples, moments, width
from pipeline.sensors.intervals import Intervals

_TIED_SHARE, _TIED_COUNT = 0.1, 4  # fewer ties than either cannot hold a component of the noise
_CONSTANT = 1e-14  # a column that varies by less than this share of its mean is constant
_CONSTANT_IF_SUMMED = 1e-11  # the same for a mean that was summed in order, over many rows
_CENTRED = 1e-5  # a column whose mean is below this share of its size was centred, and rounded
# A column is a singleton if one row has this share of its power. On few rows chance comes near it,
# so there the rest may hold only a thousandth for each row.
_SINGLETON, _SINGLETON_REST = 0.9, 1e-3
_SMALLEST_POOL = 32  # an operator's columns of like norm learn their own prior from so many on
# 3% of the rows are held out, but enough to compare two fits and no more than that needs. They are
# never over 15% of the rows, since a fit would miss them, and a handful would show nothing.
_HELD_SHARE, _FEWEST_HELD, _MOST_HELD, _MOST_SHARE, _TOO_FEW_HELD = 0.03, 150, 1000, 0.15, 10
_ELIGIBLE = 0.8  # the largest fifth of y stays in: it may be the only evidence of large entries
_FIRST_SNR = 3.0  # the amplitude of A x over that of a given noise, where signs show no other
# Behind a sensor, rows say unequally much about a tall A's few columns, which one variance would
# hide in x_var. So up to this many multiplications, some milliseconds, each row gets its own.
_CHEAP_ITERATION = 3e7
_WELL_FILLED = 8  # so many non-zeros show a sparse column's unit

_Given = TypeVar("_Given", Array, MatrixFree)


class Singletons(NamedTuple):
    """Columns that lie almost wholly in one row, where an entry of x looks like an outlier."""

    columns: Array
    rows: Array


@dataclass(frozen=True, eq=False)
class Scaling:
    """How the columns were changed: each is (the user's − its mean) / its norm."""

    norms: Array
    means: Array
    intercept: int | None
    """The intercept's place in x."""
    constant: complex
    """The value in the intercept's column."""
    size: int
    """The length of the user's x. It leaves out an intercept that only the design has added."""

    def to_user(self, x: Array, target: Target) -> Array:
        """Return an x of the design in the user's units."""
        x = np.pad(x, (0, len(self.norms) - len(x))) / self.norms
        if self.intercept is not None:
            x[self.intercept] += (target.offset - self.means @ x) / self.constant
        return x[: self.size]

    def to_design(self, rows: Array | sparse.sparray) -> Array | sparse.sparray:
        """Return rows with one entry for each of the user's x as rows of the design."""
        if self.means.any() and self.intercept is not None:
            if isinstance(rows, np.ndarray):
                rows = np.pad(rows, ((0, 0), (0, len(self.norms) - self.size)))
                means = self.means[None]
            else:  # they stay as sparse as the means
                rows, means = sparse.csr_array(rows, copy=True), sparse.csr_array(self.means[None])
                rows.resize((rows.shape[0], len(self.norms)))
            rows = rows - rows[:, [self.intercept]] @ means / self.constant
        return rows / self.norms[: rows.shape[1]]


class Design(ABC, Generic[_Given, Matrix]):
    """What all right-hand sides of one call share: A, scaled and centred, and facts about it."""

    is_close_to_iid: bool | None = None
    """Whether A is like a random matrix, with no columns alike. None if that cannot be tested."""
    singletons: Singletons
    forms: tuple[str, ...]
    """The form of the messages and, if there is one, the form to try where that fails."""

    def __init__(
        self, a: _Given, ys: Array, options: Options, levels: Sequence[tuple[complex, float]] = ()
    ) -> None:
        """``levels`` has, for each column of ``ys``, its value at the mean row, with its variance.

        They are given where the intercept has been fitted beforehand.
        """
        self.options, n = options, a.shape[1]
        weights = np.ones(len(ys)) if options.weights is None else options.weights
        self.rows = np.flatnonzero(weights)
        """The user's row behind each row of the design."""
        self.row_of = np.where(weights > 0, np.cumsum(weights > 0) - 1, -1)
        """The design's row behind each of the user's, or -1 for one of weight 0."""
        weights = self._merge_duplicates(a, ys, weights[self.rows])
        self.root_weights = np.sqrt(weights)

        place: int | None = n if options.intercept else None
        constant: complex = 1.0
        if not options.intercept and options.signal is None:
            place, constant = self._find_intercept(a, weights)
        self.intercept = None if levels else place
        """The intercept's column in ``matrix``, if it has one."""
        self.matrix, means, norms = self._standardise(a, weights)
        if levels:
            means, norms = np.append(means, 0), np.append(norms, 1)
        self.scaling = Scaling(norms, means, place, constant, n + options.intercept)

        noise_median = 0 if options.noise is None else median(fixed_samples(options.noise, 1001))
        self.targets = []
        for k, y in enumerate(ys[self.rows].T):
            level = levels[k] if levels else (0, 0)
            if options.intervals:
                own = options.intervals.take(k, self.rows)
                self.targets.append(self._sensed_target(own, noise_median, *level))
            else:
                offset = level[0] if self.intercept is None else median(y)
                self.targets.append(self._target(y, noise_median, offset, level[1]))

    def _sensed_target(
        self, intervals: Intervals, noise_median: complex, offset: complex, offset_var: float
    ) -> Target:
        """Return one right-hand side of intervals, with a y that does not depend on the user's."""
        signal, noise, edge = self.options.signal, self.options.noise, intervals.lone_edge
        deviation = None if noise is None else _FIRST_SNR * width(noise)
        if signal is not None:
            deviation = self.matrix.gain**0.5 * (width(signal) + abs(moments(signal).mean))
        raw = intervals.stand_ins(deviation and deviation / self.root_weights.mean())
        if self.intercept is not None:
            offset = median(raw) if edge is None else complex(edge, edge)
            offset = offset if np.iscomplexobj(raw) else offset.real
        target = self._target(raw, noise_median, offset, offset_var, intervals.is_exact)
        is_free = edge is not None and (edge == 0 or self.intercept is not None)
        return replace(
            target,
            intervals=intervals.less(raw).times(self.root_weights),
            is_scale_free=is_free and signal is None and noise is None,
        )

    def _target(
        self,
        raw: Array,
        noise_median: complex,
        offset: complex,
        offset_var: float,
        is_exact: Array | None = None,
    ) -> Target:
        """Return one right-hand side, less an offset and weighted. Only exact values can tie."""
        values = raw if is_exact is None else np.where(is_exact, raw, np.nan)
        _, value, counts = np.unique(
            values, return_inverse=True, return_counts=True, equal_nan=False
        )
        has_ties = counts.max() >= max(_TIED_COUNT, _TIED_SHARE * len(raw)) and len(counts) > 1
        y = (raw - offset) * self.root_weights
        # Taking off a large offset leaves a few of its digits' rounding behind.
        floor = ROUNDING * (robust_power(y) + 1e-6 * robust_power(raw * self.root_weights))
        tie_weights = 1 / counts[value] if has_ties else None
        held = self._rows_to_hold_out(y)
        return Target(y, offset, offset_var, tie_weights, floor, noise_median, held)

    @cached_property
    def groups(self) -> Array:
        """For each column, the number of the group that shares its learned prior."""
        numbers = self.options.groups.numbers if self.options.groups else np.zeros(0, int)
        return np.pad(numbers, (0, self.matrix.shape[1] - len(numbers)))

    @cached_property
    def noise(self) -> Prior | None:
        """The given prior of w, for the rows of the design."""
        return self.noise_at(self.rows)

    def noise_at(self, places: Array) -> Prior | None:
        """Return the given prior of w for some of the user's rows, with gaps for the others."""
        noise = self.options.noise
        return None if noise is None else at_places(noise, places, len(self.row_of))

    def _merge_duplicates(self, a: _Given, ys: Array, weights: Array) -> Array:
        """Merge repeated rows, where the kind of A allows finding them. Return the new weights."""
        return weights

    def _rows_to_hold_out(self, y: Array) -> Array:
        """Return the rows on which to compare candidates whose leave-one-out errors are inexact."""
        return np.arange(0)

    @abstractmethod
    def _find_intercept(self, a: _Given, weights: Array) -> tuple[int | None, complex]:
        """Return the index and the value of A's constant column. The index is None if it has none.

        A lone row or column does not count, since no other entries would be left to learn from.
        """

    @abstractmethod
    def _standardise(self, a: _Given, weights: Array) -> tuple[Matrix, Array, Array]:
        """Return the design's matrix, and the means and norms that were taken out of A."""

    @abstractmethod
    def product(self, x: Array) -> Array:
        """Return A x."""

    @abstractmethod
    def rounding(self, x: Array) -> float:
        """Return the variance of the rounding error in A x, where a fit can get down to it."""

    @abstractmethod
    def covariance(self, candidate: Candidate) -> Covariance:
        """Return the posterior covariance of a candidate's x."""


class DenseDesign(Design[Array, Dense]):
    """A design whose matrix is an array. Each factorisation is made when it is first needed."""

    def _merge_duplicates(self, a: Array, ys: Array, weights: Array) -> Array:
        """Merge rows that are copies, as after resampling, into one with their summed weight.

        A duplicated row would predict its own copy and make leave-one-out errors too small. Rows
        count as copies only if no repeated row of A has two values of y, and the noise is learned
        with no memory.
        """
        rows, seen = self.rows, dict[bytes, int]()
        if self.options.has_noise_model or len(np.unique(ys[rows, 0])) == len(rows):
            return weights
        copy_of = np.array([seen.setdefault((a[row] + 0).tobytes(), len(seen)) for row in rows])
        first = rows[np.unique(copy_of, return_index=True)[1]]
        if (ys[rows] != ys[first[copy_of]]).any():
            return weights
        self.rows, self.row_of = first, np.where(self.row_of < 0, -1, copy_of[self.row_of])
        return np.bincount(copy_of, weights)

    def _find_intercept(self, a: Array, weights: Array) -> tuple[int | None, complex]:
        """Return A's constant column or, if A is wide and centred, the place of one to add.

        The rows of centred data sum to zero, so without an intercept the other rows of a wide A
        would give away a left-out one.
        """
        a = a[self.rows] if len(self.rows) < len(a) else a
        if (found := constant_column(a)) is not None:
            return found, a[0, found]
        if self.options.intervals:  # the sum of the sensor's outputs is not fixed
            return None, 1.0
        is_centred = 2 < len(a) <= a.shape[1] + 1 and all(
            (np.abs(weights @ columns) <= _CENTRED * (weights @ np.abs(columns))).all()
            for columns in (a[:, :: max(a.shape[1] // 16, 1)], a)  # a few often settle it
        )
        return a.shape[1] if is_centred else None, 1.0

    def _standardise(self, a: Array, weights: Array) -> tuple[Dense, Array, Array]:
        a = a[self.rows] if len(self.rows) < len(a) else a
        a = np.column_stack([a, np.ones(len(a))]) if self.intercept == a.shape[1] else a
        means, norms = np.zeros(a.shape[1]), np.ones(a.shape[1])
        if self.intercept is not None or self.options.intercept:
            is_intercept = np.arange(a.shape[1]) == self.intercept
            means = np.where(is_intercept, 0, weights @ a / weights.sum())
            a = a - means
            a[:, np.abs(a).max(0) < _CONSTANT * np.abs(means)] = 0
        if (weights != 1).any():
            a = a * self.root_weights[:, None]
        if self.options.signal is None:
            norms = np.sqrt(np.einsum("ij,ij->j", a, a.conj()).real)
            norms = np.where(norms > 0, norms, norms.max())
            a = a / norms
        if self.options.intercept:  # it replaces any constant column, whose entry is then exactly 0
            norms[~a.any(0)] = np.inf
        self.array = a if a.flags.forc else np.ascontiguousarray(a)
        return Dense(self.array, self.options.mixed), means, norms

    def product(self, x: Array) -> Array:
        return self.array @ x

    def rounding(self, x: Array) -> float:
        return rounding_of(self.array @ x)

    def covariance(self, candidate: Candidate) -> Covariance:
        variances = candidate.prior_var, candidate.noise_var
        return FullCovariance(self.array, *variances, candidate.scale_shift)

    @cached_property
    def is_close_to_iid(self) -> bool:  # type: ignore[override]
        """Whether A is like a random matrix. Then A x is never sparse, and no columns are alike."""
        return is_close_to_iid(self.array)

    @cached_property
    def forms(self) -> tuple[str, ...]:  # type: ignore[override]
        """The forms that suit A, in the order in which they are tried."""
        return forms_to_try(self.options.form, self._suits_scalar)

    @property
    def _suits_scalar(self) -> bool:
        """Whether one variance for all entries is worth trying."""
        m, n = self.array.shape
        needs_own = self.options.intervals and m >= 2 * n and m * n * n <= _CHEAP_ITERATION
        return self.is_close_to_iid and not needs_own

    @cached_property
    def singletons(self) -> Singletons:  # type: ignore[override]
        power = abs2(self.array[:, : 0 if self.is_close_to_iid else None])
        share = max(_SINGLETON, 1 - _SINGLETON_REST * len(power))
        columns = np.flatnonzero(power.max(0) > share * power.sum(0))
        return Singletons(columns, power[:, columns].argmax(0))

    @cached_property
    def ridge(self) -> RidgePath:
        """The ridge fits to all rows. They serve every right-hand side that has no outliers."""
        return RidgePath(self.array, self.intercept, np.ones(len(self.array), bool))

    @cached_property
    def basis(self) -> Basis:
        """An orthonormal basis of the range of a tall A."""
        return Basis.of(self.array)

    @cached_property
    def orthonormal(self) -> tuple[Dense, str]:
        """The basis as a matrix for VAMP, and the form that suits it."""
        columns, rank = self.basis.columns, self.basis.rank
        form = forms_to_try(self.options.form, self._suits_scalar and has_even_norms(columns))[0]
        return Dense(columns, svd=Svd(columns, np.ones(rank), np.eye(rank))), form


class MatrixFreeDesign(Design[MatrixFree, MatrixFree]):
    """A design that is only multiplied with vectors.

    An operator's columns are not scaled, since their norms are only estimated.
    """

    forms = ("matrix_free",)
    _fewest_blocks = 1

    def _on_user_rows(self, a: MatrixFree, values: Array) -> Array:
        """Return values @ A for each row of values, which has an entry for each row in use."""
        whole = np.zeros((len(values), a.shape[0]), complex if a.is_complex else float)
        whole[:, self.rows] = values
        return a.adjoint(whole).conj()

    def _find_intercept(self, a: MatrixFree, weights: Array) -> tuple[int | None, complex]:
        """Find a constant column, as one that is orthogonal to random vectors whose sum is zero."""
        m, probes = len(weights), np.random.default_rng(0).standard_normal((2, len(weights)))
        probes = np.vstack([np.ones(m), probes - probes.mean(1, keepdims=True)])
        sums, *others = self._on_user_rows(a, probes)
        found = np.flatnonzero(np.abs(others).sum(0) < _CONSTANT * np.abs(sums))
        if not found.size or min(m, a.shape[1]) == 1:
            return None, 1.0
        return int(found[0]), sums[found[0]] / m

    def _standardise(self, a: MatrixFree, weights: Array) -> tuple[MatrixFree, Array, Array]:
        n = a.shape[1]
        means, norms = np.zeros(n), np.ones(n + (self.intercept == n))
        if self.intercept is not None or self.options.intercept:
            means = self._on_user_rows(a, weights[None])[0] / weights.sum()
            a, means = a.centred(np.where(np.arange(n) == self.intercept, 0, means))
        means = np.pad(means, (0, len(norms) - n))
        if isinstance(a, Explicit):
            powers = a.rescaled(self.rows, self.root_weights, norms).column_powers
            is_constant = powers < weights.sum() * abs2(_CONSTANT_IF_SUMMED * means)
            if self.options.signal is None:
                norms = _typical_entries(powers * ~is_constant, a.counts, len(self.rows))
            norms[is_constant] = np.inf  # the intercept replaces it
        return a.rescaled(self.rows, self.root_weights, 1 / norms), means, norms

    def _rows_to_hold_out(self, y: Array) -> Array:
        count = min(np.clip(_HELD_SHARE * len(y), _FEWEST_HELD, _MOST_HELD), _MOST_SHARE * len(y))
        if count < _TOO_FEW_HELD or self.band or not self.options.stop.tol:
            return np.arange(0)
        eligible = np.argsort(abs2(y), kind="stable")[: int(_ELIGIBLE * len(y))]
        return np.random.default_rng(0).choice(np.sort(eligible), int(count), replace=False)

    def product(self, x: Array) -> Array:
        return self.matrix @ x

    def rounding(self, x: Array) -> float:
        """Return 0: the error of the iterative solves is larger, and each run allows for it."""
        return 0.0

    def covariance(self, candidate: Candidate) -> Covariance:
        return DiagonalCovariance(candidate.x_var)

    @cached_property
    def band(self) -> Band | None:
        """The band of A, if it has one. Then the linear step is exact."""
        a = self.matrix
        band = band_of(a.matrix) if isinstance(a, Explicit) and self.intercept is None else None
        return band if band and len(band.blocks) >= self._fewest_blocks else None

    @cached_property
    def groups(self) -> Array:
        """The user's groups or else, for an operator, its columns of like norm."""
        numbers = super().groups
        if self.options.groups or self.matrix.squares:
            return numbers
        powers = self.matrix.column_powers
        pools = pools_of(np.maximum(powers, 1e-30 * powers.max()), numbers)
        pools *= np.bincount(pools)[pools] >= _SMALLEST_POOL
        return np.unique(pools, return_inverse=True)[1]

    @cached_property
    def singletons(self) -> Singletons:  # type: ignore[override]
        """Those whose power has next to no spread over the row numbers. An operator shows none."""
        if not (squares := self.matrix.squares):
            return Singletons(np.arange(0), np.arange(0))
        total, first, second = squares.adjoint(np.arange(len(self.rows), dtype=float) ** np.c_[:3])
        centre = first / np.where(total > 0, total, np.inf)
        columns = np.flatnonzero((total > 0) & (second - centre * first <= _SINGLETON_REST * total))
        return Singletons(columns, centre[columns].round().astype(int))


class _TrialDesign(MatrixFreeDesign):
    """An array that is tried by its products. Only a narrow band is cheaper than factorising it."""

    _fewest_blocks = 5


def designs_for(
    a: Array | MatrixFree, ys: Array, options: Options, levels: Sequence[tuple[complex, float]]
) -> Iterator[Design]:
    """Yield the designs to try in turn: where factorising an array is slow, its products first."""
    if isinstance(a, MatrixFree):
        yield MatrixFreeDesign(a, ys, options, levels)
        return
    dense = DenseDesign(a, ys, options, levels)
    if options.form == "auto" and options.stop.has_budget and not dense.is_close_to_iid:
        entries = int(np.count_nonzero(a))
        if are_products_cheaper(a.shape, entries):
            first = _TrialDesign(Explicit.of_array(a, options.weights), ys, options, levels)
            if are_products_cheaper(a.shape, entries, first.band is not None):
                yield first
    yield dense


def constant_column(a: Array) -> int | None:
    """Return the index of an array's constant column, or None. A lone row or column has none."""
    likely = np.flatnonzero((a[0] != 0) & (a[0] == a[-1]) & (a[0] == a[len(a) // 2]))
    found = likely[(a[:, likely] == a[0, likely]).all(0)]
    return int(found[0]) if found.size and min(a.shape) > 1 else None


def _typical_entries(powers: Array, counts: Array, rows: int) -> Array:
    """Return the typical size of each column's non-zeros. An added intercept has ``rows`` of them.

    Scaling to equal norms would hand a rare feature a huge coefficient. For the same reason a
    column with one or two entries takes much of its size from the others.
    """
    counts = np.append(counts, np.full(len(powers) - len(counts), rows)) * (powers > 0)
    logs = np.log(np.where(counts > 0, powers, 1) / np.maximum(counts, 1)) / 2
    overall, own_share = np.median(logs[counts > 0]), np.minimum(counts / _WELL_FILLED, 1)
    return np.exp(overall + own_share * (logs - overall))
