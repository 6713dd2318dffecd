"""Ridge regression, with the penalty that has the least exact leave-one-out error (Allen 1974)."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import Candidate, Method, Target, plain_score, rounding_of, score
from pipeline.fitting.uncertainty import contaminated_normal
from pipeline.inference.messages import Gaussians
from pipeline.matrices.factors import Svd
from pipeline.priors import Gaussian
from pipeline.priors.mixture import half_dimension

_ROUNDS = 4  # of rejecting outliers and fitting again; each costs an SVD
_SURELY_OUTLIER = 0.999  # a ridge has few rows to spare, so it rejects only the clearest
_EVIDENCE = 4.6  # nats, a Bayes factor of 100, by which a square system must show that it has noise
# The penalties reach four decades beyond the squared singular values, with five to a decade.
_DECADES_BEYOND, _PER_DECADE = 4, 5


class RidgePath:
    """The ridge fits to some rows for all penalties, from one SVD. The intercept has no penalty."""

    def __init__(self, matrix: Array, intercept: int | None, kept: Array) -> None:
        self.matrix, self.intercept, self.kept = matrix, intercept, kept
        rows = matrix[kept]
        self._unit, self._means = np.zeros(len(rows)), np.zeros(rows.shape[1])
        if intercept is not None:  # project its column out
            self._size = np.linalg.norm(rows[:, intercept])
            self._unit = rows[:, intercept] / self._size
            self._means = self._unit.conj() @ rows
            rows = rows - np.outer(self._unit, self._means)
        svd = Svd.of(rows)
        used = svd.values > 1e-14 * max(rows.shape)
        self._left, self._values, self._right = svd.left[:, used], svd.values[used], svd.right[used]
        self._dof = len(rows) - (intercept is not None)
        self.interpolates = used.sum() >= self._dof
        """Whether the fit with no penalty passes through every row."""
        squares = self._values**2 if used.any() else np.ones(1)
        low, high = np.log10(squares[-1]) - _DECADES_BEYOND, np.log10(squares[0]) + _DECADES_BEYOND
        self.penalties = np.logspace(low, high, int(_PER_DECADE * (high - low)))

    def _split(self, y: Array) -> tuple[Array, Array, Array]:
        """Return y along the singular vectors, its rest, and the rest's share of each row."""
        y = y[self.kept]
        y = y - self._unit * (self._unit.conj() @ y)
        along = self._left.conj().T @ y
        if self.interpolates:
            return along, 0 * y, np.zeros(len(y))
        outside = 1 - abs2(self._unit) - abs2(self._left).sum(1)
        return along, y - self._left @ along, np.maximum(outside, 1e-15)

    def _shrinkage(self, penalties: Array) -> Array:
        """Return the share of y along each singular vector that each penalty leaves unfitted."""
        return penalties[:, None] / (self._values**2 + penalties[:, None])

    def _loo(self, y: Array, penalties: Array) -> tuple[Array, Array]:
        """Return the leave-one-out residuals and one less the leverages, with a row a penalty."""
        (along, rest, outside), shrinkage = self._split(y), self._shrinkage(penalties)
        left = outside + shrinkage @ abs2(self._left).T + 1e-300
        return (rest + (shrinkage * along) @ self._left.T) / left, left

    def _noise_var(self, y: Array, penalties: Array) -> Array:
        """Return the maximum-likelihood variance of the noise under each penalty."""
        along, rest, _ = self._split(y)
        squares = self._shrinkage(penalties) @ abs2(along) + abs2(rest).sum()
        return squares / max(self._dof, 1) + 1e-200

    def evidence(self, y: Array) -> Array:
        """Return the log marginal likelihood of each penalty."""
        volume = np.log1p(self._values**2 / self.penalties[:, None]).sum(1)
        return -half_dimension(y) * (
            volume + self._dof * np.log(self._noise_var(y, self.penalties))
        )

    def _variance(self, rows: Array, penalty: float, noise_var: float) -> Array:
        """Return the posterior variance of rows @ x."""
        own = np.zeros(len(rows))
        if self.intercept is not None:
            own = rows[:, self.intercept] / self._size
            rows = rows - np.outer(own, self._means)
        seen = abs2(rows @ self._right.conj().T)
        unseen = np.maximum(abs2(rows).sum(1) - seen.sum(1), 0)
        left = unseen + seen @ (penalty / (self._values**2 + penalty))
        return noise_var / penalty * left + noise_var * abs2(own)

    def fit(self, target: Target, penalty: float | None = None) -> Candidate:
        """Return the fit at one penalty, by default that with the least leave-one-out error."""
        y, kept, k = target.y, self.kept, self.intercept
        if penalty is None:
            errors = abs2(self._loo(y, self.penalties)[0]).sum(1)
            penalty = float(self.penalties[np.argmax(errors <= errors.min() * (1 + 1e-9))])
        noise_var = max(self._noise_var(y, np.array([penalty])).item(), target.floor)
        signal_var, total, seen = noise_var / penalty, self._values**2 + penalty, abs2(self._right)
        x = self._right.conj().T @ (self._values**2 / total / self._values * self._split(y)[0])
        x_var = signal_var * np.maximum(1 - seen.sum(0), 0) + noise_var / total @ seen
        prior_var = np.full(len(x), signal_var)
        if k is not None:
            x[k], prior_var[k] = (
                (self._unit.conj() @ y[kept] - self._means @ x) / self._size,
                np.inf,
            )
            x_var[k] = self._variance(np.eye(1, len(x), k), penalty, noise_var).item()
        fitted, ([residuals], [left]) = self.matrix @ x, self._loo(y, np.array([penalty]))
        loo = Gaussians(y - fitted, np.empty(len(y)))
        loo.mean[kept], loo.var[kept] = residuals, noise_var * np.clip(1 / left - 1, 1e-12, 1e30)
        loo.var[~kept] = self._variance(self.matrix[~kept], penalty, noise_var)
        return Candidate(
            method=Method.RIDGE,
            x=x,
            x_var=x_var,
            support=np.ones(len(x)),
            loo=loo,
            score=score(loo, target, rounding_of(fitted)),
            prior_var=prior_var,
            noise_var=np.where(kept, noise_var, np.inf),
            signal=Gaussian(signal_var, circular=np.iscomplexobj(y)),
            noise=contaminated_normal(noise_var, loo.mean, kept),
        )


