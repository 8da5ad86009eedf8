"""Keysight MXG, EXG and CXG vector generators."""

from collections.abc import Mapping
from typing import ClassVar

from ...common.arrays import Complexes
from .commands import Command, Setting, with_block
from .generator import Generator
from .health import UNLEVELED, UNLOCKED
from .instrument import KEYSIGHT
from .waveforms import keysight_waveform

FILE = '"WFM1:IRSCTL"'
SCALING_PERCENT = 70  # leaves the interpolator room to overshoot
MARKER_SAMPLES = 2


class KeysightGenerator(Generator):
    MODELS: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("n5182b", "n5172b", "n5166b", "n5182a"), "N5182[AB]|N5172B|N5166B"
    )
    MAKERS = KEYSIGHT
    OLDER = "N5182A|E44|E82"
    HEALTH: ClassVar[Mapping[str, Mapping[int, str]]] = {
        "STAT:QUES:FREQ": {0b11: UNLOCKED},
        "STAT:QUES:POW": {0b10: UNLEVELED},
    }
    SHORTEST = 60

    def _output(self, on: bool) -> Setting:
        return Setting("OUTP", on)

    def _setup(self) -> list[Command]:
        return [
            "*RST",
            "*WAI",
            Setting("ROSC:SOUR:AUTO", False),
            Setting("ROSC:SOUR", "EXT" if self._settings.external_reference else "INT"),
            Setting("POW:USER:MAX", self._level_dbm),
            Setting("POW:USER:ENAB", True),
            *self._carrier(),
        ]

    def _carrier(self) -> list[Setting]:
        return [
            Setting("FREQ", self._frequency_hz),
            # The levelling loop would raise a quiet waveform to the set level, and its peaks above it.
            Setting("POW:ALC", False),
            # A power search then sets the level whenever RF goes on, with a brief carrier at `max_level`.
            Setting("POW:ALC:SEAR", True),
            # Its default reference is half of full scale, which would put the peaks 6 dB above `max_level`.
            Setting("POW:ALC:SEAR:REF", "RMS"),
            Setting("POW:OFFS", 0),
            Setting("POW", self._level_dbm),
        ]

    def _upload(self, samples: Complexes, length: int, peak: float) -> list[Command]:
        return [
            "RAD:ARB:STAT OFF",
            with_block(f"MMEM:DATA {FILE},", keysight_waveform(samples, length, peak)),
            "*WAI",
            # The level applies to the RMS in the file's header, so declare full scale.
            f"RAD:ARB:HEAD:RMS {FILE},1",
            f"RAD:ARB:WAV {FILE}",
            Setting("RAD:ARB:SCL:RATE", self._sample_rate_hz),
            Setting("RAD:ARB:RSC", SCALING_PERCENT),
            Setting("RAD:ARB:TRIG:SOUR", "EXT"),
            Setting("RAD:ARB:TRIG:SOUR:EXT:SOUR", "EPT1"),
            Setting("RAD:ARB:TRIG:SOUR:EXT:SLOP", "POS"),
        ]

    def _single_shot(self) -> list[Setting]:
        repeats = Setting("RAD:ARB:TRIG:TYPE:SING:REP", 1)
        return [
            Setting("RAD:ARB:TRIG:TYPE", "SING"),
            *([repeats] if self._offers(f"{repeats.header}?") else []),
            Setting("RAD:ARB:RETR", False),
            Setting("RAD:ARB:STAT", True),
            Setting("OUTP:MOD", True),
        ]

    def _trigger(self, lead: bool) -> list[Command]:
        return [
            f"RAD:ARB:MARK:SET {FILE},1,1,{MARKER_SAMPLES},0" if lead else f"RAD:ARB:MARK:CLE:ALL {FILE},1",
            Setting("RAD:ARB:TRIG:SOUR", "BUS" if lead else "EXT"),
        ]

    def _fire(self) -> str:
        return "*TRG"
