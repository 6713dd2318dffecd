"""Finding a prior's log density, for the detectors that score candidates by their likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError, describe
from pipeline.priors.base import Prior
from pipeline.priors.traits import fixed_samples

_PROBE = (4, 16)  # the shape of the samples on which a user's logpdf is tried


def log_density(prior: Prior) -> Callable[[Array], Array]:
    """Return a prior's ``logpdf``. Raise InputError, with the prior's name, if it has none."""
    name, logpdf = type(prior).__name__, getattr(prior, "logpdf", None)
    if not callable(logpdf):
        raise InputError(
            f"{name} has no log density. Give it a method logpdf(w) that returns the log density"
            " of each entry."
        )
    if is_built_in(prior, "logpdf") and not is_built_in(prior, "sample", "denoise"):
        raise InputError(
            f"{name} changes a built-in prior, whose log density may no longer be its own."
            " Give it a method logpdf(w) that returns the log density of each entry."
        )
    return partial(_checked, name, logpdf)


def check_density(prior: Prior) -> None:
    """Raise InputError unless a prior has a ``logpdf`` that is finite on its own samples."""
    logpdf, name = log_density(prior), type(prior).__name__
    samples = fixed_samples(prior, _PROBE[0] * _PROBE[1]).reshape(_PROBE)
    try:
        values = logpdf(samples)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name}.logpdf raised {describe(error)}") from error
    if not np.isfinite(values).all():
        raise InputError(
            f"{name}.logpdf is −inf at values that {name}.sample draws. Make the two agree."
        )


def is_built_in(prior: Prior, *methods: str) -> bool:
    """Say whether all these methods of a prior are this package's, and none a user's."""
    modules = (getattr(getattr(prior, each, None), "__module__", None) for each in methods)
    return all(str(module).startswith("pipeline.") for module in modules)


def _checked(name: str, logpdf: Callable[[Array], Any], w: Array) -> Array:
    """Return ``logpdf(w)``. Raise InputError unless it has one real number for each entry."""
    with np.errstate(all="ignore"):  # candidates far from the truth are expected to underflow
        values = np.asarray(logpdf(w))
    if values.shape != w.shape or values.dtype.kind not in "fiu":
        raise InputError(f"{name}.logpdf must return one real number for each entry of w.")
    if not (values < np.inf).all():
        raise InputError(
            f"{name}.logpdf returned NaN or +inf. It must take any finite w, and return −inf"
            " where the density is zero."
        )
    return values
