"""Turning whatever a user passes to ``solve`` into a checked A, y and ``Options``."""

import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pipeline.arrays import MAX_ENTRIES, Array, check_size
from pipeline.errors import InputError, check_choice
from pipeline.fitting.options import Groups, NoiseLike, Options
from pipeline.fitting.parts import in_parts, whole_x
from pipeline.fitting.sensed import with_sensor
from pipeline.inference.forms import FORMS, check_options, when_to_form
from pipeline.inference.problem import Stopping
from pipeline.matrices.band import as_banded_matrix, band_of
from pipeline.matrices.matrix_free import AdjointError, Explicit, MatrixFree, UserOperator
from pipeline.matrices.real_linear import Parts, as_real_linear
from pipeline.priors.base import PriorLike
from pipeline.priors.traits import as_prior, for_data, is_complex
from pipeline.sensors.base import Sensor, as_sensor

_RANGE = 1e40  # beyond this, and below its inverse, products of variances could overflow
_NOT_FINITE = "{} holds NaN or infinity, first at {}. Drop those rows, or fill them in."


def validate(
    matrix: Any,
    y: Any,
    weights: ArrayLike | None,
    *,
    intercept: bool,
    signal: PriorLike | None,
    noise: NoiseLike | None,
    max_iter: int,
    tol: float,
    damping: float | None,
    form: str,
    precision: str = "double",
    groups: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    sensor: Sensor | None = None,
) -> tuple[Array | MatrixFree, Array, Options]:
    """Return A, y and the options, all real or all complex. Bad input raises ``InputError``."""
    stop, sensor = Stopping(max_iter, tol), as_sensor(sensor)
    check_options(form, damping, (*FORMS, "matrix_free"))
    check_choice("precision", precision, ("double", "mixed"))
    if (is_bursty := isinstance(noise, str)) and noise != "bursty":
        raise InputError(
            f'noise is not a prior: {noise!r}. Give one from pipeline.priors, or "bursty" to learn'
            " one with memory, or leave it out."
        )
    named = {"signal": signal, "noise": None if is_bursty else noise}
    given = {name: as_prior(each, name) for name, each in named.items() if each is not None}
    if groups is not None and signal is not None:
        raise InputError("groups lets each group learn its prior, so leave signal out.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of x, not {callback!r}.")
    if not isinstance(intercept, bool | np.bool_):
        raise InputError(f"intercept must be True or False, not {intercept!r}.")
    labelled = {"A": matrix, "y": y, "weights": weights}
    weights = None if weights is None else _as_weights(weights)
    y = _as_array("y", y, None if weights is None else weights > 0)
    parts = Parts()
    if _is_operator(matrix) and len(matrix.shape) == 2 and (real := as_real_linear(matrix)):
        _check_shapes(tuple(matrix.shape), y, weights)
        matrix, parts = real, real.parts
    if parts != Parts():
        y, weights, given = in_parts(parts, y, weights, given, intercept, is_bursty)
    used = None if weights is None else weights > 0
    a = _as_matrix_free(matrix, form, used, intercept) or _as_array("A", matrix, used)
    _check_shapes(a.shape, y, weights)
    if form == "matrix_free" and isinstance(a, np.ndarray):
        a = Explicit.of_array(a, weights)
    _check_not_zero(a, used)
    _check_row_order(labelled)

    complex_data = a.is_complex if isinstance(a, MatrixFree) else np.iscomplexobj(a)
    complex_data |= np.iscomplexobj(y) or any(map(is_complex, given.values()))
    priors = {name: for_data(prior, complex_data) for name, prior in given.items()}
    if isinstance(a, MatrixFree):
        a.is_complex = complex_data
    elif complex_data:
        a = a.astype(complex, copy=False)
    options = Options(
        stop=stop,
        weights=weights,
        intercept=bool(intercept),
        signal=priors.get("signal"),
        noise=priors.get("noise"),
        is_bursty=is_bursty,
        form=form,
        damping=damping,
        mixed=precision == "mixed" and stop.allows_mixed,
        groups=None if groups is None else _as_groups(groups, a.shape[1] // parts.x, parts.x),
        callback=callback and (lambda x: callback(whole_x(x, parts))),
        parts=parts,
    )
    if sensor is not None:
        options = with_sensor(options, sensor, y, complex_data)
    return a, y.astype(complex, copy=False) if complex_data else y, options


def _is_operator(matrix: Any) -> bool:
    """Say whether this is a linear operator, such as SciPy's or PyLops'."""
    return hasattr(matrix, "matvec") and hasattr(matrix, "shape") and not sparse.issparse(matrix)


def _as_matrix_free(a: Any, form: str, used: Array | None, intercept: bool) -> MatrixFree | None:
    """Return a sparse matrix or an operator, checked, or None if A is to be a dense array."""
    if not (sparse.issparse(a) or _is_operator(a)) or len(a.shape) != 2:
        return None
    when = when_to_form(a.shape, sparse.issparse(a), form)
    can_form = int(a.shape[0]) * int(a.shape[1]) <= MAX_ENTRIES and form != "matrix_free"
    # An intercept's column of ones would spoil a band.
    if when == "always" or (when == "unless banded" and intercept and can_form):
        return None
    found = _as_sparse(a, used) if sparse.issparse(a) else _as_operator(a, can_form)
    if when == "unless banded" and not (isinstance(found, Explicit) and band_of(found.matrix)):
        return None
    return found


def _as_operator(operator: Any, can_form: bool) -> MatrixFree | None:
    """Return an operator, as a sparse matrix if it is banded, or None if it has no good adjoint."""
    found = UserOperator(operator)
    try:
        found.check_adjoint()
    except AdjointError as error:
        if not can_form:
            raise
        message = f"{error} For now A is formed from matvec alone, which is slow."
        warnings.warn(message, stacklevel=5)
        return None
    banded = as_banded_matrix(found)
    return found if banded is None else Explicit(banded, found.is_complex)


def _as_sparse(matrix: sparse.sparray, used: Array | None) -> Explicit:
    """Return a CSR matrix that is finite in the used rows. It may share the user's arrays."""
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"A holds {matrix.dtype} values, not numbers.")
    own = sparse.csr_array(matrix, dtype=complex if matrix.dtype.kind == "c" else float)
    own.check_format(full_check=True)  # bad indices would read out of bounds
    if not own.has_canonical_format:
        own = own.copy()
        own.sum_duplicates()
    if (bad := np.flatnonzero(~np.isfinite(own.data))).size:
        places = np.column_stack([np.searchsorted(own.indptr, bad, "right") - 1, own.indices[bad]])
        if used is not None and len(used) == own.shape[0]:
            places = places[used[places[:, 0]]]
        if len(places):
            raise InputError(_NOT_FINITE.format("A", places[0].tolist()))
        own = own.copy()
        own.data[bad] = 0
    return Explicit(own, np.iscomplexobj(own))


