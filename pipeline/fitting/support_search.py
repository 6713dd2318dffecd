"""Checking a sparse fit against the other supports near it.

On coherent columns the loop can settle, with tight error bars, on a support that is not the best:
a peak one place off, or a run of outliers where a peak belongs. So around each entry in turn, the
columns that are like its own and the rows that it touches are searched for the likeliest subset.
A better one is taken, and those that are nearly as good widen the error bars.
"""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import Fit
from pipeline.fitting.design import System, Target
from pipeline.fitting.selection import Candidate
from pipeline.fitting.subsets import Atoms
from pipeline.fitting.uncertainty import bulk_and_outliers, widening
from pipeline.inference.messages import Gaussians

_COLUMNS, _ROWS, _BYSTANDERS = 17, 16, 30  # in one neighbourhood
_ALIKE = 0.25  # the squared correlation from which two columns can stand in for each other
_SWEEPS, _RIVALS = 4, 30
_GAIN = 1.0  # nats for which a support is changed


def review(system: System, target: Target, judged: Candidate, may_be_odd: Array) -> Fit:
    """Return the fit with the best support found, and with what its rivals add to its variance.

    ``may_be_odd`` marks the rows that may be taken for outliers.
    """
    model = _Model(system, target, judged, may_be_odd)
    for _ in range(_SWEEPS):
        if not model.sweep():
            break
    fit = model.as_fit() if model.has_changed else judged.fit
    unsure = np.minimum(model.rival_share, 0.5)
    support = np.where(
        model.used, np.minimum(fit.support, 1 - unsure), np.maximum(fit.support, unsure)
    )
    return replace(
        fit,
        x_var=np.maximum(fit.x_var, model.alternative_var),
        support=support,
        alternative_var=model.alternative_var,
    )


