"""Keeping imports and compiles out of a solver's time and its time limit. It imports no Numba.

A time limit ends a call wherever it is. If that were within a compile, the code would never reach
the cache, and every cell would fail in the same way.
"""

import importlib
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from pipeline.deadline import within

NOTICE = "Compiling code for small problems. That takes some seconds, and is kept for later runs."

_Value = TypeVar("_Value")
_thread = threading.local()
_modules: dict[str, Any] = {}


class _Postponed(BaseException):
    """Leaves a timed call. Its argument is the work to do before the call is made again."""


def timed(seconds: float | None, call: Callable[[], _Value]) -> tuple[_Value, float]:
    """Return ``within(seconds, call)`` and the time that it took, with no ``untimed`` work in it.

    The call is left and made again for each piece of such work, so it must have no side effects.
    """

    def marked() -> _Value:
        _thread.is_timed = True
        try:
            return call()
        finally:
            _thread.is_timed = False

    while True:
        began = time.perf_counter()
        try:
            return within(seconds, marked), time.perf_counter() - began
        except _Postponed as postponed:
            [work] = postponed.args
        work()


def untimed(work: Callable[[], object]) -> None:
    """Do work that is needed once in a process. A ``timed`` call must not ask for it again."""
    if getattr(_thread, "is_timed", False):
        raise _Postponed(work)
    work()


def module(name: str) -> Any:
    """Return a module that imports Numba."""
    if name not in _modules:
        untimed(lambda: _modules.update({name: importlib.import_module(name)}))
    return _modules[name]


@cache
def announce() -> None:
    """Say, once in a process, that it is compiling. One that waits for another's code is silent."""
    print(NOTICE, file=sys.stderr, flush=True)
