"""Rohde & Schwarz FSW and FSV analyzers."""

from collections.abc import Mapping
from typing import ClassVar

from ...common.limits import MAX_FRAME_SAMPLES
from .analyzer import TRIGGER_LEVEL_V, Analyzer
from .commands import Command, Setting
from .health import OVERLOADED, UNLOCKED
from .instrument import ROHDE_SCHWARZ, to_dbm


class RsAnalyzer(Analyzer):
    MODELS: ClassVar[Mapping[str, str]] = {"fsw": r"FSW-?\d", "fsv": r"FSVA?-?\d"}
    MAKERS = ROHDE_SCHWARZ
    MAX_SAMPLES = MAX_FRAME_SAMPLES
    SPARE_SAMPLES = 0
    VOLTS_SQUARED_PER_W = 50.0  # RMS volts
    START = "INIT"
    FETCH = "TRAC:IQ:DATA:MEM?"
    HEALTH: ClassVar[Mapping[str, Mapping[int, str]]] = {
        "STAT:QUES:POW": {0b1101: OVERLOADED},  # RF, IF, and the input's protection
        "STAT:QUES:FREQ": {1 << 1 | 1 << 8: UNLOCKED},  # the oscillator, and the external reference
    }

    def _setup(self, frequency_hz: float) -> list[Command]:
        # An FSW would otherwise fall back to its own reference, and show no fault.
        no_fallback = [Setting("ROSC:EXT:FALL", False)] if self._settings.model == "fsw" else []
        return [
            Setting("TRAC:IQ", True),
            Setting("INIT:CONT", False),
            *no_fallback,
            Setting("ROSC:SOUR", "EXT" if self._settings.external_reference else "INT"),
            Setting("FREQ:CENT", frequency_hz),
            Setting("INP:ATT:AUTO", True),
            Setting("DISP:WIND:TRAC:Y:RLEV", to_dbm(self._settings.reference_level_w)),
            Setting("TRAC:IQ:SRAT", self._sample_rate_hz),
            Setting("TRIG:SOUR", "EXT"),
            Setting("TRIG:SLOP", "POS"),
            Setting("TRIG:LEV:EXT", TRIGGER_LEVEL_V),
            Setting("FORM", "REAL,32"),
            Setting("TRAC:IQ:DATA:FORM", "IQP"),  # the default differs between models
        ]

    def _length(self, samples: int) -> Command:
        return Setting("TRAC:IQ:RLEN", samples)
