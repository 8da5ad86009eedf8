"""Between frames and plans: make a frame exactly feasible, and read an earlier plan as a frame."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ....drivers.arrays import Floats
from ..problem import Plan, Problem, Slot
from ..single import ROUNDING_MARGIN
from .frames import Demand, Frames
from .starts import with_slots

_LONGEST_STRETCH = 1e9


def carried(demand: Demand, frames: Frames, gains: Floats) -> Floats:
    """The share of each payload that each slot carries, (B, n, K)."""
    rates = demand.rates(frames.power_w * gains, demand.interference(frames.orders))
    return frames.durations_s[..., None] * rates / demand.nats


def pruned(demand: Demand, frames: Frames, gains: Floats, trace: float) -> Frames:
    """Silence every transmission that carries under `trace` of a payload, and drop the slots left empty."""
    shares = carried(demand, frames, gains)
    kept = (shares > trace * shares.sum(axis=1, keepdims=True)) | (
        shares == shares.max(axis=1, keepdims=True)
    )
    used = kept.any(axis=2)
    frames = replace(frames, power_w=frames.power_w * kept, durations_s=frames.durations_s * used)
    return with_slots(frames, np.argsort(~used, axis=1, kind="stable"))


def to_plan(problem: Problem, demand: Demand, frame: Frames, order: tuple[int, ...]) -> Plan | None:
    """Scale one frame's durations until every payload just fits, or return None if no length will do.

    A device that would overspend in the longer frame turns its powers down.
    """
    channel = problem.channel
    used = np.flatnonzero(frame.durations_s[0])
    settings = frame.settings[0]
    patterns = [channel.expand(settings[slot % len(settings)]) for slot in used]
    gains = np.array([channel.gains(pattern)[demand.devices] for pattern in patterns])
    interference = demand.interference(frame.orders)[0]
    base_s, base_w = frame.durations_s[0, used], np.minimum(frame.power_w[0, used], demand.max_power_w)

    def scaled(log_stretch: float) -> tuple[Floats, Floats]:
        durations_s = np.maximum(base_s * math.exp(log_stretch), demand.link.min_slot_s)
        spent_j = durations_s @ base_w * (1 + ROUNDING_MARGIN)
        return durations_s, base_w / np.maximum(1, spent_j / demand.energy_j)

    def spare(log_stretch: float) -> float:
        durations_s, power_w = scaled(log_stretch)
        nats = durations_s @ demand.rates(power_w * gains, interference)
        return float((nats / demand.nats).min()) - 1 - ROUNDING_MARGIN

    short, long = -1e-4, 1e-4
    while not spare(long) >= 0:
        if long > math.log(_LONGEST_STRETCH):
            return None
        short, long = long, 4 * long
    while spare(short) >= 0 and short > -math.log(_LONGEST_STRETCH):
        short, long = 4 * short, short
    if spare(short) < 0:
        root, nudge = brentq(spare, short, long, xtol=1e-14, disp=False), 1e-14
        while root < long and spare(root) < 0:
            root, nudge = root + nudge, 4 * nudge
        long = min(long, root)
    durations_s, own_w = scaled(long)
    power_w = np.zeros((len(used), len(order)))
    power_w[:, demand.devices] = own_w
    return Plan(order, tuple(map(Slot, durations_s.tolist(), power_w, patterns)))
