"""What the solver works on: the demand in nats, and a batch of B candidate frames of n slots each.

Small arrays cost NumPy more in calls than in arithmetic, so every step handles all candidates at once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....drivers.arrays import Bools, Floats, Ints
from ..problem import Controls, Link, Pattern, Problem
from ..single import best_pattern, payload_nats, tdma_duration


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
        # With nothing to switch, a board is no different from an ideal surface.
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

    @property
    def count(self) -> int:
        return len(self.nats)

    @property
    def discrete(self) -> bool:
        return self.controls.terms.ndim == 3

    @property
    def energy_limited(self) -> bool:
        return bool(np.isfinite(self.energy_j).any())

    @property
    def slots_cost(self) -> bool:
        """Whether a slot that carries next to nothing still lengthens the frame."""
        return self.link.min_slot_s + self.link.slot_overhead_s > 0

    @property
    def max_rate(self) -> float:
        return self.link.max_spectral_efficiency * math.log(2)

    def interference(self, orders: Ints) -> Floats:
        """(B, K, K): the share of device j's signal, by column, that disturbs device k, by row."""
        position = np.argsort(orders, axis=1)
        later = position[:, None, :] - position[:, :, None]
        return np.asarray((later < 0) + self.link.residual_interference * (later > 0))

    def rates(self, snr: Floats, interference: Floats) -> Floats:
        """Nats per second and hertz, (B, n, K), from received SNR of the same shape."""
        sinr = snr / (1 + snr @ interference.mT)
        return np.asarray(np.minimum(np.log1p(sinr / self.link.snr_gap), self.max_rate))


@dataclass(frozen=True, eq=False)
class Frames:
    """A slot of no duration is not in use, and a device with no power in a slot must stay silent there.

    Prices are Lagrange multipliers, as elasticities: the share by which the frame shortens for a share less
    payload, more energy or more gain.
    """

    orders: Ints  # (B, K)
    durations_s: Floats  # (B, n)
    power_w: Floats  # (B, n, K)
    settings: Pattern  # (B, n, ...), in the terms of a surface model; (B, 1, ...) if the slots share one
    prices: Floats  # (B, K) of the payloads, or (B, 2K) with those of the energy limits
    gain_prices: Floats  # (B, n, K), per share of the frame that the slot takes
    cost_s: Floats  # (B,): delay and overheads, with a penalty for any shortfall; infinite until known

    def __len__(self) -> int:
        return len(self.orders)

    def __getitem__(self, index: Ints | Bools | slice) -> Self:
        return type(self)(*(values[index] for values in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def put(self, rows: Ints, others: Self) -> None:
        for mine, theirs in zip(vars(self).values(), vars(others).values(), strict=True):
            mine[rows] = theirs

    def best(self, count: int = 1) -> Self:
        return self[np.argsort(self.cost_s, kind="stable")[:count]]

    def copies(self, count: int) -> Self:
        """`count` candidates, taking each of these in turn."""
        return self[np.arange(count) % len(self)]
