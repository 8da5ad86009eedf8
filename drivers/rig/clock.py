"""Time as the host sees it."""

import time
from typing import Protocol


class Clock(Protocol):
    """Stamps and paces what happens on the bench. A dry run passes the simulator's virtual clock."""

    def now_ns(self) -> int: ...

    def sleep(self, seconds: float) -> None: ...


class HostClock:
    def now_ns(self) -> int:
        return time.perf_counter_ns()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class Deadline:
    """The end of one operation's patience. Always real time, so that no wait can outlast it."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def remaining_s(self) -> float:
        return max(0.0, self._end - time.monotonic())

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self._end
