"""Signals stop the work once, and never the shutdown that follows."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from .errors import Stopped

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


@contextmanager
def _handling(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # Someone who runs under `nohup` wants the work to outlive the terminal.
    hangup = getattr(signal, "SIGHUP", None)
    wanted = [number for number in _SIGNALS if number != hangup or signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, handler) for number in wanted}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextmanager
def stoppable() -> Iterator[None]:
    """The first signal raises `Stopped`. Later ones are ignored, so that the clean-up runs to its end."""
    stopping = False

    def stop(number: int, _frame: FrameType | None) -> None:
        nonlocal stopping
        if not stopping:
            stopping = True
            raise Stopped(number)

    with _handling(stop):
        yield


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
