"""Compiling a function that ``styles.py`` has marked, and loading its machine code.

This relies on Numba's internals. So pyproject.toml bounds Numba at the newest release tested, and
``loading.py`` turns any error here into a warning.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from functools import cache as memoised
from types import FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from pipeline.kernel import cache, loading, styles


def load(function: Any, arguments: tuple[Any, ...]) -> Any:
    """Return a function's machine code for the types of these arguments, compiling if need be."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    signature = tuple(map(numba.typeof, arguments))
    name, stamp = _file_name(function, signature), _stamp(function)
    code = cache.fetch(name, stamp, lambda: _compile(function, signature))
    with global_compiler_lock:
        context = cpu_target.target_context
        if function.numba_options.get("_nrt", True):
            rtsys.initialize(context)  # the allocator that the code calls
        return CompileResult._rebuild(context, *pickle.loads(code))


def _compile(function: Any, signature: tuple[Any, ...]) -> bytes:
    """Say that a function is being compiled, and return its code."""
    loading.announce()
    dispatcher = _dispatcher(function)
    dispatcher.compile(signature)
    return serialize.dumps(dispatcher.overloads[signature]._reduce())


@memoised
def _dispatcher(function: Any) -> Any:
    """Return Numba's form of a marked function. It calls Numba's form of each of its steps."""
    steps = {name: _dispatcher(each) for name, each in _globals(function) if _is_marked(each)}
    copy = FunctionType(function.__code__, function.__globals__ | steps)
    return numba.njit(**function.numba_options)(copy)


def _is_marked(value: Any) -> bool:
    """Say whether a value is a function that is marked for compiling."""
    return isinstance(value, FunctionType) and hasattr(value, "numba_options")


def _globals(function: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and values that a function takes from its module, or from one it names."""
    names, own = function.__code__.co_names, function.__globals__
    spaces = [own, *(vars(each) for each in map(own.get, names) if inspect.ismodule(each))]
    return ((name, space[name]) for space in spaces for name in names if name in space)


def _file_name(function: Any, signature: tuple[Any, ...]) -> str:
    """Return a name for each install, set of types, processor and set of versions."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    processor = cpu_target.target_context.codegen().magic_tuple()
    key = repr((__file__, list(map(str, signature)), processor, versions, np.__version__))
    return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.code"


def _stamp(function: Any) -> bytes:
    """Return a hash of this package's source, and of what a function takes from others."""
    used = "\n".join(_definitions(function, set()))
    return hashlib.sha256(styles.SOURCE + used.encode()).digest()


def _definitions(function: Any, seen: set[Any]) -> Iterator[str]:
    """Yield a function's source, the constants that it names, and the same of its steps."""
    seen.add(function)
    yield inspect.getsource(function)
    for name, value in _globals(function):
        if _is_marked(value) and value not in seen:
            yield from _definitions(value, seen)
        elif isinstance(value, int | float | complex | tuple | np.generic | np.ndarray):
            yield f"{name} = {np.asarray(value, object).tolist()!r}"
