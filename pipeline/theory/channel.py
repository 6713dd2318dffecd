"""A prior's minimum mean squared error (MMSE) in Gaussian noise, as a function of the noise."""

import math

import numpy as np

from pipeline.priors import Gaussian, Prior
from pipeline.priors.traits import is_coupled, width
from pipeline.theory.quadrature import Quadrature
from pipeline.theory.simulated import Simulated

_NODES_PER_DECADE = 4  # each costs one quadrature; more would interpolate more precisely
# Beyond nine decades from the prior's variance, the log-odds are extrapolated linearly in log t.
_LAST_NODE = 9 * _NODES_PER_DECADE
_STENCIL = np.arange(-2, 4)  # the six nodes around a point, for a quintic through them
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_STENCIL))
_ASINH_SCALE = 8.0  # the log-odds beyond which the table's scale turns logarithmic
MIN_ALPHA = 1e-80  # added to α and 1 − α, which can underflow, so that the log-odds stay finite
_MAX_LOG_ODDS = 200  # bounds the extrapolation, so that products of variances cannot overflow


class Channel:
    """The scalar channel r = v + N(0, t) for a prior on v, which gives α = mmse(t) / t at any t.

    α is interpolated in a table over log t, which is filled on demand. The table holds the asinh of
    the scaled log-odds of α. That is smooth both where α follows a power law and where it vanishes
    exponentially, as for an alphabet. A prior that couples its entries is simulated instead.
    """

    def __init__(self, prior: Prior) -> None:
        self.variance = width(prior) ** 2
        method = Simulated if is_coupled(prior) else Quadrature
        self._quadrature = None if isinstance(prior, Gaussian) else method(prior)
        self._table: dict[int, float] = {}

    def odds(self, t: float) -> float:
        """Return α / (1 − α) at the noise variance t. The extrinsic variance is t times this."""
        if self._quadrature is None or math.isnan(t):
            return self.variance / t
        position = _NODES_PER_DECADE * math.log10(t / self.variance)
        if abs(position) > _LAST_NODE:
            end = int(math.copysign(_LAST_NODE, position))
            last, inner = (
                _ASINH_SCALE * math.sinh(self._node(k)) for k in (end, end - end // _LAST_NODE)
            )
            log_odds = last + (last - inner) * (abs(position) - _LAST_NODE)
            return math.exp(np.clip(log_odds, -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
        base = math.floor(position)
        coefficients = _TO_COEFFICIENTS @ [self._node(base + k) for k in _STENCIL.tolist()]
        return math.exp(_ASINH_SCALE * math.sinh(np.polyval(coefficients, position - base)))

    def _node(self, k: int) -> float:
        """Return the table's value at node k, computing it by quadrature on first use."""
        if k not in self._table:
            assert self._quadrature is not None
            alpha, complement = self._quadrature(self.variance * 10 ** (k / _NODES_PER_DECADE))
            log_odds = math.log((alpha + MIN_ALPHA) / (complement + MIN_ALPHA))
            self._table[k] = math.asinh(log_odds / _ASINH_SCALE)
        return self._table[k]