def _as_array(name: str, given: Any, used: Array | None = None) -> Array:
    """Return a float or complex array that is finite in the used rows. It may be the user's own."""
    if hasattr(given, "toarray") and hasattr(given, "nnz"):
        check_size(name, given.shape)
        given = given.toarray()
    elif _is_operator(given):
        check_size(name, given.shape)
        n, kind = given.shape[1], np.result_type(getattr(given, "dtype", None) or float, float)
        units = (np.eye(1, n, j, kind)[0] for j in range(n))
        given = np.array([np.ravel(given.matvec(unit)).copy() for unit in units]).T
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries. Drop their rows, or fill them in.")
    array = _as_numbers(name, given)
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}.")
    real = array if array.dtype == float else np.abs(array)
    if used is not None and array.shape[:1] == used.shape:
        real = np.where(used, real.T, 0).T
    largest = max(real.max(), -real.min())
    if not np.isfinite(largest):
        raise InputError(_NOT_FINITE.format(name, np.argwhere(~np.isfinite(real))[0].tolist()))
    _check_range(name, largest)
    return array


def as_finite_array(name: str, given: Any, remedy: str) -> Array:
    """Return an array of finite doubles, of any shape. ``remedy`` says what to do about NaN."""
    array = _as_numbers(
        name, np.ma.filled(given * 1.0, np.nan) if np.ma.is_masked(given) else given
    )
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}.")
    parts = np.ascontiguousarray(array).view(float)
    largest = max(parts.max(), -parts.min())
    if not np.isfinite(largest):
        first = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name} holds NaN or infinity, first at {first}. {remedy}")
    _check_range(name, largest)
    return array


