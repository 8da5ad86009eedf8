"""Between subcarriers and samples. A symbol whose subcarriers have unit power has unit power in time."""

import numpy as np
from scipy import fft

from ...common.arrays import Complexes, Floats
from .format import Symbols


def synthesise(symbols: Symbols, values: Complexes, size: int) -> Complexes:
    """One period of each symbol, (M, size), from its subcarriers, (M, U). A larger size interpolates."""
    spectra = np.zeros((len(values), size), values.dtype)
    spectra[:, symbols.bins] = values * float(len(symbols.bins) ** -0.5)
    return np.asarray(fft.ifft(spectra, norm="forward", overwrite_x=True))


def analyse(symbols: Symbols, periods: Complexes) -> Complexes:
    """The inverse of `synthesise`."""
    return np.asarray(fft.fft(periods, norm="forward")[:, symbols.bins] * float(len(symbols.bins) ** 0.5))


def add_symbols(samples: Complexes, first: int, symbols: Symbols, values: Complexes) -> None:
    """Add the symbols, each with its prefix and its ramps, to samples that begin at `first`."""
    prefix, ramp = symbols.numerology.prefix, symbols.numerology.ramp
    offsets = np.arange(prefix + symbols.size + ramp)
    extended = synthesise(symbols, values, symbols.size)[:, (offsets - prefix) % symbols.size]
    rise = np.sin(np.pi / 2 * np.arange(1, ramp + 1) / (ramp + 1)) ** 2
    extended[:, :ramp] *= rise
    extended[:, -ramp:] *= 1 - rise
    for start, symbol in zip(symbols.starts - first, extended, strict=True):
        samples[start : start + len(symbol)] += symbol


def phasors(radians: Floats) -> Complexes:
    """`exp(j radians)` by way of single precision, which is several times faster, and good to -130 dB."""
    wrapped = (radians - 2 * np.pi * np.rint(radians / (2 * np.pi))).astype(np.float32)
    result = np.empty(radians.shape, complex)
    result.real, result.imag = np.cos(wrapped), np.sin(wrapped)
    return result
