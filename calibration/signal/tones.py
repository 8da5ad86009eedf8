"""From windows of a capture to each device's gain, whether or not the carriers are locked."""

import numpy as np

from ...common.arrays import TINY, Complexes, Floats, Ints
from .alignment import join_pieces, refine_offsets
from .pilots import Pilots
from .readings import Batch

UNSTEADY_NOISE = 3.0  # times the batch's usual
CARRIER_SKIRT = 1e-3  # the share of the tones' own power that may show as noise
LEAK_TOLERANCE = 0.02  # the share of a window's outermost period that a neighbour may fill


def read_tones(
    pilots: Pilots,
    amplitudes: Floats,
    rate_hz: float,
    windows: Complexes,
    starts: Ints,
    time_s: Floats,
    *,
    pieces: int = 1,
) -> Batch:
    """Fit all the tones, each at its own frequency offset, in every window.

    `windows`, (M, L), are whole periods, cut `starts` samples after the trigger and centred on `time_s`.
    `amplitudes`, (K,), are those sent. A gain's phase is that at the middle of its window. Windows that are
    captures of their own are read in `pieces`, since a carrier's frequency drifts from one to the next.
    """
    count, length = len(windows), windows.shape[1] // pieces
    offsets = _offsets(pilots, windows)
    piece_starts = (starts[:, None] + length * np.arange(pieces)).ravel()
    by_piece, left = pilots.separate(windows.reshape(-1, length), piece_starts, offsets)
    rest = pilots.fit(left.ravel(), length * np.arange(count * pieces), length)
    variance, noise_w = (
        values.reshape(count, pieces).mean(axis=1) for values in (rest.variance, rest.noise_w)
    )
    fitted = join_pieces(
        by_piece.reshape(count, pieces, -1), offsets * length / pilots.period, variance.mean()
    )
    power = (abs(fitted) ** 2).sum(axis=1) + TINY
    # Mirror images, leaks and phase noise come through the surface, so the usual noise rises with the tones.
    usual = np.maximum(np.median(variance), np.median(variance / power) * power)
    unsteady = variance > UNSTEADY_NOISE * usual + CARRIER_SKIRT * power / rest.noise_bins
    return Batch(
        gains=fitted / amplitudes,
        variance=variance[~unsteady].mean() / pieces / amplitudes**2,
        time_s=np.tile(time_s[:, None], len(amplitudes)),
        offset_hz=offsets * rate_hz / pilots.period,
        unsteady=unsteady,
        noise_w=float(noise_w[~unsteady].mean()),
    )


def neighbours_leak(pilots: Pilots, windows: Complexes) -> bool:
    """Whether consecutive steps' windows, (M, L), begin with the step before or end with the step after.

    Then the change of magnitude across a window follows the difference between the two steps.
    """
    levels = abs(_by_period(pilots, windows))
    levels /= np.maximum(levels.mean(axis=(0, 1)), TINY)
    for view in (levels, levels[::-1, ::-1]):
        across, between = view[1:, 0] - view[1:, -1], view[:-1, -2] - view[1:, -2]
        evidence = (across * between).sum(axis=1)
        if evidence.sum() > max(5 * np.linalg.norm(evidence), LEAK_TOLERANCE * np.sum(between**2)):
            return True
    return False


def _by_period(pilots: Pilots, windows: Complexes) -> Complexes:
    """Each tone's sum over each period of each window, (M, periods, K)."""
    return windows.reshape(len(windows), -1, pilots.period) @ pilots.tones(pilots.period).conj().T


def _offsets(pilots: Pilots, windows: Complexes) -> Floats:
    """What alignment left of each tone's offset, in cycles a period."""
    periods = _by_period(pilots, windows) / pilots.period
    variance = np.median(abs(np.diff(periods, axis=1)) ** 2) / (2 * np.log(2))
    return refine_offsets([periods], float(variance))
