"""Random changes to a batch of frames: in the order, in the slots, and in the devices that share a slot.

Newton's method never turns a pattern towards a silent device, because that device's gain has no multiplier.
So a change also aims the slot's pattern, and sets the powers, for the devices that are to share it.
"""

from dataclasses import replace
from enum import IntEnum

import numpy as np
from scipy.optimize import linear_sum_assignment

from ....common.arrays import Bools, Floats, Ints
from .finish import busy_slots, slot_rates
from .moves import random_peaks
from .newton.candidates import Candidates, Demand, Structure
from .newton.surfaces import FlatModel, States


class _Change(IntEnum):
    """Each frame gets one of these, and all are equally likely."""

    ORDER = 0
    ADD_DEVICE = 1
    DROP_DEVICE = 2
    NEW_SLOT = 3
    DROP_SLOT = 4
    SPLIT_SLOT = 5
    OTHER_PEAK = 6


# The probability that another change also moves a device in the order, and that `ORDER` moves two.
_ALSO_MOVES, _MOVES_TWO = 0.5, 0.3
# The probability that one half of a split slot also gets another device.
_SPLIT_ADDS = 0.5
# A new slot takes between these fractions of the frame, and a spare slot this fraction.
_NEW_SLOT_FRACTIONS, _SPARE_FRACTION = (0.05, 0.3), 1e-3
# An added device gets a weight between these, where the slot's other weights add up to 1.
_ADDED_WEIGHTS = (0.1, 1.0)
# It starts with this fraction of its highest power. A dropped device keeps this fraction of everything.
_ADDED_POWER, _DROPPED = 0.5, 1e-3
# A device that earns more than this fraction of a slot's worth is alone there, and is not dropped.
_ALONE = 0.98
# Every payload counts with at least this multiplier, so that a device with time to spare keeps a slot.
_LEAST_MULTIPLIER = 0.02
# A new pattern is the best of this many peaks, for weights with this random spread in their logarithm.
_PEAKS, _WEIGHT_SPREAD = 3, 0.5
# When slots are put in order, a slot in use must come before the unused ones. Noise settles the ties.
_USED_FIRST, _TIE_NOISE = 10, 1e-3


def mutated(
    demand: Demand,
    structure: Structure,
    surface: FlatModel,
    frames: Candidates,
    reorder: bool,
    rng: np.random.Generator,
) -> Candidates:
    """Return each frame with one random change. The frames have several slots that devices may share."""
    changes = rng.integers(0 if reorder else 1, len(_Change), len(frames))
    frames = frames.keeping(busy_slots(demand, surface, frames), structure)
    frames, slots = _with_other_slots(structure, frames, changes, rng)
    worth = _worth(demand, surface, frames)
    _choose_senders(surface, frames, worth, slots, changes, rng)
    if reorder:
        only_order = changes == _Change.ORDER
        first = only_order | (rng.random(len(frames)) < _ALSO_MOVES)
        orders = _with_device_moved(frames.orders, first, rng)
        orders = _with_device_moved(orders, only_order & (rng.random(len(frames)) < _MOVES_TWO), rng)
        frames = replace(frames, orders=orders)
    if not demand.slots_cost:
        rows, spare = np.arange(len(frames)), frames.durations_s.argmin(axis=1)
        least_s = _SPARE_FRACTION * frames.durations_s.sum(axis=1)
        frames.durations_s[rows, spare] = np.maximum(frames.durations_s[rows, spare], least_s)
    return frames.with_slots(_best_places(frames, worth, rng), structure)


def _with_other_slots(
    structure: Structure, frames: Candidates, changes: Ints, rng: np.random.Generator
) -> tuple[Candidates, Ints]:
    """Drop, split or add a slot, and keep the frame's length. Also return the slot that is to change.

    A new slot starts as a copy of an old one. In a full frame, it replaces a short one.
    """
    rows, counts = np.arange(len(frames)), (frames.durations_s > 0).sum(axis=1)
    index = np.arange(min(structure.slots, counts.max() + 1))
    sources = np.minimum(index, counts[:, None] - 1)
    durations_s = np.take_along_axis(frames.durations_s, sources, axis=1) * (index < counts[:, None])
    frame_s = durations_s.sum(axis=1)
    long = (np.sqrt(durations_s) * rng.random(durations_s.shape)).argmax(axis=1)
    short = np.where(durations_s > 0, durations_s * rng.random(durations_s.shape), np.inf).argmin(axis=1)

    dropped, split = (changes == _Change.DROP_SLOT) & (counts > 1), changes == _Change.SPLIT_SLOT
    durations_s[rows[dropped], short[dropped]] = 0
    durations_s[rows[split], long[split]] /= 2
    added, place = split | (changes == _Change.NEW_SLOT), np.where(counts < len(index), counts, short)
    added_s = np.where(split, durations_s[rows, long], frame_s * rng.uniform(*_NEW_SLOT_FRACTIONS, len(rows)))
    durations_s[rows[added], place[added]] = added_s[added]
    sources[rows[added], place[added]] = long[added]
    durations_s *= (frame_s / durations_s.sum(axis=1))[:, None]
    frames = frames.with_slots(sources, structure)
    return replace(frames, durations_s=durations_s, settings=frames.settings.copy()), np.where(
        added, place, long
    )


