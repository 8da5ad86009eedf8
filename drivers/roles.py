"""What the rest of irsctl needs from a piece of equipment.

A driver is built from its settings (`bench.py`) and opens nothing until `open`. Every method returns
within a deadline, has taken effect when it returns, and fails with a `BenchError` that names the
equipment. Samples are in square-root watts at the connector, so that `|x|^2` is power.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from ..common.arrays import Complexes

# A simulator has this in its serial number, which is how results know that they are simulated.
SIMULATED = "SIMULATED"

TriggerMode = Literal["frame", "step"]


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial: str
    firmware: str

    @property
    def simulated(self) -> bool:
        return SIMULATED in self.serial or SIMULATED in self.firmware


class Equipment(Protocol):
    def open(self) -> Identity:
        """Connect, and check that the right model answers. May follow `close`. Never turns RF on."""

    def close(self) -> None:
        """Let go of the connection, in whatever state it is. Never raises."""


@runtime_checkable
class Board(Equipment, Protocol):
    """Patterns are the bytes of `Surface.pack`. `open` checks the board against the bench's surface."""

    def set_pattern(self, packed: bytes) -> None:
        """Return once the board has acknowledged the latch."""

    def read_pattern(self) -> bytes: ...


@dataclass(frozen=True)
class SequenceLimits:
    tick_ns: int
    min_dwell_ns: int
    max_steps: int
    max_duration_ns: int


@dataclass(frozen=True)
class Step:
    start_ns: int  # after the frame trigger; a whole number of ticks
    packed: bytes


@dataclass(frozen=True)
class Latch:
    """One line of the board's log."""

    step: int
    at_ns: int  # after the frame trigger, by the board's clock
    as_uploaded: bool  # the checksum of what was latched is that of the step's pattern


@runtime_checkable
class SequencedBoard(Board, Protocol):
    """A board with pattern memory, a timer and a trigger output."""

    def limits(self) -> SequenceLimits: ...

    def upload(self, steps: Sequence[Step], end_ns: int, trigger: TriggerMode) -> None:
        """Store a sequence, which can then be started many times. The first step starts at 0."""

    def start(self) -> None:
        """Play the sequence exactly once, however often the command has to be sent."""

    def finish(self) -> tuple[Latch, ...]:
        """Wait for the end of the sequence, and return its log."""

    def abort(self) -> None: ...


class Instrument(Equipment, Protocol):
    def diagnose(self) -> list[str]:
        """Once configured: each lasting fault, such as an unlocked reference, with its fix.

        A source is also asked after each capture, while its RF is still on, so answer quickly.
        """


@runtime_checkable
class Source(Equipment, Protocol):
    """Anything that can radiate."""

    def rf_off(self) -> None:
        """Switch off and read back. Needs only `open`, and works from any state, old errors and all."""


class Switch(Protocol):
    """One RF output."""

    def rf_on(self) -> None:
        """Check the level against the cap, switch on and read back."""

    def rf_off(self) -> None: ...


class Output(Switch, Protocol):
    """What plays a device: a `Transmitter`, or a port of a radio (rig/timed_start.py)."""

    def load(self, samples: Complexes) -> None:
        """With RF off, store a waveform of any length, to play once per trigger. No peak may pass the cap."""


class Input(Protocol):
    """What plays the base station: a `Receiver`, or a port of a radio (rig/timed_start.py)."""

    def max_samples(self) -> int: ...

    def arm(self, samples: int) -> None:
        """Return once the receiver is waiting for its trigger."""

    def fetch(self) -> Complexes:
        """Wait for the capture. Fails on a missed trigger, a wrong length or an `OverloadError`."""


@runtime_checkable
class AnyModel(Protocol):
    """Optional, for a source whose driver can switch off more models than it can set up."""

    def accept_any_model(self) -> None:
        """From now on, `open` takes any source of the same make and kind. Only `rf_off` will follow."""


class Transmitter(Instrument, Source, Output, Protocol):
    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        """Leaves RF off. A full-scale sample has the power of the level cap."""

    def arm(self, *, lead: bool) -> None:
        """Be ready for the trigger input or, as `lead`, for `fire`. Stays armed after each play."""

    def fire(self) -> None:
        """Play now, and mark the first sample on the marker output, which triggers the others."""


class Receiver(Instrument, Input, Protocol):
    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None: ...

    def abort(self) -> None: ...


class Vna(Instrument, Source, Switch, Protocol):
    def configure(self, frequency_hz: float, device: str) -> None:
        """Measure from the device's port to the receiver's, at one frequency. Leaves RF off."""

    def point_time_s(self) -> float:
        """How long after its delay a point needs before the next trigger."""

    def arm(self, points: int, delay_s: float) -> None:
        """Take one point `delay_s` after each edge on the trigger input."""

    def fetch(self) -> Complexes:
        """Wait for the armed points, as linear ratios."""

    def measure(self) -> complex:
        """Take one point now."""
