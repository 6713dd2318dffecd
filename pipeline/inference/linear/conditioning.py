"""Conditioning a Gaussian on y = A x + w, for one matrix or along the first axis of a stack."""

import numpy as np
from scipy import linalg

from pipeline.arrays import Array, abs2

# Zero rows and columns have leverage 0 or 1. These keep a share of a variance above zero: the first
# where it is one less a leverage, and so has rounding error, and the second where it is a sum.
LEAST_SHARE, TINY_SHARE = 1e-13, 1e-40
_FEW_COLUMNS = 12  # up to here, arithmetic across a stack beats a LAPACK call for each matrix
LEAST_PIVOT = 1e-7  # over its diagonal entry; below it, Cholesky has lost half its digits


def condition(matrix: Array, sx: Array, sw: Array, residual: Array) -> tuple[Array, Array, Array]:
    """Condition standard normal (a, b) on A (sx a) + sw b = residual.

    Returns their mean, and the share of each one's variance that is removed and that is left.
    The work is done in the row space of the constraint or in its null space, whichever is smaller.
    """
    m, n = matrix.shape[-2:]
    order = "F" if matrix.ndim == 3 and min(m, n) <= _FEW_COLUMNS else "K"
    scaled = np.asarray(matrix, order=order) * (sx[..., None, :] * (1 / sw)[..., None])  # type: ignore[call-overload]
    target = residual * (1 / sw)
    if m <= n:
        basis = _orthonormalise(scaled.conj().mT)
        removed = abs2(basis).sum(-1)
        weights = _times(basis[..., n:, :].mT, target.conj()).conj()
        return _times(basis, weights), removed + TINY_SHARE, np.maximum(1 - removed, LEAST_SHARE)
    basis = _orthonormalise(scaled)
    left = np.roll(abs2(basis).sum(-1), n, -1)
    shift = np.roll(_times(basis, _times(basis[..., :m, :].mT, target.conj()).conj()), n, -1)
    shift[..., n:] = target - shift[..., n:]
    return shift, np.maximum(1 - left, LEAST_SHARE), left + TINY_SHARE


def _times(matrix: Array, vector: Array) -> Array:
    """Return matrix @ vector, along the stack where that is the fastest axis in memory."""
    if matrix.strides[0] < min(matrix.strides[1:]) and matrix.ndim == 3:
        return (matrix * vector[:, None]).sum(2)
    return (matrix @ vector[..., None])[..., 0]


def _orthonormalise(tall: Array) -> Array:
    """Return Q of the QR factorisation of ``tall`` stacked on the identity."""
    if tall.ndim == 2:
        return _by_cholesky(tall)
    return _by_gram_schmidt(tall) if tall.shape[2] <= _FEW_COLUMNS else _by_choleskys(tall)


def _by_cholesky(tall: Array) -> Array:
    """Orthonormalise one matrix by Cholesky QR or, if that is inaccurate, by Householder QR."""
    identity = np.eye(tall.shape[1])
    gram = tall.conj().T @ tall + identity
    cholesky, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (gram,))
    factor, failed = cholesky(gram)
    if not failed and (abs2(factor.diagonal()) > LEAST_PIVOT * gram.diagonal().real).all():
        root = invert(factor)[0]
        return np.vstack([tall @ root, root])
    return linalg.qr(np.vstack([tall, identity]), mode="economic", check_finite=False)[0]


def _by_choleskys(tall: Array) -> Array:
    """Orthonormalise a stack by Cholesky QR.

    It calls LAPACK because NumPy raises if any one matrix fails, and has no triangular inverse.
    """
    (count, length, size), grams = tall.shape, tall.conj().mT @ tall
    diagonals = np.einsum("kii->ki", grams)
    diagonals += 1
    least = LEAST_PIVOT * diagonals.real
    cholesky, invert = linalg.get_lapack_funcs(("potrf", "trtri"), (grams,))
    for gram in grams.mT:  # LAPACK's order makes this the conjugate, which it overwrites
        if cholesky(gram, lower=1, overwrite_a=1)[1] or invert(gram, lower=1, overwrite_c=1)[1]:
            gram[0, 0] = np.nan
    basis = np.empty((count, length + size, size), tall.dtype)
    np.matmul(tall, grams, out=basis[:, :length])
    basis[:, length:] = grams
    for poor in np.flatnonzero(~(abs2(diagonals) * least < 1).all(1)):
        basis[poor] = _by_cholesky(tall[poor])
    return basis


def _by_gram_schmidt(tall: Array) -> Array:
    """Orthonormalise a stack by modified Gram-Schmidt, with the stack along the fastest axis."""
    count, length, size = tall.shape
    columns = np.zeros((size, length + size, count), tall.dtype)
    columns[:, :length] = tall.T
    columns[np.arange(size), length + np.arange(size)] = 1
    for k in range(size):
        column, later = columns[k, : length + k + 1], columns[k + 1 :, : length + k + 1]
        conjugate = column.conj()
        scale = 1 / (conjugate * column).real.sum(0)
        if k + 1 < size:
            later -= ((later * conjugate).sum(1) * scale)[:, None] * column
        column *= np.sqrt(scale)
    return columns.T
