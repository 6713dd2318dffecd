"""The posterior variance of combinations of the entries of x, such as predictions."""

import numpy as np
from scipy import linalg

from pipeline.arrays import Array, abs2


class Covariance:
    """That of x in the Gaussian model with these variances, any of which may be infinite."""

    def __init__(self, matrix: Array, prior_var: Array, noise_var: Array) -> None:
        m, n = matrix.shape
        weighted = matrix / np.sqrt(noise_var)[:, None]
        self._widths = np.sqrt(np.minimum(prior_var, 1e22 / (abs2(weighted).sum(0).max() + 1e-200)))
        weighted *= self._widths
        self._is_wide = m < n
        if self._is_wide:  # what is left of the prior lies outside this basis
            self._factor = linalg.qr(np.vstack([weighted.conj().T, np.eye(m)]), mode="economic")[0]
        else:
            self._factor = linalg.qr(np.vstack([weighted, np.eye(n)]), mode="raw")[1]

    def of(self, rows: Array) -> Array:
        """Return the variance of each entry of rows @ x."""
        rows = rows * self._widths
        if not self._is_wide:
            return abs2(linalg.solve_triangular(self._factor, rows.T, trans="T")).sum(0)
        n = rows.shape[1]
        inside = rows @ self._factor[:n] @ self._factor.conj().T
        return abs2(rows - inside[:, :n]).sum(1) + abs2(inside[:, n:]).sum(1)
