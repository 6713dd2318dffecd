"""Switching the processor's handling of subnormal numbers, from compiled code."""

import platform
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_FLUSH_TO_ZERO = 0x8040  # the bits of x86's MXCSR register that flush results and inputs
_intrinsic: Any = intrinsic  # callers do not pass the first argument


@_intrinsic
def flush_subnormals(typing_context: Any) -> Any:
    """Make this thread treat subnormal numbers as 0, and return a mode for ``restore_mode``.

    Many x86 processors take a hundred times as long over them. Elsewhere this does nothing.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mode = _access_mode(builder, "stmxcsr", ir.IntType(32)(0))
        _access_mode(builder, "ldmxcsr", builder.or_(mode, mode.type(_FLUSH_TO_ZERO)))
        return mode

    return numba.uint32(), lower


@_intrinsic
def restore_mode(typing_context: Any, mode: Any) -> Any:
    """Undo ``flush_subnormals``."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _access_mode(builder, "ldmxcsr", args[0])

    return numba.uint32(numba.uint32), lower


def _access_mode(builder: Any, instruction: str, value: Any) -> Any:
    """Emit an instruction that reads or sets MXCSR through memory, and return what is there."""
    memory = cgutils.alloca_once_value(builder, value)
    if platform.machine().lower() in ("x86_64", "amd64"):
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        name = f"llvm.x86.sse.{instruction}"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        builder.call(function, [builder.bitcast(memory, cgutils.voidptr_t)])
    return builder.load(memory)
