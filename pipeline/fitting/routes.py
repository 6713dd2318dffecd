"""Whether a user's A is formed and factorised, or only multiplied with vectors."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from pipeline.arrays import MAX_ENTRIES, Array
from pipeline.errors import InputError
from pipeline.matrices.band import as_banded_matrix, band_of
from pipeline.matrices.matrix_free import AdjointError, Explicit, MatrixFree, UserOperator

_CHEAP, _CHEAP_IF_BANDED = 3 * 10**9, 2 * 10**8  # multiplications in a factorisation


def is_operator(matrix: Any) -> bool:
    return hasattr(matrix, "matvec") and hasattr(matrix, "shape") and not sparse.issparse(matrix)


def unformed(matrix: Any, form: str, used: Array | None) -> MatrixFree | None:
    """Return a sparse matrix or an operator, checked, unless it is better formed.

    ``used`` marks the rows that count.
    """
    if not (sparse.issparse(matrix) or is_operator(matrix)) or len(matrix.shape) != 2:
        return None
    entries = math.prod(map(int, matrix.shape))
    may_form = entries <= MAX_ENTRIES and form != "matrix_free"
    cost = entries * min(matrix.shape) if may_form else math.inf
    if not entries or form == "scalar" or cost <= _CHEAP_IF_BANDED:
        return None
    if cost <= _CHEAP and not sparse.issparse(matrix):
        return None
    found = _checked(matrix, used) if sparse.issparse(matrix) else _operator(matrix, may_form)
    needs_band = form == "entrywise" or cost <= _CHEAP
    if needs_band and not (isinstance(found, Explicit) and band_of(found.matrix)):
        return None
    return found


def _operator(operator: Any, may_form: bool) -> MatrixFree | None:
    found = UserOperator(operator)
    try:
        found.check_adjoint()
    except AdjointError as error:
        if not may_form:
            raise
        warnings.warn(
            f"{error} For now A is formed from matvec alone, which is slow.", stacklevel=5
        )
        return None
    banded = as_banded_matrix(found)
    return found if banded is None else Explicit(banded, found.is_complex)


def _checked(matrix: Any, used: Array | None) -> Explicit:
    """The user's arrays are shared where they can be, and never written to."""
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"A holds {matrix.dtype} values, not numbers.")
    own = sparse.csr_array(matrix, dtype=complex if matrix.dtype.kind == "c" else float)
    own.check_format(full_check=True)  # bad indices would read out of bounds
    if not own.has_canonical_format:
        own = own.copy()
        own.sum_duplicates()
    if (bad := np.flatnonzero(~np.isfinite(own.data))).size:
        rows = np.searchsorted(own.indptr, bad, "right") - 1
        counts = (
            np.ones(len(bad), bool) if used is None or len(used) != own.shape[0] else used[rows]
        )
        if counts.any():
            raise InputError(
                f"A holds NaN or infinity, first at [{rows[counts][0]},"
                f" {own.indices[bad[counts][0]]}]. Drop those rows, or fill them in."
            )
        own = own.copy()
        own.data[bad] = 0
    return Explicit(own, np.iscomplexobj(own))
