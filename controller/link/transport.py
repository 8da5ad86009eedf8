"""From a payload to coded bits and back, by 3GPP TS 38.212: CRCs, segmentation and rate matching.

The standard gives a transport block one modulation. Here a code block may span several slots. Each slot
continues in the circular buffer where the last one stopped, and has the standard's interleaver. With one
slot, this is exactly the standard's chain at redundancy version 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Bools, Ints
from .crc import CRC16, CRC24A, CRC24B, Crc
from .ldpc import LIFTING_SIZES, MESSAGE_COLUMNS, PUNCTURED_COLUMNS, Code, Llrs
from .sequences import Bits

LONGEST_SHORT_PAYLOAD = 3824  # bits. Up to this length the CRC has 16 bits (section 7.2.1)
BUFFER_COLUMNS = {1: 66, 2: 50}
_KNOWN_ZERO = 1000.0  # the LLR of a filler bit


def choose_graph(payload_bits: int, rate: float) -> int:
    """Choose the base graph, as in section 7.2.2."""
    short = payload_bits <= 292 or (payload_bits <= LONGEST_SHORT_PAYLOAD and rate <= 0.67)
    return 2 if short or rate <= 0.25 else 1


@dataclass(frozen=True)
class Allocation:
    """The QAM symbols that each code block gets in one slot."""

    symbols: int
    order: int  # bits per symbol

    @property
    def bits(self) -> int:
        return self.symbols * self.order


@dataclass(frozen=True)
class Transport:
    """One device's payload as equal code blocks (section 5.2.2). The last block is padded with zeros."""

    payload_bits: int
    graph: int

    @property
    def _payload_crc(self) -> Crc:
        return CRC24A if self.payload_bits > LONGEST_SHORT_PAYLOAD else CRC16

    @property
    def _checked_bits(self) -> int:
        return self.payload_bits + self._payload_crc.length

    @cached_property
    def blocks(self) -> int:
        longest = MESSAGE_COLUMNS[self.graph] * LIFTING_SIZES[-1]
        return 1 if self._checked_bits <= longest else -(-self._checked_bits // (longest - CRC24B.length))

    @cached_property
    def block_bits(self) -> int:
        """The length of each block, with its CRC and without filler bits."""
        return -(-self._checked_bits // self.blocks) + (CRC24B.length if self.blocks > 1 else 0)

    @cached_property
    def code(self) -> Code:
        columns = MESSAGE_COLUMNS[self.graph]
        if self.graph == 2:
            steps = ((192, 6), (560, 8), (640, 9))
            columns = next((fewer for most, fewer in steps if self._checked_bits <= most), columns)
        return Code(self.graph, next(z for z in LIFTING_SIZES if columns * z >= self.block_bits))

    @property
    def buffer_bits(self) -> int:
        """The number of coded bits that a block can send before it repeats itself."""
        return BUFFER_COLUMNS[self.graph] * self.code.lifting - (self.code.message_bits - self.block_bits)

    def segment(self, payload: Bits) -> Bits:
        """Split a payload into the code's messages, (blocks, message_bits)."""
        checked = self._payload_crc.attach(payload)
        if self.blocks > 1:
            parts = np.pad(checked, (0, -len(checked) % self.blocks)).reshape(self.blocks, -1)
            checked = np.array([CRC24B.attach(part) for part in parts])
        return np.pad(np.atleast_2d(checked), ((0, 0), (0, self.code.message_bits - self.block_bits)))

    def encode(self, messages: Bits, allocations: Sequence[Allocation]) -> list[Bits]:
        """Return the bits to send in each allocation, (order, symbols, blocks).

        This shape is the standard's interleaver: the first bits get the most reliable place in each symbol.
        """
        ends = np.cumsum([allocation.bits for allocation in allocations])
        positions = self._buffer.take(np.arange(ends[-1]), mode="wrap")
        sent = self.code.encode(messages, int(positions.max()) + 1).take(positions, axis=0)
        return [
            bits.reshape(allocation.order, allocation.symbols, len(messages))
            for allocation, bits in zip(allocations, np.split(sent, ends[:-1]), strict=True)
        ]

    def decode(self, llrs: Sequence[Llrs]) -> tuple[Bits, Bools]:
        """Return the messages and which passed their CRC. The LLRs have the shapes that `encode` returns."""
        crc = CRC24B if self.blocks > 1 else self._payload_crc
        return self.code.decode(self.combine(llrs), lambda message: crc.is_valid(message[: self.block_bits]))

    def combine(self, llrs: Sequence[Llrs]) -> Llrs:
        """Return the LLRs of the codewords, (length, blocks). A bit that was not sent has an LLR of 0."""
        count, size = llrs[0].shape[-1], self.buffer_bits
        received = np.concatenate([each.reshape(-1, count) for each in llrs])
        buffer = received[:size]
        for first in range(size, len(received), size):
            repeated = received[first : first + size]
            buffer[: len(repeated)] += repeated
        combined = np.zeros((self.code.length, count), np.float32)
        # The buffer leaves out the punctured bits and the filler bits.
        first = PUNCTURED_COLUMNS * self.code.lifting
        message, parity = np.split(buffer, [max(self.block_bits - first, 0)])
        combined[first:][: len(message)] = message
        combined[self.code.message_bits :][: len(parity)] = parity
        combined[self.block_bits : self.code.message_bits] = _KNOWN_ZERO
        return combined

    def join(self, messages: Bits) -> Bits | None:
        """Return the payload, or None if it fails its own CRC."""
        part_bits = -(-self._checked_bits // self.blocks)
        checked = messages[:, :part_bits].ravel()[: self._checked_bits]
        return checked[: self.payload_bits] if self._payload_crc.is_valid(checked) else None

    @cached_property
    def _buffer(self) -> Ints:
        """The position in the codeword of each bit of the circular buffer (section 5.4.2)."""
        code = self.code
        positions = np.arange(PUNCTURED_COLUMNS * code.lifting, code.length)
        return positions[(positions < self.block_bits) | (positions >= code.message_bits)]
