"""Gray-coded QAM of unit mean power, as in 3GPP TS 38.211, section 5.1. An order is bits a symbol."""

from functools import cache

import numpy as np

from ...common.arrays import Complexes, Floats
from .ldpc import Llrs
from .sequences import Bits

ORDERS = (2, 4, 6, 8)
NAMES = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}
# The least likelihood of a level. It bounds what a wild sample, such as a carrier leak, can claim.
_LEAST_LOG_LIKELIHOOD = -13.0


@cache
def axis_levels(order: int) -> tuple[Floats, Bits]:
    """The levels of one axis, and the bits of each, (levels, order / 2), in counting order."""
    depth = order // 2
    labels = (np.arange(1 << depth)[:, None] >> np.arange(depth)[::-1] & 1).astype(np.uint8)
    levels = np.zeros(len(labels))
    for place in reversed(range(depth)):
        levels = (1 - 2.0 * labels[:, place]) * (2 ** (depth - 1 - place) - levels)
    return levels / np.sqrt(2 * np.mean(levels**2)), labels


def modulate(bits: Bits) -> Complexes:
    """Symbols, (...), for bits, (..., order). Even bits set the real part, and odd ones the imaginary."""
    order = bits.shape[-1]
    levels, _ = axis_levels(order)
    weights = 1 << np.arange(order // 2, dtype=np.uint8)[::-1]
    return np.asarray(levels[bits[..., 0::2] @ weights] + 1j * levels[bits[..., 1::2] @ weights])


def demodulate(symbols: Complexes, snr: Floats, order: int) -> Llrs:
    """Each bit's LLR, (..., order), for equalised symbols, (...), in Gaussian noise of power `1 / snr`."""
    levels, labels = axis_levels(order)
    axes = np.stack([symbols.real.ravel(), symbols.imag.ravel()]).astype(np.float32)
    log_likelihood = -((axes - levels.astype(np.float32)[:, None, None]) ** 2)
    log_likelihood *= np.broadcast_to(snr, symbols.shape).ravel().astype(np.float32)
    log_likelihood -= log_likelihood.max(axis=0)
    likelihood = np.exp(np.maximum(log_likelihood, _LEAST_LOG_LIKELIHOOD)).reshape(len(levels), -1)
    ones = labels.T.astype(np.float32)
    llrs = np.log(((1 - ones) @ likelihood) / (ones @ likelihood))
    return np.asarray(llrs.reshape(order, -1).T.reshape(*symbols.shape, order), np.float32)
