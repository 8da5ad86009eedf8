"""From a frame that nearly meets its constraints to a plan that meets them exactly."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ....common.arrays import Bools, Floats
from ..problem import Plan, Problem, Slot
from ..single import ROUNDING_MARGIN
from .newton.candidates import Candidates, Demand, Structure
from .newton.surfaces import SurfaceModel

# A frame that falls short even when stretched by this factor is taken to be infeasible.
_LONGEST_STRETCH = 1e9
# The root of the log of the stretch is bracketed from here, in steps of this factor, and found to rounding.
_FIRST_BRACKET, _WIDENING, _ROOT_TOLERANCE = 1e-4, 4, 1e-14
# A slot that carries less than this fraction of every payload is idle.
_BUSY_FRACTION = 1e-2


def busy_slots(
    demand: Demand, surface: SurfaceModel, batch: Candidates, fraction: float = _BUSY_FRACTION
) -> Bools:
    """The slots, (B, n), that carry at least this fraction of what some device sends."""
    return np.asarray(_carrying(demand, surface, batch, fraction).any(axis=2))


def up_to_last_busy(demand: Demand, surface: SurfaceModel, batch: Candidates) -> Bools:
    """The busy slots and the idle ones ahead of them, which are open to more devices than a new one."""
    return np.logical_or.accumulate(busy_slots(demand, surface, batch)[:, ::-1], axis=1)[:, ::-1]


def pruned(
    demand: Demand, structure: Structure, surface: SurfaceModel, batch: Candidates, fraction: float
) -> Candidates:
    """Silence each device where it sends under this fraction of its bits, and drop the empty slots."""
    kept = _carrying(demand, surface, batch, fraction)
    return replace(batch, power_w=batch.power_w * kept).keeping(np.asarray(kept.any(axis=2)), structure)


def slot_rates(demand: Demand, surface: SurfaceModel, batch: Candidates) -> Floats:
    """Return each device's rate in each slot, (B, n, K), in nats per second and hertz."""
    gains = np.abs(surface.channels(batch.settings)) ** 2
    return demand.rates(batch.power_w, gains, demand.interference(batch.orders))


def carried_fractions(demand: Demand, surface: SurfaceModel, batch: Candidates) -> Floats:
    """Return the fraction of what each device sends that each slot carries, (B, n, K)."""
    nats = batch.durations_s[..., None] * slot_rates(demand, surface, batch) + np.finfo(float).tiny
    return np.asarray(nats / nats.sum(axis=1, keepdims=True))


def _carrying(demand: Demand, surface: SurfaceModel, batch: Candidates, fraction: float) -> Bools:
    return np.asarray((carried_fractions(demand, surface, batch) >= fraction) & (batch.power_w > 0))


def to_plan(problem: Problem, demand: Demand, frame: Candidates, order: tuple[int, ...]) -> Plan | None:
    """Scale one frame's durations until every payload just fits, or return None if no length suffices.

    If a device would exceed its energy limit in the longer frame, its powers are lowered.
    """
    channel = problem.channel
    used = np.flatnonzero(frame.durations_s[0] > 0)
    settings = frame.settings[0]
    patterns = [channel.expand(settings[slot % len(settings)]) for slot in used]
    stacked = np.array(patterns)
    gains = (channel.band_gains(stacked).mT if demand.wideband else channel.gains(stacked))[
        ..., demand.devices
    ]
    interference = demand.interference(frame.orders)[0]
    base_s, base_w = frame.durations_s[0, used], np.minimum(frame.power_w[0, used], demand.max_power_w)

    def scaled(log_stretch: float) -> tuple[Floats, Floats]:
        durations_s = np.maximum(base_s * math.exp(log_stretch), demand.link.min_slot_s)
        spent_j = durations_s @ base_w * (1 + ROUNDING_MARGIN)
        return durations_s, base_w / np.maximum(1, spent_j / demand.energy_j)

    def spare(log_stretch: float) -> float:
        durations_s, power_w = scaled(log_stretch)
        nats = durations_s @ demand.rates(power_w, gains, interference)
        return float((nats / demand.nats).min()) - 1 - ROUNDING_MARGIN

    short, long = -_FIRST_BRACKET, _FIRST_BRACKET
    while not spare(long) >= 0:
        if long > math.log(_LONGEST_STRETCH):
            return None
        short, long = long, _WIDENING * long
    while spare(short) >= 0 and short > -math.log(_LONGEST_STRETCH):
        short, long = _WIDENING * short, short
    if spare(short) < 0:
        root, nudge = brentq(spare, short, long, xtol=_ROOT_TOLERANCE, disp=False), _ROOT_TOLERANCE
        while root < long and spare(root) < 0:
            root, nudge = root + nudge, _WIDENING * nudge
        long = min(long, root)
    durations_s, own_w = scaled(long)
    power_w = np.zeros((len(used), len(order)))
    power_w[:, demand.devices] = own_w
    return Plan(order, tuple(map(Slot, durations_s.tolist(), power_w, patterns)))
