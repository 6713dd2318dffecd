"""The decorators that mark functions for compiling. This module imports no Numba.

A marked function stays a Python function until ``compiling.py`` is asked for its machine code. So
its module can be imported where Numba cannot.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pipeline.kernel import loading

SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
"""This package's source, which stamps cached code.

It is read now, so that a process that outlives an upgrade cannot pass its old code off as new.
"""

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Style:
    """A set of Numba's options, with the decorators that record them on a function.

    Compiled code releases the GIL, divides as NumPy does, and checks no index.
    """

    def __init__(self, **options: Any) -> None:
        self._options = options | {"error_model": "numpy", "no_cfunc_wrapper": True}

    def step(self, function: _Function) -> _Function:
        """Mark a function that only other marked functions call."""
        return self._marked(function, no_cpython_wrapper=True)

    def inlined(self, function: _Function) -> _Function:
        """Mark a short step whose body takes the place of each call."""
        return self._marked(function, inline="always")

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Mark a function that Python calls. A call may raise ``loading.Unavailable``."""
        return partial(_call_compiled, self._marked(function, nogil=True))

    def compiled_or(
        self, substitute: Callable[..., Any]
    ) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        """Return a decorator like ``compiled``, whose functions always give an answer.

        If the machine code cannot be loaded, the substitute is called with the same arguments.
        """
        return lambda function: partial(_call_or, self.compiled(function), substitute)

    def _marked(self, function: _Function, **options: Any) -> _Function:
        """Return the function, with this style's options and these recorded on it."""
        vars(function)["numba_options"] = self._options | options
        return function


on_lanes = Style(_nrt=False)
"""Code that rounds exactly as it is written. It cannot allocate, and so counts no references."""
plain = Style(fastmath={"contract", "reassoc", "nsz", "arcp"}, forceinline=True)
"""Code on plain numbers. It may allocate, and its sums may be reordered so that they vectorise.

Its steps are inlined. A call would be bound, in the process that compiles, to a copy of the step
that was optimised by itself, and that orders its sums otherwise than the copy in the cache does.
"""


def _call_compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function's machine code, which is compiled or loaded when it first meets some types.

    Sizes are not part of a type. An array's precision, number of axes, order and writability are.
    """
    compiling = loading.module("pipeline.kernel.compiling")
    key = function, _type_key(arguments)
    return loading.loaded(key, lambda: compiling.load(function, arguments)).entry_point(*arguments)


def _call_or(compiled: Callable[..., Any], substitute: Callable[..., Any], *arguments: Any) -> Any:
    """Call a compiled function or, if its code cannot be loaded, the substitute."""
    try:
        return compiled(*arguments)
    except loading.Unavailable:
        with np.errstate(all="ignore"):  # compiled code warns of no overflow either
            return substitute(*arguments)


def _type_key(value: Any) -> Any:
    """Return a key that differs wherever Numba's types do, and is far quicker to find."""
    if isinstance(value, tuple):
        return type(value), *map(_type_key, value)
    if isinstance(value, np.ndarray):
        flags = value.flags
        order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return value.dtype, value.ndim, order, flags.writeable, flags.aligned
    return getattr(value, "numba_type", type(value))
