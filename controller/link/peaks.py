"""Bringing OFDM's peaks down, by clipping and filtering each symbol.

The result is a known function of the bits. So the distortion costs a device's own decoding, which the plan
allows for, and is cancelled along with the rest of its signal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...common.arrays import Complexes, Floats
from ...common.decibels import from_db
from .format import Symbols
from .ofdm import analyse, synthesise

OVERSAMPLING = 4  # over the bandwidth, so that peaks between samples are seen
ROUNDS = 4
# Filtering gives back part of each clipped peak, so more than the excess is taken off.
OVERCORRECTION = 1.6
PEAK_SCATTER = (
    4.0  # over the root of the number of peaks: about the 99th percentile of the distortion's excess
)
FEWEST_PEAKS = 0.01

# Measured on Gaussian subcarriers; a test holds the code to it. In dB: the clip level over the mean power
# before clipping, the peaks of a whole burst over its mean power after, the gain left to the wanted signal,
# and the distortion over the wanted signal.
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
    """What a clip level does, in ratios of power."""

    crest: float
    gain: float
    distortion: float

    @classmethod
    def at(cls, clip_db: float) -> "Clipping":
        return cls(
            *(from_db(float(np.interp(clip_db, CLIP_LEVELS_DB, column))) for column in _TABLE_DB.T[1:])
        )


def likely_distortion(clip_db: float, resources: Floats) -> Floats:
    """A burst's distortion at worst. A short one has few peaks, so it may be far off the mean."""
    peaks = resources * np.exp(-from_db(clip_db))
    return np.asarray(
        Clipping.at(clip_db).distortion * (1 + PEAK_SCATTER / np.sqrt(np.maximum(peaks, FEWEST_PEAKS)))
    )


def clip_for(crest_db: float) -> float:
    """The gentlest clip level that keeps the peaks within this of the mean power."""
    return round(float(np.interp(crest_db, _TABLE_DB[:, 1], CLIP_LEVELS_DB)), 2)


def limit_peaks(symbols: Symbols, values: Complexes, clip_db: float) -> Complexes:
    """Subcarriers, (M, U), whose symbols peak at about the clip level."""
    size = fft.next_fast_len(OVERSAMPLING * len(symbols.bins))
    level = float(np.sqrt(from_db(clip_db)))
    limited: NDArray[Any] = values.astype(np.complex64)  # single precision is twice as fast
    for _ in range(ROUNDS):
        periods = synthesise(symbols, limited, size)
        excess = 1 - level / np.maximum(np.abs(periods), level)
        peaky = excess.any(axis=1)
        if not peaky.any():
            break
        limited[peaky] -= OVERCORRECTION * analyse(symbols, periods[peaky] * excess[peaky])
    return limited.astype(complex)
