"""From a device's payload to its samples."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ...common.arrays import Complexes
from . import qam
from .format import Burst, FrameFormat, resource_map
from .ofdm import add_symbols
from .peaks import limit_peaks
from .sequences import Bits, known_bits, to_bits

QPSK = 2
PEAK_OVERSAMPLING = 8  # over the bandwidth
# A band-limited signal passes its largest such sample by at most this ratio of powers.
BETWEEN_SAMPLES = float(np.cos(np.pi / (2 * PEAK_OVERSAMPLING)) ** -2)
_PADDING = 64  # samples, so that a burst's two ends do not meet in its transform


def pilot_values(format: FrameFormat, device: int, burst: Burst) -> Complexes:
    """What a device sends on each subcarrier of a slot's pilots, (M, U)."""
    pilots, _ = format.symbols(burst.slot)
    bits = known_bits(QPSK * int(np.prod(pilots.shape)), "pilots", device, burst.slot)
    return limit_peaks(pilots, qam.modulate(bits.reshape(*pilots.shape, QPSK)), burst.clip_db)


def scrambling(format: FrameFormat, device: int, burst: Burst) -> Bits:
    """(resources, order). It makes any payload, a file of zeros too, look random on the air."""
    resources = format.slots[burst.slot].grid.resources(format.numerology)
    return known_bits(resources * burst.order, "scrambling", device, burst.slot).reshape(-1, burst.order)


def data_values(format: FrameFormat, device: int, messages: Bits) -> list[Complexes]:
    """For each of a device's bursts, what it sends on each subcarrier of the data, (M, U)."""
    sender = format.devices[device]
    values = []
    for burst, coded in zip(
        sender.bursts, sender.transport.encode(messages, format.shares(sender)), strict=True
    ):
        _, data = format.symbols(burst.slot)
        bits = scrambling(format, device, burst)
        bits[resource_map(data, len(coded))] ^= coded
        values.append(limit_peaks(data, qam.modulate(bits).reshape(data.shape), burst.clip_db))
    return values


def transmit(
    format: FrameFormat, device: int, payload: bytes, power_w: Sequence[float], peak_w: float
) -> dict[int, Complexes]:
    """By slot, a device's samples from the slot's start, in square-root watts.

    Each burst has exactly its slot's mean power, or a little less if a peak would pass `peak_w`.
    """
    sender = format.devices[device]
    if not sender.bursts:
        return {}
    messages = sender.transport.segment(to_bits(payload, sender.payload_bits))
    bursts = {}
    for burst, values in zip(sender.bursts, data_values(format, device, messages), strict=True):
        slot, (pilots, data) = format.slots[burst.slot], format.symbols(burst.slot)
        samples = np.zeros(slot.grid.length(format.numerology), complex)
        add_symbols(samples, slot.start, pilots, pilot_values(format, device, burst))
        add_symbols(samples, slot.start, data, values)
        for_mean = power_w[burst.slot] / np.mean(np.abs(samples) ** 2)
        for_peak = peak_w / true_peak(samples, format.numerology.band)
        bursts[burst.slot] = samples * np.sqrt(min(for_mean, for_peak))
    return bursts


def true_peak(samples: Complexes, band: float) -> float:
    """The highest power of the signal that a generator makes of the samples, between them too."""
    size = fft.next_fast_len(len(samples) + _PADDING)
    spectrum = fft.fft(samples.astype(np.complex64), size)
    steps = int(np.ceil(PEAK_OVERSAMPLING * band))
    one_step = np.exp(2j * np.pi * fft.fftfreq(size) / steps).astype(np.complex64)
    peak = np.abs(samples).max()
    for _ in range(1, steps):
        spectrum *= one_step
        peak = max(peak, np.abs(fft.ifft(spectrum)).max())
    return float(peak**2 * BETWEEN_SAMPLES)
