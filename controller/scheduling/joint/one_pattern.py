"""The search for frames with one pattern: I-NOMA, and any frame on a static surface.

Newton's forecasts are poor here, because no other slot can make up for a device with a weak gain.
So many patterns are ranked by `closed_forms`. Newton's method starts from the best few, at the order,
durations and powers that the closed form gives.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....calibration.patterns.listing import Listing
from ....common.arrays import Complexes, Floats, Ints
from ..clock import Clock
from ..problem import Pattern
from . import closed_forms
from .moves import random_peaks
from .newton.candidates import Candidates, Demand, Structure
from .newton.interior_point import Barrier, optimise
from .newton.surfaces import FlatModel, States
from .peak_search import PeakSearch
from .stages import AGREEMENT
from .starts import fresh, with_powers

# These starts are near an optimum. Near an energy limit, Newton's method still needs many steps.
_FROM_PEAK = Barrier(3e-3, 1e-4, steps=40)
# For each pattern that is optimised, this many peaks are ranked.
_PEAKS_PER_PATTERN = 32
# A peak is climbed with each device's weight multiplied by a random factor from here to 1.
_LEAST_WEIGHT = 0.1
# A pattern may cancel a device exactly. Its gain then counts as this fraction of its best.
_LEAST_GAIN = 1e-9
# Each search for a pattern aims below the best delay so far. There are at most this many.
_MOST_SEARCHES = 6
# Relaxed peaks count as one if their channels correlate by more than this. Newton's method would join them.
_SAME_PEAK, _SAME_STATES = 0.99, 1 - 1e-6


@dataclass(frozen=True, eq=False)
class OnePattern:
    demand: Demand
    structure: Structure
    orders: Ints | None  # the orders to try; None gives each pattern its best order
    rng: np.random.Generator
    clock: Clock

    def best_listed(self, states: States, listing: Listing, count: int) -> Candidates:
        """Return the best frame under the best `count` of all patterns."""
        return self._best(
            states, listing.gains, lambda rows: listing.settings(rows)[:, None], _FROM_PEAK, count
        )

    def best_peak(self, surface: FlatModel, known: Candidates, barrier: Barrier, count: int) -> Candidates:
        """Return the best frame under the best `count` of the `known` patterns and some random peaks."""
        channels, peaks = surface.channels(known.settings), _PEAKS_PER_PATTERN * count
        alone_s = self.demand.alone_s
        scatter = self.rng.uniform(_LEAST_WEIGHT, 1, (peaks, 1, alone_s.size))
        weights = (alone_s / alone_s.sum() + 1 / alone_s.size) * scatter
        found, found_channels = random_peaks(surface, weights, channels[:1], peaks, self.rng)
        settings = np.concatenate([known.settings, found])
        gains = np.abs(np.concatenate([channels, found_channels])[:, 0]) ** 2
        return self._best(surface, gains, settings.__getitem__, barrier, count)

    def improved(self, surface: FlatModel, leader: Candidates, count: int) -> Candidates:
        """Search for patterns that beat `leader`, until that gains nothing. Each search optimises `count`."""
        demand, real = self.demand, isinstance(surface, States)
        order = self.orders[0] if self.orders is not None and len(self.orders) == 1 else None
        # A search among real states misses the best pattern more often, so it gets a second try.
        tries = failures_left = 2 if real else 1
        for _ in range(_MOST_SEARCHES):
            if not failures_left or self.clock.expired():
                break
            goal_s = min(leader.cost_s[0], closed_forms.LONGEST * demand.alone_s.max())
            shortfall = closed_forms.Shortfall(demand, self.structure, goal_s, order)
            search = PeakSearch(surface, shortfall, demand.best_gains, self.rng, self.clock)
            settings = search.peaks(count)
            channels = surface.channels(settings)[:, 0] / np.sqrt(demand.best_gains)
            rows = _distinct(channels, search.losses(channels), count, _SAME_STATES if real else _SAME_PEAK)
            gains = np.abs(channels[rows]) ** 2 * demand.best_gains
            found = self._best(surface, gains, settings[rows].__getitem__, _FROM_PEAK, count)
            gained = found.cost_s[0] < leader.cost_s[0] * (1 - AGREEMENT)
            failures_left = tries if gained else failures_left - 1
            leader = Candidates.join([leader, found]).best()
        return leader

    def _best(
        self,
        surface: FlatModel,
        gains: Floats,
        settings: Callable[[Ints], Pattern],
        barrier: Barrier,
        count: int,
    ) -> Candidates:
        gains, starts = np.maximum(gains, _LEAST_GAIN * self.demand.best_gains), []
        for order in [None] if self.orders is None else self.orders:
            rows, delays_s, orders = closed_forms.ranked(self.demand, self.structure, gains, order, count)
            starts.append(
                replace(self._timed(surface, gains[rows], delays_s, orders), settings=settings(rows))
            )
        return optimise(self.demand, surface, Candidates.join(starts), barrier, self.clock).best()

    def _timed(self, surface: FlatModel, gains: Floats, delays_s: Floats, orders: Ints) -> Candidates:
        """Return frames of about these delays. Where a pattern fits no delay, its frame is a fresh one."""
        demand, structure = self.demand, self.structure
        even = np.ones((len(orders), structure.slots, demand.count), dtype=complex)
        frames = fresh(demand, structure, surface, orders, np.full(len(orders), structure.slots), even)
        fits = delays_s < closed_forms.LONGEST * demand.alone_s.sum()
        delays_s = np.where(fits, delays_s, frames.durations_s.sum(axis=1))
        lengths, power_w = frames.durations_s, frames.power_w
        if structure.exclusive:
            lengths[fits] = np.take_along_axis(closed_forms.alone_s(demand, gains), orders, axis=1)[fits]
        elif structure.slots == 1:
            power_w[fits, 0] = closed_forms.one_slot_powers_w(demand, gains, delays_s, orders)[fits]
        durations_s = lengths * (delays_s / lengths.sum(axis=1))[:, None] + demand.link.min_slot_s
        frames = with_powers(demand, replace(frames, durations_s=durations_s), power_w)
        if not demand.energy_limited:
            return frames
        # Near an energy limit the multipliers are large. Newton's method cannot reach them from about 1.
        excess = np.maximum(closed_forms.elasticities(demand, structure, gains, delays_s) - 1, 0) * fits
        added = (
            excess[:, None] * np.append(np.ones(demand.count), np.isfinite(demand.energy_j)) / demand.count
        )
        return replace(frames, multipliers=frames.multipliers + added)


def _distinct(channels: Complexes, losses: Floats, count: int, same: float) -> Ints:
    """Return the best `count` rows. Leave out each whose channels correlate by `same` with better ones."""
    units = channels / np.linalg.norm(channels, axis=1, keepdims=True)
    left = losses.argsort(kind="stable")
    rows: list[int] = []
    while len(left) and len(rows) < count:
        rows.append(left[0])
        left = left[np.abs(units[left] @ units[left[0]].conj()) < same]
    return np.array(rows)
