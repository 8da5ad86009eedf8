"""The neighbours of one frame: in another order, with other slots, or with its patterns on other peaks."""

from dataclasses import replace

import numpy as np

from ....common.arrays import Bools, Ints
from ..problem import Pattern
from .frames import Demand, Frames, Layout
from .surfaces import Blends, Phases

_AIMS_PER_PATTERN = 4
_AIMING_STEPS = 4


def nearby_orders(demand: Demand, frame: Frames) -> Ints:
    """Other orders, the most promising first.

    Were the order free in every slot, the dearest nat would be decoded last, so the order by price comes
    first. The rest move one device: short hops before long, and sooner the more the prices call for it.
    The first place counts as near, because it matters most: its device has only one slot.
    """
    order, count = frame.orders[0], demand.count
    price = (frame.prices[0, :count] / demand.nats)[order]
    price /= price.max()
    source, target = np.nonzero(~(np.eye(count, dtype=bool) | np.eye(count, k=-1, dtype=bool)))
    pull = (price[target] - price[source]) * np.sign(target - source)
    distance = np.minimum(np.abs(target - source), np.where(target == 0, 2, count))
    ranked = np.argsort(distance - 2 * np.tanh(10 * pull), kind="stable")
    keys = np.tile(np.arange(count, dtype=float), (len(ranked), 1))
    keys[np.arange(len(ranked)), source] = target + np.sign(target - source) / 2
    orders = order[np.vstack([-price, keys[ranked]]).argsort(axis=1, kind="stable")]
    return np.asarray(orders[(orders != order).any(axis=1)])


def reordered(layout: Layout, frame: Frames, orders: Ints) -> Frames:
    """The frame under other orders. Each slot moves with the device whose last chance it was."""
    frames = replace(frame.copies(len(orders)), orders=orders)
    positions = orders.argsort(axis=1)[:, frame.orders[0, : frame.durations_s.shape[1]]]
    return frames.with_slots(positions.argsort(axis=1), layout)


def without_slots(layout: Layout, frame: Frames, dropped: Bools) -> Frames:
    """The frame less the slots marked in each row of `dropped`. The others share their time."""
    frames = frame.copies(len(dropped)).keeping(~dropped, layout)
    stretch = frame.durations_s.sum() / frames.durations_s.sum(axis=1, keepdims=True)
    return replace(frames, durations_s=frames.durations_s * stretch)


def with_slot_split(layout: Layout, frame: Frames, split: Ints) -> Frames:
    """The frame with each of the slots `split` in turn cut in two."""
    index, split = np.arange(frame.durations_s.shape[1] + 1), split[:, None]
    frames = frame.copies(len(split)).with_slots(index - (index > split), layout)
    return replace(frames, durations_s=frames.durations_s / (1 + (index == split) + (index == split + 1)))


def reaimed(surface: Phases | Blends, frame: Frames, count: int, rng: np.random.Generator) -> Frames:
    """Copies whose patterns serve the same devices at the same prices, but with the channels turned.

    A pattern has many peaks, which differ in the phases of the K channels. Climbing a few steps from random
    phases, and keeping the best of several for each slot, costs less than one Newton step.
    """
    prices, channels = frame.pattern_prices(), surface.channels(frame.settings)
    turns = rng.uniform(-np.pi, np.pi, (count * _AIMS_PER_PATTERN, *channels.shape[1:]))
    # A common turn changes nothing but the direct paths' part, and how a board's states round.
    turns[::2] = turns[::2, :, :1]
    sizes, phases = prices / np.abs(channels), np.angle(channels) + turns
    for _ in range(_AIMING_STEPS):
        settings: Pattern = surface.aim(sizes * np.exp(-1j * phases))
        channels = surface.channels(settings)
        phases = np.angle(channels)
    worth = (prices * np.log(np.abs(channels))).sum(axis=2).reshape(count, _AIMS_PER_PATTERN, -1)
    chosen = np.arange(count)[:, None] * _AIMS_PER_PATTERN + worth.argmax(axis=1)
    return replace(frame.copies(count), settings=settings[chosen, np.arange(settings.shape[1])])
