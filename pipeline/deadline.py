"""Calling a function with a time limit."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

_Value = TypeVar("_Value")


def within(seconds: float | None, call: Callable[[], _Value]) -> _Value:
    """Return ``call()``, or raise TimeoutError after ``seconds``. None means no limit.

    A signal would reach only the main thread, which Dask's tasks are not in. So the call gets a
    thread of its own, which is left behind and ends at its next Python instruction.
    """
    if seconds is None:
        return call()
    outcome = Future[_Value]()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome.done():
        interrupt = ctypes.pythonapi.PyThreadState_SetAsyncExc
        interrupt(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
        raise timeout_error(seconds)
    return outcome.result()


def timeout_error(seconds: float) -> TimeoutError:
    """Return the error for a solver that exceeded its time limit."""
    return TimeoutError(f"the solver took more than {seconds:g} s; see cluster.cell_timeout")
