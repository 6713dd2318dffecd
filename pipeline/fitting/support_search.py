"""Checking a sparse fit against the alternative supports near its own.

On coherent columns VAMP can converge, with tight error bars, to a support that is not the best: a
peak one place off, or a run of outliers where a peak belongs. So around each entry in turn, the
columns that are like its own and the rows that it touches are searched for the likeliest subset.
A better one is taken, and those that are nearly as good widen the error bars.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import ROUNDING, Candidate, Target
from pipeline.fitting.design import MatrixFreeDesign
from pipeline.fitting.subsets import SubsetModel
from pipeline.fitting.uncertainty import contaminated_normal, student_factor
from pipeline.inference.messages import FLAT, Gaussians
from pipeline.matrices.matrix_free import Explicit

# The sizes of a neighbourhood, which bound the cost: the columns and the rows that may change
# sides, and the other non-zeros whose values may adjust.
_COLUMNS, _ROWS, _ADJUSTING = 17, 16, 30
_PASSES, _ALTERNATIVES = 4, 30  # later passes, and less likely subsets, change next to nothing
# Squared correlations of two columns. From the first, one can stand in for the other. From the
# second, their neighbourhoods are the same, so only one is visited.
_ALIKE, _SAME_NEIGHBOURHOOD = 0.25, 0.5
# Shares of a column's power. A row with the first is touched by that column. A column with the
# second on the outliers may be a non-zero that was taken for them.
_TOUCHED, _ON_OUTLIERS = 0.05, 0.3
_LEAST_GAIN = 1.0  # nats for which a support is changed; less could go back and forth
_GROSS = 10.0  # deviations from which a row is an outlier with no search
_WAS_ZERO = 0.1  # an entry with less support keeps the run's own variance while it stays zero
_WINDOW = 6  # blocks of a band in one window, which then has room for any neighbourhood


def search_support(
    matrix: Array, intercept: int | None, target: Target, run: Candidate, may_be_outlier: Array
) -> tuple[Candidate, bool]:
    """Return the fit with the best support found, and whether that is not the run's own.

    The columns must have norm 1. A new fit still has the run's score, so it must be scored again.
    """
    model, is_new = _SparseModel(matrix, intercept, target, run, may_be_outlier), False
    for _ in range(_PASSES):
        if not model.visit_all():
            break
        is_new = True
    fit = model.as_candidate() if is_new else run
    swap, spread = np.minimum(model.swap_probability, 0.5), model.alternative_var
    support = np.where(model.used, np.minimum(fit.support, 1 - swap), np.maximum(fit.support, swap))
    x_var = np.maximum(fit.x_var, spread)
    return replace(fit, x_var=x_var, support=support, alternative_var=spread), is_new


def search_band(design: MatrixFreeDesign, target: Target, run: Candidate) -> Candidate:
    """Search the support of a long banded fit, one overlapping window of columns after another.

    Each window is a small dense problem, with the rest of x held where it is. The fit that is
    returned still has the run's score.
    """
    assert design.band and isinstance(design.matrix, Explicit)
    band, matrix, (m, n) = design.band, design.matrix.matrix, design.matrix.shape
    x, x_var, support, spread = run.x.copy(), run.x_var.copy(), run.support.copy(), np.zeros(n)
    residuals, t, outlier = (each.copy() for each in (*run.loo, run.score.outlier))
    for first in range(0, max(len(band.rows) - 1, 1), _WINDOW - 1):
        columns = band.columns[first : first + _WINDOW].ravel()
        rows = band.rows[max(first - 1, 0) : first + _WINDOW].ravel()
        columns, rows = columns[columns < n], rows[rows < m]
        if not ((support[columns] > 0.5).any() and len(rows)):
            continue
        dense = _dense_columns(part := matrix[rows], columns)
        norms = np.sqrt(abs2(dense).sum(0))
        norms[norms == 0] = 1
        own = replace(run, x=x[columns] * norms, x_var=x_var[columns] * norms**2)
        own = replace(own, support=support[columns], loo=Gaussians(residuals[rows], t[rows]))
        own = replace(own, score=run.score._replace(outlier=outlier[rows]))
        rest = replace(target, y=target.y[rows] - part @ x + dense @ x[columns])
        may_be_outlier = np.full(len(rows), design.options.may_winsorise)
        found, is_new = search_support(dense / norms, None, rest, own, may_be_outlier)
        x[columns], x_var[columns] = found.x / norms, found.x_var / norms**2
        support[columns] = found.support
        spread[columns] = np.maximum(spread[columns], found.alternative_var / norms**2)
        if is_new:
            (residuals[rows], t[rows]), outlier[rows] = found.loo, np.isinf(found.noise_var)
    x_var, loo = np.maximum(x_var, spread), Gaussians(residuals, t)
    return replace(run, x=x, x_var=x_var, support=support, loo=loo, alternative_var=spread)


def _dense_columns(part: sparse.csr_array, columns: Array) -> Array:
    """Return some columns of a few sparse rows, at a cost that does not grow with n."""
    entries, order = part.tocoo(), np.argsort(columns)
    places = order[np.searchsorted(columns, entries.col, sorter=order) % len(columns)]
    is_inside = columns[places] == entries.col
    dense = np.zeros((part.shape[0], len(columns)), part.dtype)
    dense[entries.row[is_inside], places[is_inside]] = entries.data[is_inside]
    return dense


def _largest(values: Array, count: int, digits: int) -> Array:
    """Return the places of the largest values. Ties to so many digits go by place, not rounding."""
    return np.argsort(-values.round(digits), kind="stable")[:count]


class _SparseModel:
    """y = A x + Gaussian noise, where some columns are in use and some rows are outliers."""

    def __init__(
        self, a: Array, intercept: int | None, target: Target, run: Candidate, may_be_outlier: Array
    ) -> None:
        self._a, self._run, self._may_be_outlier = a, run, may_be_outlier
        self._is_intercept, self._x = np.arange(a.shape[1]) == intercept, run.x
        self._y, self._noise_median = target.y - target.noise_median, target.noise_median
        self.used, self._is_outlier = run.support > 0.5, run.is_outlier & may_be_outlier.any()
        self._peak, self._is_unchecked = abs2(a @ run.x).max() + run.loo_error, run.has_leverage_one
        self._noise_var = max(run.score.inlier_var, run.loo_error / 2, 1e-11 * self._peak)
        self._refit()

    def _refit(self) -> None:
        """Find x for the present support and outliers, under a slab as wide as each entry needs."""
        sizes, kept = abs2(self._x[self.used & ~self._is_intercept]), ~self._is_outlier
        slab = float(np.median(sizes)) if sizes.size else self._peak
        self._variances = np.maximum(abs2(self._x), slab)
        self._variances[self._is_intercept] += FLAT * self._peak * len(self._y)
        prior = np.diag(np.sqrt(self._noise_var / self._variances[self.used]))
        q, self._r = np.linalg.qr(np.vstack([self._a[np.ix_(kept, self.used)], prior]))
        self._x = np.zeros_like(self._x)
        self._x[self.used] = np.linalg.solve(self._r, q[: kept.sum()].conj().T @ self._y[kept])
        self._residuals = self._y - self._a @ self._x

    def visit_all(self) -> bool:
        """Search around each non-zero, and each column on the outliers. Say if any has changed."""
        self.alternative_var, self.swap_probability = np.zeros((2, len(self._x)))
        on_outliers = abs2(self._a[self._is_outlier]).sum(0)
        suspects = _largest(on_outliers, (on_outliers > _ON_OUTLIERS).sum(), 9)
        visited, has_changed = self._is_intercept.copy(), False
        for column in [*np.flatnonzero(self.used), *suspects]:
            if not visited[column]:
                likeness = abs2(self._a[:, column].conj() @ self._a)
                visited |= (likeness > _SAME_NEIGHBOURHOOD) & ~self.used
                has_changed |= self._visit(column, np.where(self._is_intercept, -1, likeness))
        return has_changed

    def _visit(self, column: int, likeness: Array) -> bool:
        """Take a better subset around one column, or weigh the alternatives. Say if it changed."""
        columns = _largest(likeness, min(_COLUMNS, (likeness >= 0).sum()), 9)
        power = abs2(self._a[:, column])
        # Outliers that the column reaches at all come first, and rows that no other checks.
        priority = np.where(self._is_outlier, 1e3 * power, power) + self._is_unchecked
        priority *= self._may_be_outlier
        rows = _largest(priority, min(_ROWS, (priority > _TOUCHED).sum()), 12)
        if (likeness > _ALIKE).sum() < 2 and not (power[rows] > _TOUCHED).any():
            return False

        model, count = self._neighbourhood(columns, rows), len(columns)
        now = np.append(self.used[columns], self._is_outlier[rows])
        subsets = np.unique(np.vstack([now, model.likeliest(_ALTERNATIVES)]), axis=0)
        costs, values = map(np.array, zip(*map(model.fit, subsets), strict=True))
        own, best = np.flatnonzero((subsets == now).all(1))[0], costs.argmin()
        if costs[best] < costs[own] - _LEAST_GAIN:
            self.used[columns], self._is_outlier[rows] = np.split(subsets[best], [count])
            self._x[columns] = values[best, :count]
            self._refit()
            return True
        shares = np.exp(costs[best] - costs) / np.exp(costs[best] - costs).sum()
        moves, swaps = abs2(values - values[own])[:, :count], (subsets != now)[:, :count]
        self.alternative_var[columns] = np.maximum(self.alternative_var[columns], shares @ moves)
        self.swap_probability[columns] = np.maximum(self.swap_probability[columns], shares @ swaps)
        return False

    def _neighbourhood(self, columns: Array, rows: Array) -> SubsetModel:
        """Return the model in which these columns, and an outlier in each of these rows, are free.

        The other non-zeros that they disturb most are integrated out, and the rest held.
        """
        a, (m, n), is_outlier = self._a, self._a.shape, self._is_outlier
        counts = ~is_outlier
        counts[rows] = True
        atoms = np.zeros((m, len(columns) + len(rows)), a.dtype)
        atoms[:, : len(columns)] = a[:, columns]
        atoms[rows, len(columns) + np.arange(len(rows))] = 1
        others = np.setdiff1d(np.flatnonzero(self.used), columns)
        others = others[_largest(abs2(atoms.conj().T @ a[:, others]).sum(0), _ADJUSTING, 12)]

        limit = 1e4 * self._peak  # winsorise, so that a huge outlier swamps no rounding
        residuals = self._residuals * np.sqrt(limit / np.maximum(abs2(self._residuals), limit))
        released = np.append(columns, others)
        y = residuals + a[:, released] @ self._x[released]
        prior = np.diag(np.sqrt(self._noise_var / self._variances[others]))
        q = np.linalg.qr(np.vstack([a[np.ix_(counts, others)], prior]))[0]
        both = np.pad(np.column_stack([atoms, y])[counts], ((0, len(others)), (0, 0)))
        both = (both - q @ (q.conj().T @ both)) / self._noise_var**0.5
        products = both.conj().T @ both

        typical = np.median(abs2(residuals[is_outlier])) if is_outlier.any() else self._peak
        of_rows = np.maximum(abs2(residuals[rows]), min(typical, self._peak))
        variances = np.append(np.full(len(columns), self._variances[columns].max()), of_rows)
        odds = [max(n / (self.used.sum() + 1) - 1, 1), max(m / (is_outlier.sum() + 1) - 1, 1)]
        log_odds = np.log(np.repeat(odds, [len(columns), len(rows)]))
        return SubsetModel(products[:-1, :-1], products[:-1, -1], variances, log_odds)

    def as_candidate(self) -> Candidate:
        """Return the posterior given this support and these outliers."""
        if self._may_be_outlier.any():  # a row may have lost its column, out of any other's reach
            self._is_outlier |= abs2(self._residuals) > _GROSS**2 * self._noise_var
            self._refit()
        kept, run, inverse = ~self._is_outlier, self._run, np.linalg.inv(self._r)
        leverage = abs2(self._a[:, self.used] @ inverse).sum(1)
        rest = np.where(kept, np.maximum(1 - leverage, 1e-15), 1)
        dof, was_zero = max(rest[kept].sum(), 1), run.support < _WAS_ZERO
        variance = float(abs2(self._residuals[kept]).sum() / dof) + ROUNDING * self._peak
        widened = variance * student_factor(dof)
        x_var = np.where(was_zero, run.x_var, np.median(run.x_var))
        x_var[self.used] = widened * abs2(inverse).sum(1)
        loo = self._residuals / rest + self._noise_median, variance * (leverage / rest + 1e-12)
        return replace(
            run,
            x=self._x,
            x_var=x_var,
            support=np.where(self.used, 1, run.support * was_zero),
            loo=Gaussians(*loo),
            prior_var=np.where(self.used, self._variances, x_var),
            noise_var=np.where(kept, widened, np.inf),
            noise=contaminated_normal(variance, self._residuals, kept),
            converged=True,
        )
