"""A simulated Rohde & Schwarz ZNB or ZNA."""

from ...bench import VnaSettings
from ..world import World
from .syntax import ScpiError
from .values import Choice, Number, Switch
from .vna import SimulatedVna


class Link(Choice):
    """Answers in the long form, unlike every other keyword."""

    def show(self, value: str) -> str:
        return super().show({"SWE": "SWEEP", "POIN": "POINT"}[value])


class SimulatedRsVna(SimulatedVna):
    PARAMETER = r"S(\d)(\d)|S(\d\d)(\d\d)"
    UNMEASURED = 9.91e37 + 9.91e37j
    OVERLOAD_BIT = 1 << 3

    def __init__(self, settings: VnaSettings, world: World) -> None:
        super().__init__(settings, world, "Rohde-Schwarz", f"{settings.model.upper()}43-4Port", sign="")
        setting, trigger = self.setting, "TRIGger1[:SEQuence]"
        self.sweep_type = setting("[SENSe1]:SWEep:TYPE", Choice("LINear", "CW", "POINt"), "LIN")
        self.continuous = setting("INITiate1:CONTinuous", Switch(), True)
        setting("[SENSe1]:SWEep:COUNt", Number(1, 100_000, step=1), 1)
        self.trigger_source = setting(f"{trigger}:SOURce", Choice("IMMediate", "EXTernal", "MANual"), "IMM")
        self.trigger_slope = setting(f"{trigger}:SLOPe", Choice("POSitive", "NEGative"), "POS")
        self.link = setting(f"{trigger}:LINK", Link("SWEep", "POINt", quoted=True), "SWE")
        self.delay = setting(f"{trigger}:HOLDoff", Number(0, 13680, "S"), 0.0)
        self.byte_order = setting("FORMat:BORDer", Choice("NORMal", "SWAPped"), "SWAP")
        self.command("*OPT?", lambda: "0")
        self.command("CALCulate1:PARameter:SDEFine", self.define)
        self.command("INITiate1[:IMMediate]", self._initiate)

    def points_per_edge(self) -> int:
        # `CW` is a time sweep, which triggers as a whole whatever the link.
        return 1 if self.link.value == "POIN" and self.sweep_type.value != "CW" else int(self.points.value)

    def _initiate(self) -> None:
        if self.continuous.value:
            raise ScpiError(-213)
        self.start()