def _worth(demand: Demand, surface: FlatModel, frames: Candidates) -> Floats:
    """Return the fraction of each slot's worth that each device earns, (B, n, K)."""
    rates = slot_rates(demand, surface, frames)
    return _fractions(rates / demand.nats * (frames.multipliers[:, None, : demand.count] + _LEAST_MULTIPLIER))


def _choose_senders(
    surface: FlatModel,
    frames: Candidates,
    worth: Floats,
    slots: Ints,
    changes: Ints,
    rng: np.random.Generator,
) -> None:
    """Change the devices of one slot in each frame. This writes to the powers, the patterns and `worth`."""
    rows, (count, devices) = np.arange(len(frames)), frames.orders.shape
    new, own_worth = changes == _Change.NEW_SLOT, worth[rows, slots]
    kept = np.where(new[:, None], _DROPPED, np.ones((count, devices)))
    leaving = (own_worth * rng.random(own_worth.shape)).argmax(axis=1)
    drops = (changes == _Change.DROP_DEVICE) & (own_worth[rows, leaving] < _ALONE)
    kept[rows[drops], leaving[drops]] = _DROPPED

    joining = new[:, None] & (rng.random((count, devices)) < 1 / devices)
    splits = (changes == _Change.SPLIT_SLOT) & (rng.random(count) < _SPLIT_ADDS)
    joining[rows, rng.integers(devices, size=count)] |= new | splits | (changes == _Change.ADD_DEVICE)
    added = joining * rng.uniform(*_ADDED_WEIGHTS, joining.shape)

    worth[rows, slots] = _fractions(own_worth * kept + added)
    least_w = joining * _ADDED_POWER * frames.power_w.max(axis=1)
    frames.power_w[rows, slots] = np.maximum(frames.power_w[rows, slots] * kept, least_w)

    aimed = (changes != _Change.ORDER) & (changes != _Change.DROP_SLOT)
    if frames.settings.shape[1] == worth.shape[1] and aimed.any():
        weights = _fractions(frames.pattern_weights()[rows, slots]) * kept + added
        _aim(surface, frames, rows[aimed], slots[aimed], weights[aimed], rng)


def _aim(
    surface: FlatModel, frames: Candidates, rows: Ints, slots: Ints, weights: Floats, rng: np.random.Generator
) -> None:
    """Give one slot in each of these frames a new pattern."""
    weights = _fractions(weights * rng.lognormal(sigma=_WEIGHT_SPREAD, size=weights.shape))
    model = surface.uncoupled if isinstance(surface, States) else surface
    present = model.channels(frames.settings[rows, slots][None])
    settings, channels = random_peaks(model, weights[None], present, _PEAKS, rng)
    best = (weights * np.log(np.abs(channels))).sum(axis=2).argmax(axis=0)
    frames.settings[rows, slots] = settings[best, np.arange(len(rows))]


def _with_device_moved(orders: Ints, chosen: Bools, rng: np.random.Generator) -> Ints:
    """In the chosen orders, move a random device to a random place."""
    rows, devices = np.flatnonzero(chosen), orders.shape[1]
    positions = orders.argsort(axis=1).astype(float)
    positions[rows, rng.integers(devices, size=len(rows))] = rng.uniform(-1, devices, len(rows))
    return positions.argsort(axis=1)


def _best_places(frames: Candidates, worth: Floats, rng: np.random.Generator) -> Ints:
    """Arrange the slots so that the order silences as little of their worth as possible. Return (B, n)."""
    index, used = np.arange(worth.shape[1]), frames.durations_s > 0
    allowed = frames.orders.argsort(axis=1)[:, None] >= index[:, None]
    # Each score is that of one slot, by column, in one place, by row.
    scores = allowed @ (worth * _fractions(frames.durations_s)[..., None]).mT
    scores += _USED_FIRST * (used[:, None] & (index < used.sum(axis=1, keepdims=True))[..., None])
    scores += _TIE_NOISE * rng.random(scores.shape)
    return np.array([linear_sum_assignment(each, maximize=True)[1] for each in scores])


def _fractions(values: Floats) -> Floats:
    return np.asarray(values / (values.sum(axis=-1, keepdims=True) + np.finfo(float).tiny))
