"""A denoiser as state evolution sees it: a map from the variance in to the variance out."""

import math

import numpy as np

from pipeline.priors import Gaussian, Prior
from pipeline.priors.traits import width
from pipeline.theory.quadrature import Quadrature

_NODES_PER_DECADE = 4
_LAST_NODE = (
    9 * _NODES_PER_DECADE
)  # beyond nine decades from the prior's variance, log-odds are linear
_STENCIL = np.arange(-2, 4)
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_STENCIL))
_ASINH_SCALE = 8.0


class Channel:
    """The odds α / (1 − α) of a prior at any t, interpolated in a table filled on demand.

    The table holds asinh(log-odds / 8). That is smooth in log t both where α follows a power law
    and where it vanishes exponentially, as for an alphabet.
    """

    def __init__(self, prior: Prior) -> None:
        self.variance = width(prior) ** 2
        self._quadrature = None if isinstance(prior, Gaussian) else Quadrature(prior)
        self._table: dict[int, float] = {}

    def odds(self, t: float) -> float:
        """The extrinsic variance is t times this, and the mean squared error t α."""
        if self._quadrature is None or math.isnan(t):
            return self.variance / t
        position = _NODES_PER_DECADE * math.log10(t / self.variance)
        if abs(position) > _LAST_NODE:
            end = int(math.copysign(_LAST_NODE, position))
            last, inner = (
                _ASINH_SCALE * math.sinh(self._node(k)) for k in (end, end - end // _LAST_NODE)
            )
            return math.exp(
                np.clip(last + (last - inner) * (abs(position) - _LAST_NODE), -200, 200)
            )
        base = math.floor(position)
        coefficients = _TO_COEFFICIENTS @ [self._node(base + k) for k in _STENCIL.tolist()]
        return math.exp(_ASINH_SCALE * math.sinh(np.polyval(coefficients, position - base)))

    def _node(self, k: int) -> float:
        if k not in self._table:
            assert self._quadrature is not None
            alpha, complement = self._quadrature(self.variance * 10 ** (k / _NODES_PER_DECADE))
            self._table[k] = math.asinh(
                math.log((alpha + 1e-80) / (complement + 1e-80)) / _ASINH_SCALE
            )
        return self._table[k]
