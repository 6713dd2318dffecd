"""The linear step from products alone: conjugate gradients for the mean, a probe for variances."""

import numpy as np

from pipeline.arrays import Array, abs2, random_signs
from pipeline.inference.linear.approximation import rough_for
from pipeline.inference.linear.conditioning import EDGE
from pipeline.inference.messages import Gaussians, with_variance
from pipeline.matrices.matrix_free import MatrixFree

_MOST_STEPS = 40
_GAINS = np.array(
    [1e-4, 1e-3]
)  # a step's gain that ends the solve and the probe, for each of min(m, n)
_SPAN = 4.0  # entries whose rough variances are within this factor are pooled
_LEVELS = 41
_BORROWED = 8  # entries' worth
_FRESH, _SETTLING = 0.3, 3  # the newest excess has this weight, and later that over the iteration
_LEAST, _MOST = 1e-2, 100.0  # an outgoing variance, as a multiple of the incoming one


class MatrixFreeStep:
    """Serves one problem. Messages from the denoisers have a variance an entry, as they must.

    Those to the denoisers get a rough one from the sizes of A's rows and columns. A second solve,
    of the same system with random signs for its data, then corrects it by one factor a pool.
    """

    name = "matrix_free"

    def __init__(self, matrix: MatrixFree, groups: Array) -> None:
        rng, (m, n) = np.random.default_rng(0), matrix.shape
        self._signs = [random_signs(rng, size, matrix.is_complex) for size in (n, m)]
        kind = self._signs[0].dtype
        self._means, self._fits = np.zeros((2, n), kind), np.zeros((2, m), kind)
        self._groups = groups, np.zeros(m, int)
        self._shares = [np.zeros(groups.max() + 1), np.zeros(1)]
        self._x_var: Array | None = None
        self._to_x: Gaussians | None = None
        self._rough, self._steps = rough_for(matrix), 0

    @staticmethod
    def row_gain(matrix: MatrixFree) -> Array | float:
        return matrix.row_gains

    def linear_step(
        self, matrix: MatrixFree, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        vx, vw = (np.broadcast_to(each.var, each.mean.shape)[0] for each in (x, w))
        priors = np.stack([x.mean[0], -np.sqrt(vx) * self._signs[0]])
        data = np.stack([y[0] - w.mean[0], np.sqrt(vw) * self._signs[1]])
        if self._x_var is None:  # from zero, a short solve would leave too little variance
            self._means[1], self._fits[1] = priors[1], matrix.forward(priors[1:])[0]
        u, g = self._solve(matrix, priors, data, vx, vw)

        rough_x, rough_w = self._rough(vx, vw, vx if self._x_var is None else self._x_var)
        tx = _corrected(rough_x, abs2(self._means[1]) / vx, abs2(g[1]), self._groups[0])
        tw = _corrected(rough_w, abs2(self._fits[1]) / vw, abs2(u[1]), self._groups[1])
        tw = np.maximum(tw, 1e-10 * vw)
        self._x_var = tx * vx / (tx + vx)
        self._to_x = Gaussians((self._means[0] + tx * g[0])[None], tx[None])
        self._steps += 1
        return self._to_x, Gaussians(w.mean + (vw + tw) * u[0], tw[None]), self._fits[:1]

    def extrinsic(
        self, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Divide the incoming message out of the posterior, entry by entry.

        Where the posterior is the wider one, no Gaussian can say so, and trying is unsteady.
        Such an entry is held back, and its excess spread over the rest of its group. Otherwise the
        variances would drift down, and x would fit the noise.
        """
        side, t = int(incoming is not self._to_x), incoming.var
        groups, wanted = self._groups[side], 1 - posterior.var / t
        rest = np.maximum(wanted, np.clip(-wanted, EDGE, 0.5))  # 1 − α
        excess, room = (np.bincount(groups, each[0]) for each in (rest - wanted, rest))
        fresh = min(_FRESH, _SETTLING / self._steps) if self._steps > 1 else 1
        share = np.minimum(excess / (room + 1e-300), 0.9)
        self._shares[side] += (share - self._shares[side]) * fresh
        rest *= 1 - self._shares[side][groups]
        var = t * (1 - rest) / rest
        # With many rows to a column, the noise is far wider than what the linear step sends.
        most = _MOST * np.maximum(t, np.quantile(var, 0.25))
        least = np.maximum(_LEAST * (t if side else np.minimum(t, np.median(t))), floor)
        return with_variance(np.maximum(np.minimum(var, most), least), posterior, incoming)

    def damping(self, iteration: int) -> float:
        return max(0.3, 0.6 / (1 + (self._steps / 30) ** 4) ** 0.5)

    def _solve(
        self, matrix: MatrixFree, priors: Array, data: Array, vx: Array, vw: Array
    ) -> tuple[Array, Array]:
        """Minimise Σ|x − prior|²/vx + Σ|data − A x|²/vw for both rows, from the last solutions.

        Returns u = (data − A x)/vw and Aᴴ u.
        """
        means, fits, px, pw = self._means, self._fits, 1 / vx, 1 / vw
        seen = (
            matrix.squares.adjoint(pw[None])[0]
            if matrix.squares
            else matrix.column_powers * pw.mean()
        )
        inverse, g = 1 / (px + seen), matrix.adjoint((data - fits) * pw)
        rows, direction, last = np.arange(2), np.zeros_like(means), np.ones(2)
        for _ in range(_MOST_STEPS):
            own = slice(rows[0], rows[-1] + 1)
            residual = g[own] + (priors[own] - means[own]) * px
            guided = residual * inverse
            size = np.vecdot(residual, guided).real + 1e-300
            direction[own] = step = guided + (size / last[own])[:, None] * direction[own]
            image = matrix.forward(step)
            weighted = image * pw
            length = size / (
                np.vecdot(step, step * px).real + np.vecdot(image, weighted).real + 1e-300
            )
            means[own] += length[:, None] * step
            fits[own] += length[:, None] * image
            g[own] -= length[:, None] * matrix.adjoint(weighted)
            last[own] = size
            if not (rows := rows[length * size > _GAINS[own] * min(matrix.shape)]).size:
                break
        return (data - fits) * pw, g


def _corrected(rough: Array, left: Array, information: Array, groups: Array) -> Array:
    """For each entry, ``left`` averages t / (t + v) and ``information`` 1 / (t + v).

    One probe says little of a small pool, so each leans on the factor of the whole.
    """
    pools, expected = pools_of(rough, groups), rough * information
    is_seen = information > 0
    whole = left[is_seen].sum() / (expected.sum() + 1e-300)
    found, wanted = np.bincount(pools, left * is_seen), np.bincount(pools, expected)
    borrowed = _BORROWED * found / np.maximum(np.bincount(pools), 1) + 1e-300
    factors = (found + borrowed) / (wanted + borrowed / (whole + 1e-300))
    return rough * np.clip(factors, 1e-100, 1e100)[pools]


def pools_of(sizes: Array, groups: Array) -> Array:
    """Number the entries by their group and their size."""
    levels = np.round(np.log(sizes / np.median(sizes)) / np.log(_SPAN))
    return groups * _LEVELS + levels.clip(-(_LEVELS // 2), _LEVELS // 2).astype(int) + _LEVELS // 2
