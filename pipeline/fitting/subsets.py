"""The likeliest subsets of a few dozen atoms in a Gaussian model, by beam search."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2

_WIDTH, _DEEPEST = 300, 12
_HOPELESS = 9.0  # nats behind the best subset


class Atoms(NamedTuple):
    """For y = D c + N(0, I), where an entry of c is zero or else N(0, variance)."""

    gram: Array
    """Dᴴ D."""
    pull: Array
    """Dᴴ y."""
    variances: Array
    prices: Array
    """The log odds against each entry's being in use."""

    @property
    def _half(self) -> float:
        return 1.0 if np.iscomplexobj(self.gram) else 0.5

    def fit(self, used: Array) -> tuple[float, Array]:
        """Return the negative log posterior of a subset, and its coefficients."""
        precision = self.gram[np.ix_(used, used)] + np.diag(1 / self.variances[used])
        values = np.zeros_like(self.pull)
        values[used] = np.linalg.solve(precision, self.pull[used])
        volume = np.linalg.slogdet(precision)[1] + np.log(self.variances[used]).sum()
        return self._half * (volume - np.vdot(self.pull, values).real) + self.prices[
            used
        ].sum(), values

    def likeliest(self, most: int) -> Array:
        """Return up to that many subsets, as masks, that are not far behind the best."""
        count = len(self.pull)
        bits = 1 << np.arange(count)
        keys, costs = np.zeros(1, np.int64), np.zeros(1)
        # What is left of each atom's norm and pull, and the Cholesky rows that left it so.
        norms, pulls = self.gram.diagonal().real[None], self.pull[None]
        factors = np.zeros((1, 0, count), self.gram.dtype)
        seen = [(keys, costs)]
        for _ in range(min(count, _DEEPEST)):
            pivots = np.maximum(norms, 0) + 1 / self.variances
            grown = self._half * (np.log(pivots * self.variances) - abs2(pulls) / pivots)
            grown = np.where(keys[:, None] & bits, np.inf, grown + self.prices + costs[:, None])
            order = np.argsort(grown, axis=None)[: 3 * _WIDTH]
            order = order[np.isfinite(grown.flat[order])]
            first = np.unique((keys[:, None] | bits).flat[order], return_index=True)[1]
            parent, atom = np.divmod(order[np.sort(first)[:_WIDTH]], count)
            keys, costs = keys[parent] | bits[atom], grown[parent, atom]
            if costs[0] > min(each[0] for _, each in seen) + _HOPELESS and len(seen) > 2:
                break
            seen.append((keys, costs))
            root, factors = np.sqrt(pivots[parent, atom])[:, None], factors[parent]
            shared = np.einsum("bd,bdk->bk", factors[np.arange(len(atom)), :, atom].conj(), factors)
            row = (self.gram[atom] - shared) / root
            norms, pulls = (
                norms[parent] - abs2(row),
                pulls[parent] - row.conj() * (pulls[parent, atom][:, None] / root),
            )
            factors = np.concatenate([factors, row[:, None]], 1)
        keys, costs = map(np.concatenate, zip(*seen, strict=True))
        order = np.argsort(costs)[:most]
        return keys[order[costs[order] < costs.min() + _HOPELESS], None] & bits > 0
