"""The interior-point loop: Newton steps under a falling barrier, until each candidate has converged."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ....common.arrays import Floats
from .candidates import Candidates, Demand
from .slots import Expansion, diagonal, expand
from .step import newton_step
from .surfaces import States, SurfaceModel

# Candidates are stepped in groups whose largest array has about this many numbers.
_GROUP_NUMBERS = 1 << 19
# After a step, beta is multiplied by this many times the step's size, within these limits: a short step
# shows that the iterate is near the central path.
_SHRINKAGE_PER_SIZE = 2
_SHRINKAGE = (0.12, 0.9)
# A step's size squared is about the share of the delay left to gain. It has converged under this many times
# the square root of the last barrier.
_CONVERGED_SIZE = 3
_DIVERGED_SIZE = 1e9
# A device whose bits are in proportion to its energy gains nothing from time. This keeps its stretch finite.
_LEAST_ELASTICITY = 1e-9
# Beyond this log of the stretch, the exponential gives way to a line: hopeless frames must still be ranked.
_LARGEST_LOG_STRETCH = 30


@dataclass(frozen=True)
class Barrier:
    """K beta falls from `first` to `last`, which is about the share of the delay that it then costs."""

    first: float
    last: float
    steps: int


def optimise(
    demand: Demand, surface: SurfaceModel, batch: Candidates, barrier: Barrier, deadline: float
) -> Candidates:
    """The cheapest point that each candidate passes. There is no line search, so the last may be worse."""
    size = max(1, _GROUP_NUMBERS // (batch.power_w[0].size * (surface.size + 4 * demand.count)))
    groups = [batch[start : start + size] for start in range(0, len(batch), size)]
    # A candidate with no feasible point runs off to infinity, and is dropped when it gets there.
    with np.errstate(all="ignore"):
        return Candidates.join([_optimise(demand, surface, group, barrier, deadline) for group in groups])


def _optimise(
    demand: Demand, surface: SurfaceModel, batch: Candidates, barrier: Barrier, deadline: float
) -> Candidates:
    rows = np.arange(len(batch))
    beta, last = np.full(len(batch), barrier.first / demand.count), barrier.last / demand.count
    cap_multipliers = np.full(batch.power_w.shape, barrier.first)
    converged = np.zeros(len(batch), dtype=bool)
    channels = surface.channels(batch.settings)
    passed, passed_rows = [], []
    for taken in range(barrier.steps + 1):
        slots = expand(demand, batch, np.abs(channels) ** 2, cap_multipliers, beta[:, None, None])
        passed.append(
            replace(batch, gain_multipliers=slots.gain_multipliers, cost_s=_cost_s(demand, batch, slots))
        )
        passed_rows.append(rows)
        if taken == barrier.steps or converged.all() or time.perf_counter() > deadline:
            break
        try:
            step = newton_step(demand, surface, batch, channels, slots, cap_multipliers, beta[:, None, None])
        except np.linalg.LinAlgError:
            break
        going = ~converged & (step.size < _DIVERGED_SIZE)
        batch, cap_multipliers = step.batch, step.cap_multipliers
        converged = (beta <= last) & (step.size < _CONVERGED_SIZE * math.sqrt(barrier.last))
        beta = np.maximum(last, beta * (_SHRINKAGE_PER_SIZE * step.size).clip(*_SHRINKAGE))
        if not going.all():
            if not going.any():
                break
            batch, channels, rows = batch[going], channels[going], rows[going]
            beta, cap_multipliers, converged = beta[going], cap_multipliers[going], converged[going]
        if not isinstance(surface, States):
            channels = surface.channels(batch.settings)
    history, owners = Candidates.join(passed), np.concatenate(passed_rows)
    ranked = np.lexsort((history.cost_s, owners))
    return history[ranked[np.unique(owners[ranked], return_index=True)[1]]]


def _cost_s(demand: Demand, batch: Candidates, slots: Expansion) -> Floats:
    """About what each frame will cost once it has been stretched to be feasible.

    Stretching by `e^s` multiplies a device's nats by `e^s`. If it must turn down by `e^(s + overspent)` to
    keep to its energy, it loses `by_power` times that exponent, where `by_power` is d log nats / d log power.
    """
    durations_s = batch.durations_s[:, None]
    carried = (durations_s @ np.minimum(slots.rates, demand.max_rate))[:, 0]
    log_stretch = np.log(demand.nats / carried)
    if demand.energy_limited:
        overspent = np.log((durations_s @ batch.power_w)[:, 0] / demand.energy_j)
        by_power = (durations_s @ diagonal(slots.jacobian))[:, 0] / carried
        stretch_per_nat = 1 / np.maximum(1 - by_power, _LEAST_ELASTICITY)
        turned_down = (log_stretch + by_power * overspent) * stretch_per_nat
        # That is right to first order. The square keeps a point far outside from passing for a good one.
        turned_down += np.maximum(overspent + np.maximum(turned_down, 0), 0) ** 2 * stretch_per_nat
        log_stretch = np.fmax(log_stretch, turned_down)
    worst = log_stretch.max(axis=1, initial=0)
    stretch = np.exp(np.minimum(worst, _LARGEST_LOG_STRETCH)) * np.maximum(worst / _LARGEST_LOG_STRETCH, 1)
    overhead_s = demand.link.slot_overhead_s * (batch.durations_s > 0).sum(axis=1)
    return np.asarray(batch.durations_s.sum(axis=1) * stretch + overhead_s)
