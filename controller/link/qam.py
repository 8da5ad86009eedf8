"""Gray-coded QAM of unit mean power, as in 3GPP TS 38.211, section 5.1. The order is the bits per symbol."""

from functools import cache

import numpy as np

from ...common.arrays import Floats
from .ldpc import Llrs
from .sequences import Bits, Samples

ORDERS = (2, 4, 6, 8)
NAMES = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}
# The lowest log-likelihood of a level. It limits the weight of an outlier, such as a carrier leak.
_LEAST_LOG_LIKELIHOOD = np.float32(-13.0)


@cache
def axis_levels(order: int) -> tuple[Floats, Bits]:
    """Return the levels of one axis and their bits, (levels, order / 2), in binary counting order."""
    depth = order // 2
    labels = (np.arange(1 << depth)[:, None] >> np.arange(depth)[::-1] & 1).astype(np.uint8)
    levels = np.zeros(len(labels))
    for place in reversed(range(depth)):
        levels = (1 - 2.0 * labels[:, place]) * (2 ** (depth - 1 - place) - levels)
    return levels / np.sqrt(2 * np.mean(levels**2)), labels


def modulate(bits: Bits) -> Samples:
    """Map bits, (order, ...), to symbols, (...). Even bits set the real part, and odd bits the imaginary."""
    levels, _ = axis_levels(len(bits))
    points = (levels[:, None] + 1j * levels).astype(np.complex64)
    index = np.zeros(bits.shape[1:], np.uint8)
    for bit in (*bits[0::2], *bits[1::2]):
        index += index
        index += bit
    return points.take(index)


def demodulate(symbols: Samples, snr: Floats, order: int) -> Llrs:
    """Return the LLRs, (order, ...), of equalised symbols, (...), in Gaussian noise of power `1 / snr`."""
    levels, labels = axis_levels(order)
    # Apart from a term that all levels have in common, -snr (y - level)^2 = 2 level (snr y) - level^2 snr.
    terms = np.empty((2, 2, *symbols.shape), np.float32)
    terms[1] = snr
    terms[0] = symbols.real, symbols.imag
    terms[0] *= terms[1]
    likelihood = np.column_stack([2 * levels, -(levels**2)]).astype(np.float32) @ terms.reshape(2, -1)
    likelihood -= likelihood.max(axis=0)
    np.exp(np.maximum(likelihood, _LEAST_LOG_LIKELIHOOD, out=likelihood), out=likelihood)
    zeros, ones = np.array([1 - labels.T, labels.T], np.float32) @ likelihood
    llrs: Llrs = np.log(zeros / ones)
    return llrs.reshape(order, *symbols.shape)
