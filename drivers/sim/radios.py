"""How the simulated radios depart from the ideal. It holds for every make, and for plug-ins.

A transmitter's samples x leave it as

    y = compress(x + image * conj(x) + leak),

late by its latency and its filter's delay, with the room's echoes, and on a carrier that is off in frequency
and wanders in phase. What an instrument draws follows from its name and the seed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...common.arrays import Complexes, Floats
from ..bench import Bench
from .room import gaussian, generator

WANDER_RAD_PER_ROOT_S = 0.5
LOCKED_OFFSET_HZ = 3.0  # rms
UNLOCKED_OFFSET = 3e-7  # rms, as a share of the carrier: oscillators of a few tenths of a ppm
UNLOCKED_DRIFT = 3e-9  # rms, as a share of the carrier, from one capture to the next
TRANSMIT_FILTER_SAMPLES = 2.0  # group delay
RECEIVE_FILTER_SAMPLES = 1.5
JITTER_SAMPLES = 0.5  # a trigger is not in step with the sample clock
USABLE_BANDWIDTH = 0.8  # of the sample rate
ECHOES = 6
ECHO_DECAY = 2.0  # the power of the echoes falls by e over this many
DEEPEST_FADE = 0.7  # at the carrier, of the rms amplitude over all frequencies
FFT_PADDING = 64  # samples, so that a filter's tail does not wrap round
RECEIVER = "receiver"


@dataclass(frozen=True, eq=False)
class Emission:
    start_ns: int
    samples: Complexes  # square-root watts at the connector
    sample_rate_hz: float
    frequency_hz: float
    locked: bool  # to the bench's reference

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(len(self.samples) / self.sample_rate_hz * 1e9)


class Radios:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._settings = bench.simulation
        self._caps_w = {part.name: part.max_level_w for part in bench.transmitters}

    def delay_ns(self, name: str, emission: Emission) -> int:
        """From a transmitter's trigger until its first sample is on the air."""
        return round((self._latency_s(name) + TRANSMIT_FILTER_SAMPLES / emission.sample_rate_hz) * 1e9)

    def capture_delay_ns(self, sample_rate_hz: float) -> int:
        """From the receiver's trigger to the instant that its first sample shows. Its filter looks back."""
        return round((self._latency_s(RECEIVER) - RECEIVE_FILTER_SAMPLES / sample_rate_hz) * 1e9)

    def carrier_offset_hz(self, name: str, rng: np.random.Generator, *, shared_reference: bool) -> float:
        """A transmitter's carrier less the receiver's, in one capture."""
        largest_hz, frequency_hz = self._settings.carrier_offset_hz, self._bench.frequency_hz
        drift_hz = UNLOCKED_DRIFT * frequency_hz * self._settings.drift * rng.standard_normal()
        if largest_hz is not None:
            own, receivers = (self._rng("offset", part).uniform(-1, 1) for part in (name, RECEIVER))
            return largest_hz * (own - receivers) + (drift_hz if largest_hz else 0)
        draw = self._rng("offset", name).standard_normal()
        if shared_reference:
            return draw * LOCKED_OFFSET_HZ * self._settings.drift
        return draw * UNLOCKED_OFFSET * frequency_hz + drift_hz

    def carrier(
        self, offset_hz: float, count: int, sample_rate_hz: float, rng: np.random.Generator
    ) -> Complexes:
        """Unit magnitude: an arbitrary phase, the offset, and a random walk."""
        step_rad = WANDER_RAD_PER_ROOT_S * self._settings.drift / np.sqrt(sample_rate_hz)
        turns = rng.random() + np.cumsum(
            rng.normal(offset_hz / sample_rate_hz, step_rad / (2 * np.pi), count)
        )
        return _phasors(turns)

    def modulated(self, name: str, samples: Complexes) -> Complexes:
        """What the IQ modulator and the amplifier make of the samples."""
        settings, cap_w = self._settings, self._caps_w.get(name)
        image, leak = np.exp(2j * np.pi * self._rng("modulator", name).random(2))
        output = samples + np.sqrt(settings.iq_image) * image * samples.conj()
        if cap_w is None:
            return np.asarray(output)
        output += np.sqrt(settings.dc_offset * cap_w) * leak
        # Rapp's model with a smoothness of 1, whose power gain is 1 / compression at the cap.
        output /= np.sqrt(1 + (settings.compression - 1) * (output.real**2 + output.imag**2) / cap_w)
        return np.asarray(output)

    def radiated(
        self, name: str, emission: Emission, times_ns: Floats, sample_rate_hz: float, rng: np.random.Generator
    ) -> Complexes:
        """The emission and its echoes at the receiver's sampling instants, interpolated in band."""
        rate_hz = emission.sample_rate_hz
        lead = (times_ns[0] - emission.start_ns) * 1e-9 * rate_hz - JITTER_SAMPLES * rng.random()
        delays_s, echoes = self.echoes(name)
        length = len(emission.samples) + int(np.ceil(delays_s[-1] * rate_hz)) + 1
        size = fft.next_fast_len(length + FFT_PADDING)
        cycles = fft.fftfreq(size)
        spectrum = fft.fft(self.modulated(name, emission.samples), size)
        spectrum *= sum(
            echo * _phasors(cycles * (lead % 1 - delay_s * rate_hz))
            for delay_s, echo in zip(delays_s, echoes, strict=True)
        )
        shifted = fft.ifft(spectrum, overwrite_x=True)[:length]
        index = np.floor(lead) + np.arange(len(times_ns)) * (rate_hz / sample_rate_hz)
        return np.asarray(np.interp(index, np.arange(length), shifted, 0, 0))

    def echoes(self, name: str) -> tuple[Floats, Complexes]:
        """Delays and gains with the stated rms spread. The gains add up to 1, so the carrier's is kept."""
        if not self._settings.delay_spread_s:
            return np.zeros(1), np.ones(1, dtype=complex)
        rng = self._rng("echoes", name)
        while True:
            delays = np.append(0, np.sort(rng.uniform(0, ECHOES, ECHOES)))
            gains = gaussian(rng, 1 + ECHOES) * np.exp(-delays / ECHO_DECAY / 2)
            if DEEPEST_FADE < abs(gains.sum()) / np.linalg.norm(gains) < 1 / DEEPEST_FADE:
                break
        spread = np.sqrt(np.cov(delays, aweights=abs(gains) ** 2, ddof=0))
        return delays * self._settings.delay_spread_s / spread, gains / gains.sum()

    def filtered(self, samples: Complexes) -> Complexes:
        """The receiver is flat over its usable bandwidth, and falls to nothing at half its sample rate."""
        size = fft.next_fast_len(len(samples) + FFT_PADDING)
        skirt = np.clip((0.5 - np.abs(fft.fftfreq(size))) / (0.5 - USABLE_BANDWIDTH / 2), 0, 1)
        spectrum = fft.fft(samples, size)
        spectrum *= np.sin(np.pi / 2 * skirt) ** 2
        return np.asarray(fft.ifft(spectrum, overwrite_x=True)[: len(samples)])

    def _latency_s(self, name: str) -> float:
        return self._settings.latency_s * self._rng("latency", name).random()

    def _rng(self, *keys: str) -> np.random.Generator:
        return generator(self._settings.seed, *keys)


def _phasors(turns: Floats) -> Complexes:
    """`exp(2j pi turns)`. Single precision is several times faster, and good to -130 dB."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    phasors = np.empty(len(angles), dtype=complex)
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors
