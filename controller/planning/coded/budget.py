"""The link budget of a coded slot: the SINR at the receiver, and the best grid of pilots and data.

Powers are relative to the noise. There are G candidate grids, K devices and F parts of the band.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....calibration.csi import Csi
from ....calibration.wideband import delay_spreads_s
from ....common.arrays import Floats
from ....common.decibels import db, from_db
from ....drivers.bench import Bench
from ...link.channel import WANDERS_RAD2_PER_S
from ...link.code_model import HIGHEST_RATE
from ...link.format import Grid, Numerology
from ...link.peaks import clip_for, likely_distortion
from ...link.qam import ORDERS
from ...link.sync import COHERENT_PILOTS
from ...link.taps import EARLY_DECAY
from ...scheduling.traffic import Traffic
from ..matching import rows_for

TYPICAL_GAP = from_db(2.0)  # The gap to Shannon's capacity, for choices that need no exact figure.
HIGHEST_EFFICIENCY = max(ORDERS) * HIGHEST_RATE

# The prefix covers the skew on either side, this many ramps (see `Numerology`), and this many delay spreads.
PREFIX_RAMPS = 3
PREFIX_SPREADS = 4
DATA_PREFIXES = 64  # the longest data symbol, in prefixes of a flat channel
LEAST_SUBCARRIERS = 16
PILOT_SIZES = (1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)  # in units of the shortest
PILOT_COUNT_STEP = 1.25
LEAST_PILOTS_UNLOCKED = 4  # With fewer pilots, many carrier offsets fit equally well.

FLAT_FREEDOM = 2.0  # A flat channel has two complex unknowns: its gain, and its delay with its offset.
LEAST_PILOTS_PER_UNKNOWN = 3
ESTIMATE_PADDING = 1.5  # An estimate's error is often well above its mean, so it is raised by this factor.
ACQUISITION_SNR = 20.0  # At this SNR in the sum of its pilots, a device is found half of the time.
# The radios and filters add this fraction of the power as distortion, even if none was measured.
LEAST_DISTORTION = from_db(-45.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions:
    """The properties of the bench that affect a coded frame. Rows are the traffic's devices."""

    numerology: Numerology
    skew: int  # samples
    longest_symbol: int  # samples
    delay_spread_s: Floats  # (K,)
    distortion: Floats  # (K,), as a fraction of the received power
    wander_rad2_per_s: Floats  # (K,)
    leak_w: Floats  # (K,), at the transmitter
    compression_per_w: Floats  # (K,)
    level_w: Floats  # (K,), at which the gains were measured
    peak_w: Floats  # (K,)
    locked: bool
    residual_interference: float  # the traffic's own allowance
    frames: int = 1  # A payload that is divided among this many frames is lost if any of them is.

    @classmethod
    def of(cls, bench: Bench, csi: Csi, traffic: Traffic) -> "Conditions":
        rows, known = rows_for(csi, traffic), csi.uncertainty

        def learnt(name: str) -> Floats:
            values = getattr(known, name, None)
            return np.zeros(len(rows)) if values is None else np.asarray(values[rows])

        transmitters = [bench.transmitters[bench.devices.index(name)] for name in traffic.names]
        rate_hz, band = bench.sample_rate_hz, traffic.bandwidth_hz / bench.sample_rate_hz
        spread_s = delay_spreads_s(csi, with_direct=True)[rows]
        skew = math.ceil(round(bench.timing.trigger_skew_s * rate_hz, 6))
        flat_prefix = 2 * skew + PREFIX_RAMPS * math.ceil(1 / band)
        prefix = flat_prefix + math.ceil(PREFIX_SPREADS * spread_s.max() * rate_hz)
        return cls(
            numerology=Numerology(rate_hz, band, prefix),
            skew=skew,
            longest_symbol=DATA_PREFIXES * flat_prefix,
            delay_spread_s=spread_s,
            distortion=np.maximum(learnt("distortion"), LEAST_DISTORTION),
            wander_rad2_per_s=np.maximum(learnt("wander_rad2_per_s"), WANDERS_RAD2_PER_S[0]),
            leak_w=learnt("leak_w"),
            compression_per_w=learnt("compression_per_w"),
            level_w=learnt("level_w"),
            peak_w=np.array([part.max_level_w for part in transmitters]),
            locked=all(part.external_reference for part in transmitters),
            residual_interference=traffic.link.residual_interference,
        )

    @property
    def shortest_symbol(self) -> int:
        """At least twice the prefix, so that the pilots can resolve every delay within the prefix."""
        numerology = self.numerology
        return max(2 * numerology.prefix, math.ceil((LEAST_SUBCARRIERS + 1) / numerology.band))

    @property
    def least_pilots(self) -> int:
        return 2 if self.locked else LEAST_PILOTS_UNLOCKED

    @property
    def shortest_slot(self) -> int:
        size = self.shortest_symbol
        return Grid(size, self.least_pilots, size, self.least_pilots - 1).length(self.numerology)

    def amplified(self, power_w: Floats) -> tuple[Floats, "Conditions"]:
        """The amplifiers' gain at these mean powers, relative to the calibration, and the new conditions.

        A cubic amplifier that loses the fraction x of a tone's power loses 2x of a Gaussian signal's power.
        It also adds x^2 / 2 of distortion.
        """
        loss = self.compression_per_w * power_w
        gain = np.exp(self.compression_per_w * self.level_w - 2 * loss)
        return gain, replace(self, distortion=self.distortion + loss**2 / 2)

    def clip_db(self, device: int, power_w: float) -> float:
        return clip_for(db(float(self.peak_w[device] / power_w)))


def typical_rate(sinr: Floats) -> Floats:
    """The approximate number of bits that a symbol carries."""
    return np.asarray(np.minimum(np.log2(1 + sinr / TYPICAL_GAP), HIGHEST_EFFICIENCY))


