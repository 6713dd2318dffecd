"""Spectra: the distribution of the eigenvalues of A Aᴴ, and the linear step's variances."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from pipeline.arrays import Array


class Spectrum(NamedTuple):
    """The squared singular values of an m x n matrix, with their multiplicities in ``counts``.

    The counts sum to min(m, n). In the large-size limit only the ratios matter, so m, n and the
    counts need not be whole.
    """

    values: Array
    counts: Array
    m: float
    n: float

    @property
    def gain(self) -> float:
        """‖A‖²_F / m: the power of A x for entries of x with unit power."""
        return float(self.values @ self.counts) / self.m

    def linear_step(self, vx: Any, vw: Any) -> tuple[Array, Array, Array, Array]:
        """Return the linear step's scalars cx, tx, cw and tw (docs/algorithm.md), as columns.

        vx and vw are the variances of the incoming messages on x and w. tx = 1/cx − vx and tw =
        1/cw − vw are the extrinsic variances, rearranged so that nothing is subtracted.
        """
        d = 1 / (self.values * vx + vw)
        inverse = d @ self.counts[:, None]
        weighted = np.vecdot(d, self.counts * self.values)[..., None]
        rank = min(self.m, self.n)
        cx, cw = weighted / self.n, (inverse + (self.m - rank) / vw) / self.m
        tx = (vw * inverse + (self.n - rank)) / weighted
        return cx, tx, cw, vx * weighted / (self.m * cw)


def from_eigenvalues(values: Array, m: float, n: float) -> Spectrum:
    """Return the spectrum of these min(m, n) squared singular values. A stack has a row each."""
    return Spectrum(values, np.ones(values.shape[-1]), m, n)


def marchenko_pastur(m: float, n: float) -> Spectrum:
    """Return the limiting spectrum of a matrix with independent entries of variance 1/n.

    It is the law of Marchenko and Pastur (1967), as the nodes and weights of a quadrature rule.
    """
    # The angle is graded toward the lower edge, which touches zero for a square matrix.
    nodes, weights = np.polynomial.legendre.leggauss(160)
    unit_nodes = (nodes + 1) / 2
    values, density = _marchenko_pastur_at(np.pi * unit_nodes**4, m / n)
    counts = density * unit_nodes**3 * weights
    return Spectrum(values, counts * min(m, n) / counts.sum(), m, n)


def marchenko_pastur_quantiles(m: int, n: int) -> Array:
    """Return min(m, n) evenly spaced quantiles of the limiting spectrum."""
    edges = np.linspace(0, np.pi, 2**16 + 1)
    cdf = np.append(0, np.cumsum(_marchenko_pastur_at((edges[1:] + edges[:-1]) / 2, m / n)[1]))
    levels = (np.arange(min(m, n)) + 0.5) / min(m, n)
    return _marchenko_pastur_at(np.interp(levels, cdf / cdf[-1], edges), m / n)[0]


def wishart_eigenvalues(rng: np.random.Generator, m: int, n: int, is_complex: bool) -> Array:
    """Draw the squared singular values of a Gaussian matrix, without drawing the matrix.

    They are those of the bidiagonal model of Dumitriu and Edelman (2002).
    """
    parts, steps = 2 if is_complex else 1, np.arange(min(m, n))
    main = rng.chisquare(parts * (max(m, n) - steps))
    below = rng.chisquare(parts * (min(m, n) - steps[1:]))
    values = eigvalsh_tridiagonal(
        main + np.append(0, below), np.sqrt(main[:-1] * below), lapack_driver="sterf"
    )
    return np.maximum(values, 0) / (parts * n)


def _marchenko_pastur_at(angle: Array, ratio: float) -> tuple[Array, Array]:
    """Return the eigenvalue at each angle in (0, π), and its unnormalised density in that angle.

    The angle runs over the law's support from edge to edge, and makes the density smooth there.
    """
    values = (1 - ratio**0.5) ** 2 + 4 * ratio**0.5 * np.sin(angle / 2) ** 2
    return values, np.sin(angle) ** 2 / values
