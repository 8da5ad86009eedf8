"""Signals stop the work once, and never the shutdown that follows."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from types import FrameType
from typing import Any

from ...common.errors import Stopped

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


Handler = Callable[[int, FrameType | None], None]


def _install(handler: Handler) -> dict[int, Any]:
    """Returns the handlers that were there before. Only the main thread gets signals."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    previous = {}
    for number in _SIGNALS:
        earlier = signal.getsignal(number)
        # Someone who runs under `nohup` wants the work to outlive the terminal.
        under_nohup = number == getattr(signal, "SIGHUP", None) and earlier == signal.SIG_IGN
        # A program that embeds Python, such as MATLAB, has handlers that Python could not put back.
        if earlier is not None and not under_nohup:
            with suppress(ValueError, OSError):  # it may also allow none
                previous[number] = signal.signal(number, handler)
    return previous


@contextmanager
def _handling(handler: Handler) -> Iterator[None]:
    previous = _install(handler)
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def _stop(number: int, _frame: FrameType | None) -> None:
    under_way = sys.exception()
    while under_way is not None:
        if isinstance(under_way, Stopped):
            return
        under_way = under_way.__context__
    raise Stopped(number)


def stoppable() -> AbstractContextManager[None]:
    """A signal raises `Stopped`, unless one is already being handled: the clean-up runs to its end."""
    return _handling(_stop)


def stop_on_signals() -> None:
    """`stoppable` for the rest of the program's life."""
    _install(_stop)


def ignore_signals() -> None:
    """For a program that has only its last words left to say."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def shielded() -> Iterator[None]:
    """Hold signals back until the block, which must have its own deadline, has ended."""
    held: list[int] = []
    try:
        with _handling(lambda number, _frame: held.append(number)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