@dataclass(frozen=True, eq=False)
class SlotBudget:
    grid: Grid
    sinr: Floats  # (K, F)


def budget_slot(
    conditions: Conditions, samples: int, snr: Floats, power_w: Floats, order: tuple[int, ...], worth: Floats
) -> SlotBudget:
    """The grid that carries the most, with each device's bits weighted by `worth`, (K,).

    `snr`, (K, F), is under this slot's own pattern.
    """
    grids = _grids(conditions, samples)
    sinr = _sinr(conditions, grids, snr, power_w, order)
    resources = np.array([grid.resources(conditions.numerology) for grid in grids])
    best = int(np.argmax(resources * (typical_rate(sinr).mean(axis=2) @ worth)))
    return SlotBudget(grids[best], sinr[best])


def _grids(conditions: Conditions, samples: int) -> list[Grid]:
    """The grids that fill a slot. The slot must be no shorter than `shortest_slot`."""
    numerology, shortest = conditions.numerology, conditions.shortest_symbol
    grids = []
    for multiple in PILOT_SIZES:
        size, pilots = round(multiple * shortest), conditions.least_pilots
        while True:
            room = samples - numerology.ramp - pilots * (size + numerology.prefix)
            count = max(pilots - 1, math.ceil(room / (conditions.longest_symbol + numerology.prefix)))
            if (data_size := room // count - numerology.prefix) < shortest:
                break
            grids.append(Grid(size, pilots, data_size, count))
            pilots = max(pilots + 1, round(pilots * PILOT_COUNT_STEP))
    return grids


def _sinr(
    conditions: Conditions, grids: list[Grid], received: Floats, power_w: Floats, order: tuple[int, ...]
) -> Floats:
    """The SINR, (G, K, F). Estimation errors, clipping and the residual of cancellation count as noise."""
    mean = received.mean(axis=1)
    floor, error, found = _estimation(conditions, grids, mean)
    sinr = np.zeros((len(grids), *received.shape))
    resources = np.array([grid.resources(conditions.numerology) for grid in grids])
    senders = [k for k in order if mean[k] > 0]
    for position, k in enumerate(senders):
        undecoded, cancelled = senders[:position], senders[position + 1 :]
        left = (error + (1 - found) * mean + conditions.residual_interference * mean)[:, cancelled].sum(
            axis=1
        )
        distortion = likely_distortion(conditions.clip_db(k, power_w[k]), resources)[:, None]
        wanted = received[k] / (1 + distortion)
        noise = (floor + error[:, k] + left)[:, None] + received[undecoded].sum(axis=0)
        # The part of the channel that the estimate misses is no longer signal.
        known = found[:, k] * (1 - error[:, k] / mean[k])
        sinr[:, k] = known[:, None] * wanted / (noise + distortion * wanted)
    return sinr


def _estimation(conditions: Conditions, grids: list[Grid], snr: Floats) -> tuple[Floats, Floats, Floats]:
    """The noise in the pilots, (G,), and each device's error and chance of being found, (G, K)."""
    numerology, wander = conditions.numerology, conditions.wander_rad2_per_s
    rate_hz = numerology.sample_rate_hz
    count, subcarriers, pilot_s, data_s, slot_s = np.array(
        [
            (
                grid.pilot_count,
                numerology.subcarriers(grid.pilot_size),
                grid.pilot_size / rate_hz,
                grid.data_size / rate_hz,
                grid.length(numerology) / rate_hz,
            )
            for grid in grids
        ]
    ).T[:, :, None]
    pilots = count * subcarriers

    # Echoes decay exponentially. Playback centres them, and those that end after the prefix are noise.
    spread_s = np.maximum(conditions.delay_spread_s, 1e-15)
    spare_s = spread_s + (numerology.advance - conditions.skew) / rate_hz
    overhang_s = 2 * spread_s * np.exp(-spare_s / spread_s)
    floor = 1 + (snr * (conditions.distortion + overhang_s / data_s)).sum(axis=1, keepdims=True)
    pilot_floor = 1 + (snr * (conditions.distortion + overhang_s / pilot_s)).sum(axis=1, keepdims=True)
    pilot_snr = np.maximum(snr / pilot_floor, 1e-30)

    # Each tap that rises above the noise is one more unknown.
    resolved = conditions.delay_spread_s * numerology.band * rate_hz
    echoes = (1 + EARLY_DECAY) * np.minimum(
        (resolved > 0) + resolved * np.log1p(pilot_snr * pilots), numerology.prefix * numerology.band
    )
    freedom = (FLAT_FREEDOM + echoes) * (snr > 0)
    crowding = freedom.sum(axis=1, keepdims=True) / pilots
    response = pilot_floor * freedom / pilots / np.maximum(1 - crowding, 1e-3)

    # A Wiener smoother's error on a random walk, and the walk's excursion between two pilots.
    smoothed = np.sqrt(wander * slot_s / (2 * pilot_snr * pilots)) / 2
    phase = np.minimum(smoothed, wander * slot_s / 6) + wander * slot_s / (count - 1) / 6
    error = ESTIMATE_PADDING * (response + snr * phase)

    # The delay is found from the powers of the pilots. The offset is then found from their coherent sum.
    added = np.minimum(np.minimum(count, COHERENT_PILOTS), 2.5 * np.sqrt(count))
    found = 1 / (1 + (ACQUISITION_SNR / (pilot_snr * subcarriers * added)) ** 4)
    found *= np.minimum(1, 1 / (LEAST_PILOTS_PER_UNKNOWN * crowding + 1e-30)) ** 4
    return floor[:, 0], error * snr / (error + snr + 1e-30), found
