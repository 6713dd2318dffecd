"""Stating a problem in real and imaginary parts, and its answer in whole entries again.

An operator that is linear only over the reals needs that. An intercept stays one real entry.
"""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.matrices.real_linear import Parts, has_imaginary_part, join, split
from pipeline.priors.base import Circular, Prior
from pipeline.priors.traits import Scaled, is_complex, is_coupled, name_of

_WHY = "A is linear only over the reals"


def in_parts(
    parts: Parts,
    y: Array,
    weights: Array | None,
    priors: dict[str, Prior],
    intercept: bool,
    is_bursty: bool,
) -> tuple[Array, Array | None, dict[str, Prior]]:
    """Return y, the weights and the given priors of the real problem."""
    if parts.y == 1 and has_imaginary_part(np.nan_to_num(y)):
        raise InputError(f"{_WHY}, and A x is always real, but y is complex. Give y.real.")
    if parts.y == 2 and intercept:
        raise InputError(f"{_WHY} and A x is complex, so take any offset off y, or add it to A.")
    if parts.y == 2 and is_bursty:
        raise InputError(
            f'{_WHY} and A x is complex, which noise="bursty" cannot take. Leave it out.'
        )
    counts = {"signal": parts.x, "noise": parts.y}
    priors = {name: _prior_of_part(each, counts[name], name) for name, each in priors.items()}
    return split(y, parts.y), None if weights is None else weights.repeat(parts.y), priors


def _prior_of_part(prior: Prior, parts: int, name: str) -> Prior:
    """Return the real prior of one part, which has half the power of a complex entry."""
    if parts == 2 and is_coupled(prior):
        raise InputError(
            f"{_WHY}, so real and imaginary parts are solved apart, but {name_of(prior)} couples"
            f" the entries of the {name}. Give its marginal_prior()."
        )
    real = replace(prior, circular=False) if isinstance(prior, Circular) and parts == 2 else prior
    if is_complex(real):
        raise InputError(f"{_WHY}, so {name} must be a real prior. It then serves for each part.")
    return Scaled(real, 0.5**0.5) if parts == 2 else real


def whole_x(x: Array, parts: Parts) -> Array:
    """Return x from its parts."""
    return join(np.concatenate([x, 0 * x[: len(x) % parts.x]]), parts.x)


def of_entries(combine: np.ufunc, values: Array, parts: int) -> Array:
    """Return one value for each entry, from those of its parts."""
    return combine.reduceat(values, np.arange(0, len(values), parts))
