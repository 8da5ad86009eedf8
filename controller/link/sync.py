"""The search for a device in a slot's pilots: its delay, its carrier offset and its timing drift."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...common.arrays import Floats, Ints
from .channel import LEAST_POWER_W, ChannelEstimate
from .format import Symbols
from .ofdm import BATCH_SAMPLES, analyse, phasors, power, synthesise
from .sequences import Samples
from .taps import DELAY_STEP

SEARCH_HZ = 12e3  # on each side of the expected offset: two oscillators of 1 ppm at 6 GHz
MOST_SEARCH = 0.1  # as a fraction of the bandwidth
MOST_DRIFT = 50e-6
CLEARLY_SHARPER = 1.15  # A drift that sharpens the delay profile by less than this is left to `refit`.
# The prior on the offset is Student's t around the expected offset, so that strong pilots can overrule it.
EXPECTED_WITHIN_HZ = 30.0
PRIOR_TAIL = 1.5
COHERENT_PILOTS = 8  # A group of this many is added in phase. Over more, the carrier's phase may change.
OFFSET_GROUPS = 8  # The search for the offset uses this many groups, from the start of the slot.
DRIFT_GROUPS = 24  # The search for the drift uses this many groups, spread over the slot.
OVERSAMPLING = 3  # of the coarse grid of offsets
SEARCH_OVERSAMPLING = 8  # The coarse search decimates to this many samples per cycle of the largest offset.
MOST_PEAKS = 100  # of the coarse grid, that are refined
FINE_STEPS = np.linspace(-1, 1, 17)
# Each zoom narrows every peak to one of the fine steps, and keeps this many of the most probable peaks.
PEAKS_AFTER_ZOOM = (32, 16, 16)
RIVAL_NATS = 12.0  # An offset whose log-likelihood is within this of the best may be the true one.
MOST_OFFSETS = 4  # of those are returned
RESIDUAL_OFFSET_HZ = 15.0  # the rms offset that playback leaves, with unlocked carriers
CLEAR_OFFSET_SIGMAS = 6.0  # The noise is known from few pilots, so this is set high.


def _largest_offset(pilots: Symbols) -> float:
    numerology = pilots.numerology
    return min(SEARCH_HZ / numerology.sample_rate_hz, MOST_SEARCH * numerology.band)


def _delay_profiles(pilots: Symbols, matched: Samples) -> tuple[Floats, float]:
    """Return the power against delay for each row of a matched filter's output, and the step in delay.

    Delays count from the start of the FFT window, and cover one period of a pilot.
    """
    size = fft.next_fast_len(int(len(pilots.bins) / DELAY_STEP))
    return np.asarray(power(synthesise(pilots, matched, size))), pilots.size / size


def find_path(pilots: Symbols, sent: Samples, windows: Samples, expected: float) -> ChannelEstimate:
    """Find the strongest path. The pilots are added in power, because the offset is not yet known."""
    rows = slice(COHERENT_PILOTS * OFFSET_GROUPS)
    sent, windows, numerology = sent[rows], windows[rows], pilots.numerology
    step = 0.5 / pilots.size  # half a subcarrier
    count = round(_largest_offset(pilots) / step)
    best_w, best_delay = 0.0, 0.0
    offsets = expected + step * np.arange(-count, count + 1)
    for batch in np.array_split(offsets, min(len(offsets), 1 + len(offsets) * windows.size // BATCH_SAMPLES)):
        derotated = windows * phasors(-2 * np.pi * batch[:, None, None] * np.arange(pilots.size))
        matched = analyse(pilots, derotated.reshape(-1, pilots.size)).reshape(-1, *sent.shape) * sent.conj()
        profiles, delay_step = _delay_profiles(pilots, matched.reshape(-1, sent.shape[1]))
        within = profiles[:, : int(numerology.prefix / delay_step) + 1]
        profile = within.reshape(len(batch), len(sent), -1).mean(axis=1).max(axis=0)
        if profile.max() > best_w:
            best_w, best_delay = float(profile.max()), float(profile.argmax() * delay_step)
    amplitude = np.sqrt(best_w / len(pilots.bins)) / power(sent).mean()
    return ChannelEstimate(
        delays=np.array([best_delay - numerology.advance]),
        taps=np.array([amplitude + 0j]),
        offset=expected,
        epoch=float(pilots.window_centres.mean()),
    )


def find_drift(pilots: Symbols, sent: Samples, windows: Samples, path: ChannelEstimate) -> ChannelEstimate:
    """Add a coarse drift to a path whose offset is known. In a short slot, `refit` alone finds the drift.

    Each group of pilots gives a delay profile. The drift is the one that aligns these profiles best.
    """
    numerology, span = pilots.numerology, float(pilots.starts[-1] - pilots.starts[0])
    if MOST_DRIFT * span * numerology.band < 2 * DELAY_STEP:
        return path
    group_size = min(max(len(sent) // COHERENT_PILOTS, 1), COHERENT_PILOTS)
    firsts = np.linspace(0, len(sent) - group_size, min(len(sent) // group_size, DRIFT_GROUPS))
    groups = firsts.astype(np.int64)[:, None] + np.arange(group_size)
    rows = groups.ravel()
    matched = path.subcarriers(pilots.select(rows), windows[rows]) * sent[rows].conj()
    profiles, step = _delay_profiles(pilots, matched.reshape(*groups.shape, -1).sum(axis=1))

    # From one drift to the next, the delay over the whole slot changes by one step.
    count = int(min(MOST_DRIFT * span, numerology.prefix) / step)
    drifts = np.arange(-count, count + 1) * step / span
    elapsed = pilots.window_centres[groups].mean(axis=1) - path.epoch
    shifts = np.rint(np.outer(elapsed, drifts) / step).astype(np.int64)
    delays = np.arange(int(numerology.prefix / step) + 1)
    totals = np.zeros((len(drifts), len(delays)))
    for profile, shift in zip(profiles, shifts, strict=True):
        totals += profile.take(shift[:, None] + delays, mode="wrap")
    # Whole profiles are compared, because noise can make a different echo the strongest in each group.
    sharpness = totals.var(axis=1)
    best = int(sharpness.argmax())
    if sharpness[best] <= CLEARLY_SHARPER * sharpness[count]:
        return path
    delay = totals[best].argmax() * step - numerology.advance
    return replace(path, drift=float(drifts[best]), delays=np.array([delay]))


def find_offsets(
    pilots: Symbols, sent: Samples, windows: Samples, channel: ChannelEstimate, expected: float
) -> list[float]:
    """Return the most probable carrier offset, in cycles per sample, and then others that also fit."""
    groups = _PilotGroups.of(pilots, sent, windows, channel, expected)
    grid, coarse = groups.coarse_search(expected, _largest_offset(pilots))
    peaks = 1 + np.flatnonzero((coarse[1:-1] > coarse[:-2]) & (coarse[1:-1] >= coarse[2:]))
    peaks = peaks[np.argsort(-coarse[peaks])][:MOST_PEAKS]
    # Strong pilots give peaks that are much narrower than the grid, so each peak is refined.
    offsets, grid_step = np.append(expected, grid[peaks]), grid[1] - grid[0]
    width = grid_step
    for kept in PEAKS_AFTER_ZOOM:
        steps = width * FINE_STEPS
        near = groups.fine_search(offsets, steps)
        offsets, nats, width = offsets + steps[near.argmax(axis=1)], near.max(axis=1), steps[1] - steps[0]
        distance = (offsets - expected) * pilots.numerology.sample_rate_hz / EXPECTED_WITHIN_HZ
        ranked = np.argsort(PRIOR_TAIL * np.log1p(distance**2) - nats)[:kept]
        offsets, nats = offsets[ranked], nats[ranked]
    rivals = offsets[nats > nats[0] - RIVAL_NATS]
    found: list[float] = []
    while len(rivals) and len(found) < MOST_OFFSETS:
        found.append(float(rivals[0]))
        rivals = rivals[np.abs(rivals - rivals[0]) > 2 * grid_step]
    return found


def probable_offset_hz(pilots: Symbols, channel: ChannelEstimate, noise_w: float) -> float:
    """Return the best estimate of a carrier's true offset, for use outside this slot.

    A short slot measures the offset with a large error, which does no harm inside the slot. So the result is
    weighted towards 0 Hz, where playback has put it, unless it is clearly elsewhere.
    """
    rate_hz = pilots.numerology.sample_rate_hz
    times_s = pilots.window_centres[:COHERENT_PILOTS] / rate_hz
    snr = float(power(channel.response(pilots)).sum()) / noise_w  # of one pilot, over all its subcarriers
    information = 2 * snr * len(times_s) * (2 * np.pi) ** 2 * float(times_s.var())  # in 1 / Hz^2
    measured_hz = channel.offset * rate_hz
    if measured_hz**2 * information > CLEAR_OFFSET_SIGMAS**2:
        return measured_hz
    return measured_hz * information / (information + RESIDUAL_OFFSET_HZ**-2)


@dataclass(frozen=True, eq=False)
class _PilotGroups:
    """G groups of M neighbouring pilots. The searches return log-likelihoods, relative to noise alone."""

    # (G, M, size): received times the conjugate of expected. A group that matches perfectly sums to 1.
    products: Samples
    starts: Ints  # (G, M), from the group's first pilot
    resources: Floats  # (G,)

    @classmethod
    def of(
        cls, pilots: Symbols, sent: Samples, windows: Samples, channel: ChannelEstimate, expected: float
    ) -> "_PilotGroups":
        groups = np.array_split(np.arange(len(sent)), -(-len(sent) // COHERENT_PILOTS))[:OFFSET_GROUPS]
        used = slice(groups[-1][-1] + 1)
        templates, windows = channel.at_baseband(pilots.select(used), sent[used]), windows[used]
        reach = pilots.numerology.band / 2 + _largest_offset(pilots)
        in_band = np.abs(fft.fftfreq(pilots.size) - expected) <= reach
        energies = power(fft.fft(windows, norm="ortho"))[:, in_band].sum(axis=1, dtype=float)
        template_energies = power(templates).sum(axis=1, dtype=float)
        # A group that is one pilot shorter than the first is padded with zeros.
        products = np.zeros((len(groups), len(groups[0]), pilots.size), np.complex64)
        starts = np.zeros(products.shape[:2], np.int64)
        for index, rows in enumerate(groups):
            scale = np.sqrt(energies[rows].sum() * template_energies[rows].sum()) + LEAST_POWER_W
            products[index, : len(rows)] = windows[rows] * templates[rows].conj() / scale
            starts[index, : len(rows)] = pilots.starts[rows] - pilots.starts[rows[0]]
        return cls(products, starts, np.array([len(rows) * len(pilots.bins) for rows in groups], float))

    def coarse_search(self, centre: float, reach: float) -> tuple[Floats, Floats]:
        """Return a grid of offsets within `reach` of the centre, and the log-likelihood of each."""
        times = self.starts[:, :, None] + np.arange(self.products.shape[2])
        span = int(times.max()) + 1
        decimation = max(1, int(min(1 / reach, span) / SEARCH_OVERSAMPLING))
        size = fft.next_fast_len(OVERSAMPLING * -(-span // decimation))
        positions = times // decimation + size * np.arange(len(times))[:, None, None]
        decimated = np.zeros(len(times) * size, np.complex64)
        np.add.at(
            decimated, positions.ravel(), (self.products * phasors(-2 * np.pi * centre * times)).ravel()
        )
        count = max(2, round(reach * decimation * size))
        bins = np.arange(-count, count + 1)
        spectra = fft.fft(decimated.reshape(-1, size), overwrite_x=True)
        return centre + bins / (decimation * size), self._nats(spectra.take(bins, axis=1, mode="wrap"))

    def fine_search(self, centres: Floats, steps: Floats) -> Floats:
        """Evaluate each centre plus each step, (centres, steps). A step has no effect within one pilot."""
        within = phasors(-2 * np.pi * np.outer(np.arange(self.products.shape[2]), centres))
        starts = -2 * np.pi * self.starts[:, :, None]
        by_pilot = self.products @ within * phasors(starts * centres)
        matches = by_pilot.swapaxes(1, 2) @ phasors(starts * steps)
        return self._nats(matches.reshape(len(matches), -1)).reshape(len(centres), len(steps))

    def _nats(self, matches: Samples) -> Floats:
        explained = np.minimum(power(matches), 1 - 1e-6)
        return np.asarray(-self.resources @ np.log(1 - explained))
