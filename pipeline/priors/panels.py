"""Chebyshev interpolation and Clenshaw-Curtis quadrature on panels (subintervals).

The adaptive integrals of ``ScipyPrior`` and of state evolution are built on these. See Clenshaw and
Curtis (1960).
"""

import numpy as np
from numpy.polynomial import chebyshev

from pipeline.arrays import Array

ORDER = 12  # the polynomials' degree: a higher one needs fewer panels, but more nodes in each
NODES = (1 - np.cos(np.pi * np.arange(ORDER + 1) / ORDER)) / 2  # on [0, 1], ends included

TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, ORDER)).T
"""``values @ TO_CHEBYSHEV`` holds the Chebyshev coefficients of the interpolant."""

ANTIDERIVATIVE = chebyshev.chebval(2 * NODES - 1, chebyshev.chebint(TO_CHEBYSHEV.T, lbnd=-1)) / 2
"""``values @ ANTIDERIVATIVE`` holds the integral from 0 to each node."""

WEIGHTS = ANTIDERIVATIVE[:, -1]
"""``values @ WEIGHTS`` is the integral over [0, 1]."""


def nodes(low: Array, high: Array) -> Array:
    """Return the nodes of each panel, a row each."""
    return low[:, None] + (high - low)[:, None] * NODES


def interpolation_error(values: Array) -> Array:
    """Estimate each panel's interpolation error from its last Chebyshev coefficients."""
    return np.abs(values @ TO_CHEBYSHEV[:, -2:]).sum(1)


def split(low: Array, high: Array, parts: int) -> tuple[Array, Array]:
    """Cut each panel into equal parts, and return their low and high ends in order."""
    edges = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, parts + 1)
    edges[:, -1] = high
    return edges[:, :-1].ravel(), edges[:, 1:].ravel()
