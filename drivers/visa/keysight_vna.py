"""Keysight PNA, PNA-L and PNA-X network analyzers."""

from collections.abc import Mapping
from typing import ClassVar

from .instrument import KEYSIGHT
from .session import Command, Setting, poll
from .vna import TRACE, NetworkAnalyzer


class KeysightVna(NetworkAnalyzer):
    MODELS: ClassVar[Mapping[str, str]] = dict.fromkeys(("pna", "e8362b"), r"N52[2-5]\d|E836[1-4]")
    MAKERS = KEYSIGHT
    START = "SENS1:SWE:MODE SING"
    FETCH = "CALC1:DATA? SDATA"

    def arm(self, points: int, delay_s: float) -> None:
        super().arm(points, delay_s)
        if not poll(self._ready, self._settings.timeout_s):
            raise self._failure(
                "it did not come to wait for its trigger. Check that nothing else drives the trigger cable."
            )

    def _ready(self) -> bool:
        (ready,) = self._session.apply(ask=["TRIG:STAT:READ? MEAS"])
        return bool(self._session.integer(ready))

    def _setup(self, to_port: int, from_port: int) -> list[Command]:
        separator = "_" if max(to_port, from_port) > 9 else ""
        return [
            f"CALC1:PAR:DEF:EXT {TRACE},'S{to_port}{separator}{from_port}'",
            Setting("CALC1:PAR:SEL", TRACE),
            Setting("SENS1:SWE:MODE", "HOLD"),
            Setting("SENS1:SWE:TYPE", "CW"),
            Setting("SOUR1:POW:COUP", True),
            Setting("TRIG:TYPE", "EDGE"),  # by default it goes on triggering while the line is high
            Setting("TRIG:SLOP", "POS"),
            Setting("TRIG:ROUTE:INP", "MAIN"),
            Setting("TRIG:SCOP", "CURR"),
            Setting("SENS1:SWE:TRIG:MODE", "POIN"),
        ]

    def _trigger(self, source: str, delay_s: float) -> list[Command]:
        return [Setting("TRIG:SOUR", source), Setting("SENS1:SWE:TRIG:DEL", delay_s, 1e-6)]
