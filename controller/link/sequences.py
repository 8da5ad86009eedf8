"""Pseudo-random bits that sender and receiver both know.

They come from SHAKE-128, which no release of NumPy can change, so a stored capture always decodes.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]  # each 0 or 1


def known_bits(count: int, *keys: str | int) -> Bits:
    stream = hashlib.shake_128("/".join(map(str, keys)).encode()).digest(-(-count // 8))
    return to_bits(stream, count)


def to_bits(data: bytes, count: int) -> Bits:
    """The first `count` bits, each byte's most significant first."""
    return np.unpackbits(np.frombuffer(data, np.uint8), count=count)


def to_bytes(bits: Bits) -> bytes:
    """Zeros fill the last byte."""
    return np.packbits(bits).tobytes()
