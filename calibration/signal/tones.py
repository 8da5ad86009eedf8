"""From windows of a capture to each device's gain, whether or not the carriers are locked."""

import numpy as np

from ...common.arrays import Complexes, Floats, Ints
from .pilots import Pilots
from .readings import Batch

UNSTEADY_NOISE = 3.0  # times the batch's usual
CARRIER_SKIRT = 1e-3  # the share of the tones' own power that may show as noise
LEAK_TOLERANCE = 0.02  # the share of a window's outermost period that a neighbour may fill
_TINY = np.finfo(float).tiny


def read_tones(
    pilots: Pilots, amplitudes: Floats, rate_hz: float, windows: Complexes, starts: Ints, time_s: Floats
) -> Batch:
    """Fit all the tones, each at its own frequency offset, in every window.

    `windows`, (M, L), are whole periods, cut `starts` samples after the trigger and centred on `time_s`.
    `amplitudes`, (K,), are those sent. A gain's phase is that at the middle of its window.
    """
    count, length = windows.shape
    offsets = _offsets(pilots, windows)
    angles = 2 * np.pi * (np.arange(length) - length / 2)

    def fit(offsets: Floats) -> tuple[Complexes, Complexes]:
        basis = pilots.tones(length) * np.exp(1j * np.outer(offsets, angles))
        return windows @ np.linalg.pinv(basis), basis

    # One Gauss-Newton step, or a strong tone's small error of frequency would pass for noise.
    fitted, basis = fit(offsets)
    slopes = (windows - fitted @ basis) @ (basis * angles).conj().T / np.sum(angles**2)
    offsets += np.sum(fitted.conj() * slopes, axis=0).imag / (np.sum(abs(fitted) ** 2, axis=0) + _TINY)
    fitted, basis = fit(offsets)
    rest = pilots.fit((windows - fitted @ basis).ravel(), length * np.arange(count), length)
    skirt = CARRIER_SKIRT * (abs(fitted) ** 2).sum(axis=1) / rest.noise_bins
    unsteady = rest.variance > UNSTEADY_NOISE * np.median(rest.variance) + skirt
    turned = np.exp(-2j * np.pi * np.outer(starts % pilots.period, pilots.bins) / pilots.period)
    return Batch(
        gains=fitted * turned / amplitudes,
        variance=rest.variance[~unsteady].mean() / amplitudes**2,
        time_s=np.tile(time_s[:, None], len(amplitudes)),
        offset_hz=offsets * rate_hz,
        unsteady=unsteady,
        noise_w=float(rest.noise_w[~unsteady].mean()),
    )


def neighbours_leak(pilots: Pilots, windows: Complexes) -> bool:
    """Whether consecutive steps' windows, (M, L), begin with the step before or end with the step after.

    Then the change of magnitude across a window follows the difference between the two steps.
    """
    levels = abs(_by_period(pilots, windows))
    levels /= np.maximum(levels.mean(axis=(0, 1)), _TINY)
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
    """Each tone's offset, in cycles a sample: the peak of its spectrum, summed over the windows."""
    periods = _by_period(pilots, windows)
    size = 16 * periods.shape[1]
    offsets = np.empty(len(pilots.bins))
    for k in range(len(offsets)):
        spectrum = (abs(np.fft.fft(periods[:, :, k], size)) ** 2).sum(axis=0)
        peak = int(np.argmax(spectrum))
        before, at, after = spectrum.take([peak - 1, peak, peak + 1], mode="wrap")
        bend = 2 * at - before - after
        offsets[k] = np.fft.fftfreq(size)[peak] + ((after - before) / (2 * bend * size) if bend else 0)
    return offsets / pilots.period
