"""Starting points for Newton's method: from nothing, and from a frame that is already good."""

from dataclasses import dataclass, replace

import numpy as np

from ....drivers.arrays import Bools, Floats, Ints
from .frames import Demand, Frames
from .surfaces import P, Blends, Phases


@dataclass(frozen=True)
class Layout:
    """The kind of frame sought."""

    slots: int
    exclusive: bool  # one device a slot
    static: bool  # one pattern for all slots

    def allowed(self, orders: Ints, used: Bools) -> Bools:
        """Who may send in which slot, (B, n, K)."""
        ahead = np.argsort(orders, axis=1)[:, None, :] - np.arange(self.slots)[:, None]
        return np.asarray((ahead == 0 if self.exclusive else ahead >= 0) & used[..., None])


def fresh(demand, layout, surface, orders, counts, turns) -> Frames:
    """Frames near I-TDMA, in which neighbours in the order share the first `counts[b]` slots.

    `turns`, (B, n, K), are the phases at which the patterns aim the channels, from the direct paths'.
    """
    index = np.arange(layout.slots)
    allowed = layout.allowed(orders, index < counts[:, None])
    home = np.argsort(orders, axis=1) * counts[:, None] // demand.count
    at_home = home[:, None, :] == index[:, None]
    durations_s = 0.7 * at_home @ demand.alone_s + 0.1 * demand.alone_s.mean()
    durations_s = (durations_s + demand.link.min_slot_s) * allowed.any(axis=2)
    presence = np.where(at_home, 1, P["oth"]) * allowed
    weights = presence * np.exp(-1j * (turns + np.angle(demand.controls.fixed))) / np.sqrt(demand.best_gains)
    if layout.static:
        weights = np.abs(weights).max(axis=1, keepdims=True) * np.exp(1j * np.angle(weights[:, :1]))
    prices = np.tile(0.8 * demand.alone_s / demand.alone_s.sum() + 0.2 / demand.count, (len(orders), 1))
    if demand.energy_limited:
        prices = np.hstack([prices, 0.2 * prices])
    power_w = _affordable_w(demand, presence, durations_s)
    return Frames(
        orders,
        durations_s,
        power_w,
        surface.aim(weights),
        prices,
        np.zeros(power_w.shape),
        np.full(len(orders), np.inf),
    )


def _affordable_w(demand: Demand, presence: Floats, durations_s: Floats) -> Floats:
    """Powers in proportion to `presence`, inside every limit."""
    peak_w = np.minimum(0.7 * demand.max_power_w, demand.energy_j / (durations_s[:, None, :] @ presence))
    capped_w = demand.link.snr_gap * np.expm1(min(demand.max_rate, 100)) / demand.best_gains
    return np.asarray(presence * np.minimum(peak_w, 2 * capped_w))


def loosened(demand: Demand, layout: Layout, frames: Frames, slack: float) -> Frames:
    """Move frames off their bounds by about `slack`, and silence whoever their order does not allow."""
    used = frames.durations_s > 0
    allowed = layout.allowed(frames.orders, used)
    least_s = slack * frames.durations_s.sum(axis=1, keepdims=True) / demand.count + demand.link.min_slot_s
    durations_s = np.maximum(frames.durations_s, least_s) * used
    usual_w = _affordable_w(demand, allowed.astype(float), durations_s)
    loudest_w = frames.power_w.max(axis=1, keepdims=True)
    usual_w = np.where(loudest_w > 0, np.minimum(usual_w, loudest_w), usual_w)
    power_w = np.clip(frames.power_w * allowed, slack * usual_w, (1 - slack) * demand.max_power_w)
    prices = np.maximum(frames.prices, slack / demand.count)
    return replace(frames, durations_s=durations_s, power_w=power_w, prices=prices)


def with_slots(frames: Frames, sources: Ints) -> Frames:
    """Slot i of candidate b becomes a copy of its slot `sources[b, i]`."""
    rows = np.arange(len(frames))[:, None]
    shared = frames.settings.shape[1] == 1
    return replace(
        frames,
        durations_s=frames.durations_s[rows, sources],
        power_w=frames.power_w[rows, sources],
        settings=frames.settings if shared else frames.settings[rows, sources],
        gain_prices=frames.gain_prices[rows, sources],
    )


def reordered(frame: Frames, orders: Ints) -> Frames:
    """One frame under other orders. Each slot moves with the device whose last chance it was."""
    frames = replace(frame.copies(len(orders)), orders=orders)
    count = frame.durations_s.shape[1]
    rank = np.argsort(orders, axis=1)[:, frame.orders[0, :count]]
    return with_slots(
        frames, np.argsort(np.where(frames.durations_s > 0, rank, np.inf), axis=1, kind="stable")
    )


def without_slots(frame: Frames, dropped: Bools) -> Frames:
    """One frame less the slots marked in each row of `dropped`. The others move up and share their time."""
    frames = frame.copies(len(dropped))
    durations_s = frames.durations_s * ~dropped
    durations_s *= frame.durations_s.sum() / durations_s.sum(axis=1, keepdims=True)
    return with_slots(
        replace(frames, durations_s=durations_s), np.argsort(durations_s == 0, axis=1, kind="stable")
    )
