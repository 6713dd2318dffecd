"""The entrywise form on a banded matrix, exactly and in time linear in n."""

from typing import Any

import numpy as np
from scipy import linalg

from pipeline.arrays import Array, abs2
from pipeline.inference.linear.conditioning import EDGE
from pipeline.inference.linear.entrywise import EntrywiseStep
from pipeline.inference.messages import Gaussians
from pipeline.matrices.band import Band
from pipeline.matrices.matrix_free import MatrixFree

_LEAST_NOISE = 1e-11  # a row's variance over that of its A x, which a Cholesky factor can resolve


class BandedStep(EntrywiseStep):
    """Serves one problem.

    The posterior's precision is block tridiagonal. One pass factorises it, and one back, by
    Takahashi's recurrence, gives the blocks of its inverse that the variances need.
    """

    def __init__(self, band: Band) -> None:
        super().__init__()
        self._band = band

    @staticmethod
    def row_gain(matrix: MatrixFree) -> Array | float:
        return matrix.row_gains

    def linear_step(
        self, matrix: MatrixFree, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        assert matrix.squares
        vx, fit = np.broadcast_to(x.var, x.mean.shape), matrix.forward(x.mean)
        vw = np.maximum(w.var, _LEAST_NOISE * matrix.squares.forward(vx))
        sx, sw = np.sqrt(vx), np.sqrt(vw)
        target = (y - fit - w.mean) / sw
        shift, free_x, free_w = _condition(self._band, sx[0], sw[0], target[0])
        rest = target - matrix.forward(sx * shift) / sw
        messages = []
        for sent, sd, moved, free in ((x, sx, shift, free_x), (w, sw, rest, free_w)):
            pinned = np.maximum(1 - free, EDGE)
            messages.append(
                Gaussians(sent.mean + sd * moved / pinned, sd**2 * (free + 1e-40) / pinned)
            )
        to_x, to_w = messages
        return to_x, Gaussians(to_w.mean, np.maximum(to_w.var, 1e-10 * vw)), fit


def _condition(band: Band, sx: Array, sw: Array, target: Array) -> tuple[Array, Array, Array]:
    """Condition a standard normal a on target = (A (sx a)) / sw + standard normal noise.

    Returns the mean and variance of a, and the variance of each entry of (A (sx a)) / sw.
    """
    (count, size), kind = band.columns[:-1].shape, np.result_type(band.blocks, target)
    across, down = np.append(sx, 0)[band.columns], np.append(1 / sw, 0)[band.rows]
    targets, identity = np.append(target, 0)[band.rows], np.eye(size)

    def scaled(k: int) -> Array:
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

    free_x, free_w, later = np.ones(band.columns.shape), np.empty(band.rows.shape), identity
    for k in reversed(range(count)):
        block, root, link = scaled(k), roots[k], links[k]
        means[k] -= link @ means[k + 1]
        beyond = block[:, size:] - block[:, :size] @ link
        free_w[k] = abs2(block[:, :size] @ root).sum(1) + np.vecdot(beyond, beyond @ later).real
        later = root @ root.conj().T + link @ later @ link.conj().T
        free_x[k] = later.diagonal().real
    return (
        _unpacked(means, band.columns, len(sx)),
        _unpacked(free_x, band.columns, len(sx)),
        np.maximum(_unpacked(free_w, band.rows, len(sw)), 0),
    )


def _inverse_root(gram: Array) -> Any:
    """Return the inverse of the upper Cholesky factor. If there is none, the run has diverged."""
    cholesky, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (gram,))
    factor, failed = cholesky(gram)
    return np.nan * gram if failed else invert(factor, overwrite_c=1)[0]


def _unpacked(values: Array, places: Array, count: int) -> Array:
    whole = np.empty(count + 1, values.dtype)
    whole[places] = values
    return whole[:-1]
