"""Turning whatever a user passes to ``solve`` into checked arrays and options."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from itertools import pairwise
from typing import Any

import numpy as np

from pipeline.arrays import Array, check_size
from pipeline.errors import InputError, check_choice
from pipeline.fitting.groups import Groups
from pipeline.fitting.routes import is_operator, unformed
from pipeline.fitting.workshop import Options
from pipeline.inference.forms import FORMS, check_options
from pipeline.inference.problem import Stopping
from pipeline.matrices.matrix_free import Explicit, MatrixFree, UserOperator
from pipeline.priors.base import PriorLike
from pipeline.priors.traits import as_prior, in_field, is_complex
from pipeline.threads import blas_threads

_RANGE = 1e40  # beyond this, products of variances could overflow
# NumPy and SciPy each have a pool of BLAS threads. On small work the two only hinder each other.
_WORTH_THREADS = 2e10


def prepare(
    matrix: Any,
    y: Any,
    weights: Any,
    *,
    signal: PriorLike | None,
    noise: PriorLike | None,
    max_iter: int,
    tol: float,
    damping: float | None,
    form: str,
    precision: str = "double",
    groups: Any = None,
    callback: Callable[[Array], Any] | None = None,
) -> tuple[Any, Array, Array | None, Options]:
    """Return A, y, the weights and the options, all real or all complex. A may be ``MatrixFree``."""
    stop = Stopping(max_iter, tol)
    check_options(form, damping, (*FORMS, "matrix_free"))
    check_choice("precision", precision, ("double", "mixed"))
    named = {"signal": signal, "noise": noise}
    given = {name: as_prior(each, name) for name, each in named.items() if each is not None}
    if groups is not None and signal is not None:
        raise InputError("groups lets each group learn its prior, so leave signal out.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of x, not {callback!r}.")
    a, y, weights = as_system(matrix, y, weights, form)
    is_unformed = isinstance(a, MatrixFree)
    complex_data = (
        (a.is_complex if is_unformed else np.iscomplexobj(a))
        or np.iscomplexobj(y)
        or any(map(is_complex, given.values()))
    )
    priors = {name: in_field(prior, complex_data) for name, prior in given.items()}
    if complex_data:
        y = y.astype(complex, copy=False)
        if is_unformed:
            a.is_complex = True
        else:
            a = a.astype(complex, copy=False)
    options = Options(
        signal=priors.get("signal"),
        noise=priors.get("noise"),
        form=form,
        damping=damping,
        stop=stop,
        mixed=precision == "mixed" and stop.allows_mixed,
        groups=None if groups is None else Groups.of(groups, a.shape[1]),
        callback=callback,
    )
    return a, y, weights, options


def threads_for(matrix: Any) -> AbstractContextManager[None]:
    """Limit BLAS to one thread unless the matrix is large, or the user's own code."""
    is_large = isinstance(matrix, np.ndarray) and matrix.size * min(matrix.shape) >= _WORTH_THREADS
    return blas_threads(None if is_large or isinstance(matrix, UserOperator) else 1)


def as_array(name: str, given: Any, used: Array | None = None) -> Array:
    """Return a float or complex array that is finite in the used rows.

    It may be the caller's own: never write to it.
    """
    if hasattr(given, "toarray") and hasattr(given, "nnz"):
        check_size(name, given.shape)
        given = given.toarray()
    elif is_operator(given):
        check_size(name, given.shape)
        given = _form(given)
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries. Drop their rows, or fill them in.")
    array = _numbers(name, given)
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}.")
    real = array if array.dtype == float else np.abs(array)
    if used is not None and array.shape[:1] == used.shape:
        real = np.where(used, real.T, 0).T
    largest = max(real.max(), -real.min())
    if not np.isfinite(largest):
        place = ", ".join(map(str, np.argwhere(~np.isfinite(real))[0]))
        raise InputError(
            f"{name} holds NaN or infinity, first at [{place}]. Drop those rows, or fill them in."
        )
    _check_range(name, largest)
    return array


def _check_range(name: str, largest: float) -> None:
    if largest and not 1 / _RANGE < largest < _RANGE:
        raise InputError(
            f"The largest entry of {name} is {largest:.1e}. Rescale it to between 1e-40 and 1e40."
        )


def as_weights(given: Any) -> Array:
    """Return the weights of the rows."""
    weights = as_array("weights", given)
    if weights.ndim != 1 or np.iscomplexobj(weights) or weights.min() < 0:
        raise InputError("weights must be one real number, 0 or more, for each row of A.")
    if not weights.any():
        raise InputError("The weights are all zero, which drops every row. Make some positive.")
    return weights


def as_system(matrix: Any, y: Any, weights: Any, form: str) -> tuple[Any, Array, Array | None]:
    """Return A, y and the weights, checked against each other."""
    labelled = {"A": matrix, "y": y, "weights": weights}
    weights = None if weights is None else as_weights(weights)
    used = None if weights is None else weights > 0
    a: Any = unformed(matrix, form, used) or as_array("A", matrix, used)
    y = as_array("y", y, used)
    if len(a.shape) != 2:
        raise InputError(f"A must be a matrix, but its shape is {a.shape}.")
    m = a.shape[0]
    if y.ndim not in (1, 2) or len(y) != m:
        hint = "Give one entry of y for each row of A."
        if y.ndim == 2 and y.shape[1] == m:
            hint = "Right-hand sides are the columns of y: try y.T."
        elif y.ndim and len(y) == a.shape[1]:
            hint = "A looks transposed: try A.T."
        raise InputError(f"A has shape {a.shape} but y has shape {y.shape}. {hint}")
    if weights is not None and len(weights) != m:
        raise InputError(f"There are {len(weights)} weights, but A has {m} rows. Give one a row.")
    if form == "matrix_free" and not isinstance(a, MatrixFree):
        a = Explicit(a if used is None else np.where(used[:, None], a, 0), np.iscomplexobj(a))
    if isinstance(a, MatrixFree):
        seen = np.abs(a @ np.random.default_rng(0).standard_normal(a.shape[1]))
        rows = seen if used is None else seen[used]
        _check_range("A", rows.max())
    else:
        rows = a if used is None else a[used]
    if not (rows[0].any() or rows.any()):
        raise InputError("A is all zeros, so y says nothing about x.")
    indexes = {name: list(each.index) for name, each in labelled.items() if hasattr(each, "iloc")}
    for (first, order), (second, other) in pairwise(indexes.items()):
        if order != other and set(order) == set(other):
            raise InputError(
                f"{first} and {second} have the same pandas index in a different order."
                f" Use {second}.loc[{first}.index]."
            )
    return a, y, weights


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
