"""What every SCPI driver has: a session, a health check, and a wait for the end of a measurement."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Generic, TypeVar

from ...common.errors import BenchError, LinkError
from ..bench import Connection
from ..roles import Identity
from .session import Session, poll

S = TypeVar("S", bound=Connection)

RESET_PATIENCE = 4.0  # a reset, or a change of mode, may take this many timeouts
LOCKING_S = 1.0  # how long an oscillator may take to lock once its reference is chosen
EVENT_SUMMARY = 32  # in the status byte; after `*ESE 1`, it means that the operation is complete

KEYSIGHT, ROHDE_SCHWARZ = "Keysight|Agilent|Hewlett|HP", r"Rohde|R&S"  # as `*IDN?` gives them

UNLOCKED = (
    "It is not locked to the 10 MHz reference. Connect the reference to its REF IN, "
    "or set `external_reference: false` if it is the one that supplies it."
)
UNLEVELED = "Its output cannot reach the set level. Lower the level in the bench file."


def to_dbm(level_w: float) -> float:
    """Rounded down to 0.01 dB, which every instrument can set exactly."""
    return math.floor(round(1000 * math.log10(level_w * 1e3), 6)) / 100


class ScpiInstrument(ABC, Generic[S]):
    # By the model in a bench file, a pattern for the model field of its `*IDN?`.
    MODELS: ClassVar[Mapping[str, str]]
    MAKERS: ClassVar[str]

    def __init__(self, settings: S) -> None:
        self._settings = settings
        self._session = Session(settings, self.MODELS[settings.model])

    @property
    def connected(self) -> bool:
        return self._session.connected

    def open(self) -> Identity:
        return self._session.open()

    def close(self) -> None:
        self._session.close()

    def diagnose(self) -> list[str]:
        if poll(lambda: not self._faults(), min(LOCKING_S, self._settings.timeout_s)):
            return []
        return self._faults()

    @abstractmethod
    def _faults(self) -> list[str]:
        """What is wrong at this moment."""

    def _flagged(self, query: str, meanings: Mapping[int, str]) -> list[str]:
        condition = self._session.register(query)
        return [meaning for mask, meaning in meanings.items() if condition & mask]

    def _failure(self, problem: str) -> BenchError:
        return BenchError(self._settings.name, problem)

    def _completes(self, duration_s: float) -> bool:
        """Wait for an `*OPC`. This reads the status byte and not `*ESR?`, so a lost reply loses nothing."""
        session, connections = self._session, self._session.connections
        if poll(
            lambda: bool(session.register("*STB?") & EVENT_SUMMARY), self._settings.timeout_s + duration_s
        ):
            return True
        if session.connections != connections:  # some instruments keep their status per connection
            raise LinkError(self._settings.name, "the link failed during a measurement. Check its cable.")
        return False
