"""A simulated Keysight X-series analyzer."""

import numpy as np

from ...bench import ReceiverSettings
from ..world import World
from .analyzer import SimulatedAnalyzer
from .instrument import NO_REFERENCE
from .syntax import ScpiError
from .values import Choice, Number, Switch, numbers_reply

MAX_SAMPLES = 4_000_000
FULL_SCALE_AT_MIXER_DBM = -10.0
REFERENCE_MISSING = 1 << 10


class SimulatedKeysightAnalyzer(SimulatedAnalyzer):
    NO_ERROR = '+0,"No error"'

    def __init__(self, settings: ReceiverSettings, world: World) -> None:
        super().__init__(settings, world, "Keysight Technologies", settings.model.upper())
        setting, waveform, need_iq = self.setting, "[SENSe]:WAVeform", self._need_iq
        self.mode = setting("INSTrument[:SELect]", Choice("SA", "BASIC"), "SA", kept=True)
        self.sample_rate = setting(f"{waveform}:SRATe", Number(12.5, 200e6, "HZ"), 125e3, on_set=need_iq)
        self.duration = setting(f"{waveform}:SWEep:TIME", Number(1e-6, 100, "S"), 2e-3, on_set=need_iq)
        setting(f"{waveform}:AVERage[:STATe]", Switch(), False, on_set=need_iq)
        references = Choice("INTernal", "EXTernal", "SENSe")
        self.reference = setting("[SENSe]:ROSCillator:SOURce:TYPE", references, "SENS", kept=True)
        self.attenuation = setting("[SENSe]:POWer[:RF]:ATTenuation", Number(0, 70, "DB", 2), 10)
        sources = Choice("IMMediate", "EXTernal1", "EXTernal2")
        self.trigger_source = setting("TRIGger:WAVeform[:SEQuence]:SOURce", sources, "IMM")
        external = "TRIGger[:SEQuence]:EXTernal1"
        self.trigger_slope = setting(f"{external}:SLOPe", Choice("POSitive", "NEGative"), "POS")
        setting(f"{external}:LEVel", Number(-5, 5, "V"), 1.2)
        self.byte_order = setting("FORMat:BORDer", Choice("NORMal", "SWAPped"), "NORM")
        self._bits = self.data_format()
        self._integrity_status = self.register("STATus:QUEStionable:INTegrity")
        self.command("CONFigure:WAVeform[:NDEFault]", need_iq)
        self.command("INITiate:WAVeform", self.start)
        self.command("FETCh:WAVeform0?", self._fetch)
        self.command("READ:WAVeform0?", self._capture_anew)

    def update(self) -> None:
        self.condition(self.frequency_status, REFERENCE_MISSING * self.unlocked, NO_REFERENCE)

    def start(self) -> None:
        self._need_iq()
        if self.record_length() > MAX_SAMPLES:
            raise ScpiError(-221)
        super().start()

    def record_length(self) -> int:
        return int(self.duration.value * self.sample_rate.value) + 1

    def full_scale_dbm(self) -> float:
        return FULL_SCALE_AT_MIXER_DBM + self.attenuation.value

    def flag_overload(self) -> None:
        self._integrity_status.event |= 0b10000

    def _need_iq(self, _value: object = None) -> None:
        if self.mode.value != "BASIC":  # each mode has its own commands
            raise ScpiError(-113)

    def _capture_anew(self) -> bytes:
        self.restart()
        return self._fetch()

    def _fetch(self) -> bytes:
        volts = self.stored() * np.sqrt(100)  # peak
        swapped = self.byte_order.value == "SWAP"
        return numbers_reply(volts.view(np.float64), self._bits.value, little_endian=swapped)
