"""A simulated Rohde & Schwarz FSW or FSV."""

import numpy as np

from ...bench import ReceiverSettings
from ..world import World
from .analyzer import SimulatedAnalyzer
from .instrument import NO_REFERENCE
from .syntax import Argument, ScpiError
from .values import Choice, Number, Switch, numbers_reply

HEADROOM_DB = 3.0
COMPATIBLE_RUN = 512 * 1024


class SimulatedRsAnalyzer(SimulatedAnalyzer):
    def __init__(self, settings: ReceiverSettings, world: World) -> None:
        fsw = settings.model == "fsw"
        super().__init__(settings, world, "Rohde&Schwarz", "FSW-43" if fsw else "FSV3044")
        setting, iq, trigger = self.setting, "TRACe1:IQ", "TRIGger1[:SEQuence]"
        self.iq_mode = setting(f"{iq}[:STATe]", Switch(), False)
        self.sample_rate = setting(f"{iq}:SRATe", Number(100, 200e6, "HZ"), 32e6, on_set=self._need_iq)
        self.length = setting(f"{iq}:RLENgth", Number(1, 1 << 25, step=1), 1001, on_set=self._need_iq)
        layouts = Choice("COMPatible", "IQBLock", "IQPair")
        self.layout = setting(f"{iq}:DATA:FORMat", layouts, "IQBL" if fsw else "IQP")
        self.reference = setting(
            "[SENSe]:ROSCillator:SOURce", Choice("INTernal", "EXTernal"), "INT", kept=True
        )
        self.reference_level = setting(
            "DISPlay[:WINDow1]:TRACe1:Y[:SCALe]:RLEVel", Number(-130, 30, "DBM", 0.01), 0.0
        )
        self.trigger_source = setting(f"{trigger}:SOURce", Choice("IMMediate", "EXTernal", "EXT2"), "IMM")
        self.trigger_slope = setting(f"{trigger}:SLOPe", Choice("POSitive", "NEGative"), "POS")
        setting(f"{trigger}:LEVel[:EXTernal1]", Number(0.5, 3.5, "V"), 1.4)
        setting("INPut1:ATTenuation:AUTO", Switch(), True)
        self._fallback = setting("[SENSe]:ROSCillator:EXTernal:FALLback", Switch(), True) if fsw else None
        self._bits = self.data_format()
        self._power_status = self.register("STATus:QUEStionable:POWer")
        self.command("*OPT?", lambda: "B160")
        self.command("INITiate1[:IMMediate]", self.start)
        self.command(f"{iq}:DATA:MEMory?", self._memory)
        self.command(f"{iq}:DATA?", self._capture_anew)

    def update(self) -> None:
        if self.unlocked and self._fallback and self._fallback.value:
            self.reference.value = "INT"
        self.condition(self.frequency_status, 256 * self.unlocked, NO_REFERENCE)

    def record_length(self) -> int:
        return int(self.length.value)

    def full_scale_dbm(self) -> float:
        return self.reference_level.value + HEADROOM_DB

    def flag_overload(self) -> None:
        self._power_status.event |= 0b100

    def _need_iq(self, _value: float) -> None:
        if not self.iq_mode.value:
            raise ScpiError(-221)

    def _capture_anew(self) -> bytes:
        self.restart()
        return self._memory()

    def _memory(self, offset: Argument = "0", count: Argument = "MAX") -> bytes:
        if not self.iq_mode.value:
            raise ScpiError(-221)
        volts = self.stored() * np.sqrt(50)  # RMS
        first = int(Number(0, len(volts) - 1).parse(offset))
        volts = volts[first : first + int(Number(1, len(volts) - first).parse(count))]
        if self.layout.value == "IQP":
            values = volts.view(np.float64)
        else:
            run = COMPATIBLE_RUN if self.layout.value == "COMP" else len(volts)
            runs = np.split(volts, range(run, len(volts), run))
            values = np.concatenate([part for samples in runs for part in (samples.real, samples.imag)])
        return numbers_reply(values, self._bits.value, little_endian=True)
