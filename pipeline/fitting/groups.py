"""Groups of the entries of x, each with a prior of its own."""

from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.inference.grouping import InitialGroups
from pipeline.inference.initial import InitialMixture


class Groups(NamedTuple):
    labels: list[int]
    numbers: Array
    """Each entry's place in ``labels``."""

    @classmethod
    def of(cls, given: Any, n: int) -> "Groups":
        """Check a user's labels."""
        labels = np.ravel(given)
        is_whole = labels.dtype.kind in "biu" or (
            labels.dtype.kind == "f" and np.isfinite(labels).all() and (labels % 1 == 0).all()
        )
        if len(labels) != n or not is_whole:
            raise InputError(
                f"groups must hold one integer for each of the {n} columns of A, not"
                f" {len(labels)} values of type {labels.dtype}."
            )
        distinct, numbers = np.unique(labels.astype(int), return_inverse=True)
        return cls(distinct.tolist(), numbers)


def guess_for_groups(
    common: InitialMixture, numbers: Array, powers: Array, free: int | None, free_var: float
) -> InitialGroups:
    """Start each group from one guess, with a widest slab that reaches its largest power.

    The intercept gets a last group of its own, which stays one wide Gaussian.
    """
    numbers = np.append(numbers, np.zeros(len(powers) - len(numbers), int))
    count = numbers.max() + 1
    if free is not None:
        numbers[free] = count
    weights, variances = (
        np.tile(each[:, None], numbers.max() + 1) for each in (common.weights, common.variances)
    )
    np.maximum.at(variances[-1], numbers, powers)
    variances[:, count:] = free_var
    return InitialGroups(weights, variances, numbers, None if free is None else count)
