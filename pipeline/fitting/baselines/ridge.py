"""Ridge regression with its penalty chosen by exact leave-one-out error: it cannot diverge."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import Fit, Method
from pipeline.fitting.design import System, Target
from pipeline.fitting.score import score
from pipeline.fitting.uncertainty import bulk_and_outliers
from pipeline.inference.messages import Gaussians
from pipeline.matrices.factors import Svd
from pipeline.priors import Gaussian

_ROUNDS = 4  # of dropping outliers
_EVIDENCE = 4.6  # nats by which a square system must show that it has noise


class Ridge:
    """One factorisation serves every penalty and every right-hand side that has no outliers."""

    def __init__(self, system: System) -> None:
        self._system = system

    @cached_property
    def _whole(self) -> "_Path":
        return _Path(self._system, np.ones(len(self._system.matrix), bool))

    def fit(self, target: Target) -> Fit:
        """Drop the rows that the others show to be outliers, and fit again."""
        path = self._whole
        for _ in range(_ROUNDS):
            fit = path.fit(target, path.best_penalty(target.y))
            # Its variances follow the outliers that are still in, so they are left out of this.
            shape = Gaussians(
                fit.loo.mean / np.sqrt(1 + fit.loo.var / fit.noise_var.min()), np.zeros(1)
            )
            kept = score(shape, target).outlier < 0.999
            if (kept == path.kept).all() or kept.sum() < 3:
                break
            path = _Path(self._system, kept)
        return fit

    def fit_rows(self, target: Target, kept: Array) -> Array:
        """Return the x of a fit that has never seen the other rows."""
        path = _Path(self._system, kept)
        return path.fit(target, path.best_penalty(target.y)).x

    def inverse(self, target: Target) -> Fit | None:
        """Return the exact solution of a square system, unless y shows that it has noise.

        Its error bars are for the most noise that y allows.
        """
        path = self._whole
        if not path.interpolates or len(path.matrix) != path.matrix.shape[1]:
            return None
        evidence = path.evidence(target.y)
        allowed = np.flatnonzero(evidence > evidence.max() - _EVIDENCE)
        if allowed[0] > 0:
            return None
        noisy = path.fit(target, path.penalties[allowed[-1]])
        inverse = np.linalg.inv(path.matrix)
        return replace(
            noisy,
            method=Method.INVERSE,
            x=np.linalg.solve(path.matrix, target.y),
            x_var=abs2(inverse) @ noisy.noise_var,
            prior_var=np.full(len(inverse), np.inf),
        )


class _Path:
    """The fits to some rows, for all penalties. The intercept is projected out."""

    def __init__(self, system: System, kept: Array) -> None:
        self.matrix, self.kept, self._free = system.matrix, kept, system.free
        rows = system.matrix[kept]
        self._unit, self._means = np.zeros(len(rows)), np.zeros(rows.shape[1])
        if self._free is not None:
            self._size = np.linalg.norm(rows[:, self._free])
            self._unit = rows[:, self._free] / self._size
            self._means = self._unit.conj() @ rows
            rows = rows - np.outer(self._unit, self._means)
        svd = Svd.of(rows)
        used = svd.values > 1e-14 * max(rows.shape)
        self._left, self._values, self._right = svd.left[:, used], svd.values[used], svd.right[used]
        self._freedom = len(rows) - (self._free is not None)
        self.interpolates = used.sum() >= self._freedom
        squares = self._values**2 if used.any() else np.ones(1)
        low, high = np.log10(squares[-1]) - 4, np.log10(squares[0]) + 4
        self.penalties = np.logspace(low, high, int(5 * (high - low)))

    def _split(self, y: Array) -> tuple[Array, Array, Array]:
        """Return y along the singular vectors, its rest, and the rest's share of each row."""
        y = y[self.kept]
        y = y - self._unit * (self._unit.conj() @ y)
        along = self._left.conj().T @ y
        if self.interpolates:
            return along, 0 * y, np.zeros(len(y))
        outside = 1 - abs2(self._unit) - abs2(self._left).sum(1)
        return along, y - self._left @ along, np.maximum(outside, 1e-15)

    def _left_out(self, y: Array, penalties: Array) -> tuple[Array, Array]:
        """Return the left-out residuals and one less the leverages, with a row a penalty."""
        along, rest, outside = self._split(y)
        shrunk = penalties[:, None] / (self._values**2 + penalties[:, None])
        slack = outside + shrunk @ abs2(self._left).T + 1e-300
        return (rest + (shrunk * along) @ self._left.T) / slack, slack

    def _noise_var(self, y: Array, penalties: Array) -> Array:
        along, rest, _ = self._split(y)
        shrunk = penalties[:, None] / (self._values**2 + penalties[:, None])
        return (shrunk @ abs2(along) + abs2(rest).sum()) / max(self._freedom, 1) + 1e-200

    def best_penalty(self, y: Array) -> float:
        errors = abs2(self._left_out(y, self.penalties)[0]).sum(1)
        return float(self.penalties[np.argmax(errors <= errors.min() * (1 + 1e-9))])

    def evidence(self, y: Array) -> Array:
        """Return the log marginal likelihood of each penalty."""
        volume = np.log1p(self._values**2 / self.penalties[:, None]).sum(1)
        half = 1.0 if np.iscomplexobj(y) else 0.5
        return -half * (volume + self._freedom * np.log(self._noise_var(y, self.penalties)))

    def fit(self, target: Target, penalty: float) -> Fit:
        y, kept, at = target.y, self.kept, np.array([penalty])
        noise_var = max(self._noise_var(y, at).item(), target.rounding)
        signal_var, learned = noise_var / penalty, self._values**2 / (self._values**2 + penalty)

        def variance(rows: Array) -> Array:
            """Return the posterior variance of rows @ x."""
            own = np.zeros(len(rows))
            if self._free is not None:
                own = rows[:, self._free] / self._size
                rows = rows - np.outer(own, self._means)
            seen = abs2(rows @ self._right.conj().T)
            unseen = np.maximum(abs2(rows).sum(1) - seen.sum(1), 0)
            return signal_var * (
                unseen + seen @ (penalty / (self._values**2 + penalty))
            ) + noise_var * abs2(own)

        x = self._right.conj().T @ (learned / self._values * self._split(y)[0])
        seen = abs2(self._right)
        x_var = (
            signal_var * np.maximum(1 - seen.sum(0), 0)
            + noise_var / (self._values**2 + penalty) @ seen
        )
        prior_var = np.full(len(x), signal_var)
        if self._free is not None:
            x[self._free] = (self._unit.conj() @ y[kept] - self._means @ x) / self._size
            x_var[self._free] = variance(np.eye(1, len(x), self._free)).item()
            prior_var[self._free] = np.inf
        residual, t = y - self.matrix @ x, np.empty(len(y))
        loo, slack = self._left_out(y, at)
        residual[kept], t[kept] = loo[0], noise_var * np.clip(1 / slack[0] - 1, 1e-12, 1e30)
        t[~kept] = variance(self.matrix[~kept])
        circular = np.iscomplexobj(y)
        return Fit(
            method=Method.RIDGE,
            x=x,
            x_var=x_var,
            support=np.ones(len(x)),
            loo=Gaussians(residual, t),
            prior_var=prior_var,
            noise_var=np.where(kept, noise_var, np.inf),
            signal=Gaussian(signal_var, circular=circular),
            noise=bulk_and_outliers(noise_var, residual, kept),
        )
