"""What the solver works on: the demand in nats, and a batch of B candidate frames of n slots each.

Small arrays cost NumPy more in calls than in arithmetic, so every step handles all candidates at once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Bools, Floats, Ints
from ..problem import Controls, Pattern, Problem
from ..single import best_pattern, payload_nats, tdma_duration
from ..traffic import Link


@dataclass(frozen=True, eq=False)
class Demand:
    """The K devices that have something to send. `devices` gives their rows in the problem."""

    devices: Ints
    controls: Controls
    best_settings: Pattern  # (K, G): each device's own best
    best_gains: Floats
    alone_s: Floats  # its I-TDMA slot
    nats: Floats
    max_power_w: Floats
    energy_j: Floats
    link: Link

    @classmethod
    def of(cls, problem: Problem) -> Self:
        traffic, controls = problem.traffic, problem.channel.controls
        rows = np.flatnonzero([device.payload_bits for device in traffic.devices])
        devices = [traffic.devices[k] for k in rows]
        # With nothing to switch, a board is no different from an ideal surface of no elements.
        terms = controls.terms[rows] if controls.terms.size else np.zeros((len(rows), 0), dtype=complex)
        own = Controls(controls.fixed[rows], terms, controls.group_of)
        settings, gains = zip(*(best_pattern(own, k) for k in range(len(rows))), strict=True)
        return cls(
            rows,
            own,
            np.array(settings),
            np.array(gains),
            np.array([tdma_duration(d, gain, traffic) for d, gain in zip(devices, gains, strict=True)]),
            np.array([payload_nats(device, traffic) for device in devices]),
            np.array([device.max_power_w for device in devices], dtype=float),
            np.array([device.energy_j for device in devices], dtype=float),
            traffic.link,
        )

    @cached_property
    def count(self) -> int:
        return len(self.nats)

    @cached_property
    def energy_limited(self) -> bool:
        return bool(np.isfinite(self.energy_j).any())

    @cached_property
    def max_rate(self) -> float:
        return self.link.max_spectral_efficiency * math.log(2)

    @property
    def discrete(self) -> bool:
        return self.controls.terms.ndim == 3

    @property
    def slots_cost(self) -> bool:
        """Whether a slot that carries next to nothing still lengthens the frame."""
        return self.link.min_slot_s + self.link.slot_overhead_s > 0

    def interference(self, orders: Ints) -> Floats:
        """(B, K, K): the share of device j's signal, by column, that disturbs device k, by row."""
        position = orders.argsort(axis=1)
        later = position[:, None, :] - position[:, :, None]
        shares: Floats = (later < 0) + float(self.link.residual_interference) * (later > 0)
        return shares

    def rates(self, snr: Floats, interference: Floats) -> Floats:
        """Nats per second and hertz, (..., n, K), from received SNR of the same shape."""
        sinr = snr / (1 + snr @ interference.mT)
        return np.minimum(np.log1p(sinr / self.link.snr_gap), self.max_rate)


@dataclass(frozen=True)
class Layout:
    """The kind of frame sought."""

    slots: int  # at most
    static: bool  # one pattern for all slots
    exclusive: bool = False  # one device a slot

    def allowed(self, orders: Ints, used: Bools) -> Bools:
        """Who may send in which slot, (B, n, K): the device at position k has the first k slots."""
        ahead = orders.argsort(axis=1)[:, None, :] - np.arange(used.shape[1])[:, None]
        return np.asarray((ahead == 0 if self.exclusive else ahead >= 0) & used[..., None])


@dataclass(frozen=True, eq=False)
class Frames:
    """Slots in use come first, and the rest have no duration. A power of zero stays zero.

    Prices are Lagrange multipliers, as elasticities: the share by which the frame shortens for a share less
    payload, more energy or more gain.
    """

    orders: Ints  # (B, K)
    durations_s: Floats  # (B, n)
    power_w: Floats  # (B, n, K)
    settings: Pattern  # (B, n, ...), in the terms of a surface model; (B, 1, ...) in a static layout
    prices: Floats  # (B, K) of the payloads, or (B, 2K) with those of the energy limits
    gain_prices: Floats  # (B, n, K), per share of the frame that the slot takes
    cost_s: Floats  # (B,): delay and overheads, with a penalty for any shortfall

    def __len__(self) -> int:
        return len(self.orders)

    def __getitem__(self, index: Ints | Bools | slice) -> Self:
        return type(self)(*(values[index] for values in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """One batch, in which the shorter frames end in unused slots."""
        if len(parts) == 1:
            return parts[0]
        return cls(*map(_stacked, zip(*(vars(part).values() for part in parts), strict=True)))

    def best(self, count: int = 1) -> Self:
        return self[self.cost_s.argsort(kind="stable")[:count]]

    def copies(self, count: int) -> Self:
        """`count` candidates, taking each of these in turn."""
        return self[np.arange(count) % len(self)]

    def with_slots(self, sources: Ints, layout: Layout) -> Self:
        """Slot i of candidate b becomes a copy of its slot `sources[b, i]`."""
        rows = np.arange(len(self))[:, None]
        return replace(
            self,
            durations_s=self.durations_s[rows, sources],
            power_w=self.power_w[rows, sources],
            settings=self.settings if layout.static else self.settings[rows, sources],
            gain_prices=self.gain_prices[rows, sources],
        )

    def keeping(self, kept: Bools, layout: Layout) -> Self:
        """Only the slots marked in `kept`, (B, n), moved up to the front."""
        kept = kept & (self.durations_s > 0)
        sources = (~kept).argsort(axis=1, kind="stable")[:, : kept.sum(axis=1).max()]
        frames = replace(self, durations_s=self.durations_s * kept, power_w=self.power_w * kept[..., None])
        return frames.with_slots(sources, layout)

    def pattern_prices(self) -> Floats:
        """What each device's log gain is worth under each setting, (B, n or 1, K), up to a factor a slot."""
        prices = self.gain_prices
        if self.settings.shape[1] < prices.shape[1]:
            prices = (self.durations_s / self.durations_s.sum(axis=1, keepdims=True))[:, None] @ prices
        return prices + 1e-12


def _stacked(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Concatenate, padding the second axis with zeros."""
    if arrays[0].ndim == 1:
        return np.concatenate(arrays)
    shape = (sum(map(len, arrays)), max(array.shape[1] for array in arrays), *arrays[0].shape[2:])
    stacked, row = np.zeros(shape, dtype=arrays[0].dtype), 0
    for array in arrays:
        stacked[row : row + len(array), : array.shape[1]] = array
        row += len(array)
    return stacked