def robust_ridge(path: RidgePath, target: Target) -> Candidate:
    """Return the ridge fit to all rows but those that the others show to be outliers."""
    for _ in range(_ROUNDS):
        fit = path.fit(target)
        # The fit's variances follow the outliers that are still in, so only their ratios are used.
        standardised = fit.loo.mean / np.sqrt(1 + fit.loo.var / fit.noise_var.min())
        kept = plain_score(standardised, target).outlier < _SURELY_OUTLIER
        if (kept == path.kept).all() or kept.sum() < 3:
            break
        path = RidgePath(path.matrix, path.intercept, kept)
    return fit


def exact_inverse(path: RidgePath, target: Target) -> Candidate | None:
    """Return the exact solution of a square system, or None if y shows that it has noise.

    Its error bars are for the most noise that y allows.
    """
    if not path.interpolates or len(path.matrix) != path.matrix.shape[1]:
        return None
    evidence = path.evidence(target.y)
    allowed = np.flatnonzero(evidence > evidence.max() - _EVIDENCE)
    if allowed[0] > 0:
        return None
    noisy, x = path.fit(target, path.penalties[allowed[-1]]), np.linalg.solve(path.matrix, target.y)
    x_var, no_prior = abs2(np.linalg.inv(path.matrix)) @ noisy.noise_var, np.full(len(x), np.inf)
    return replace(noisy, method=Method.INVERSE, x=x, x_var=x_var, prior_var=no_prior)
