"""Turning whatever a user passes as A and y into checked double-precision arrays."""

from typing import Any

import numpy as np

from pipeline.arrays import Array, check_size
from pipeline.errors import InputError

_RANGE = 1e40  # beyond this, products of variances could overflow


def as_array(name: str, given: Any) -> Array:
    """Return a finite float or complex array. It may be the caller's own: never write to it."""
    if hasattr(given, "toarray") and hasattr(given, "nnz"):
        check_size(name, given.shape)
        given = given.toarray()
    elif hasattr(given, "matvec") and hasattr(given, "shape"):
        check_size(name, given.shape)
        given = _form(given)
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries. Drop their rows, or fill them in.")
    array = _numbers(name, given)
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}.")
    real = array if array.dtype == float else np.abs(array)
    largest = max(real.max(), -real.min())
    if not np.isfinite(largest):
        place = ", ".join(map(str, np.argwhere(~np.isfinite(array))[0]))
        raise InputError(
            f"{name} holds NaN or infinity, first at [{place}]. Drop those rows, or fill them in."
        )
    if largest and not 1 / _RANGE < largest < _RANGE:
        raise InputError(
            f"The largest entry of {name} is {largest:.1e}. Rescale it to between 1e-40 and 1e40."
        )
    return array


def as_system(matrix: Any, y: Any) -> tuple[Array, Array]:
    """Return A and y, checked against each other."""
    labels = [getattr(each, "index", None) for each in (matrix, y)]
    a, y = as_array("A", matrix), as_array("y", y)
    if a.ndim != 2:
        raise InputError(f"A must be a matrix, but its shape is {a.shape}.")
    if y.ndim not in (1, 2) or len(y) != len(a):
        hint = "Give one entry of y for each row of A."
        if y.ndim == 2 and y.shape[1] == len(a):
            hint = "Right-hand sides are the columns of y: try y.T."
        elif y.ndim and len(y) == a.shape[1]:
            hint = "A looks transposed: try A.T."
        raise InputError(f"A has shape {a.shape} but y has shape {y.shape}. {hint}")
    if not (a[0].any() or a.any()):
        raise InputError("A is all zeros, so y says nothing about x.")
    first, second = (list(each) if hasattr(each, "equals") else [] for each in labels)  # type: ignore[arg-type]
    if first != second and set(first) == set(second):
        raise InputError(
            "A and y have the same pandas index in a different order. Use y.loc[A.index]."
        )
    return a, y


def _numbers(name: str, given: Any) -> Array:
    try:
        array = np.asarray(given)
        if array.dtype == object:
            array = np.array(array.tolist())
        if array.dtype == object:  # Decimal, Fraction or a missing value
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a rectangular array of numbers with no missing values ({error})."
        ) from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds {array.dtype} values, not numbers. Drop text and dates.")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _form(operator: Any) -> Array:
    """Apply a SciPy or PyLops operator to each unit vector."""
    n = operator.shape[1]
    kind = np.result_type(getattr(operator, "dtype", None) or float, float)
    return np.array(
        [np.ravel(operator.matvec(np.eye(1, n, j, kind)[0])).copy() for j in range(n)]
    ).T
