"""What a bench consists of and how it is set up, in SI units. A bench file reads into these."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..common.errors import InputError
from .simulation import Simulation
from .surface import Surface


@dataclass(frozen=True, kw_only=True)
class Connection:
    """How to reach one piece of equipment. Without an address it can only be simulated."""

    name: str
    model: str
    address: str | None = None
    timeout_s: float = 5.0
    options: Mapping[str, str] = field(default_factory=dict)  # the driver's own; see `catalog.Model`


@dataclass(frozen=True, kw_only=True)
class BoardSettings(Connection):
    surface: Surface
    settling_s: float = 20e-6  # from the latch until the reflection is steady


@dataclass(frozen=True, kw_only=True)
class TransmitterSettings(Connection):
    """A generator that plays the device of the same name."""

    max_level_w: float  # the cap on peak power at the connector
    pilot_level_w: float  # for sounding and probing; at most the cap
    external_reference: bool = True


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings(Connection):
    reference_level_w: float = 1e-6  # the strongest input expected
    external_reference: bool = True


@dataclass(frozen=True, kw_only=True)
class VnaSettings(Connection):
    ports: Mapping[str, int]  # device -> the port at its antenna
    receiver_port: int = 1
    level_w: float = 1e-3
    if_bandwidth_hz: float = 10e3


@dataclass(frozen=True, kw_only=True)
class Timing:
    trigger_skew_s: float = 5e-6  # the most by which any two instruments disagree on the trigger
    clock_error: float = 50e-6  # the most by which the board's clock is off, as a fraction
    coherence_time_s: float | None = None  # longer frames are refused
    max_csi_age_s: float | None = 3600.0  # older CSI is refused


@dataclass(frozen=True, kw_only=True)
class Bench:
    """A board with transmitters and a receiver, with a VNA, or with both."""

    frequency_hz: float
    bandwidth_hz: float  # pilots lie within it, and the noise power is stated for it
    sample_rate_hz: float
    board: BoardSettings
    transmitters: tuple[TransmitterSettings, ...] = ()
    receiver: ReceiverSettings | None = None
    vna: VnaSettings | None = None
    noise_w: float | None = None  # the base station's, for a VNA calibration, which cannot measure it
    timing: Timing = Timing()
    simulation: Simulation = field(default_factory=Simulation)

    @property
    def equipment(self) -> tuple[Connection, ...]:
        """Everything on the bench. Names are unique; the three fixed ones are board, receiver and vna."""
        parts = (*self.transmitters, self.vna, self.receiver, self.board)
        return tuple(part for part in parts if part is not None)

    @property
    def devices(self) -> tuple[str, ...]:
        if self.transmitters or self.vna is None:
            return tuple(transmitter.name for transmitter in self.transmitters)
        return tuple(self.vna.ports)

    def with_addresses(self, addresses: Mapping[str, str]) -> "Bench":
        return replace(
            self,
            board=replace(self.board, address=addresses[self.board.name]),
            transmitters=tuple(replace(part, address=addresses[part.name]) for part in self.transmitters),
            receiver=self.receiver and replace(self.receiver, address=addresses[self.receiver.name]),
            vna=self.vna and replace(self.vna, address=addresses[self.vna.name]),
        )

    def board_alone(self) -> "Bench":
        return replace(self, transmitters=(), receiver=None, vna=None)

    def for_device(self, name: str) -> "Bench":
        """The bench with one device. A lone generator or port stands in for a device of any name."""
        if name in (part.name for part in (self.board, self.receiver, self.vna) if part):
            raise InputError(f"A device cannot be called {name!r}. Choose another name.")
        if name not in self.devices and len(self.devices) != 1:
            raise InputError(f"The bench has no device {name!r}. Choose from: {', '.join(self.devices)}.")
        source = name if name in self.devices else self.devices[0]
        vna = self.vna
        return replace(
            self,
            transmitters=tuple(replace(part, name=name) for part in self.transmitters if part.name == source),
            vna=replace(vna, ports={name: vna.ports[source]}) if vna and source in vna.ports else None,
        )
