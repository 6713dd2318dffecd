"""Values that hold one single-precision number for each of ``WIDTH`` problems, for compiled code.

Such a value lives in vector registers, and arithmetic on it reads like arithmetic on one number.
It is real, complex, or the mask that a comparison gives. A plain number stands for the same in
every lane. No operation but ``any_lane`` looks across lanes, and none is reordered or approximated,
so a lane's result depends on neither its place nor its neighbours.

Each operation is one or a few LLVM instructions, so nothing relies on the loop vectoriser.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import (
    NativeValue,
    lower_builtin,
    models,
    register_model,
    typeof_impl,
    unbox,
)

WIDTH = 16
"""The problems side by side: one AVX-512 register, or two of AVX2, whose latencies then overlap."""

Lanes: TypeAlias = Any
"""A real value, a complex value or a mask. It exists only within compiled code."""

_FLOATS, _WORDS, _BITS = (
    ir.VectorType(each, WIDTH) for each in (ir.FloatType(), ir.IntType(32), ir.IntType(1))
)
_INDEX = ir.IntType(64)
_BYTES = 4 * WIDTH
_FRACTION_BITS, _EXPONENT_BIAS = 23, 127  # of IEEE 754 single precision


class _LanesType(types.Type):
    """Numba's type for a value: "real", "complex" or "mask"."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        super().__init__(f"{kind}_lanes")


_REAL, _COMPLEX, _MASK = map(_LanesType, ("real", "complex", "mask"))
_LAYOUTS = {_REAL: _FLOATS, _COMPLEX: ir.LiteralStructType([_FLOATS, _FLOATS]), _MASK: _BITS}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _LAYOUTS[kind])


# Defining operations. A value is handled as its parts: one vector, or two if it is complex.

_Parts: TypeAlias = list[Any]


def _split(context: Any, builder: Any, kind: Any, value: Any) -> _Parts:
    """Return the vectors of a value. A plain number is copied to every lane."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, k) for k in range(2)]
    if isinstance(kind, _LanesType):
        return [value]
    if isinstance(kind, types.Complex):
        pair = (builder.extract_value(value, k) for k in range(2))
        return [_split(context, builder, kind.underlying_float, each)[0] for each in pair]
    is_mask = isinstance(kind, types.Boolean)
    value = value if is_mask else context.cast(builder, value, kind, types.float32)
    blank = ir.Constant(_BITS if is_mask else _FLOATS, None)
    first = builder.insert_element(blank, value, _INDEX(0))
    return [builder.shuffle_vector(first, blank, ir.Constant(_WORDS, None))]


def _join(builder: Any, parts: _Parts) -> Any:
    """Return the value that has these vectors."""
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _register(key: Any, result: Callable[..., Any], lower: Any, *patterns: tuple[Any, ...]) -> None:
    """Tell Numba of a function: ``result`` gives its type or None, and ``lower`` its code."""

    def generic(_: Any, args: Any, keywords: Any) -> Any:
        kind = result(*args)
        return None if kind is None else kind(*map(types.unliteral, args))

    template = type("Template", (AbstractTemplate,), {"key": key, "generic": generic})
    infer_global(key, types.Function(template))
    for pattern in patterns:
        lower_builtin(key, *pattern)(lower)


def _define(keys: list[Any], count: int, result: Any, emit: Callable[..., _Parts]) -> None:
    """Define operators or functions of ``count`` values, of which some may be plain numbers.

    ``emit`` takes the builder and each value's parts. With no ``result``, that is real or complex.
    """

    def result_type(*args: Any) -> Any:
        is_known = all(isinstance(a, _LanesType | types.Number | types.Boolean) for a in args)
        if len(args) != count or not is_known or not any(isinstance(a, _LanesType) for a in args):
            return None
        is_complex = any(a == _COMPLEX or isinstance(a, types.Complex) for a in args)
        return result or (_COMPLEX if is_complex else _REAL)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = map(partial(_split, context, builder), signature.args, args)
        return _join(builder, emit(builder, *parts))

    # One pattern for each place at which the first value with lanes can stand.
    patterns = [
        (*[plain] * k, _LanesType, *[types.Any] * (count - 1 - k))
        for k in range(count)
        for plain in ([types.Number, types.Boolean] if k else [None])
    ]
    for key in keys:
        _register(key, result_type, lower, *patterns)


def _operation(emit: Callable[..., _Parts], result: Any = None) -> Callable[[Any], Any]:
    """Return a decorator that gives this code to a function that has only a docstring."""

    def decorate(function: Any) -> Any:
        _define([function], function.__code__.co_argcount, result, emit)
        return function

    return decorate


def _call(name: str, builder: Any, *vectors: Any) -> Any:
    """Call one of LLVM's own functions of vectors."""
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, vectors)


def _by_parts(apply: Callable[[Any, Any], Any], a: _Parts, b: _Parts) -> _Parts:
    """Apply a function to the real parts and, if either value has one, to the imaginary parts."""
    zero = ir.Constant(_FLOATS, None)
    return list(map(apply, [*a, zero], [*b, zero][: max(len(a), len(b))]))


