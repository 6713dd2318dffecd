"""Messages with one variance an entry, for matrices that are far from rotationally invariant."""

import numpy as np
from scipy import linalg

from pipeline.arrays import Array, abs2
from pipeline.inference.messages import Gaussians, with_variance
from pipeline.matrices.operator import Operator

_LEAST, _MOST = 1e-6, 100.0  # an outgoing variance, as a multiple of the incoming one
# Zero rows and columns have leverage 0 or 1. These keep a difference, and a sum, above zero.
_EDGE, _TINY = 1e-13, 1e-40
_KNOWN = 1e-10  # the least variance sent to w, over its own: less cannot be divided out again


class EntrywiseForm:
    """Costs a Cholesky factorisation for each problem and iteration.

    ``most`` bounds how far a message may widen. A small one is slower, but holds where two columns
    are the same and each one's doubt would feed the other's.
    """

    name = "entrywise"

    def __init__(self, matrix: Operator, most: float = _MOST) -> None:
        self._matrix, self._most = matrix.dense(), most
        self.row_gain: Array | float = abs2(self._matrix).sum(1) + 1e-12 * matrix.gain

    def linear_step(
        self, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        """Return the extrinsic messages of the joint LMMSE step for x and w, and A x."""
        fit, n = x.mean @ self._matrix.T, x.mean.shape[1]
        mean = np.hstack([x.mean, w.mean])
        var = np.hstack([np.broadcast_to(part.var, part.mean.shape) for part in (x, w)])
        for row, residual in enumerate(y - fit - w.mean):
            sd = np.sqrt(var[row])
            shift, pinned, free = _constrain(self._matrix, sd[:n], sd[n:], residual)
            mean[row] += sd * shift / pinned
            var[row] *= free / pinned
        to_w = Gaussians(mean[:, n:], np.maximum(var[:, n:], _KNOWN * w.var))
        return Gaussians(mean[:, :n], var[:, :n]), to_w, fit

    def extrinsic(
        self, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Divide the incoming message out of the posterior, entry by entry."""
        alpha = np.fmin(np.fmax(posterior.var / incoming.var, _LEAST), 1 - _EDGE)
        var = incoming.var * alpha / (1 - alpha)
        # With many rows to a column, the noise is far wider than what the linear step sends.
        usual = np.quantile(var, 0.25, axis=1, keepdims=True, method="lower")
        var = np.minimum(var, self._most * np.maximum(incoming.var, usual))
        return with_variance(np.maximum(var, floor), posterior, incoming)

    @staticmethod
    def adapt(message: Gaussians) -> Gaussians:
        """Return one row's message as this form would hold it."""
        return message

    @staticmethod
    def damping(iteration: int) -> float:
        return max(0.2, 0.6 / (1 + (iteration / 50) ** 2) ** 0.5)


def _constrain(matrix: Array, sx: Array, sw: Array, residual: Array) -> tuple[Array, Array, Array]:
    """Condition standard normal (a, b) on A (sx a) + sw b = residual.

    Returns their mean, and the share of each one's variance that is removed and that is left.
    The work is done in the row space of the constraint or in its null space, whichever is smaller.
    """
    m, n = matrix.shape
    scaled, target = matrix * sx / sw[:, None], residual / sw
    if m <= n:
        basis, root = _orthonormalise(scaled.conj().T)
        pinned = np.concatenate([abs2(basis).sum(1), abs2(root).sum(1)])
        weights = target @ root.conj()
        return (
            np.concatenate([basis @ weights, root @ weights]),
            pinned + _TINY,
            np.maximum(1 - pinned, _EDGE),
        )
    basis, root = _orthonormalise(scaled)
    free = np.concatenate([abs2(root).sum(1), abs2(basis).sum(1)])
    weights = target @ basis.conj()
    return (
        np.concatenate([root @ weights, target - basis @ weights]),
        np.maximum(1 - free, _EDGE),
        free + _TINY,
    )


def _orthonormalise(tall: Array) -> tuple[Array, Array]:
    """Return the two blocks of Q in the QR factorisation of ``tall`` stacked on the identity."""
    size = tall.shape[1]
    gram = tall.conj().T @ tall + np.eye(size)
    cholesky, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (gram,))
    factor, failed = cholesky(gram)
    if not failed and (abs2(factor.diagonal()) > 1e-7 * gram.diagonal().real).all():
        root = invert(factor)[0]
        return tall @ root, root
    basis = linalg.qr(np.vstack([tall, np.eye(size)]), mode="economic", check_finite=False)[0]
    return basis[:-size], basis[-size:]
