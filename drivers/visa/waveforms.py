"""Waveforms as generators store them. A sample of magnitude `peak` is at full scale."""

import numpy as np

from ...common.arrays import Complexes

FULL_SCALE = 32767
_CHUNK = 1 << 15  # samples that are converted together, so that a long waveform needs no large copies


def _counts(samples: Complexes, length: int, peak: float, dtype: str) -> bytes:
    """Return I and Q in turn, and then zeros up to `length` samples."""
    pairs = np.zeros((length, 2), dtype)
    for first in range(0, len(samples), _CHUNK):
        scaled = np.multiply(samples[first : first + _CHUNK] / peak, FULL_SCALE, dtype=np.complex128)
        pairs[first : first + len(scaled)] = np.rint(scaled.view(np.float64)).reshape(-1, 2)
    return pairs.tobytes()


def padded_length(count: int, shortest: int) -> int:
    """Return an even length with zeros at the end. An idle generator may keep sending its last sample."""
    return max(shortest, count + 2 - count % 2)


def rs_waveform(samples: Complexes, length: int, sample_rate_hz: float, peak: float = 1) -> bytes:
    """Return a Rohde & Schwarz `.wv` file, which is little-endian.

    The generator's level applies to the RMS that `LEVEL OFFS` declares. Declaring full scale, whatever the
    samples are, keeps it from scaling each waveform up to that level.
    """
    tags = (
        f"{{TYPE: SMU-WV,0}}{{SAMPLES: {length}}}{{CLOCK: {sample_rate_hz:.12g}}}{{LEVEL OFFS: 0.0,0.0}}"
        f"{{WAVEFORM-{4 * length + 1}: #"
    )
    return tags.encode("ascii") + _counts(samples, length, peak, "<i2") + b"}"


def keysight_waveform(samples: Complexes, length: int, peak: float = 1) -> bytes:
    """Return a Keysight `WFM1` file: big-endian samples with no header."""
    return _counts(samples, length, peak, ">i2")
