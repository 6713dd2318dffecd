"""Ctrl-C, SIGTERM and SIGHUP stop a sweep, but never in the middle of a commit or a clean-up."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

_CLEAN_UP_SECONDS = 10
"""How long after one signal further ones are ignored.

A clean-up takes a second or two. A signal after this long breaks out of one that hangs.
"""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the sweep."""

    def __init__(self, number: int) -> None:
        super().__init__("Stopped. Finished work is stored: run the same command to go on.")
        self.number = number


class Interrupts:
    """While entered, a signal raises ``Interrupted``, at once or when ``deferred`` ends."""

    def __init__(self) -> None:
        self._previous: dict[int, Any] = {}
        self._deferring, self._waiting, self._raised_at = False, 0, -float("inf")

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            # A hang-up is left alone where it would not end the process, as under nohup.
            if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
                numbers.append(signal.SIGHUP)
            for number in numbers:
                self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Hold signals back during the block, and raise ``Interrupted`` after it if one came."""
        was_deferring, self._deferring = self._deferring, True
        try:
            yield
        finally:
            self._deferring = was_deferring
        self._raise_if_due()

    def _handle(self, number: int, _: Any) -> None:
        """Note a signal, unless an earlier one is being acted on, and raise it unless deferred."""
        if time.monotonic() - self._raised_at > _CLEAN_UP_SECONDS:
            self._waiting = self._waiting or number
            self._raise_if_due()

    def _raise_if_due(self) -> None:
        """Raise ``Interrupted`` if a signal waits and is not deferred."""
        if self._waiting and not self._deferring:
            number, self._waiting, self._raised_at = self._waiting, 0, time.monotonic()
            raise Interrupted(number)
