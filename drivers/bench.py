"""What a bench consists of and how it is set up, in SI units. A bench file reads into these."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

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


Part = TypeVar("Part", bound=Connection)


@dataclass(frozen=True, kw_only=True)
class BoardSettings(Connection):
    surface: Surface
    settling_s: float = 20e-6  # from the latch until the reflection is steady


@dataclass(frozen=True, kw_only=True)
class RadioSettings(Connection):
    """A software-defined radio. Transmitters and the receiver name it in their `port`."""

    external_reference: bool = True
    trigger_pin: int | None = 0  # the first radio's pulses at the first sample
    gpio_bank: str = "FP0"
    start_delay_s: float = 50e-3  # from reading the radio's clock to the first sample
    lo_offset_hz: float | None = None  # from the carrier; by default it follows from the sample rate
    python: str | None = None  # the interpreter that has the vendor's library
    python_path: str | None = None  # a folder in which it looks for that library first


@dataclass(frozen=True)
class FullScale:
    """The measured power, at the connector, of a sample of magnitude 1, and what it was measured with."""

    power_w: float
    frequency_hz: float
    gain_db: float
    serial: str | None = None


@dataclass(frozen=True, kw_only=True)
class RadioPort:
    radio: str
    channel: int = 0
    antenna: str | None = None  # the connector, if not the radio's usual one
    gain_db: float
    full_scale: FullScale | None = None
    leakage: float | None = None  # a transmitter's measured power gain into its own radio's receiver


@dataclass(frozen=True, kw_only=True)
class TransmitterSettings(Connection):
    """A generator, or a port of a radio, that plays the device of the same name."""

    max_level_w: float  # the cap on peak power at the connector
    pilot_level_w: float  # for sounding and probing; at most the cap
    external_reference: bool = True
    port: RadioPort | None = None


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings(Connection):
    reference_level_w: float = 1e-6  # the strongest input expected
    external_reference: bool = True
    port: RadioPort | None = None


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
    radios: tuple[RadioSettings, ...] = ()
    noise_w: float | None = None  # the base station's, for a VNA calibration, which cannot measure it
    timing: Timing = Timing()
    simulation: Simulation = field(default_factory=Simulation)

    @property
    def equipment(self) -> tuple[Connection, ...]:
        """All that has a connection of its own, so a radio and not its ports.

        Names are unique; the three fixed ones are board, receiver and vna.
        """
        parts = (*self.radios, *self.transmitters, self.vna, self.receiver, self.board)
        return tuple(part for part in parts if part and not getattr(part, "port", None))

    @property
    def devices(self) -> tuple[str, ...]:
        if self.transmitters or self.vna is None:
            return tuple(transmitter.name for transmitter in self.transmitters)
        return tuple(self.vna.ports)

    def holder(self, name: str) -> str:
        """The name of the equipment that a part is in: its radio's, or else its own."""
        parts = (*self.transmitters, self.receiver)
        return next((part.port.radio for part in parts if part and part.port and part.name == name), name)

    def with_addresses(self, addresses: Mapping[str, str]) -> "Bench":
        def addressed(part: Part) -> Part:
            return part if getattr(part, "port", None) else replace(part, address=addresses[part.name])

        return replace(
            self,
            board=addressed(self.board),
            radios=tuple(map(addressed, self.radios)),
            transmitters=tuple(map(addressed, self.transmitters)),
            receiver=self.receiver and addressed(self.receiver),
            vna=self.vna and addressed(self.vna),
        )

    def board_alone(self) -> "Bench":
        return replace(self, transmitters=(), receiver=None, vna=None, radios=())

    def for_device(self, name: str) -> "Bench":
        """The bench with one device. A lone generator or port stands in for a device of any name."""
        if name in (part.name for part in (self.board, self.receiver, self.vna, *self.radios) if part):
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
