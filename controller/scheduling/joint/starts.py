"""Starting points for Newton's method: new ones, from a good frame, and from an earlier plan."""

import itertools
from dataclasses import replace

import numpy as np

from ....common.arrays import Complexes, Floats, Ints
from ..problem import Pattern, Plan
from .newton.candidates import Candidates, Demand, Structure
from .newton.surfaces import FlatModel

# In a fresh frame, a device's relative power outside the slot that I-TDMA would give it.
_AWAY_PRESENCE = 0.3
# Sharing shortens a frame, so a fresh slot has this fraction of its devices' I-TDMA slots, and a little more.
_HOME_FRACTION, _EXTRA_FRACTION = 0.7, 0.1
# Fresh powers stay well inside their limits, and within this factor of what a capped rate can use.
_POWER_FRACTION, _OVER_CAP = 0.7, 2
# A power from a closed form starts at no more than this fraction of its limit.
_NEAR_LIMIT = 0.95
# No link reaches this rate in nats, and its exponential is still finite.
_UNREACHABLE_RATE = 100
# The first multipliers: the parts that follow the I-TDMA slots and that are even, and energy's to payload's.
_BY_TDMA, _EVEN, _ENERGY_TO_PAYLOAD = 0.8, 0.2, 0.2
# Where slots cost time, starts have up to this many different numbers of them.
_SLOT_COUNTS = 4
# A random start weights each device by a factor from here to 1, and shifts it by up to this fraction of K.
_LEAST_WEIGHT, _LARGEST_SHAKE = 0.1, 0.5
# A spare slot starts at this fraction of the last one, so that it changes nothing yet.
_SPARE_FRACTION = 1e-9


def fresh(
    demand: Demand,
    structure: Structure,
    surface: FlatModel,
    orders: Ints,
    slot_counts: Ints,
    scatter: Complexes,
) -> Candidates:
    """Frames near I-TDMA. With fewer slots than devices, neighbours in the order share one.

    `scatter`, (B, n, K), multiplies the weight of each device in each pattern and varies its power. Where
    it is 1, the channels are aimed along the direct paths.
    """
    index = np.arange(scatter.shape[1])
    used = index < slot_counts[:, None]
    home = orders.argsort(axis=1) * slot_counts[:, None] // demand.count
    at_home = home[:, None, :] == index[:, None]
    durations_s = (
        _HOME_FRACTION * at_home @ demand.alone_s
        + _EXTRA_FRACTION * demand.alone_s.mean()
        + demand.link.min_slot_s
    )
    durations_s *= used
    presence = np.where(at_home, 1, _AWAY_PRESENCE) * structure.allowed(orders, used)
    aims = scatter * np.exp(-1j * np.angle(demand.controls.fixed)) / np.sqrt(demand.best_gains)
    settings = surface.aim(aims[:, :1] if structure.static else presence * aims)
    power_w = _affordable_w(demand, presence * np.abs(scatter), durations_s)
    return _with_first_multipliers(demand, orders, durations_s, power_w, settings)


def scattered(
    demand: Demand,
    structure: Structure,
    orders: Ints,
    shake_orders: bool,
    rng: np.random.Generator,
    surface: FlatModel,
    count: int,
    plain: bool = False,
) -> Candidates:
    """Fresh frames with random weights. If `plain`, each order and slot count first comes unchanged."""
    slot_counts = [structure.slots]
    if demand.slots_cost and not structure.exclusive and structure.slots > 2:
        slot_counts = sorted({round(each) for each in np.geomspace(2, structure.slots, _SLOT_COUNTS)})
    shapes = list(itertools.product(orders, slot_counts))
    kept = len(shapes) if plain else 0
    total = max(len(shapes), count)
    orders, slots = map(np.array, zip(*itertools.islice(itertools.cycle(shapes), total), strict=True))
    size = (total, structure.slots, demand.count)
    scatter = rng.uniform(_LEAST_WEIGHT, 1, size) * np.exp(2j * np.pi * rng.random(size))
    scatter[:kept] = 1
    if shake_orders:
        shake = rng.normal(size=orders.shape) * rng.uniform(0, _LARGEST_SHAKE * demand.count, (total, 1))
        shake[:kept] = 0
        orders = np.take_along_axis(orders, (np.arange(demand.count) + shake).argsort(axis=1), axis=1)
    return fresh(demand, structure, surface, orders, slots, scatter)


