"""Starting points for Newton's method: from nothing, from a good frame, and from an earlier plan."""

from dataclasses import replace

import numpy as np

from ....common.arrays import Complexes, Floats, Ints
from ..problem import Pattern, Plan
from .frames import Demand, Frames, Layout
from .surfaces import Blends, Phases

# In a fresh frame, how loud a device is outside the slot that I-TDMA would give it.
_GUEST_PRESENCE = 0.3


def fresh(
    demand: Demand,
    layout: Layout,
    surface: Phases | Blends,
    orders: Ints,
    slot_counts: Ints,
    scatter: Complexes,
) -> Frames:
    """Frames near I-TDMA. With fewer slots than devices, neighbours in the order share one.

    `scatter`, (B, n, K), multiplies the weight of each device in each pattern and varies its power. Where
    it is 1, the channels are aimed along the direct paths.
    """
    index = np.arange(scatter.shape[1])
    used = index < slot_counts[:, None]
    home = orders.argsort(axis=1) * slot_counts[:, None] // demand.count
    at_home = home[:, None, :] == index[:, None]
    durations_s = 0.7 * at_home @ demand.alone_s + 0.1 * demand.alone_s.mean() + demand.link.min_slot_s
    durations_s *= used
    presence = np.where(at_home, 1, _GUEST_PRESENCE) * layout.allowed(orders, used)
    aims = scatter * np.exp(-1j * np.angle(demand.controls.fixed)) / np.sqrt(demand.best_gains)
    settings = surface.aim(aims[:, :1] if layout.static else presence * aims)
    power_w = _affordable_w(demand, presence * np.abs(scatter), durations_s)
    return _unpriced(demand, orders, durations_s, power_w, settings)


def from_plan(demand: Demand, plan: Plan, order: Ints) -> Frames:
    """A plan as one frame. Its patterns give each group the value of the group's first element."""
    labels, first = np.unique(demand.controls.group_of, return_index=True)
    return _unpriced(
        demand,
        order[None],
        np.array([[slot.duration_s for slot in plan.slots]]),
        np.array([[slot.power_w[demand.devices] for slot in plan.slots]], dtype=float),
        np.array([[slot.pattern[first[labels >= 0]] for slot in plan.slots]]),
    )


def loosened(demand: Demand, layout: Layout, frames: Frames, slack: float) -> Frames:
    """Move frames off their bounds by about the share `slack`, and silence whoever may not send."""
    used = frames.durations_s > 0
    least_s = slack * frames.durations_s.sum(axis=1, keepdims=True) / demand.count + demand.link.min_slot_s
    durations_s = np.maximum(frames.durations_s, least_s) * used
    allowed = layout.allowed(frames.orders, used)
    usual_w = _affordable_w(demand, allowed.astype(float), durations_s)
    loudest_w = frames.power_w.max(axis=1, keepdims=True)
    usual_w = np.where(loudest_w > 0, np.minimum(usual_w, loudest_w), usual_w)
    power_w = (frames.power_w * allowed).clip(slack * usual_w, (1 - slack) * demand.max_power_w)
    prices = np.maximum(frames.prices, slack / demand.count)
    return replace(frames, durations_s=durations_s, power_w=power_w, prices=prices)


def with_spare_slot(demand: Demand, layout: Layout, frame: Frames) -> Frames:
    """Where slots are free, end one frame with a sliver of its last slot, which may find a use of its own."""
    count = frame.durations_s.shape[1]
    if demand.slots_cost or count == layout.slots:
        return frame
    frame = frame.with_slots(np.minimum(np.arange(count + 1), count - 1)[None], layout)
    frame.durations_s[0, -1] *= 1e-9
    return frame


def _unpriced(
    demand: Demand, orders: Ints, durations_s: Floats, power_w: Floats, settings: Pattern
) -> Frames:
    """Frames with a guess at their prices: a payload matters as much as its share of the I-TDMA frame."""
    prices = 0.8 * demand.alone_s / demand.alone_s.sum() + 0.2 / demand.count
    if demand.energy_limited:
        prices = np.concatenate([prices, 0.2 * prices])
    prices, unknown = np.tile(prices, (len(orders), 1)), np.full(len(orders), np.inf)
    return Frames(orders, durations_s, power_w, settings, prices, np.zeros(power_w.shape), unknown)


def _affordable_w(demand: Demand, presence: Floats, durations_s: Floats) -> Floats:
    """Powers in proportion to `presence`, inside the limits and not far above what a capped rate can use."""
    peak_w = np.minimum(0.7 * demand.max_power_w, demand.energy_j / (durations_s[:, None, :] @ presence))
    capped_w = demand.link.snr_gap * np.expm1(min(demand.max_rate, 100)) / demand.best_gains
    return np.asarray(presence * np.minimum(peak_w, 2 * capped_w))
