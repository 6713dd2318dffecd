"""Loading compiled code once in a process, and going on if that fails. It imports no Numba.

Imports and compiles stay out of a solver's time and its time limit. A time limit ends a call
wherever it is. If that were within a compile, the code would never reach the cache, and every cell
would fail in the same way.
"""

import importlib
import sys
import threading
import time
import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar

from pipeline.deadline import within
from pipeline.errors import describe

NOTICE = "Compiling code for small problems. That takes some seconds, and is kept for later runs."

_MAX_CAUSE = 200  # the characters of an error that are shown: Numba's can fill pages

_Value = TypeVar("_Value")
_thread = threading.local()
_lock = threading.RLock()
_loaded: dict[Hashable, Any] = {}
_failures: dict[Hashable, str] = {}
_untaken: set[str] = set()
"""The warning, if a ``timed`` call has gone without compiled code since it was last taken."""


class Unavailable(Exception):
    """Some compiled code cannot be loaded, and the caller must take a slower way."""


class _Postponed(BaseException):
    """Leaves a timed call. Its argument is the work to do before the call is made again."""


def timed(seconds: float | None, call: Callable[[], _Value]) -> tuple[_Value, float]:
    """Return ``within(seconds, call)`` and the time that it took, with no loading in it.

    The call is left and made again for each thing that it loads, so it must have no side effects.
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


def loaded(key: Hashable, load: Callable[[], _Value]) -> _Value:
    """Return what ``load`` returns. It is called only once in a process for each key.

    If it fails in any way, raise ``Unavailable``. The user is warned once: from here or, within a
    ``timed`` call, by the sweep that calls ``take_warnings``.
    """
    is_timed = getattr(_thread, "is_timed", False)
    if key not in _loaded and key not in _failures:
        if is_timed:
            raise _Postponed(partial(_attempt, key, load))
        _attempt(key, load)
    if key in _loaded:
        return _loaded[key]
    if is_timed:
        _untaken.add(_warning())
    else:
        _warn()
    raise Unavailable(_failures[key])


def module(name: str) -> Any:
    """Return a module that imports Numba, or raise ``Unavailable``."""
    return loaded(name, lambda: importlib.import_module(name))


def take_warnings() -> list[str]:
    """Return the warning, in a list, if a ``timed`` call has lacked compiled code meanwhile."""
    with suppress(KeyError):
        return [_untaken.pop()]
    return []


@cache
def announce() -> None:
    """Say, once in a process, that it is compiling. One that waits for another's code is silent."""
    print(NOTICE, file=sys.stderr, flush=True)


def _attempt(key: Hashable, load: Callable[[], object]) -> None:
    """Keep what ``load`` returns, or why it failed, unless another thread has done so."""
    with _lock:
        if key not in _loaded and key not in _failures:
            try:
                _loaded[key] = load()
            except Exception as error:
                _failures[key] = describe(error)[:_MAX_CAUSE]


def _warning() -> str:
    """Return the message for the user, with the cause of the first failure."""
    return (
        f"The compiled code for small problems cannot be loaded ({next(iter(_failures.values()))})."
        " They are solved without it, which is many times slower. For full speed, leave"
        " NUMBA_DISABLE_JIT unset, and install vampbench again to get a Numba that suits it."
    )


@cache
def _warn() -> None:
    """Give the warning, once in a process."""
    warnings.warn(_warning(), stacklevel=1)