def _multiply(builder: Any, a: _Parts, b: _Parts, c: _Parts | None = None) -> _Parts:
    """Return a b, or a b + c, with fused multiply-adds."""
    sums = dict(enumerate(c or []))
    for j, left in enumerate(a):
        for k, right in enumerate(b):
            factor, part = builder.fneg(left) if j and k else left, (j + k) % 2
            if part in sums:
                sums[part] = _call("fmuladd", builder, factor, right, sums[part])
            else:
                sums[part] = builder.fmul(factor, right)
    return list(sums.values())


def _divide(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    """Return a / b for a real b."""
    [divisor] = b
    return [builder.fdiv(part, divisor) for part in a]


def _compare(symbol: str, builder: Any, a: _Parts, b: _Parts) -> _Parts:
    """Return the mask of a comparison, which is false where either side is NaN."""
    return [builder.fcmp_ordered(symbol, *a, *b)]


def _choose(symbol: str, builder: Any, a: _Parts, b: _Parts) -> _Parts:
    """Return a where the comparison holds, and else b."""
    return [builder.select(*_compare(symbol, builder, a, b), *a, *b)]


def _abs2(builder: Any, a: _Parts) -> _Parts:
    square = _multiply(builder, a[:1], a[:1])
    return _multiply(builder, a[1:], a[1:], square)


def _any_lane(builder: Any, mask: _Parts) -> _Parts:
    word = ir.IntType(WIDTH)
    return [builder.icmp_unsigned("!=", builder.bitcast(*mask, word), word(0))]


def _power_of_two(builder: Any, exponent: _Parts) -> _Parts:
    biased = builder.add(builder.fptosi(*exponent, _WORDS), _WORDS(_EXPONENT_BIAS))
    return [builder.bitcast(builder.shl(biased, _WORDS(_FRACTION_BITS)), _FLOATS)]


def _binary_exponent(builder: Any, a: _Parts) -> _Parts:
    biased = builder.lshr(builder.bitcast(*a, _WORDS), _WORDS(_FRACTION_BITS))
    return [builder.sitofp(builder.sub(biased, _WORDS(_EXPONENT_BIAS)), _FLOATS)]


_define([operator.add, operator.iadd], 2, None, lambda code, a, b: _by_parts(code.fadd, a, b))
_define([operator.sub, operator.isub], 2, None, lambda code, a, b: _by_parts(code.fsub, a, b))
_define([operator.mul, operator.imul], 2, None, _multiply)
_define([operator.truediv], 2, None, _divide)
_define([operator.neg], 1, None, lambda code, a: list(map(code.fneg, a)))
_define([operator.and_, operator.iand], 2, _MASK, lambda code, a, b: [code.and_(*a, *b)])
_define([operator.or_, operator.ior], 2, _MASK, lambda code, a, b: [code.or_(*a, *b)])
_define([operator.invert], 1, _MASK, lambda code, a: [code.not_(*a)])
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define([getattr(operator, _name)], 2, _MASK, partial(_compare, _symbol))


@_operation(_multiply)
def multiply_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """Return a b + c, with no rounding of the product where the processor can do that."""


@_operation(lambda code, mask, a, b: _by_parts(partial(code.select, *mask), a, b))
def where(mask: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Return a in the lanes of the mask, and b in the others."""


@_operation(partial(_choose, ">"))
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Return the larger of two real values, or b if either is NaN."""


@_operation(partial(_choose, "<"))
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller of two real values, or b if either is NaN."""


@_operation(_any_lane, types.boolean)
def any_lane(mask: Lanes) -> Any:
    """Say whether a mask holds in any lane. Use it only to skip work that would change nothing."""


@_operation(lambda code, a: [_call("sqrt", code, *a)])
def sqrt(a: Lanes) -> Lanes:
    """Return the square root of a real value."""


@_operation(_abs2, _REAL)
def abs2(a: Lanes) -> Lanes:
    """Return |a|²."""


@_operation(lambda code, a: [a[0], *map(code.fneg, a[1:])])
def conj(a: Lanes) -> Lanes:
    """Return the complex conjugate."""


@_operation(lambda _, a: a[:1], _REAL)
def real(a: Lanes) -> Lanes:
    """Return the real part."""


@_operation(lambda _, a: a[1:] or [ir.Constant(_FLOATS, None)], _REAL)
def imag(a: Lanes) -> Lanes:
    """Return the imaginary part."""


@_operation(lambda _, like, a, b: [*a, *b][: len(like)])
def from_parts(like: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Return a + ib if ``like`` is complex, and else a."""


@_operation(lambda _, like, a: _by_parts(lambda _, part: part, like, a))
def full_like(like: Lanes, number: Any) -> Lanes:
    """Return a number in every lane. It is complex if either argument is."""


@_operation(_power_of_two)
def power_of_two(exponent: Lanes) -> Lanes:
    """Return 2 to the power of a whole number from −126 to 127."""


@_operation(_binary_exponent)
def binary_exponent(a: Lanes) -> Lanes:
    """Return the floor of log₂ a, for a positive and normal a."""


# Arrays of values.


class LaneArray:
    """An array of real or complex values with up to two axes, made outside compiled code.

    Within it, ``array[i, j]`` is a value, and ``array[i, j, lane]`` the number of one lane, in
    double precision. With no axes, the value is ``array[()]``. Indices are not checked.
    """

    def __init__(self, *shape: int, is_complex: bool = False) -> None:
        size = math.prod(shape) * (1 + is_complex) * WIDTH
        self._memory = np.zeros(size + WIDTH, np.float32)
        self.address = -(-self._memory.ctypes.data // _BYTES) * _BYTES  # aligned to a whole value
        self.row_length = shape[-1] if shape else 1
        self.numba_type = _ARRAY_TYPES[is_complex, len(shape)]

    def __getitem__(self, index: Any) -> Lanes:
        raise TypeError("A LaneArray is read only within compiled code.")

    def __setitem__(self, index: Any, value: Lanes) -> None:
        raise TypeError("A LaneArray is written only within compiled code.")


class _ArrayType(types.Type):
    """Numba's type for a ``LaneArray``."""

    def __init__(self, is_complex: bool, axes: int) -> None:
        self.value, self.axes = _COMPLEX if is_complex else _REAL, axes
        self.number = types.complex128 if is_complex else types.float64
        super().__init__(f"{self.value}_{axes}d")


_ARRAY_TYPES = {(kind, axes): _ArrayType(kind, axes) for kind in (False, True) for axes in range(3)}
typeof_impl.register(LaneArray)(lambda array, _: array.numba_type)


@register_model(_ArrayType)
class _ArrayModel(models.StructModel):
    def __init__(self, manager: Any, kind: _ArrayType) -> None:
        members = [("address", types.CPointer(types.float32)), ("row_length", types.int64)]
        super().__init__(manager, kind, members)


@unbox(_ArrayType)
def _unbox_array(kind: _ArrayType, array: Any, caller: Any) -> Any:
    """Read a ``LaneArray``'s address and row length. Its caller keeps it alive."""
    numbers = []
    for name in ("address", "row_length"):
        attribute = caller.pyapi.object_getattr_string(array, name)
        numbers.append(caller.pyapi.long_as_longlong(attribute))
        caller.pyapi.decref(attribute)
    native = cgutils.create_struct_proxy(kind)(caller.context, caller.builder)
    native.address = caller.builder.inttoptr(numbers[0], ir.FloatType().as_pointer())
    native.row_length = numbers[1]
    return NativeValue(native._getvalue())


def _item_type(array: Any, index: Any) -> Any:
    """Return the type of what an index picks from an array, or None if it is no such pair."""
    if not isinstance(array, _ArrayType):
        return None
    count = len(index) if isinstance(index, types.BaseTuple) else 1
    return {array.axes: array.value, array.axes + 1: array.number}.get(count)


def _pointers(context: Any, builder: Any, signature: Any, args: Any) -> tuple[_Parts, bool]:
    """Return the pointers to the parts of an array's item, and whether it is a single lane's."""
    (kind, index_kind), index = signature.args[:2], args[1]
    pairs = [(index, index_kind)]
    if isinstance(index_kind, types.Tuple | types.UniTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True))
    indices = [context.cast(builder, *pair, types.int64) for pair in pairs]
    array = cgutils.create_struct_proxy(kind)(context, builder, args[0])
    place, parts = _INDEX(0), 1 + (kind.value == _COMPLEX)
    for each in indices[: kind.axes]:
        place = builder.add(builder.mul(place, array.row_length), each)
    first = builder.mul(place, _INDEX(parts * WIDTH))
    starts = [builder.add(first, _INDEX(k * WIDTH)) for k in range(parts)]
    if len(indices) > kind.axes:
        return [builder.gep(array.address, [builder.add(s, indices[-1])]) for s in starts], True
    pointers = (builder.gep(array.address, [start]) for start in starts)
    return [builder.bitcast(each, _FLOATS.as_pointer()) for each in pointers], False


def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointers, is_lane = _pointers(context, builder, signature, args)
    parts = [builder.load(each) for each in pointers]
    return _join(builder, [builder.fpext(p, ir.DoubleType()) for p in parts] if is_lane else parts)


def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointers, is_lane = _pointers(context, builder, signature, args)
    parts = _split(context, builder, signature.args[2], args[2])
    if len(parts) > len(pointers):
        raise TypeError("A complex value does not fit into a real LaneArray.")
    for pointer, part in zip(pointers, [*parts, ir.Constant(_FLOATS, None)], strict=False):
        builder.store(builder.extract_element(part, _INDEX(0)) if is_lane else part, pointer)
    return context.get_dummy_value()


_register(operator.getitem, _item_type, _get_item, (_ArrayType, types.Any))
_register(
    operator.setitem,
    lambda array, index, _: _item_type(array, index) and types.none,
    _set_item,
    (_ArrayType, types.Any, types.Any),
)
