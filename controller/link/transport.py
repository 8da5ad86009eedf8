"""From a payload to coded bits and back, by 3GPP TS 38.212: CRCs, segmentation and rate matching.

The standard gives a transport block one modulation. Here each code block may span several slots, and reads
on through its circular buffer from one to the next, with the standard's interleaver in each. With one slot
that is the standard's chain, at redundancy version 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Bools, Ints
from .crc import CRC16, CRC24A, CRC24B, Crc
from .ldpc import LIFTING_SIZES, MESSAGE_COLUMNS, Code, Llrs
from .sequences import Bits

LONGEST_SHORT_PAYLOAD = 3824  # bits; up to here the CRC has 16 bits (section 7.2.1)
PUNCTURED_COLUMNS = 2  # the first runs of a codeword are never sent
BUFFER_COLUMNS = {1: 66, 2: 50}
_KNOWN_ZERO = 1000.0  # the LLR of a filler bit


def choose_graph(payload_bits: int, rate: float) -> int:
    """Section 7.2.2."""
    short = payload_bits <= 292 or (payload_bits <= LONGEST_SHORT_PAYLOAD and rate <= 0.67)
    return 2 if short or rate <= 0.25 else 1


@dataclass(frozen=True)
class Share:
    """What each code block sends in one slot."""

    symbols: int
    order: int  # bits a symbol


@dataclass(frozen=True)
class Transport:
    """One device's payload as equal code blocks (section 5.2.2). Zeros fill the last."""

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
        """In each block, with its CRC and without filler."""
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
        """The coded bits that a block can send before it repeats itself."""
        return BUFFER_COLUMNS[self.graph] * self.code.lifting - (self.code.message_bits - self.block_bits)

    def segment(self, payload: Bits) -> Bits:
        """The code's messages, (blocks, message_bits)."""
        checked = self._payload_crc.attach(payload)
        if self.blocks > 1:
            parts = np.pad(checked, (0, -len(checked) % self.blocks)).reshape(self.blocks, -1)
            checked = np.array([CRC24B.attach(part) for part in parts])
        return np.pad(np.atleast_2d(checked), ((0, 0), (0, self.code.message_bits - self.block_bits)))

    def encode(self, messages: Bits, shares: Sequence[Share]) -> list[Bits]:
        """For each share, the bits of each symbol, (blocks, symbols, order)."""
        words = self.code.encode(messages)
        return [words[:, positions] for positions in self._positions(shares)]

    def decode(self, llrs: Sequence[Llrs]) -> tuple[Bits, Bools]:
        """The messages and which passed their CRC, from LLRs in the shapes that `encode` gives."""
        return self.decode_words(self.combine(llrs))

    def combine(self, llrs: Sequence[Llrs]) -> Llrs:
        """Each codeword's LLRs, (blocks, length). A bit that was not sent has 0."""
        shares = [Share(*each.shape[1:]) for each in llrs]
        positions = np.concatenate([each.ravel() for each in self._positions(shares)])
        combined = np.zeros((len(llrs[0]), self.code.length), np.float32)
        for block, word in enumerate(combined):
            values = np.concatenate([each[block].ravel() for each in llrs])
            word[:] = np.bincount(positions, values, len(word))  # a repeated bit's LLRs add
        combined[:, self.block_bits : self.code.message_bits] = _KNOWN_ZERO
        return combined

    def decode_words(self, combined: Llrs) -> tuple[Bits, Bools]:
        crc = CRC24B if self.blocks > 1 else self._payload_crc
        return self.code.decode(combined, lambda message: crc.holds(message[: self.block_bits]))

    def join(self, messages: Bits) -> Bits | None:
        """The payload, or None if it fails its own CRC."""
        part_bits = -(-self._checked_bits // self.blocks)
        checked = messages[:, :part_bits].ravel()[: self._checked_bits]
        return checked[: self.payload_bits] if self._payload_crc.holds(checked) else None

    def _positions(self, shares: Sequence[Share]) -> list[Ints]:
        """Where in the codeword each sent bit comes from, (symbols, order) for each share (section 5.4.2)."""
        code = self.code
        buffer = np.arange(PUNCTURED_COLUMNS * code.lifting, code.length)
        buffer = buffer[(buffer < self.block_bits) | (buffer >= code.message_bits)]
        positions, first = [], 0
        for share in shares:
            count = share.symbols * share.order
            run = buffer.take(np.arange(first, first + count), mode="wrap")
            # The interleaver gives the earliest bits the most reliable place in each symbol.
            positions.append(run.reshape(share.order, share.symbols).T)
            first += count
        return positions
