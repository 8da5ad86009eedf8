"""make_uf2.py IMAGE.bin IMAGE.uf2: checksum an RP2040 flash image's second stage, and pack it as UF2."""

import struct
import sys
from pathlib import Path

FLASH_ADDRESS = 0x1000_0000
PAGE_BYTES = 256  # the only payload size that the boot ROM takes
SECOND_STAGE_BYTES = 252  # its checksum fills the rest of the first page
CRC_POLYNOMIAL = 0x1_04C1_1DB7

# Two magic numbers, flags, address, payload size, block number, block count, family, data, a magic number.
BLOCK = struct.Struct("<8I476sI")
START_MAGIC = (0x0A32_4655, 0x9E5D_5157)
END_MAGIC = 0x0AB1_6F30
FAMILY_PRESENT = 0x2000
RP2040_FAMILY = 0xE48B_FF56


def boot_checksum(data: bytes) -> int:
    """CRC-32/MPEG-2. Unlike zlib's, it takes the top bit first and has no final inversion."""
    crc = 0xFFFF_FFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc <<= 1
            if crc >> 32:
                crc ^= CRC_POLYNOMIAL
    return crc


def pack(image: bytes) -> bytes:
    second_stage = image[:SECOND_STAGE_BYTES]
    flash = second_stage + struct.pack("<I", boot_checksum(second_stage)) + image[PAGE_BYTES:]
    offsets = range(0, len(flash), PAGE_BYTES)
    blocks = []
    for number, offset in enumerate(offsets):
        header = (FAMILY_PRESENT, FLASH_ADDRESS + offset, PAGE_BYTES, number, len(offsets), RP2040_FAMILY)
        blocks.append(BLOCK.pack(*START_MAGIC, *header, flash[offset : offset + PAGE_BYTES], END_MAGIC))
    return b"".join(blocks)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    Path(sys.argv[2]).write_bytes(pack(Path(sys.argv[1]).read_bytes()))
