"""A simulated Keysight PNA."""

from ...bench import VnaSettings
from ..world import World
from .instrument import Value
from .syntax import Argument
from .values import Choice, Number, Switch
from .vna import SimulatedVna

POINTS_WHILE_HIGH = 2  # that one pulse gives when the trigger is by level


class SimulatedKeysightVna(SimulatedVna):
    """The trigger cable is on MEAS TRIG IN."""

    NO_ERROR = '+0,"No error"'
    PARAMETER = r"S(\d)(\d)|S(\d+)_(\d+)"
    UNMEASURED = 0j
    OVERLOAD_BIT = 0

    def __init__(self, settings: VnaSettings, world: World) -> None:
        first_series = settings.model == "e8362b"
        name = ("Agilent Technologies", "E8362B") if first_series else ("Keysight Technologies", "N5224B")
        super().__init__(settings, world, *name, sign="+")
        setting, sweep, trigger = self.setting, "[SENSe1]:SWEep", "TRIGger[:SEQuence]"
        self.sweep_type = setting(f"{sweep}:TYPE", Choice("LINear", "CW"), "LIN")
        setting(f"{sweep}:MODE", Choice("HOLD", "CONTinuous", "SINGle"), "CONT", on_set=self._set_mode)
        modes = Choice("CHANnel", "SWEep", "POINt")
        self.trigger_mode = setting(f"{sweep}:TRIGger:MODE", modes, "CHAN", on_set=self._set_trigger_mode)
        self.scope = setting(f"{trigger}:SCOPe", Choice("ALL", "CURRent"), "ALL", on_set=self._set_scope)
        self.delay = setting(f"{sweep}:TRIGger:DELay", Number(0, 3, "S"), 0.0)
        setting("TRIGger:DELay", Number(0, 3, "S"), 0.0)  # has no effect on a point trigger
        self.trigger_source = setting(f"{trigger}:SOURce", Choice("IMMediate", "EXTernal", "MANual"), "IMM")
        self.says_when_ready = not first_series
        if first_series:
            self.trigger_slope, self.trigger_type, self.route = (
                Value(word, word) for word in ("POS", "LEV", "MAIN")
            )
            self.command("CONTrol:SIGNal", self._set_signal)
        else:
            self.trigger_slope = setting(f"{trigger}:SLOPe", Choice("POSitive", "NEGative"), "POS")
            self.trigger_type = setting(f"{trigger}:TYPE", Choice("EDGE", "LEVel"), "LEV")
            self.route = setting(f"{trigger}:ROUTE:INPut", Choice("MAIN", "MATH", "PULSE3"), "MAIN")
            self.command("TRIGger:STATus:READy?", self._ready)
        self.command(f"{sweep}:TRIGger:POINt", self._set_point)
        self.command(f"{sweep}:TRIGger:POINt?", lambda: Switch().show(self.trigger_mode.value == "POIN"))
        self.byte_order = setting("FORMat:BORDer", Choice("NORMal", "SWAPped"), "NORM")
        setting("SOURce1:POWer1:COUPle", Switch(), True)
        self.command("CALCulate1:PARameter[:DEFine]:EXTended", self.define)

    def update(self) -> None:
        super().update()
        if self.trigger_source.value == "IMM":  # point mode needs a manual or an external source
            self.trigger_mode.value = "CHAN"

    def points_per_edge(self) -> int:
        if self.route.value != "MAIN":
            return 0
        if self.trigger_mode.value != "POIN":
            return int(self.points.value)
        return 1 if self.trigger_type.value == "EDGE" else POINTS_WHILE_HIGH

    def _set_mode(self, mode: str) -> None:
        self.abort()
        if mode == "SING":
            self.start()

    def _set_trigger_mode(self, mode: str) -> None:
        if mode == "POIN":
            self.scope.value = "CURR"

    def _set_point(self, state: Argument) -> None:
        self.trigger_mode.value = "POIN" if Switch().parse(state) else "CHAN"
        self._set_trigger_mode(self.trigger_mode.value)

    def _set_signal(self, connector: Argument, behaviour: Argument) -> None:
        Choice("BNC1").parse(connector)
        word = Choice("TIEPOSITIVE", "TIENEGATIVE", "TILHIGH", "TILLOW").parse(behaviour)
        self.trigger_type.value = "EDGE" if word.startswith("TIE") else "LEV"
        self.trigger_slope.value = "POS" if word in ("TIEPOSITIVE", "TILHIGH") else "NEG"
        self.trigger_source.value = "EXT"

    def _set_scope(self, scope: str) -> None:
        if scope == "ALL":
            self.trigger_mode.value = "CHAN"

    def _ready(self, kind: Argument = "ANY") -> str:
        Choice("ANY", "MEAS").parse(kind)
        return str(int(self.waiting))
