"""The cyclic redundancy checks of 3GPP TS 38.212, section 5.1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .sequences import Bits, to_bits, to_bytes


@dataclass(frozen=True)
class Crc:
    length: int  # bits; a whole number of bytes
    polynomial: int  # without its highest term

    def attach(self, bits: Bits) -> Bits:
        parity = self._remainder(bits).to_bytes(self.length // 8)
        return np.concatenate([bits, to_bits(parity, self.length)])

    def holds(self, bits: Bits) -> bool:
        """Whether the bits end with the parity of those before."""
        return self._remainder(bits) == 0

    def _remainder(self, bits: Bits) -> int:
        leading_zeros = np.zeros(-len(bits) % 8, np.uint8)  # make whole bytes, and change nothing
        table, shift, mask = self._table, self.length - 8, (1 << self.length) - 1
        register = 0
        for byte in to_bytes(np.concatenate([leading_zeros, bits])):
            register = ((register << 8) & mask) ^ table[(register >> shift) ^ byte]
        return register

    @cached_property
    def _table(self) -> list[int]:
        """The remainder of each byte."""
        divisor = (1 << self.length) | self.polynomial
        table = []
        for byte in range(256):
            register = byte << (self.length - 8)
            for _ in range(8):
                register <<= 1
                if register >> self.length:
                    register ^= divisor
            table.append(register)
        return table


CRC24A = Crc(24, 0x864CFB)
CRC24B = Crc(24, 0x800063)
CRC16 = Crc(16, 0x1021)
