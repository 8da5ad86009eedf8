"""A coded frame's format: all that the receiver knows beforehand. It holds no payload and no channel.

    slot:  |pilot|==data==|==data==|pilot|==data==|==data==|==data==|pilot|

Every symbol is OFDM with a cyclic prefix, and a slot's symbols are sized to fill it. All of a slot's senders
use the same symbols, and each sends a sequence of its own in the pilots. Times are in samples.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Ints
from .transport import Share, Transport

GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # its multiples fill the unit interval evenly, and never repeat


@dataclass(frozen=True)
class Numerology:
    """What all of a frame's symbols have in common."""

    sample_rate_hz: float
    band: float  # the bandwidth over the sample rate
    prefix: int

    @property
    def ramp(self) -> int:
        """Over this, one symbol fades into the next, which keeps the spectrum in and the peaks down."""
        return math.ceil(1 / self.band)

    @property
    def advance(self) -> int:
        """How far inside the prefix the receiver's window begins. Skew and echoes lie on both sides."""
        return (self.prefix - self.ramp) // 2

    def subcarriers(self, size: int) -> int:
        """Of a symbol of this many samples. The one at the carrier, where radios leak, is left empty."""
        return math.floor(size * self.band) - 1


@dataclass(frozen=True, eq=False)
class Symbols:
    """A slot's symbols of one kind, pilots or data."""

    numerology: Numerology
    starts: Ints  # (M,): of each prefix, on the frame's axis
    size: int  # without the prefix

    @cached_property
    def bins(self) -> Ints:
        """The subcarriers, (U,), in cycles a symbol, from the lowest."""
        count = self.numerology.subcarriers(self.size)
        return np.concatenate([np.arange(-(count // 2), 0), np.arange(1, count - count // 2 + 1)])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts), len(self.bins)

    @cached_property
    def windows(self) -> Ints:
        """The samples that the receiver transforms, (M, size)."""
        first = self.starts + self.numerology.prefix - self.numerology.advance
        return np.asarray(first[:, None] + np.arange(self.size))


@dataclass(frozen=True)
class Grid:
    """How a slot is divided. It begins and ends with a pilot."""

    pilot_size: int
    pilot_count: int
    data_size: int
    data_count: int

    def length(self, numerology: Numerology) -> int:
        prefixes = (self.pilot_count + self.data_count) * numerology.prefix
        bodies = self.pilot_count * self.pilot_size + self.data_count * self.data_size
        return prefixes + bodies + numerology.ramp

    def resources(self, numerology: Numerology) -> int:
        """The QAM symbols that a device can send in the slot."""
        return self.data_count * numerology.subcarriers(self.data_size)

    def place(self, numerology: Numerology, start: int) -> tuple[Symbols, Symbols]:
        """The pilots and the data. Pilots are unevenly spaced, so that few carrier offsets fit them all."""
        pilots = np.arange(self.pilot_count)
        jitter = (pilots * GOLDEN_RATIO % 1 - 0.5) / 2
        jitter[[0, -1]] = 0
        data_before = np.rint((pilots + jitter) * self.data_count / pilots[-1]).astype(np.int64)
        is_pilot = np.zeros(self.pilot_count + self.data_count, bool)
        is_pilot[pilots + data_before] = True
        lengths = np.where(is_pilot, self.pilot_size, self.data_size) + numerology.prefix
        starts = start + np.cumsum(lengths) - lengths
        return (
            Symbols(numerology, starts[is_pilot], self.pilot_size),
            Symbols(numerology, starts[~is_pilot], self.data_size),
        )


@dataclass(frozen=True)
class SlotFormat:
    start: int
    grid: Grid


@dataclass(frozen=True)
class Burst:
    """One device's part in one slot."""

    slot: int
    order: int  # bits a QAM symbol
    clip_db: float  # the level that its peaks are brought down to; see `peaks.py`


@dataclass(frozen=True)
class DeviceFormat:
    name: str
    payload_bits: int
    graph: int
    bursts: tuple[Burst, ...]  # the most reliable first, which is the order in which its blocks are sent

    @cached_property
    def transport(self) -> Transport:
        return Transport(self.payload_bits, self.graph)


@dataclass(frozen=True)
class FrameFormat:
    numerology: Numerology
    slots: tuple[SlotFormat, ...]
    devices: tuple[DeviceFormat, ...]
    decoding_order: tuple[int, ...]  # the first decoded first

    def symbols(self, slot: int) -> tuple[Symbols, Symbols]:
        """A slot's pilots and its data."""
        return self._symbols[slot]

    def shares(self, device: DeviceFormat) -> list[Share]:
        """For each burst. The few resources that do not divide among the blocks carry padding."""
        blocks = device.transport.blocks
        return [
            Share(self.slots[burst.slot].grid.resources(self.numerology) // blocks, burst.order)
            for burst in device.bursts
        ]

    @cached_property
    def _symbols(self) -> list[tuple[Symbols, Symbols]]:
        return [slot.grid.place(self.numerology, slot.start) for slot in self.slots]


def resource_map(data: Symbols, blocks: int) -> Ints:
    """Where each block's QAM symbols go, (blocks, symbols), as flat indices into `data.shape`.

    Resources are dealt out subcarrier by subcarrier, so that every block gets its fair part of a fade. Each
    block's are then shuffled, so that neighbouring bits do not fade together.
    """
    count, subcarriers = data.shape
    each = count * subcarriers // blocks
    by_subcarrier = np.arange(count * subcarriers).reshape(data.shape).T.ravel()
    shuffle = np.argsort(np.arange(each) * GOLDEN_RATIO % 1, kind="stable")
    return by_subcarrier[: each * blocks].reshape(each, blocks).T[:, shuffle]
