"""When a signal raises, in this process."""

import signal

import pytest

from pipeline.sweep import interrupts
from pipeline.sweep.interrupts import Interrupted, Interrupts


def test_the_first_signal_waits_for_the_outermost_deferral():
    steps = []
    with Interrupts() as signals, pytest.raises(Interrupted) as stop, signals.deferred():
        with signals.deferred():
            signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGINT)
        steps.append("done")
    assert (steps, stop.value.number) == (["done"], signal.SIGTERM)


def test_a_second_signal_is_ignored_unless_the_clean_up_hangs(monkeypatch):
    with Interrupts():
        with pytest.raises(Interrupted):
            signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        monkeypatch.setattr(interrupts, "_CLEAN_UP_SECONDS", -1)
        with pytest.raises(Interrupted):
            signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_a_hang_up_is_taken_over_only_if_it_would_kill(handler):
    previous = signal.signal(signal.SIGHUP, handler)
    try:
        with Interrupts():
            assert (signal.getsignal(signal.SIGHUP) != handler) == (handler == signal.SIG_DFL)
        assert signal.getsignal(signal.SIGHUP) == handler
    finally:
        signal.signal(signal.SIGHUP, previous)