def _as_numbers(name: str, given: Any) -> Array:
    """Return an array of doubles, real or complex, from any array of numbers."""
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


def _as_weights(given: ArrayLike) -> Array:
    """Return the weights of the rows."""
    weights = _as_array("weights", given)
    if weights.ndim != 1 or np.iscomplexobj(weights) or weights.min() < 0:
        raise InputError("weights must be one real number, 0 or more, for each row of A.")
    if not weights.any():
        raise InputError("The weights are all zero, which drops every row. Make some positive.")
    return weights


def _as_groups(given: ArrayLike, n: int, parts: int) -> Groups:
    """Return the groups that the user's labels define. The parts of an entry share its group."""
    labels = np.ravel(given)
    is_whole = labels.dtype.kind == "f" and np.isfinite(labels).all() and (labels % 1 == 0).all()
    if len(labels) != n or not (is_whole or labels.dtype.kind in "biu"):
        raise InputError(
            f"groups must hold one integer for each of the {n} columns of A, not"
            f" {len(labels)} values of type {labels.dtype}."
        )
    distinct, numbers = np.unique(labels.astype(int), return_inverse=True)
    return Groups(distinct.tolist(), numbers.repeat(parts))


def _check_range(name: str, largest: float) -> None:
    """Refuse data so large or so small that the solver could overflow."""
    if largest and not 1 / _RANGE < largest < _RANGE:
        raise InputError(
            f"The largest entry of {name} is {largest:.1e}. Rescale it to between 1e-40 and 1e40."
        )


def _check_shapes(shape: tuple[int, ...], y: Array, weights: Array | None) -> None:
    """Refuse a y or weights that do not fit an A of this shape."""
    if len(shape) != 2:
        raise InputError(f"A must be a matrix, but its shape is {shape}.")
    m, n = shape
    if y.ndim not in (1, 2) or len(y) != m:
        hint = "Give one entry of y for each row of A."
        if y.ndim == 2 and y.shape[1] == m:
            hint = "Right-hand sides are the columns of y: try y.T."
        elif y.ndim and len(y) == n:
            hint = "A looks transposed: try A.T."
        raise InputError(f"A has shape {shape} but y has shape {y.shape}. {hint}")
    if weights is not None and len(weights) != m:
        raise InputError(f"There are {len(weights)} weights, but A has {m} rows. Give one a row.")


def _check_not_zero(a: Array | MatrixFree, used: Array | None) -> None:
    """Refuse an A that is zero in all used rows. A random product shows a matrix-free one."""
    rows = a if isinstance(a, np.ndarray) else a @ np.random.default_rng(0).normal(size=a.shape[1])
    rows = rows if used is None else rows[used]
    if isinstance(a, MatrixFree):
        _check_range("A", np.abs(rows).max())
    if not (rows[0].any() or rows.any()):
        raise InputError("A is all zeros, so y says nothing about x.")


def _check_row_order(labelled: dict[str, Any]) -> None:
    """Refuse pandas objects whose rows have the same labels in different orders."""
    indexes = {name: list(each.index) for name, each in labelled.items() if hasattr(each, "iloc")}
    for (first, order), (second, other) in pairwise(indexes.items()):
        if order != other and set(order) == set(other):
            raise InputError(
                f"{first} and {second} have the same pandas index in a different order."
                f" Use {second}.loc[{first}.index]."
            )
