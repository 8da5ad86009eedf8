"""The known sequences that devices send, and the fit that separates them again.

Each device has a tone of its own. Tones are orthogonal over any whole period, have a constant envelope,
and pass the instruments' filters unchanged; to a tone, trigger skew is only a phase. Their bins are
all 1 modulo 4, so none meets the carrier leak at 0, or the mirror image of another.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Complexes, Floats, Ints
from ...drivers.bench import Bench

# Short windows, so that little of a carrier's drift is taken for noise.
READING_PERIODS = 2


@dataclass(frozen=True, eq=False)
class Pilots:
    period: int  # samples
    bins: Ints  # (K,): cycles per period
    band: float  # the bench's bandwidth over its sample rate

    @classmethod
    def for_bench(cls, bench: Bench) -> "Pilots":
        count = len(bench.transmitters)
        band = bench.bandwidth_hz / bench.sample_rate_hz
        period = 1 << int(np.ceil(np.log2(4 * max(count, 2) / band)))
        return cls(period, 4 * (np.arange(count) - count // 2) + 1, band)

    def tones(self, samples: int) -> Complexes:
        """Unit-power sequences, (K, samples), with zero phase at the trigger."""
        one_period = np.exp(2j * np.pi * np.outer(self.bins, np.arange(self.period)) / self.period)
        return np.tile(one_period, -(-samples // self.period))[:, :samples]

    def fit(self, capture: Complexes, starts: Ints, length: int) -> "ToneFit":
        """Fit all tones at once in each window `capture[start : start + length]` of whole periods."""
        spectra = np.fft.fft(capture[starts[:, None] + np.arange(length)], axis=1) / length
        cycles = self.bins * (length // self.period)
        amplitudes = spectra[:, cycles] * np.exp(
            -2j * np.pi * np.outer(starts % self.period, self.bins) / self.period
        )
        # Noise is read in the band, where the receiver is flat, and clear of the tones and their images.
        quiet = np.abs(np.fft.fftfreq(length)) <= self.band / 2
        quiet[np.concatenate([cycles, -cycles, [0]])] = False
        variance = np.mean(np.abs(spectra[:, quiet]) ** 2, axis=1)
        return ToneFit(amplitudes, variance, variance * length * self.band, int(quiet.sum()))

    def read(self, capture: Complexes, span: range) -> "Reading":
        """Each tone's mean power, and the noise, over a span in which nothing switches."""
        length = READING_PERIODS * self.period
        starts = np.linspace(span.start, span.stop - length, -(-len(span) // length)).round()
        fit = self.fit(capture, starts.astype(np.int64), length)
        power_w = np.maximum(np.mean(np.abs(fit.amplitudes) ** 2, axis=0) - fit.variance.mean(), 0)
        return Reading(power_w, float(fit.noise_w.mean()), fit.noise_bins * len(starts))


@dataclass(frozen=True, eq=False)
class Reading:
    power_w: Floats  # (K,)
    noise_w: float  # in the bench's bandwidth
    noise_bins: int  # independent values behind it


@dataclass(frozen=True, eq=False)
class ToneFit:
    amplitudes: Complexes  # (windows, K), in square-root watts
    variance: Floats  # (windows,): of each amplitude
    noise_w: Floats  # (windows,): in the bench's bandwidth
    noise_bins: int  # independent values behind each window's noise figure
