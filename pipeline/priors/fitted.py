"""A prior fitted to recorded samples."""

from typing import Any, Literal, overload

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.errors import InputError, check_number
from pipeline.priors.baum_welch import fit_chain
from pipeline.priors.markov import MarkovMixture
from pipeline.priors.mixture import Components, GaussianMixture

_MAX_SAMPLES = 20_000  # so many order statistics fix a few components well, in about a second
_MOST_STEPS, _TOL = 300, 1e-4  # EM ends once no variance changes by this share


@overload
def fit_mixture(
    samples: Any, max_components: int = ..., memory: Literal[False] = ...
) -> GaussianMixture: ...
@overload
def fit_mixture(
    samples: Any, max_components: int = ..., memory: bool = ...
) -> GaussianMixture | MarkovMixture: ...
def fit_mixture(
    samples: Any, max_components: int = 6, memory: bool = False
) -> GaussianMixture | MarkovMixture:
    """Fit a Gaussian mixture, with means, to real or complex samples.

    EM runs for each number of components from two fixed starts, one that splits the samples by
    value and one by magnitude. The Bayesian information criterion picks the result. A long
    record is thinned to 20,000 evenly spaced order statistics.

    With ``memory=True`` it fits a ``MarkovMixture`` by the Baum-Welch algorithm. The samples must
    then be in order of time, or be separate records as the rows of an array. Of over 65,536
    samples, evenly spaced stretches are used.

    Example:
        >>> samples = np.random.default_rng(0).normal([0, 0, 0, 10], 1, (200, 4))
        >>> np.sort(fit_mixture(samples, max_components=2).weights).round(2)
        array([0.25, 0.75])
    """
    check_number("max_components", max_components, at_least=1, whole=True)
    if not isinstance(memory, bool | np.bool_):
        raise InputError(f"memory must be true or false, not {memory!r}. Its value is fitted.")
    values = np.ravel(samples)
    if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise InputError("samples must all be finite numbers. Remove gaps, NaN and infinity.")
    if values.size < 10 or (values == values[0]).all():
        raise InputError("A fit needs at least 10 samples, not all equal. Record more.")
    values = np.sort(values.astype(np.result_type(values, float)))
    count = min(values.size, _MAX_SAMPLES)
    values = values[((np.arange(count) + 0.5) * values.size / count).astype(int)]
    distance = abs2(values - np.median(values))
    floor = 1e-6 * np.median(distance[distance > 0]) if distance.any() else 1e-12

    if memory:
        return fit_chain(np.asarray(samples, values.dtype), max_components, floor)

    fits = []
    for k in range(1, min(max_components, count // 5) + 1):
        tails = (count * (1 - 0.3 ** np.arange(1, k))).astype(int)
        for groups in (np.array_split(values, k), np.split(values[np.argsort(distance)], tails)):
            if all(group.size for group in groups):
                fits.append(_expectation_maximisation(values, groups, floor))
    return min(fits, key=lambda fit: fit[0])[1]


def _expectation_maximisation(
    values: Array, groups: list[Array], floor: float
) -> tuple[float, GaussianMixture]:
    """Return the information criterion and the mixture that EM reaches from a partition."""
    circular = np.iscomplexobj(values)
    weights = np.array([[group.size / values.size] for group in groups])
    means = np.array([[group.mean()] for group in groups])
    variances = np.array([[group.var() + floor] for group in groups])
    for _ in range(_MOST_STEPS):
        components = Components(np.log(weights), variances, means)
        share = components.responsibilities(values, np.zeros(1), circular)
        mass, before = share.sum(1, keepdims=True), variances
        weights, means = mass / values.size, (share @ values)[:, None] / mass
        variances = (share * abs2(values - means)).sum(1, keepdims=True) / mass + floor
        if np.allclose(variances, before, rtol=_TOL, atol=0):
            break
    fitted = Components(np.log(weights), variances, means)
    likelihood = fitted.log_likelihood(values, np.zeros(1), circular)
    criterion = (3 + circular) * len(groups) * np.log(values.size) - 2 * likelihood
    return criterion, GaussianMixture(
        weights.ravel().tolist(),
        variances.ravel().tolist(),
        means.ravel().tolist(),
        circular=circular,
    )
