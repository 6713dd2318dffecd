"""Ctrl-C and SIGTERM stop a sweep, but never in the middle of a commit."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self


class Interrupted(KeyboardInterrupt):
    """A signal stopped the sweep."""

    def __init__(self, number: int) -> None:
        super().__init__("Stopped. Finished work is stored: run the same command to go on.")
        self.number = number


class Interrupts:
    """While entered, a signal raises ``Interrupted``, at once or when ``deferred`` ends."""

    def __init__(self) -> None:
        self._previous: dict[int, Any] = {}
        self._deferring, self._waiting = False, 0

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Hold signals back during the block, and raise ``Interrupted`` after it if one came."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        if self._waiting:
            number, self._waiting = self._waiting, 0
            raise Interrupted(number)

    def _handle(self, number: int, _: Any) -> None:
        """Raise ``Interrupted`` for a signal, or note it if signals are deferred."""
        if not self._deferring:
            raise Interrupted(number)
        self._waiting = number
