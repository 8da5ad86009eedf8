"""Conversion between subcarriers and samples. Subcarriers of unit power give samples of unit power."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ...common.arrays import Floats
from .format import Symbols
from .sequences import Samples

BATCH_SAMPLES = 1 << 16  # Long signals are processed in pieces of about this size, which fit the CPU's cache.


def synthesise(symbols: Symbols, values: Samples, size: int) -> Samples:
    """Convert subcarriers, (M, U), to one period of each symbol, (M, size). A larger size oversamples."""
    count = len(symbols.bins)
    below, scaled = count // 2, values * count**-0.5
    spectra = np.zeros((len(values), size), values.dtype)
    spectra[:, size - below :] = scaled[:, :below]
    spectra[:, 1 : 1 + count - below] = scaled[:, below:]
    return np.asarray(fft.ifft(spectra, norm="forward", overwrite_x=True))


def analyse(symbols: Symbols, periods: Samples) -> Samples:
    """The inverse of `synthesise`."""
    count, size = len(symbols.bins), periods.shape[1]
    below, spectra = count // 2, fft.fft(periods)
    values: Samples = np.concatenate([spectra[:, size - below :], spectra[:, 1 : 1 + count - below]], axis=1)
    values *= count**0.5 / size
    return values


def add_symbols(samples: Samples, first: int, symbols: Symbols, values: Samples) -> None:
    """Add the symbols, each with its prefix and its ramps, to samples that begin at time `first`."""
    prefix, ramp, size = symbols.numerology.prefix, symbols.numerology.ramp, symbols.size
    periods = synthesise(symbols, values, size)
    rise = np.sin(np.pi / 2 * np.arange(1, ramp + 1) / (ramp + 1)) ** 2
    prefixes = periods[:, size - prefix :] * np.append(rise, np.ones(prefix - ramp))
    for offset, part in ((0, prefixes), (prefix, periods), (prefix + size, periods[:, :ramp] * (1 - rise))):
        sliding_window_view(samples, part.shape[1], writeable=True)[symbols.starts - first + offset] += part


def phasors(radians: NDArray[np.floating[Any]]) -> Samples:
    """Return `exp(j radians)` in single precision, which is several times faster."""
    if radians.dtype != np.float32:
        radians = wrapped(np.asarray(radians, float)).astype(np.float32)
    result = np.empty(radians.shape, np.complex64)
    np.cos(radians, out=result.real)
    np.sin(radians, out=result.imag)
    return result


def wrapped(radians: Floats) -> Floats:
    """Return the same angles between -pi and pi."""
    return radians - 2 * np.pi * np.rint(radians * (0.5 / np.pi))


def power(values: Samples) -> NDArray[np.floating[Any]]:
    magnitudes = np.abs(values)
    magnitudes *= magnitudes
    return magnitudes


def band_power_w(symbols: Symbols, windows: Samples) -> Floats:
    """Return the power of each symbol, (M,), within the band."""
    values = analyse(symbols, windows)
    return np.asarray(np.vecdot(values, values).real / values.shape[1], float)
