"""Reduction of OFDM's peaks, by clipping and filtering each symbol.

The result is a known function of the bits. So the distortion affects only the device's own decoding, which
the plan allows for. The receiver cancels the distortion together with the rest of the signal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...common.arrays import Floats
from ...common.decibels import from_db
from .format import Symbols
from .ofdm import BATCH_SAMPLES, analyse, synthesise
from .sequences import Samples

OVERSAMPLING = 4  # relative to the bandwidth, so that peaks between samples are seen
ROUNDS = 4
# Filtering restores part of each clipped peak, so more than the excess is subtracted.
OVERCORRECTION = 1.6
# In 99% of bursts, the distortion exceeds its mean by less than this over the root of the number of peaks.
PEAK_SCATTER = 4.0
FEWEST_PEAKS = 0.01

# Measured on Gaussian subcarriers. A test compares the table with `limit_peaks`. The columns, in dB, are:
# the clip level over the mean power before clipping, the peak power of a burst over its mean after clipping,
# the gain of the wanted signal, and the distortion over the wanted signal.
_TABLE_DB = np.array(
    [
        (1, 4.16, -2.86, -10.2),
        (2, 4.45, -1.96, -12.3),
        (3, 4.86, -1.26, -14.7),
        (4, 5.33, -0.75, -17.4),
        (5, 5.98, -0.40, -20.6),
        (6, 6.77, -0.18, -24.5),
        (7, 7.61, -0.07, -29.2),
        (8, 8.53, -0.02, -35.9),
        (9, 9.46, 0.00, -43.7),
        (10, 10.46, 0.00, -53.8),
        (11, 11.50, 0.00, -71.3),
    ]
)
CLIP_LEVELS_DB = _TABLE_DB[:, 0]


@dataclass(frozen=True)
class Clipping:
    """The effects of a clip level, as ratios of power."""

    crest: float
    gain: float
    distortion: float

    @classmethod
    def at(cls, clip_db: float) -> "Clipping":
        return cls(
            *(from_db(float(np.interp(clip_db, CLIP_LEVELS_DB, column))) for column in _TABLE_DB.T[1:])
        )


def likely_distortion(clip_db: float, resources: Floats) -> Floats:
    """Return a high estimate of a burst's distortion. A short burst has few peaks, so it varies more."""
    peaks = resources * np.exp(-from_db(clip_db))
    return np.asarray(
        Clipping.at(clip_db).distortion * (1 + PEAK_SCATTER / np.sqrt(np.maximum(peaks, FEWEST_PEAKS)))
    )


def clip_for(crest_db: float) -> float:
    """Return the highest clip level that keeps the peaks within `crest_db` of the mean power."""
    return round(float(np.interp(crest_db, _TABLE_DB[:, 1], CLIP_LEVELS_DB)), 2)


def limit_peaks(symbols: Symbols, values: Samples, clip_db: float) -> Samples:
    """Return new subcarrier values, (M, U), whose symbols peak at about the clip level."""
    size = fft.next_fast_len(OVERSAMPLING * len(symbols.bins))
    level = float(np.sqrt(from_db(clip_db)))
    limited = values.astype(np.complex64, order="C")
    for rows in np.array_split(np.arange(len(values)), 1 + len(values) * size // BATCH_SAMPLES):
        for _ in range(ROUNDS):
            periods = synthesise(symbols, limited[rows], size)
            magnitudes = np.abs(periods)
            too_high = magnitudes.max(axis=1) > level
            if not too_high.any():
                break
            if not too_high.all():
                rows, periods, magnitudes = rows[too_high], periods[too_high], magnitudes[too_high]
            # Few samples are too high, so only those are worked out.
            peaks, excess = np.flatnonzero(magnitudes > level), np.zeros(periods.shape, np.complex64)
            excess.put(peaks, periods.take(peaks) * (1 - level / magnitudes.take(peaks)))
            limited[rows] -= OVERCORRECTION * analyse(symbols, excess)
    return limited
