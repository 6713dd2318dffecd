"""Learning the priors from A and y alone, by expectation-maximisation inside the loop."""

import numpy as np

from pipeline.arrays import Array, abs2, row_power
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Learn
from pipeline.priors import BernoulliGaussian, GaussianMixture, Prior
from pipeline.priors.mixture import Components

_INNER_STEPS = 3
_PSEUDO_COUNT = 0.1  # keeps every component alive
_SLABS = {  # the shares of the non-zeros, and their relative variances
    Learn.SPARSE: ([1.0], [1.0]),
    Learn.COMPRESSIBLE: ([0.6, 0.3, 0.09, 0.01], [0.003, 0.1, 3.0, 100.0]),
}


class LearnedMixture:
    """A zero-mean Gaussian mixture for each row, refitted to every message that it denoises.

    Parameters have the shape (components, rows, 1). A variance of zero stays a spike.
    """

    def __init__(self, weights: Array, variances: Array, circular: bool) -> None:
        self._weights, self._variances = np.broadcast_arrays(weights, variances)
        self._circular = circular

    def start(self) -> Gaussians:
        var = (self._weights * self._variances).sum(0)
        return Gaussians(np.zeros_like(var), var)

    def __call__(self, incoming: Gaussians) -> Gaussians:
        r, t = incoming
        power = abs2(r)
        for _ in range(_INNER_STEPS):
            share = self._components().responsibilities(r, t, self._circular)
            gain = self._variances / (self._variances + t)
            mass = share.sum(2, keepdims=True)
            self._variances = np.vecdot(share, gain * (gain * power + t))[..., None] / mass
            self._weights = (mass + _PSEUDO_COUNT) / (mass + _PSEUDO_COUNT).sum(0)
        return Gaussians(*self._components().posterior(r, t, self._circular))

    def _components(self) -> Components:
        return Components(np.log(self._weights), self._variances)

    def keep(self, rows: Array) -> None:
        self._weights, self._variances = self._weights[:, rows], self._variances[:, rows]

    def prior(self, row: int) -> Prior:
        order = np.argsort(self._variances[:, row, 0])
        shares, sizes = self._weights[order, row, 0], self._variances[order, row, 0]
        distinct = np.flatnonzero(np.append(True, sizes[1:] > 1.01 * sizes[:-1]))  # merge twins
        weights = np.add.reduceat(shares, distinct).tolist()
        variances = (np.add.reduceat(shares * sizes, distinct) / weights).tolist()
        if len(variances) == 2 and variances[0] == 0:
            return BernoulliGaussian(weights[0], variances[1], circular=self._circular)
        return GaussianMixture(weights, variances, circular=self._circular)


def _typical_power(y: Array) -> Array:
    """Return the power that y would have without its outliers, from the median of |y|."""
    median = np.median(abs2(y), axis=1, keepdims=True) / (0.693 if np.iscomplexobj(y) else 0.455)
    return np.where(median > 0, median, np.where(y.any(1, keepdims=True), row_power(y), 1e-100))


def start_learning(family: Learn, y: Array, gain: float, n: int) -> LearnedMixture:
    """Return a family's first guess, which depends on A and y alone."""
    typical = _typical_power(y)
    if family is Learn.NOISE:  # from well below the bulk of y up to its largest entry
        largest = np.maximum(abs2(y).max(1, keepdims=True), 10 * typical)
        weights = np.array([0.5, 0.3, 0.15, 0.05])
        variances = np.stack([0.01 * typical, 0.1 * typical, typical, largest])
    else:  # as many non-zeros as m measurements can find, and they explain y
        active = min(0.9, 0.3 * y.shape[1] / n)
        shares, sizes = _SLABS[family]
        weights = np.append(1 - active, active * np.array(shares))
        variances = np.multiply.outer([0, *sizes], typical / (gain * active))
    return LearnedMixture(weights[:, None, None], variances, np.iscomplexobj(y))
