"""Operators that are linear only over the reals, such as an FFT of real samples.

Such an operator has no complex matrix. It has a real one, which acts on the real and imaginary
parts of x as entries of their own, and gives those of A x as rows of their own.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2, standard_normal

_ROUNDING = 1e-8  # a difference with this share of the power is rounding, even in single precision


class Parts(NamedTuple):
    """How many real numbers stand for each entry of y and of x: 2 if it is split, and else 1."""

    y: int = 1
    x: int = 1


def split(values: Array, parts: int) -> Array:
    """Return the real parts of the rows or, for two parts, each followed by its imaginary part."""
    return np.stack([values.real, values.imag][:parts], 1).reshape(-1, *values.shape[1:])


def join(values: Array, parts: int) -> Array:
    """Undo ``split``."""
    return values[::2] + 1j * values[1::2] if parts == 2 else values


def has_imaginary_part(values: Array) -> bool:
    """Say whether the imaginary parts are more than rounding error."""
    return bool((values.imag**2).sum() > _ROUNDING * abs2(values).sum())


class RealLinearOperator:
    """The real operator on the parts of x and y, with the interface of SciPy's operators."""

    dtype = np.dtype(float)

    def __init__(self, operator: Any, parts: Parts, kind: np.dtype) -> None:
        """``kind`` is the type that the operator takes for an x that is real."""
        self._operator, self.parts, self._kind = operator, parts, kind
        self.shape = int(operator.shape[0]) * parts.y, int(operator.shape[1]) * parts.x

    def matvec(self, x: Array) -> Array:
        """Return the parts of A x."""
        whole = join(x.astype(self._kind), self.parts.x)
        return split(np.ravel(self._operator.matvec(whole)), self.parts.y)

    def rmatvec(self, u: Array) -> Array:
        """Return the parts of the adjoint's product, for the inner product Re⟨u, A x⟩."""
        return split(np.ravel(self._operator.rmatvec(join(u, self.parts.y))), self.parts.x)


def as_real_linear(operator: Any) -> RealLinearOperator | None:
    """Return an operator's real form, or None if it is a real or complex matrix and needs none.

    It needs one if A (i x) is not i A x, or if its adjoint is always real while A x is complex.
    An operator that gives no sign of complex numbers is never called with them.
    """
    rng, (m, n) = np.random.default_rng(0), operator.shape
    x, is_declared = rng.standard_normal(n), np.dtype(getattr(operator, "dtype", None)).kind == "c"
    for probe in (x + 0j, x) if is_declared else (x,):
        if (image := _product(operator, "matvec", probe, m)) is not None:
            break
    else:
        return None  # the checks of any operator will name its fault
    back = _product(operator, "rmatvec", standard_normal(rng, m, np.iscomplexobj(image)), n)
    if not (is_declared or np.iscomplexobj(image) or (back is not None and np.iscomplexobj(back))):
        return None
    turned = _product(operator, "matvec", 1j * x, m)
    turned = 0 * image if turned is None else turned
    is_y_complex = has_imaginary_part(np.append(image, turned))
    if abs2(turned - 1j * image).sum() <= _ROUNDING * abs2(image).sum():
        is_x_real = back is not None and has_imaginary_part(image) and not has_imaginary_part(back)
        return RealLinearOperator(operator, Parts(2, 1), probe.dtype) if is_x_real else None
    is_x_complex = abs2(turned).sum() > _ROUNDING * abs2(image).sum()
    return RealLinearOperator(operator, Parts(1 + is_y_complex, 1 + int(is_x_complex)), probe.dtype)


def _product(operator: Any, name: str, vector: Array, size: int) -> Array | None:
    """Return a product, or None if the operator lacks it, refuses the vector or answers badly."""
    try:
        with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
            result = np.array(getattr(operator, name)(vector.copy())).ravel()
    except Exception:  # a product that is really needed raises again when it is used
        return None
    return result if len(result) == size and np.isfinite(result).all() else None
