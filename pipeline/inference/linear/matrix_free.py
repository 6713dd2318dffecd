"""The linear step from products alone: conjugate gradients for the mean, a probe for variances."""

import numpy as np

from pipeline.arrays import Array, abs2, random_signs
from pipeline.inference.linear import Variable
from pipeline.inference.linear.approximation import approximation_for
from pipeline.inference.linear.conditioning import LEAST_SHARE
from pipeline.inference.linear.entrywise import LEAST_TO_W, MOST_EXCESS, MOST_WIDENING
from pipeline.inference.messages import Gaussians, with_variance
from pipeline.matrices.matrix_free import MatrixFree

_MOST_STEPS = 40  # of conjugate gradients in one iteration; the next one goes on from there
# Conjugate gradients end once a step lowers their objective by less than this for each of
# min(m, n). The first is for the mean, and the second for the probe, which needs less accuracy.
_LEAST_DECREASE = np.array([1e-4, 1e-3])
_POOL_RATIO, _POOLS = 4.0, 41  # a pool spans this ratio of sizes, and 41 span 24 decades
_POOL_PSEUDO_COUNT = 8  # entries' worth of the overall correction that each pool adds to its own
# The excess variance is a running mean. Its newest value has the first weight and, from iteration
# 10, the second over the iteration, so that it comes to rest.
_EXCESS_WEIGHT, _EXCESS_DECAY = 0.3, 3
_LEAST_ALPHA = 1e-2  # the most by which a denoiser may narrow a message; more slows the solves


