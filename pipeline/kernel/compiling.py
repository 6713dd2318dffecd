"""Compiling functions with Numba: ``compiled`` for one that Python calls, ``step`` for its parts.

Compiled code releases the GIL, divides as NumPy does, and checks no index. It comes in two styles,
whose decorators are the methods of ``on_lanes`` and ``plain``.
"""

import hashlib
import inspect
import pickle
import platform
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import intrinsic, is_jitted

from pipeline.kernel import cache, loading
from pipeline.kernel.lanes import LaneArray

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FLUSH_TO_ZERO = 0x8040  # the bits of x86's MXCSR register that flush results and inputs
_LOADING = threading.Lock()
# Read at import, so that a process that outlives an upgrade cannot pass its old code off as new.
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_intrinsic: Any = intrinsic  # callers do not pass the first argument


class Style:
    """A set of Numba's options, with the decorators that apply them."""

    def __init__(self, **options: Any) -> None:
        self._options = options | {"error_model": "numpy", "no_cfunc_wrapper": True}

    def step(self, function: _Function) -> _Function:
        """Mark a function that only compiled code calls."""
        return cast(_Function, numba.njit(**self._options | {"no_cpython_wrapper": True})(function))

    def inlined(self, function: _Function) -> _Function:
        """Mark a short function whose body takes the place of each call."""
        return cast(_Function, numba.njit(**self._options | {"inline": "always"})(function))

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Mark a function that Python calls."""
        return _Entry(function, self._options | {"nogil": True})


on_lanes = Style(_nrt=False)
"""Code that rounds exactly as it is written. It cannot allocate, and so counts no references."""
plain = Style(fastmath={"contract", "reassoc", "nsz", "arcp"})
"""Code on plain numbers. It may allocate, and its sums may be reordered so that they vectorise."""


class _Entry:
    """A function that is compiled, or loaded from the cache, when it first meets some types.

    Sizes are not part of a type. An array's precision, number of axes, order and writability are.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._loaded: dict[Hashable, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        key = _type_key(arguments)
        if key not in self._loaded:
            loading.untimed(lambda: self._load(key, tuple(map(numba.typeof, arguments))))
        return self._loaded[key].entry_point(*arguments)

    def _load(self, key: Hashable, signature: tuple[Any, ...]) -> None:
        """Put the machine code for these types under that key, unless another thread has."""
        with _LOADING:
            if key in self._loaded:
                return
            name, stamp = self._file_name(signature), self._stamp()
            code = cache.fetch(name, stamp, lambda: self._compile(signature))
            with global_compiler_lock:
                context = cpu_target.target_context
                if self._options.get("_nrt", True):
                    rtsys.initialize(context)  # the allocator that the code calls
                self._loaded[key] = CompileResult._rebuild(context, *pickle.loads(code))

    def _compile(self, signature: tuple[Any, ...]) -> bytes:
        """Say that the function is being compiled, and return its code."""
        loading.announce()
        dispatcher = numba.njit(signature, **self._options)(self._function)
        return serialize.dumps(dispatcher.overloads[signature]._reduce())

    def _file_name(self, signature: tuple[Any, ...]) -> str:
        """Return a name for each install, set of types, processor and set of versions."""
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        processor = cpu_target.target_context.codegen().magic_tuple()
        key = repr((__file__, list(map(str, signature)), processor, versions, np.__version__))
        return f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.code"

    def _stamp(self) -> bytes:
        """Return a hash of this package's source, and of what the function takes from others."""
        used = "\n".join(_definitions(self._function, set()))
        return hashlib.sha256(_SOURCE + used.encode()).digest()


def _type_key(value: Any) -> Any:
    """Return a key that differs wherever Numba's types do, and is far quicker to find."""
    if isinstance(value, tuple):
        return type(value), *map(_type_key, value)
    if isinstance(value, np.ndarray):
        flags = value.flags
        order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return value.dtype, value.ndim, order, flags.writeable, flags.aligned
    if isinstance(value, LaneArray):
        return value.numba_type
    return type(value) if isinstance(value, float | complex) else numba.typeof(value)


def _definitions(function: Any, seen: set[Any]) -> Iterator[str]:
    """Yield a function's source, the constants that it names, and the same of its steps."""
    seen.add(function)
    yield inspect.getsource(function)
    names = function.__code__.co_names
    spaces = [function.__globals__]
    spaces += [vars(each) for each in map(spaces[0].get, names) if inspect.ismodule(each)]
    for name, value in ((name, space[name]) for space in spaces for name in names if name in space):
        if is_jitted(value) and value.py_func not in seen:
            yield from _definitions(value.py_func, seen)
        elif isinstance(value, int | float | complex | tuple | np.generic | np.ndarray):
            yield f"{name} = {np.asarray(value, object).tolist()!r}"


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
