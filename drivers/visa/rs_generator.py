"""Rohde & Schwarz SMBV100B and SMW200A generators."""

from collections.abc import Mapping
from typing import ClassVar

from ...common.arrays import Complexes
from ...common.errors import InputError
from ..bench import TransmitterSettings
from .commands import Command, Setting, with_block
from .generator import Generator
from .health import UNLOCKED, queued_faults
from .instrument import ROHDE_SCHWARZ
from .waveforms import rs_waveform

PEAK_TOLERANCE_DB = 0.011  # one step of the level


def _rf_path(settings: TransmitterSettings) -> int:
    path = str(settings.options.get("path", "1"))
    if path not in ("1", "2"):
        raise InputError(f"{settings.name}: the option path must be 1 or 2, not {path!r}.")
    return int(path)


class RsGenerator(Generator):
    """It changes only its own path, so the two paths of an SMW200A can be two devices."""

    MODELS: ClassVar[Mapping[str, str]] = {"smbv100b": "SMBV100B", "smw200a": "SMW200A"}
    MAKERS = ROHDE_SCHWARZ
    SHORTEST = 512

    def __init__(self, settings: TransmitterSettings) -> None:
        super().__init__(settings)
        self._path = _rf_path(settings)
        self._source = f"SOUR{self._path}"
        self._arb = f"{self._source}:BB:ARB"

    def _output(self, on: bool) -> Setting:
        return Setting(f"OUTP{self._path}:STAT", on)

    def _setup(self) -> list[Command]:
        reference = [Setting("ROSC:SOUR", "EXT"), Setting("ROSC:EXT:FREQ", "10MHZ")]
        return [
            f"{self._source}:PRES",
            "*WAI",
            *(reference if self._settings.external_reference else [Setting("ROSC:SOUR", "INT")]),
            Setting(f"{self._source}:FREQ:CW", self._frequency_hz),
            Setting(f"{self._source}:POW:LIM", self._level_dbm),
            Setting(f"{self._source}:POW:POW", self._level_dbm),
            Setting("SOUR:INP:USER3:DIR", "INP"),
            Setting("SOUR:INP:USER3:SIGN", "TRIG1"),
            Setting(f"OUTP:USER{self._path}:DIR", "OUTP"),
            Setting(f"OUTP:USER{self._path}:SIGN", "MARKA1" if self._path == 1 else "MARKB1"),
        ]

    def _carrier(self) -> list[Setting]:
        return [
            Setting(f"{self._source}:FREQ:CW", self._frequency_hz),
            Setting(f"{self._source}:POW:POW", self._level_dbm),
            Setting(f"{self._source}:POW:PEP", self._level_dbm, PEAK_TOLERANCE_DB),
        ]

    def _upload(self, samples: Complexes, length: int, peak: float) -> list[Command]:
        file = f"'/var/user/irsctl{self._path}.wv'"
        return [
            f"{self._arb}:STAT OFF",
            with_block(f"MMEM:DATA {file},", rs_waveform(samples, length, self._sample_rate_hz, peak)),
            "*WAI",
            f"{self._arb}:WAV:SEL {file}",
            Setting(f"{self._arb}:CLOC", self._sample_rate_hz),
            Setting(f"{self._arb}:TRIG:SOUR", "EGT1"),
            # Otherwise a second edge would start the waveform again.
            Setting(f"{self._arb}:TRIG:EXT:INH", len(samples)),
            # Otherwise it would drop the first samples, to make up for its processing time.
            Setting(f"{self._arb}:TRIG:EXT:SYNC:OUTP", False),
        ]

    def _single_shot(self) -> list[Setting]:
        return [
            Setting(f"{self._arb}:TRIG:SEQ", "SING"),
            Setting(f"{self._arb}:TRIG:SLUN", "SEQ"),
            Setting(f"{self._arb}:TRIG:SLEN", 1),
            Setting(f"{self._arb}:STAT", True),
            Setting(f"{self._source}:IQ:STAT", True),
        ]

    def _trigger(self, lead: bool) -> list[Command]:
        return [
            Setting(f"{self._arb}:TRIG:SOUR", "INT" if lead else "EGT1"),
            # "Unchanged" takes the marker from the file, which has none.
            Setting(f"{self._arb}:TRIG:OUTP1:MODE", "REST" if lead else "UNCH"),
        ]

    def _fire(self) -> str:
        return f"{self._arb}:TRIG:EXEC"

    def _faults(self, *, past: bool, repeat: bool = True) -> list[str]:
        (lasting,) = self._session.apply(*["*CLS"] * (not past), ask=["SYST:ERR:STAT?"], repeat=repeat)
        if lasting.lstrip("+").startswith("0") or not lasting.strip('"'):
            return list(dict.fromkeys(queued_faults(self._session.take_conditions()))) if past else []
        if "reference" in lasting.lower():
            return [f"{UNLOCKED} It reports {lasting}."]
        return [f"It reports {lasting}. Look the message up in its manual."]
