"""The receiver's working state: what is left of each slot, and what has been subtracted for each burst.

Each device has its own carrier offset, so signals are subtracted from samples, and not from subcarriers.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...calibration.signal.interference import Spur
from ...common.arrays import Floats
from .channel import LEAST_POWER_W, ChannelEstimate, Observation, refit
from .format import Burst, Symbols
from .ofdm import band_power_w, power
from .peaks import Clipping
from .sequences import Samples
from .spurs import FittedSpur, WeightedWindows, subtract_spurs
from .taps import TapModel

SILENT = ChannelEstimate(delays=np.zeros(1), taps=np.zeros(1, complex), freedom=0)
LEAST_UNFITTED = 0.25  # The noise estimate assumes that at least this fraction of the pilots was not fitted.
# A spur's phase may wander, so a long slot is divided into segments, and each has its own fit.
# The length of a segment is at most the larger of these two.
SEGMENT_SAMPLES = 1 << 15
SEGMENT_SYMBOLS = 32


class SlotResidual:
    """A slot's FFT windows, minus the spurs and all that is known of the devices' signals."""

    def __init__(self, pilots: Symbols, data: Symbols, samples: Samples) -> None:
        self.pilots, self.data = pilots, data
        self.pilot_taps = TapModel.of(pilots)
        self.data_windows = data.windows(samples)
        self.set_pilot_windows(pilots.windows(samples))
        self.bursts: list[BurstEstimate] = []
        self._spurs: list[list[FittedSpur]] = [[] for _ in self._segments]

    def set_pilot_windows(self, windows: Samples) -> None:
        self.pilot_windows = windows
        self.pilot_power_w = band_power_w(self.pilots, windows)

    @property
    def noise_w(self) -> float:
        """The noise in the pilots, corrected for the part of it that the fits have absorbed."""
        fitted = sum(burst.channel.freedom for burst in self.bursts) / math.prod(self.pilots.shape)
        mean_w = float(self.pilot_power_w.sum()) / len(self.pilot_power_w)
        return mean_w / max(1 - fitted, LEAST_UNFITTED) + LEAST_POWER_W

    @property
    def has_spurs(self) -> bool:
        return any(self._spurs)

    def remove_spurs(self) -> None:
        """Search for spurs again. The search is more accurate each time that more has been cancelled."""
        noise_w = self.noise_w
        spectrum_w = np.full(len(self.data.bins), noise_w)
        spectrum_w += sum(burst.data_power_w() for burst in self.bursts if burst.data is None)
        data_weight = noise_w / float(spectrum_w.mean())
        # The pilots' spectrum is flat. The data's spectrum counts as much as the data contributes.
        from_data = 1 / (1 + self.pilot_windows.size / (data_weight * self.data_windows.size))
        peak_to_mean = 1 + from_data * (spectrum_w.max() / spectrum_w.mean() - 1)
        for spurs, (pilots, data) in zip(self._spurs, self._segments, strict=True):
            parts = [
                WeightedWindows(self.pilots.select(pilots), self.pilot_windows[pilots], 1.0),
                WeightedWindows(self.data.select(data), self.data_windows[data], data_weight),
            ]
            parts = [part for part in parts if part.windows.size]
            for part in parts:
                for spur in spurs:
                    part.windows[:] += spur.windows(part.symbols)
            spurs[:] = subtract_spurs(parts, peak_to_mean)
        self.set_pilot_windows(self.pilot_windows)

    def spurs(self) -> tuple[Spur, ...]:
        """Return the spurs and their mean power, strongest first. Fits within a subcarrier are merged."""
        rate_hz = self.data.numerology.sample_rate_hz
        fits = [spur for segment in self._spurs for spur in segment]
        totals_w: dict[float, float] = {}
        for fit in sorted(fits, key=lambda fit: -abs(fit.amplitude)):
            same = (known for known in totals_w if abs(known - fit.frequency) < 1 / self.data.size)
            frequency = next(same, fit.frequency)
            totals_w[frequency] = totals_w.get(frequency, 0) + abs(fit.amplitude) ** 2
        return tuple(Spur(at * rate_hz, total_w / len(self._spurs)) for at, total_w in totals_w.items())

    @cached_property
    def _segments(self) -> list[tuple[slice, slice]]:
        """The rows of the pilots and of the data in each segment."""
        first, end = self.pilots.starts[0], self.pilots.starts[-1] + 1
        longest = max(SEGMENT_SAMPLES, SEGMENT_SYMBOLS * max(self.data.size, self.pilots.size))
        edges = np.linspace(first, end, 1 + math.ceil((end - first) / longest))
        pilots, data = (
            [slice(*rows) for rows in pairwise(np.searchsorted(symbols.starts, edges))]
            for symbols in (self.pilots, self.data)
        )
        return list(zip(pilots, data, strict=True))


@dataclass(eq=False)
class BurstEstimate:
    """One device's signal in one slot. Its pilots are always subtracted, and its data once it is decoded."""

    burst: Burst
    slot: SlotResidual
    pilots: Samples  # (M, U), as sent
    data: Samples | None = None  # (M, U), as sent
    channel: ChannelEstimate = SILENT
    _subtracted_pilots: Samples | float = 0.0

    @cached_property
    def clipping(self) -> Clipping:
        return Clipping.at(self.burst.clip_db)

    @property
    def own_pilot_windows(self) -> Samples:
        """The pilots' windows, minus all the other devices."""
        return self.slot.pilot_windows + self._subtracted_pilots

    def reset(self) -> None:
        """Discard the estimate of a burst that is not yet decoded."""
        if self.channel is not SILENT:
            self.slot.set_pilot_windows(self.own_pilot_windows)
            self.channel, self._subtracted_pilots = SILENT, 0.0

    def fit(self, start: ChannelEstimate, data: Observation | None = None, *, echoes: bool = True) -> None:
        """Refit the channel from `start`, and subtract the pilots again."""
        slot, own = self.slot, self.own_pilot_windows
        pilots = Observation(slot.pilots, self.pilots, start.subcarriers(slot.pilots, own), slot.noise_w)
        if data is None:
            self.channel = refit(start, [pilots], slot.pilot_taps, echoes=echoes)
        else:
            self.channel = refit(start, [pilots, data], TapModel.of(slot.pilots, slot.data), echoes=echoes)
        self._subtracted_pilots = self.channel.arriving(slot.pilots, self.pilots)
        slot.set_pilot_windows(own - self._subtracted_pilots)

    def received_data(self) -> Samples:
        """Return the data's subcarriers, (M, U), from what is left of the slot."""
        return self.channel.subcarriers(self.slot.data, self.slot.data_windows)

    def error_w(self, sent: Samples, received: Samples) -> Floats:
        """Return the power on each data subcarrier, (U,), that this burst does not explain."""
        errors = sent * self.channel.response(self.slot.data)
        errors -= received
        return np.asarray(power(errors).mean(axis=0), float)

    def cancel(self, sent: Samples, received: Samples, error_w: float, *, echoes: bool = True) -> None:
        """Refit the channel on the decoded data too, and subtract that data."""
        slot, self.data = self.slot, sent
        self.fit(self.channel, Observation(slot.data, sent, received, error_w + LEAST_POWER_W), echoes=echoes)
        slot.data_windows -= self.channel.arriving(slot.data, sent)

    def cancel_again(self, *, echoes: bool = True) -> float:
        """Repeat the cancellation, now that more of the slot is known. Return the power of the correction."""
        slot, sent = self.slot, self.data
        assert sent is not None
        before = slot.data_windows
        slot.data_windows = self.channel.arriving(slot.data, sent)
        slot.data_windows += before
        received = self.received_data()
        self.cancel(sent, received, float(self.error_w(sent, received).mean()), echoes=echoes)
        before -= slot.data_windows
        return float(np.vdot(before, before).real) / before.size

    def data_gain(self) -> Samples:
        """Return the gain from a QAM symbol to each of the received data subcarriers, (U,)."""
        return np.asarray(self.channel.response(self.slot.data), complex) * complex(self.clipping.gain**0.5)

    def data_power_w(self) -> Floats:
        """Return the power on each data subcarrier, (U,), including the distortion from clipping."""
        scale = self.clipping.gain * (1 + self.clipping.distortion)
        return np.asarray(power(self.channel.response(self.slot.data)), float) * scale

    def equaliser(self) -> Samples:
        """Return the factor, (U,), that turns each received data subcarrier into its QAM symbol."""
        gain = self.data_gain()
        return (gain.conj() / (power(gain) + LEAST_POWER_W)).astype(np.complex64)

    def expected_sinr(self) -> Floats:
        """Return the SINR on each data subcarrier, (U,), from the pilots."""
        slot, signal_w = self.slot, power(self.data_gain())
        # The error of a channel estimate adds as much noise as the estimate absorbed from the pilots.
        freedom = sum(each.channel.freedom for each in slot.bursts if each is self or each.data is not None)
        noise_w = slot.noise_w * (1 + freedom / self.pilots.size) + self.clipping.distortion * signal_w
        noise_w += sum(each.data_power_w() for each in slot.bursts if each is not self and each.data is None)
        return np.asarray(signal_w / noise_w, float)
