"""Bayesian subset selection among a few dozen columns, by beam search."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.priors.mixture import half_dimension

_BEAM_WIDTH, _LARGEST_SUBSET = 300, 12  # they bound the cost of one search to some milliseconds
_NEGLIGIBLE = 9.0  # a subset so many nats behind the best has 1e-4 of its probability


class SubsetModel(NamedTuple):
    """y = D c + N(0, I), where each entry of c is zero or else Gaussian with its own variance."""

    gram: Array
    """Dᴴ D."""
    correlations: Array
    """Dᴴ y."""
    variances: Array
    log_odds: Array
    """The prior log odds of each entry's being zero."""

    def fit(self, used: Array) -> tuple[float, Array]:
        """Return the cost of a subset, which is its negative log posterior, and its c."""
        precision = self.gram[np.ix_(used, used)] + np.diag(1 / self.variances[used])
        values = np.zeros_like(self.correlations)
        values[used] = np.linalg.solve(precision, self.correlations[used])
        volume = np.linalg.slogdet(precision)[1] + np.log(self.variances[used]).sum()
        misfit = half_dimension(self.gram) * (volume - np.vdot(self.correlations, values).real)
        return misfit + self.log_odds[used].sum(), values

    def likeliest(self, most: int) -> Array:
        """Return up to that many subsets, as masks, that are not far behind the best.

        Each round adds one column to every subset in the beam, as fast Bayesian matching pursuit
        does (Schniter, Potter and Ziniel 2008). A subset is held as the bits of an integer.
        """
        count, half = len(self.correlations), half_dimension(self.gram)
        bits = 1 << np.arange(count)
        keys, costs = np.zeros(1, np.int64), np.zeros(1)
        # For each subset: its Cholesky factor, and what that leaves of each norm and correlation.
        norms, left = self.gram.diagonal().real[None], self.correlations[None]
        factors, seen = np.zeros((1, 0, count), self.gram.dtype), [(keys, costs)]
        for _ in range(min(count, _LARGEST_SUBSET)):
            pivots = np.maximum(norms, 0) + 1 / self.variances
            grown = half * (np.log(pivots * self.variances) - abs2(left) / pivots)
            grown = np.where(keys[:, None] & bits, np.inf, grown + self.log_odds + costs[:, None])
            order = np.argsort(grown, axis=None)[: 3 * _BEAM_WIDTH]  # many are the same subset
            order = order[np.isfinite(grown.flat[order])]
            first = np.unique((keys[:, None] | bits).flat[order], return_index=True)[1]
            parent, new = np.divmod(order[np.sort(first)[:_BEAM_WIDTH]], count)
            keys, costs = keys[parent] | bits[new], grown[parent, new]
            if costs[0] > min(each[0] for _, each in seen) + _NEGLIGIBLE and len(seen) > 2:
                break
            seen.append((keys, costs))
            root, factors = np.sqrt(pivots[parent, new])[:, None], factors[parent]
            shared = np.einsum("bd,bdk->bk", factors[np.arange(len(new)), :, new].conj(), factors)
            row = (self.gram[new] - shared) / root
            left = left[parent] - row.conj() * (left[parent, new][:, None] / root)
            norms, factors = norms[parent] - abs2(row), np.concatenate([factors, row[:, None]], 1)
        keys, costs = map(np.concatenate, zip(*seen, strict=True))
        order = np.argsort(costs)[:most]
        return keys[order[costs[order] < costs.min() + _NEGLIGIBLE], None] & bits > 0
