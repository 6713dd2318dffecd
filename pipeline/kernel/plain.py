"""Decorators for compiled code on plain numbers, which may allocate and may reorder its sums.

Reordering lets the compiler turn a loop over candidates into vector instructions.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import serialize
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from pipeline.kernel import compiling

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


def step(function: _Function) -> _Function:
    """Mark a function that only compiled code calls."""
    return cast(_Function, numba.njit(**_OPTIONS | {"no_cpython_wrapper": True})(function))


def inlined(function: _Function) -> _Function:
    """Mark a short function whose body takes the place of each call."""
    return cast(_Function, numba.njit(**_OPTIONS | {"inline": "always"})(function))


class compiled(compiling.compiled):
    """Marks a function that Python calls."""

    def load(self, *arguments: Any) -> Callable[..., Any]:
        rtsys.initialize(cpu_target.target_context)
        return super().load(*arguments)

    def _compile(self, signature: tuple[Any, ...]) -> bytes:
        print(compiling.NOTICE, file=sys.stderr, flush=True)
        dispatcher = numba.njit(signature, nogil=True, **_OPTIONS)(self._function)
        return serialize.dumps(dispatcher.overloads[signature]._reduce())
