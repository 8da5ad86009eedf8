"""Waveforms as generators store them. A sample of magnitude 1 is at full scale."""

import numpy as np

from ...common.arrays import Complexes

FULL_SCALE = 32767


def _counts(samples: Complexes, length: int, dtype: str) -> bytes:
    """I and Q in turn, and then silence up to `length` samples."""
    pairs = np.zeros((length, 2), dtype)
    pairs[: len(samples), 0] = np.rint(samples.real * FULL_SCALE)
    pairs[: len(samples), 1] = np.rint(samples.imag * FULL_SCALE)
    return pairs.tobytes()


def padded_length(count: int, shortest: int) -> int:
    """Even, and ending in silence, since an idle generator may hold its last sample as a carrier."""
    return max(shortest, count + 2 - count % 2)


def rs_waveform(samples: Complexes, length: int, sample_rate_hz: float) -> bytes:
    """A Rohde & Schwarz `.wv` file, which is little-endian.

    The generator's level applies to the RMS that `LEVEL OFFS` declares. Declaring full scale, whatever the
    samples are, keeps it from scaling each waveform up to that level.
    """
    tags = (
        f"{{TYPE: SMU-WV,0}}{{SAMPLES: {length}}}{{CLOCK: {sample_rate_hz:.12g}}}{{LEVEL OFFS: 0.0,0.0}}"
        f"{{WAVEFORM-{4 * length + 1}: #"
    )
    return tags.encode("ascii") + _counts(samples, length, "<i2") + b"}"


def keysight_waveform(samples: Complexes, length: int) -> bytes:
    """A Keysight `WFM1` file: bare samples, big-endian."""
    return _counts(samples, length, ">i2")
