"""A denoiser as state evolution sees it: a map from the variance in to the variance out."""

import math

import numpy as np

from pipeline.priors import Gaussian, Prior
from pipeline.priors.traits import width
from pipeline.theory.quadrature import Quadrature

_PER_DECADE = 4
_REACH = 9 * _PER_DECADE  # beyond nine decades from the prior's variance, log-odds are linear
_STENCIL = np.arange(-2, 4)
_TO_POWERS = np.linalg.inv(np.vander(_STENCIL))
_SQUEEZE = 8.0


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
        place = _PER_DECADE * math.log10(t / self.variance)
        if abs(place) > _REACH:
            end = int(math.copysign(_REACH, place))
            last, inner = (_SQUEEZE * math.sinh(self._node(k)) for k in (end, end - end // _REACH))
            return math.exp(np.clip(last + (last - inner) * (abs(place) - _REACH), -200, 200))
        base = math.floor(place)
        powers = _TO_POWERS @ [self._node(base + k) for k in _STENCIL.tolist()]
        return math.exp(_SQUEEZE * math.sinh(np.polyval(powers, place - base)))

    def _node(self, k: int) -> float:
        if k not in self._table:
            assert self._quadrature is not None
            alpha, rest = self._quadrature(self.variance * 10 ** (k / _PER_DECADE))
            self._table[k] = math.asinh(math.log((alpha + 1e-80) / (rest + 1e-80)) / _SQUEEZE)
        return self._table[k]