class _Model:
    """y = A x + Gaussian noise, where some columns are in use and some rows are outliers."""

    def __init__(
        self, system: System, target: Target, judged: Candidate, may_be_odd: Array
    ) -> None:
        self._matrix, self._free, self._first = system.matrix, system.free, judged.fit
        self._y, self._centre, self._may_be_odd = (
            target.y - target.centre,
            target.centre,
            may_be_odd,
        )
        self.used, self._odd = (
            judged.fit.support > 0.5,
            (judged.score.outlier > 0.5) & may_be_odd.any(),
        )
        self._lone, self._x = judged.leverage_one_rows, judged.fit.x
        self._peak = abs2(self._matrix @ self._x).max() + judged.unexplained
        self._noise = max(judged.score.inlier_var, judged.unexplained / 2, 1e-11 * self._peak)
        self.has_changed = False
        self._refit()

    def _refit(self) -> None:
        sizes = abs2(self._x[self.used & (np.arange(len(self._x)) != self._free)])
        self._slab = float(np.median(sizes)) if sizes.size else self._peak
        self._variances = np.maximum(abs2(self._x), self._slab)
        if self._free is not None:
            self._variances[self._free] += 1e6 * self._peak * len(self._y)
        kept = self._matrix[np.ix_(~self._odd, self.used)]
        stacked = np.vstack([kept, np.diag(np.sqrt(self._noise / self._variances[self.used]))])
        basis, self._root = np.linalg.qr(stacked)
        self._x = np.zeros_like(self._x)
        self._x[self.used] = np.linalg.solve(
            self._root, basis[: len(kept)].conj().T @ self._y[~self._odd]
        )
        self._residuals = self._y - self._matrix @ self._x

    def sweep(self) -> bool:
        """Visit every neighbourhood. Say whether any has changed."""
        self.alternative_var, self.rival_share = np.zeros((2, len(self._x)))
        on_outliers = abs2(self._matrix[self._odd]).sum(0)
        suspects = np.argsort(-on_outliers.round(9), kind="stable")[: (on_outliers > 0.3).sum()]
        visited, has_changed = np.arange(len(self._x)) == self._free, False
        for column in [*np.flatnonzero(self.used), *suspects]:
            if not visited[column]:
                likeness = abs2(self._matrix[:, column].conj() @ self._matrix)
                visited |= (likeness > 0.5) & ~self.used
                has_changed |= self._visit(column, likeness)
        self.has_changed |= has_changed
        return has_changed

    def _visit(self, column: int, likeness: Array) -> bool:
        if self._free is not None:
            likeness[self._free] = -1
        columns = np.argsort(-likeness.round(9), kind="stable")[
            : min(_COLUMNS, (likeness >= 0).sum())
        ]
        reach = abs2(self._matrix[:, column])
        wanted = (np.where(self._odd, 1e3 * reach, reach) + self._lone) * self._may_be_odd
        rows = np.argsort(-wanted.round(12), kind="stable")[: min(_ROWS, (wanted > 0.05).sum())]
        if (likeness > _ALIKE).sum() < 2 and not (reach[rows] > 0.05).any():
            return False

        atoms, now = self._atoms(columns, rows), np.append(self.used[columns], self._odd[rows])
        subsets = np.unique(np.vstack([now, atoms.likeliest(_RIVALS)]), axis=0)
        costs, values = map(np.array, zip(*map(atoms.fit, subsets), strict=True))
        own, best, count = np.flatnonzero((subsets == now).all(1))[0], costs.argmin(), len(columns)
        if costs[best] < costs[own] - _GAIN:
            self.used[columns], self._odd[rows] = subsets[best, :count], subsets[best, count:]
            self._x[columns] = values[best, :count]
            self._refit()
            return True
        shares = np.exp(costs[best] - costs) / np.exp(costs[best] - costs).sum()
        moves = abs2(values - values[own])[:, :count]
        self.alternative_var[columns] = np.maximum(self.alternative_var[columns], shares @ moves)
        self.rival_share[columns] = np.maximum(
            self.rival_share[columns], shares @ (subsets != now)[:, :count]
        )
        return False

    def _atoms(self, columns: Array, rows: Array) -> Atoms:
        """Release these columns and rows. The entries in use that they disturb most may adjust."""
        m, n = self._matrix.shape
        counts = ~self._odd
        counts[rows] = True
        design = np.zeros((m, len(columns) + len(rows)), self._matrix.dtype)
        design[:, : len(columns)] = self._matrix[:, columns]
        design[rows, len(columns) + np.arange(len(rows))] = 1
        others = np.setdiff1d(np.flatnonzero(self.used), columns)
        overlap = abs2(design.conj().T @ self._matrix[:, others]).sum(0)
        others = others[np.argsort(-overlap.round(12), kind="stable")[:_BYSTANDERS]]

        limit = 1e4 * self._peak  # a wild value is an outlier whatever its size
        residuals = self._residuals * np.sqrt(limit / np.maximum(abs2(self._residuals), limit))
        released = np.append(columns, others)
        y = residuals + self._matrix[:, released] @ self._x[released]
        prior = np.diag(np.sqrt(self._noise / self._variances[others]))
        basis = np.linalg.qr(np.vstack([self._matrix[np.ix_(counts, others)], prior]))[0]
        both = np.pad(np.column_stack([design, y])[counts], ((0, len(others)), (0, 0)))
        both = (both - basis @ (basis.conj().T @ both)) / self._noise**0.5
        products = both.conj().T @ both

        usual = np.median(abs2(residuals[self._odd])) if self._odd.any() else self._peak
        variances = np.append(
            np.full(len(columns), self._variances[columns].max()),
            np.maximum(abs2(residuals[rows]), min(usual, self._peak)),
        )
        odds = [max(n / (self.used.sum() + 1) - 1, 1), max(m / (self._odd.sum() + 1) - 1, 1)]
        prices = np.log(np.repeat(odds, [len(columns), len(rows)]))
        return Atoms(products[:-1, :-1], products[:-1, -1], variances, prices)

    def as_fit(self) -> Fit:
        """Return the posterior given this support and these outliers."""
        if self._may_be_odd.any():  # a row that lost its column, out of any other's reach
            self._odd |= abs2(self._residuals) > 100 * self._noise
            self._refit()
        kept, first = ~self._odd, self._first
        inverse = np.linalg.inv(self._root)
        leverage = abs2(self._matrix[:, self.used] @ inverse).sum(1)
        slack = np.where(kept, np.maximum(1 - leverage, 1e-15), 1)
        freedom = max(slack[kept].sum(), 1)
        noise = float(abs2(self._residuals[kept]).sum() / freedom) + 1e-24 * self._peak
        wide = noise * widening(freedom)
        was_zero = first.support < 0.1
        x_var = np.where(was_zero, first.x_var, np.median(first.x_var))
        x_var[self.used] = wide * abs2(inverse).sum(1)
        return replace(
            first,
            x=self._x,
            x_var=x_var,
            support=np.where(self.used, 1, first.support * was_zero),
            loo=Gaussians(
                self._residuals / slack + self._centre, noise * (leverage / slack + 1e-12)
            ),
            prior_var=np.where(self.used, self._variances, x_var),
            noise_var=np.where(kept, wide, np.inf),
            noise=bulk_and_outliers(noise, self._residuals, kept),
            converged=True,
        )
