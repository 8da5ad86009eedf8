"""Newton steps under a falling barrier, until each candidate has settled."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ....common.arrays import Floats
from .frames import Demand, Frames
from .slots import Expansion, diagonal, expand
from .step import newton_step
from .surfaces import States, Surface

# Candidates are stepped in groups whose largest array has about this many numbers.
_GROUP_NUMBERS = 1 << 19
# The barrier shrinks by twice the size of the last step, within these limits.
_SHRINKAGE = (0.12, 0.9)


@dataclass(frozen=True)
class Descent:
    """The barrier falls from `first` to `last`, which is about the share of the delay that it then costs."""

    first: float
    last: float
    steps: int


def descend(demand: Demand, surface: Surface, frames: Frames, descent: Descent, deadline: float) -> Frames:
    """The cheapest point that each candidate passes. There is no line search, so the last may be worse."""
    size = max(1, _GROUP_NUMBERS // (frames.power_w[0].size * (surface.size + 4 * demand.count)))
    groups = [frames[start : start + size] for start in range(0, len(frames), size)]
    # A candidate with no feasible point runs off to infinity, and is dropped when it gets there.
    with np.errstate(all="ignore"):
        return Frames.join([_descend(demand, surface, group, descent, deadline) for group in groups])


def _descend(demand: Demand, surface: Surface, frames: Frames, descent: Descent, deadline: float) -> Frames:
    rows = np.arange(len(frames))
    barrier, last = np.full(len(frames), descent.first / demand.count), descent.last / demand.count
    cap_prices = np.full(frames.power_w.shape, descent.first)
    settled = np.zeros(len(frames), dtype=bool)
    channels = surface.channels(frames.settings)
    passed, passed_rows = [], []
    for taken in range(descent.steps + 1):
        slots = expand(demand, frames, np.abs(channels) ** 2, cap_prices, barrier[:, None, None])
        passed.append(replace(frames, gain_prices=slots.gain_prices, cost_s=_cost_s(demand, frames, slots)))
        passed_rows.append(rows)
        if taken == descent.steps or settled.all() or time.perf_counter() > deadline:
            break
        try:
            step = newton_step(demand, surface, frames, channels, slots, cap_prices, barrier[:, None, None])
        except np.linalg.LinAlgError:
            break
        going = ~settled & (step.size < 1e9)
        frames, cap_prices = step.frames, step.cap_prices
        settled = (barrier <= last) & (step.size < 3 * math.sqrt(descent.last))
        barrier = np.maximum(last, barrier * (2 * step.size).clip(*_SHRINKAGE))
        if not going.all():
            if not going.any():
                break
            frames, channels, rows = frames[going], channels[going], rows[going]
            barrier, cap_prices, settled = barrier[going], cap_prices[going], settled[going]
        if not isinstance(surface, States):
            channels = surface.channels(frames.settings)
    history, owners = Frames.join(passed), np.concatenate(passed_rows)
    ranked = np.lexsort((history.cost_s, owners))
    return history[ranked[np.unique(owners[ranked], return_index=True)[1]]]


def _cost_s(demand: Demand, frames: Frames, slots: Expansion) -> Floats:
    """About what each frame will cost once it has been stretched to be feasible."""
    durations_s = frames.durations_s[:, None]
    carried = (durations_s @ np.minimum(slots.rates, demand.max_rate))[:, 0]
    log_stretch = np.log(demand.nats / carried)
    if demand.energy_limited:
        # A device that has spent its budget must turn down as the frame grows, and loses part of the gain.
        overspent = np.log((durations_s @ frames.power_w)[:, 0] / demand.energy_j)
        by_power = (durations_s @ diagonal(slots.slopes))[:, 0] / carried
        stiffness = 1 / np.maximum(1 - by_power, 1e-9)
        turned_down = (log_stretch + by_power * overspent) * stiffness
        # That is right to first order. The square keeps a point far outside from passing for a good one.
        turned_down += np.maximum(overspent + np.maximum(turned_down, 0), 0) ** 2 * stiffness
        log_stretch = np.fmax(log_stretch, turned_down)
    worst = log_stretch.max(axis=1, initial=0)
    # Hopeless frames must still rank among themselves, so the exponential gives way to a line.
    stretch = np.exp(np.minimum(worst, 30)) * np.maximum(worst / 30, 1)
    overhead_s = demand.link.slot_overhead_s * (frames.durations_s > 0).sum(axis=1)
    return np.asarray(frames.durations_s.sum(axis=1) * stretch + overhead_s)