def with_powers(demand: Demand, batch: Candidates, power_w: Floats) -> Candidates:
    """Return the frames with these powers, lowered where needed to stay inside the limits."""
    spent = (batch.durations_s[:, None] @ power_w) / demand.energy_j
    return replace(
        batch, power_w=np.minimum(power_w / np.maximum(spent, 1), _NEAR_LIMIT * demand.max_power_w)
    )


def from_plan(demand: Demand, plan: Plan, order: Ints) -> Candidates:
    """A plan as one frame. Its patterns give each group the value of the group's first element."""
    labels, first = np.unique(demand.controls.group_of, return_index=True)
    return _with_first_multipliers(
        demand,
        order[None],
        np.array([[slot.duration_s for slot in plan.slots]]),
        np.array([[slot.power_w[demand.devices] for slot in plan.slots]], dtype=float),
        np.array([[slot.pattern[first[labels >= 0]] for slot in plan.slots]]),
    )


def interior(demand: Demand, structure: Structure, batch: Candidates, slack: float) -> Candidates:
    """Move frames off their bounds by about the fraction `slack`, and silence devices out of turn."""
    used = batch.durations_s > 0
    least_s = slack * batch.durations_s.sum(axis=1, keepdims=True) / demand.count + demand.link.min_slot_s
    durations_s = np.maximum(batch.durations_s, least_s) * used
    allowed = structure.allowed(batch.orders, used)
    usual_w = _affordable_w(demand, allowed.astype(float), durations_s)
    highest_w = batch.power_w.max(axis=1, keepdims=True)
    usual_w = np.where(highest_w > 0, np.minimum(usual_w, highest_w), usual_w)
    power_w = (batch.power_w * allowed).clip(slack * usual_w, (1 - slack) * demand.max_power_w)
    multipliers = np.maximum(batch.multipliers, slack / demand.count)
    return replace(batch, durations_s=durations_s, power_w=power_w, multipliers=multipliers)


def with_spare_slot(demand: Demand, structure: Structure, frame: Candidates) -> Candidates:
    """If a slot costs nothing, add a very short copy of the last one. Newton's method may enlarge it."""
    count = frame.durations_s.shape[1]
    if demand.slots_cost or count == structure.slots:
        return frame
    frame = frame.with_slots(np.minimum(np.arange(count + 1), count - 1)[None], structure)
    frame.durations_s[0, -1] *= _SPARE_FRACTION
    return frame


def _with_first_multipliers(
    demand: Demand, orders: Ints, durations_s: Floats, power_w: Floats, settings: Pattern
) -> Candidates:
    """A payload is guessed to matter as much as its fraction of the I-TDMA frame."""
    multipliers = _BY_TDMA * demand.alone_s / demand.alone_s.sum() + _EVEN / demand.count
    if demand.energy_limited:
        multipliers = np.concatenate([multipliers, _ENERGY_TO_PAYLOAD * multipliers])
    multipliers, unknown = np.tile(multipliers, (len(orders), 1)), np.full(len(orders), np.inf)
    return Candidates(orders, durations_s, power_w, settings, multipliers, np.zeros(power_w.shape), unknown)


def _affordable_w(demand: Demand, presence: Floats, durations_s: Floats) -> Floats:
    """Powers in proportion to `presence`, inside the limits and not far above what a capped rate can use."""
    peak_w = np.minimum(
        _POWER_FRACTION * demand.max_power_w, demand.energy_j / (durations_s[:, None, :] @ presence)
    )
    capped_w = demand.link.snr_gap * np.expm1(min(demand.max_rate, _UNREACHABLE_RATE)) / demand.best_gains
    return np.asarray(presence * np.minimum(peak_w, _OVER_CAP * capped_w))
