"""The entrywise linear step on a banded matrix, exactly and in time linear in n."""

import numpy as np
from scipy import linalg

from pipeline.arrays import Array, abs2
from pipeline.inference.linear.conditioning import LEAST_SHARE, TINY_SHARE
from pipeline.inference.linear.entrywise import LEAST_TO_W, EntrywiseMessages
from pipeline.inference.messages import Gaussians
from pipeline.matrices.band import Band
from pipeline.matrices.matrix_free import MatrixFree

_LEAST_NOISE = 1e-11  # a row's variance over that of its A x, which a Cholesky factor can resolve


class BandedStep(EntrywiseMessages):
    """The linear step for one problem whose posterior precision is block tridiagonal.

    A forward pass finds its block Cholesky factor. A backward pass gives the blocks of the inverse
    that the variances need, by the recurrence of Takahashi, Fagan and Chen (1973).
    """

    def __init__(self, band: Band) -> None:
        super().__init__()
        self._band = band

    def row_gain(self, matrix: MatrixFree) -> Array | float:
        return matrix.row_gains

    def lmmse(
        self, matrix: MatrixFree, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        assert matrix.squares
        vx, fit = np.broadcast_to(x.var, x.mean.shape), matrix.forward(x.mean)
        vw = np.maximum(w.var, _LEAST_NOISE * matrix.squares.forward(vx))
        sx, sw = np.sqrt(vx), np.sqrt(vw)
        target = (y - fit - w.mean) / sw
        shift, left_x, left_w = _condition(self._band, sx[0], sw[0], target[0])
        to_w = _extrinsic(w.mean, sw, target - matrix.forward(sx * shift) / sw, left_w)
        to_w = Gaussians(to_w.mean, np.maximum(to_w.var, LEAST_TO_W * vw))
        return _extrinsic(x.mean, sx, shift, left_x), to_w, fit


def _extrinsic(mean: Array, sd: Array, shift: Array, left: Array) -> Gaussians:
    """Return the extrinsic message, from the posterior's mean and variance in units of ``sd``."""
    removed = np.maximum(1 - left, LEAST_SHARE)
    return Gaussians(mean + sd * shift / removed, sd**2 * (left + TINY_SHARE) / removed)


def _condition(band: Band, sx: Array, sw: Array, target: Array) -> tuple[Array, Array, Array]:
    """Condition a standard normal a on target = (A (sx a)) / sw + standard normal noise.

    Returns the mean and variance of a, and the variance of each entry of (A (sx a)) / sw.
    """
    (count, size), kind = band.columns[:-1].shape, np.result_type(band.blocks, target)
    across, down = np.append(sx, 0)[band.columns], np.append(1 / sw, 0)[band.rows]
    targets, identity = np.append(target, 0)[band.rows], np.eye(size)

    def scaled(k: int) -> Array:
        """Return block k of A, with its rows and columns scaled."""
        return band.blocks[k] * (down[k, :, None] * across[k : k + 2].ravel())

    roots, links = np.empty((2, count, size, size), band.blocks.dtype)
    means = np.zeros((count + 1, size), kind)
    carried, pull = np.zeros_like(roots[0]), np.zeros(size, kind)
    for k in range(count):
        block = scaled(k)
        gram, seen = block.conj().T @ block, targets[k] @ block.conj()
        roots[k] = root = _inverse_root(gram[:size, :size] + carried + identity)
        link, solved = root.conj().T @ gram[:size, size:], (seen[:size] + pull) @ root.conj()
        carried, pull = (
            gram[size:, size:] - link.conj().T @ link,
            seen[size:] - solved @ link.conj(),
        )
        links[k], means[k] = root @ link, root @ solved

    left_x, left_w, later = np.ones(band.columns.shape), np.empty(band.rows.shape), identity
    for k in reversed(range(count)):
        block, root, link = scaled(k), roots[k], links[k]
        means[k] -= link @ means[k + 1]
        beyond = block[:, size:] - block[:, :size] @ link
        left_w[k] = abs2(block[:, :size] @ root).sum(1) + np.vecdot(beyond, beyond @ later).real
        later = root @ root.conj().T + link @ later @ link.conj().T
        left_x[k] = later.diagonal().real
    return (
        _unpacked(means, band.columns, len(sx)),
        _unpacked(left_x, band.columns, len(sx)),
        np.maximum(_unpacked(left_w, band.rows, len(sw)), 0),
    )


def _inverse_root(gram: Array) -> Array:
    """Return the inverse of the upper Cholesky factor. If there is none, the run has diverged."""
    cholesky, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (gram,))
    factor, failed = cholesky(gram)
    return np.nan * gram if failed else invert(factor, overwrite_c=1)[0]


def _unpacked(values: Array, places: Array, count: int) -> Array:
    """Return the vector whose entries lie in these places of the blocks, without the padding."""
    whole = np.empty(count + 1, values.dtype)
    whole[places] = values
    return whole[:-1]