class MatrixFreeStep:
    """The linear step for one problem, with a variance for each entry.

    The variances to the denoisers are first approximated from the sizes of A's rows and columns.
    A second solve of the same system, with random signs for its data, draws one sample of the
    posterior's error (Papandreou and Yuille 2010). That sample corrects them, by one factor for
    each pool of entries that have the same group and a similar variance.
    """

    name = "matrix_free"

    def __init__(self, matrix: MatrixFree, groups: Array) -> None:
        rng, (m, n) = np.random.default_rng(0), matrix.shape
        self._signs = [random_signs(rng, size, matrix.is_complex) for size in (n, m)]
        kind = self._signs[0].dtype
        # Row 0 is the posterior mean of x, and its A x. Row 1 is the same for the probe.
        self._means, self._fits = np.zeros((2, n), kind), np.zeros((2, m), kind)
        self._groups = {"x": groups, "w": np.zeros(m, int)}
        self._excess = {"x": np.zeros(groups.max() + 1), "w": np.zeros(1)}
        self._x_var: Array | None = None
        self._approximate, self._steps = approximation_for(matrix), 0
        self.has_stalled = False
        """Whether the last solve for the mean ran out of steps."""

    def row_gain(self, matrix: MatrixFree) -> Array | float:
        return matrix.row_gains

    def lmmse(
        self, matrix: MatrixFree, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        vx, vw = (np.broadcast_to(each.var, each.mean.shape)[0] for each in (x, w))
        priors = np.stack([x.mean[0], -np.sqrt(vx) * self._signs[0]])
        data = np.stack([y[0] - w.mean[0], np.sqrt(vw) * self._signs[1]])
        if self._x_var is None:  # from zero, a short solve would leave too little variance
            self._means[1], self._fits[1] = priors[1], matrix.forward(priors[1:])[0]
        u, g = self._conjugate_gradients(matrix, priors, data, vx, vw)

        tx, tw = self._approximate(vx, vw, vx if self._x_var is None else self._x_var)
        tx = _corrected(tx, abs2(self._means[1]) / vx, abs2(g[1]), self._groups["x"])
        tw = _corrected(tw, abs2(self._fits[1]) / vw, abs2(u[1]), self._groups["w"])
        tw = np.maximum(tw, LEAST_TO_W * vw)
        self._x_var, self._steps = tx * vx / (tx + vx), self._steps + 1
        to_x = Gaussians((self._means[0] + tx * g[0])[None], tx[None])
        return to_x, Gaussians(w.mean + (vw + tw) * u[0], tw[None]), self._fits[:1]

    def extrinsic(
        self, of: Variable, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Divide the incoming message out of the posterior, entry by entry.

        Where the posterior is wider than the incoming message, the exact result has a negative
        variance. Such an entry gets a positive one instead, which claims information that it does
        not have. That excess is taken off all entries of its group, in proportion. Otherwise the
        variances would drift down, and x would fit the noise.
        """
        groups, t = self._groups[of], incoming.var
        exact = 1 - posterior.var / t  # 1 − α: the share of the variance that the denoiser removed
        removed = np.maximum(exact, np.clip(-exact, LEAST_SHARE, 0.5))
        excess, total = (np.bincount(groups, each[0]) for each in (removed - exact, removed))
        weight = min(_EXCESS_WEIGHT, _EXCESS_DECAY / self._steps) if self._steps > 1 else 1
        share = np.minimum(excess / (total + 1e-300), MOST_EXCESS)
        self._excess[of] += (share - self._excess[of]) * weight
        removed *= 1 - self._excess[of][groups]
        var = t * (1 - removed) / removed
        most = MOST_WIDENING * np.maximum(t, np.quantile(var, 0.25))  # as in the entrywise step
        least = np.maximum(_LEAST_ALPHA * (t if of == "w" else np.minimum(t, np.median(t))), floor)
        return with_variance(np.maximum(np.minimum(var, most), least), posterior, incoming)

    def damping(self, iteration: int) -> float:
        """Return 0.6 at first, falling to 0.3. It counts the steps of resumed runs together."""
        return max(0.3, 0.6 / (1 + (self._steps / 30) ** 4) ** 0.5)

    def _conjugate_gradients(
        self, matrix: MatrixFree, priors: Array, data: Array, vx: Array, vw: Array
    ) -> tuple[Array, Array]:
        """Minimise Σ|x − prior|²/vx + Σ|data − A x|²/vw for both rows, from the last solutions.

        The preconditioner is Jacobi's. Returns u = (data − A x)/vw and Aᴴ u.
        """
        means, fits, px, pw = self._means, self._fits, 1 / vx, 1 / vw
        squares = matrix.squares
        diagonal = squares.adjoint(pw[None])[0] if squares else matrix.column_powers * pw.mean()
        inverse, g = 1 / (px + diagonal), matrix.adjoint((data - fits) * pw)
        rows, direction, last = np.arange(2), np.zeros_like(means), np.ones(2)
        for _ in range(_MOST_STEPS):
            own = slice(rows[0], rows[-1] + 1)
            residual = g[own] + (priors[own] - means[own]) * px
            preconditioned = residual * inverse
            size = np.vecdot(residual, preconditioned).real + 1e-300
            direction[own] = step = preconditioned + (size / last[own])[:, None] * direction[own]
            image = matrix.forward(step)
            weighted = image * pw
            curvature = np.vecdot(step, step * px).real + np.vecdot(image, weighted).real + 1e-300
            length = size / curvature
            means[own] += length[:, None] * step
            fits[own] += length[:, None] * image
            g[own] -= length[:, None] * matrix.adjoint(weighted)
            last[own] = size
            if not (rows := rows[length * size > _LEAST_DECREASE[own] * min(matrix.shape)]).size:
                break
        self.has_stalled = 0 in rows
        return (data - fits) * pw, g


def _corrected(approximate: Array, left: Array, information: Array, groups: Array) -> Array:
    """Return the approximate variances t, times the factor that the probe shows for each pool.

    For each entry, the probe's ``left`` averages t / (t + v) and its ``information`` 1 / (t + v).
    One probe says little of a small pool, so each factor is shrunk toward the overall one.
    """
    pools, expected = pools_of(approximate, groups), approximate * information
    is_seen = information > 0
    overall = left[is_seen].sum() / (expected.sum() + 1e-300)
    found, wanted = np.bincount(pools, left * is_seen), np.bincount(pools, expected)
    pseudo = _POOL_PSEUDO_COUNT * found / np.maximum(np.bincount(pools), 1) + 1e-300
    factors = (found + pseudo) / (wanted + pseudo / (overall + 1e-300))
    return approximate * np.clip(factors, 1e-100, 1e100)[pools]


def pools_of(sizes: Array, groups: Array) -> Array:
    """Return a number for each entry, which is equal for those of one group and similar size."""
    levels = np.round(np.log(sizes / np.median(sizes)) / np.log(_POOL_RATIO))
    return groups * _POOLS + levels.clip(-(_POOLS // 2), _POOLS // 2).astype(int) + _POOLS // 2
