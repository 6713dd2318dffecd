"""The user's problem in the units in which it is solved: rows weighted, and columns of norm 1."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Array, median
from pipeline.inference.initial import typical_power
from pipeline.priors import Prior
from pipeline.priors.traits import probe

_TIED_SHARE, _TIED_COUNT = 0.1, 4  # fewer ties than either cannot hold a component of the noise
_ROUNDING = 1e-22  # a residual's power, as a share of the data's, that stands for an exact fit


@dataclass(frozen=True, eq=False)
class Target:
    """One right-hand side."""

    y: Array
    offset: complex
    """What was taken off the user's y, and belongs to the intercept."""
    tie_weights: Array | None
    """Where y has many ties: one over the number of measurements that share each one's value."""
    rounding: float
    """The least variance that the noise can be said to have."""
    centre: complex
    """Where the bulk of the noise lies."""

    @property
    def tied(self) -> Array:
        """The rows that hold the commonest value, if y has many ties."""
        return (
            np.zeros(len(self.y), bool)
            if self.tie_weights is None
            else self.tie_weights == self.tie_weights.min()
        )


class System:
    """Unless the signal is learned, the columns stay as they are: its prior is in their units."""

    def __init__(
        self, a: Array, ys: Array, weights: Array | None, learns_signal: bool, noise: Prior | None
    ) -> None:
        self.columns = a.shape[1]
        weights = np.ones(len(a)) if weights is None else weights
        self.rows = np.flatnonzero(weights)
        """The user's row behind each of ours."""
        self.place = np.where(weights > 0, np.cumsum(weights > 0) - 1, -1)
        """Our row behind each of the user's, or -1 for one of weight 0."""
        weights = weights[self.rows]
        if noise is None and (copies := _copies(a, ys, self.rows)):
            self.rows, weights = self.rows[copies[0]], np.bincount(copies[1], weights)
            self.place = np.where(self.place < 0, -1, copies[1][self.place])
        if len(self.rows) < len(a):
            a, ys = a[self.rows], ys[self.rows]
        self.roots = np.sqrt(weights)

        self.free = constant_column(a) if learns_signal else None
        """The intercept's column. It has a flat prior."""
        if learns_signal and self.free is None and _is_centred(a, weights):
            self.free, a = self.columns, np.column_stack([a, np.ones(len(a))])
        self.constant = 1 if self.free is None else a[0, self.free]
        self.means = np.zeros(a.shape[1])
        """With an intercept, what was taken off each other column."""
        if self.free is not None:
            self.means = np.where(
                np.arange(a.shape[1]) == self.free, 0, weights @ a / weights.sum()
            )
            a = a - self.means
            a[:, np.abs(a).max(0) < 1e-14 * np.abs(self.means)] = 0  # a second constant column
        if (weights != 1).any():
            a = a * self.roots[:, None]
        self.norms = np.ones(a.shape[1])
        if learns_signal:
            norms = np.sqrt(np.einsum("ij,ij->j", a, a.conj()).real)
            self.norms = np.where(norms > 0, norms, norms.max())
            a = a / self.norms
        self.matrix = a if a.flags.forc else np.ascontiguousarray(a)
        self.targets = targets_of(ys, self.roots, self.free is not None, noise)

    def in_users_units(self, x: Array, target: Target) -> Array:
        """Return x for the user's A and y. An intercept that they lack comes last."""
        x = x / self.norms
        if self.free is not None:
            x[self.free] += (target.offset - self.means @ x) / self.constant
        return x


def targets_of(ys: Array, roots: Array, has_intercept: bool, noise: Prior | None) -> list[Target]:
    """Return each column of ``ys``, with its rows weighted."""
    centre, targets = 0 if noise is None else median(probe(noise, 1001)), []
    for raw in ys.T:
        offset = median(raw) if has_intercept else 0
        _, group, counts = np.unique(raw, return_inverse=True, return_counts=True)
        is_tied = counts.max() >= max(_TIED_COUNT, _TIED_SHARE * len(raw)) and len(counts) > 1
        y = (raw - offset) * roots
        rounding = _ROUNDING * (typical_power(y) + 1e-6 * typical_power(raw * roots))
        targets.append(Target(y, offset, 1 / counts[group] if is_tied else None, rounding, centre))
    return targets


def constant_column(a: Array) -> int | None:
    """A matrix of one column has no other entries to learn a prior from."""
    likely = np.flatnonzero((a[0] != 0) & (a[0] == a[-1]) & (a[0] == a[len(a) // 2]))
    found = likely[(a[:, likely] == a[0, likely]).all(0)]
    return int(found[0]) if found.size and min(a.shape) > 1 else None


def _is_centred(a: Array, weights: Array) -> bool:
    """Once wide data are centred, the other rows give away a left-out one, but for an intercept."""
    if not 2 < len(a) <= a.shape[1] + 1:
        return False
    some = a[:, :: max(a.shape[1] // 16, 1)]
    return all(
        (np.abs(weights @ each) <= 1e-5 * (weights @ np.abs(each))).all() for each in (some, a)
    )


def _copies(a: Array, ys: Array, rows: Array) -> tuple[Array, Array] | None:
    """Return one of each set of repeated rows, and each row's set, if the repeats are copies.

    They are if a row of A always comes with the same y, as after resampling. Copies vouch for
    each other when one is left out, so they count as one row with their summed weight.
    """
    if len(np.unique(ys[rows, 0])) == len(rows):
        return None
    sets: dict[bytes, int] = {}
    group = np.array([sets.setdefault((a[row] + 0).tobytes(), len(sets)) for row in rows])
    first = np.unique(group, return_index=True)[1]
    return (
        (first, group)
        if len(sets) < len(rows) and (ys[rows] == ys[rows[first[group]]]).all()
        else None
    )
