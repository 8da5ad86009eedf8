"""The interior-point loop: Newton steps under a falling barrier, until each candidate has converged."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .....common.arrays import Bools, Complexes, Floats, Ints
from ...clock import Clock
from .candidates import Candidates, Demand
from .slots import Expansion, diagonal, expand
from .step import Step, newton_step
from .surfaces import States, SurfaceModel

# Candidates are stepped in groups whose largest array has about this many numbers.
_GROUP_NUMBERS = 1 << 18
# The work of a step's calls into NumPy, however small the arrays.
CALLS_WORK = 1000
# After a step, beta is multiplied by this many times the step's size, within these limits: a short step
# shows that the iterate is near the central path.
_SHRINKAGE_PER_SIZE = 2
_SHRINKAGE = (0.12, 0.9)
# A step's size squared is about the fraction of the delay left to gain.
# A candidate has converged when the size is under this many times the square root of the last barrier.
_CONVERGED_SIZE = 3
# A device with a small multiplier hardly shows in the size. So no payload may need more than this stretch.
_CONVERGED_STRETCH = 1.02
_DIVERGED_SIZE = 1e9
# A rate within this many nats of its cap starts with this fraction of its multiplier on the cap.
_NEAR_CAP, _BORNE_BY_CAP = 0.05, 0.5
# A device whose bits are in proportion to its energy gains nothing from time. This keeps its stretch finite.
_LEAST_ELASTICITY = 1e-9
# Beyond this log of the stretch, the exponential becomes a line, so that very poor frames are still ranked.
_LARGEST_LOG_STRETCH = 30
# With fixed patterns, a forecast is a geometric mean, in which the frame's present cost has this weight.
_SHORTFALL_WEIGHT = 0.2


@dataclass(frozen=True)
class Barrier:
    """K beta falls from `first` to `last`, which is about the fraction of the delay that it then costs.

    A race is cut after each of the steps in `cuts`.
    After a step of less than `settled_size`, the patterns stay as they are, and the steps are much quicker.
    """

    first: float
    last: float
    steps: int
    cuts: tuple[int, ...] = ()
    settled_size: float = 0


def step_work(demand: Demand, surface: SurfaceModel, slots: int, patterns: int) -> float:
    """The work of one Newton step for one candidate. The constants are a fit to timings."""
    count = demand.count
    slots_work = slots * (5 + count**2 / 4) * (0.4 if isinstance(surface, States) else 1)
    return slots_work + patterns * surface.size * count * (1 + count / 32) / 100


def optimise(
    demand: Demand, surface: SurfaceModel, batch: Candidates, barrier: Barrier, clock: Clock
) -> Candidates:
    """The cheapest point that each candidate passes. There is no line search, so the last may be worse."""
    return race(demand, surface, batch, barrier, clock, len(batch))[0]


def race(
    demand: Demand,
    surface: SurfaceModel,
    batch: Candidates,
    barrier: Barrier,
    clock: Clock,
    finalists: int,
    to_beat_s: float = math.inf,
) -> tuple[Candidates, Floats]:
    """Optimise the most promising `finalists`. Also gives every candidate's last forecast cost, (B,).

    A Newton step meets the linearised constraints, so the frame's length after it forecasts the optimum long
    before the iterate is feasible. Fixed patterns cannot make up for a device that still falls short, so
    its shortfall then counts too. Each cut drops the same fraction of the candidates by that forecast.
    If by the last cut no forecast is below `to_beat_s`, the race is called off and has no finalists.
    """
    size = max(1, _GROUP_NUMBERS // (batch.power_w[0].size * (surface.size + 4 * demand.count)))
    # A candidate with no feasible point runs off to infinity, and is dropped when it gets there.
    with np.errstate(all="ignore"):
        rows = np.arange(len(batch))
        groups = [
            _Group(demand, surface, batch[first : first + size], rows[first : first + size], barrier)
            for first in range(0, len(batch), size)
        ]
        forecasts_s = np.full(len(batch), np.inf)
        cuts = barrier.cuts if finalists < len(batch) or to_beat_s < math.inf else ()
        for done, steps in enumerate(cuts, 1):
            for group in groups:
                group.advance(steps, clock, forecasts_s, record=False)
                if not surface.size:
                    group.count_shortfall(forecasts_s)
            field = round(len(batch) * (finalists / len(batch)) ** (done / len(cuts)))
            rows = rows[forecasts_s[rows].argsort(kind="stable")[:field]]
            kept = np.zeros(len(batch), dtype=bool)
            kept[rows] = True
            # If all candidates have diverged, the first group is kept.
            groups = [group for group in groups if kept[group.rows].any()] or groups[:1]
            for group in groups:
                group.keep(kept[group.rows] | (not kept[group.rows].any()))
        if cuts and forecasts_s[rows[0]] > to_beat_s:
            return batch[:0], forecasts_s
        for group in groups:
            group.advance(barrier.steps, clock, forecasts_s, record=True)
        return Candidates.join([group.cheapest() for group in groups]), forecasts_s


class _Group:
    """Candidates that are stepped together, with their barrier parameters."""

    def __init__(
        self, demand: Demand, surface: SurfaceModel, batch: Candidates, rows: Ints, barrier: Barrier
    ) -> None:
        self._demand, self._surface, self._barrier = demand, surface, barrier
        self._batch, self.rows = batch, rows
        self._channels = surface.channels(batch.settings)
        self._beta = np.full((len(batch), 1, 1), barrier.first / demand.count)
        self._cap_multipliers = _first_cap_multipliers(demand, batch, self._channels, barrier.first)
        self._converged = np.zeros(len(batch), dtype=bool)
        self._work = step_work(demand, surface, batch.durations_s.shape[1], batch.settings.shape[1])
        self._taken, self._moving = 0, surface.size > 0
        self._slots: Expansion | None = None
        self._passed: list[tuple[Candidates, Ints, Bools]] = []

    def advance(self, steps: int, clock: Clock, forecasts_s: Floats, record: bool) -> None:
        """Step until `steps` have been taken in all. With `record`, each point passed is costed and kept."""
        demand, surface = self._demand, self._surface
        while record or self._taken < steps:
            batch, channels = self._batch, self._channels
            slots = self._expanded()
            if record:
                cost_s = _cost_s(demand, batch, slots)
                self._converged &= cost_s < _CONVERGED_STRETCH * batch.length_s(demand.link)
                costed = replace(batch, gain_multipliers=slots.gain_multipliers, cost_s=cost_s)
                self._passed.append((costed, self.rows, self._converged))
            if self._taken >= steps or self._converged.all() or clock.expired():
                return
            try:
                moving = surface if self._moving else None
                step = newton_step(demand, moving, batch, channels, slots, self._cap_multipliers, self._beta)
            except np.linalg.LinAlgError:
                return
            clock.count(CALLS_WORK + len(batch) * self._work)
            finite = step.size < _DIVERGED_SIZE
            forecasts_s[self.rows] = np.where(finite, step.batch.length_s(demand.link), np.inf)
            going = finite & ~(self._converged & record)
            if not going.any():
                return
            self._accept(step)
            self.keep(going)
            if self._moving:
                self._channels = surface.channels(self._batch.settings)
                self._moving = bool(step.size[going].max() >= self._barrier.settled_size)

    def count_shortfall(self, forecasts_s: Floats) -> None:
        """Move the forecasts towards what the frames would cost if they were only stretched to fit."""
        stretched_s = _cost_s(self._demand, self._batch, self._expanded())
        forecasts_s[self.rows] *= np.fmax(1, stretched_s / forecasts_s[self.rows]) ** _SHORTFALL_WEIGHT

    def _expanded(self) -> Expansion:
        if self._slots is None:
            gains = np.abs(self._channels) ** 2
            self._slots = expand(self._demand, self._batch, gains, self._cap_multipliers, self._beta)
        return self._slots

    def _accept(self, step: Step) -> None:
        self._slots = None
        last = self._barrier.last / self._demand.count
        self._batch, self._cap_multipliers = step.batch, step.cap_multipliers
        short = step.size < _CONVERGED_SIZE * math.sqrt(self._barrier.last)
        self._converged = (self._beta[:, 0, 0] <= last) & short
        shrinkage = np.minimum(np.maximum(_SHRINKAGE_PER_SIZE * step.size, _SHRINKAGE[0]), _SHRINKAGE[1])
        self._beta = np.maximum(last, self._beta * shrinkage[:, None, None])
        self._taken += 1

    def keep(self, kept: Bools) -> None:
        if not kept.all():
            self._batch, self.rows, self._channels = self._batch[kept], self.rows[kept], self._channels[kept]
            self._beta, self._converged = self._beta[kept], self._converged[kept]
            self._cap_multipliers = self._cap_multipliers[kept]
            if self._slots is not None:
                self._slots = Expansion(*(values[kept] for values in vars(self._slots).values()))

    def cheapest(self) -> Candidates:
        """Each candidate's cheapest point. If it went on to converge, it gets the multipliers found there."""
        batches, rows, flags = zip(*self._passed, strict=True)
        history, owners, converged = Candidates.join(batches), np.concatenate(rows), np.concatenate(flags)
        by_cost, by_time = np.lexsort((history.cost_s, owners)), owners.argsort(kind="stable")
        ends = np.searchsorted(owners[by_time], rows[0], side="right")
        cheapest, last = by_cost[np.r_[0, ends[:-1]]], by_time[ends - 1]
        dual = np.where(converged[last], last, cheapest)
        return replace(
            history[cheapest],
            multipliers=history.multipliers[dual],
            gain_multipliers=history.gain_multipliers[dual],
        )


def _first_cap_multipliers(demand: Demand, batch: Candidates, channels: Complexes, least: float) -> Floats:
    """A rate that starts at its cap will probably stay there, so the cap takes much of `lam`."""
    if not demand.cap_has_multipliers:
        return np.full(batch.power_w.shape, least)
    rates = demand.rates(batch.power_w, np.abs(channels) ** 2, demand.interference(batch.orders))
    lam = batch.multipliers[:, : demand.count] * batch.durations_s.sum(axis=1, keepdims=True) / demand.nats
    return np.asarray(least + _BORNE_BY_CAP * lam[:, None] * (rates > demand.max_rate - _NEAR_CAP))


def _cost_s(demand: Demand, batch: Candidates, slots: Expansion) -> Floats:
    """Estimate each frame's cost after it has been stretched to be feasible.

    Stretching by `e^s` multiplies a device's nats by `e^s`.
    To keep to its energy, the device may have to divide its power by `e^(s + overspent)`.
    It then loses `by_power` times that exponent, where `by_power` is d log nats / d log power.
    """
    durations_s = batch.durations_s[:, None]
    carried = (durations_s @ np.minimum(slots.rates, demand.max_rate))[:, 0]
    log_stretch = np.log(demand.nats / carried)
    if demand.energy_limited:
        overspent = np.log((durations_s @ batch.power_w)[:, 0] / demand.energy_j)
        by_power = (durations_s @ diagonal(slots.jacobian))[:, 0] / carried
        stretch_per_nat = 1 / np.maximum(1 - by_power, _LEAST_ELASTICITY)
        turned_down = (log_stretch + by_power * overspent) * stretch_per_nat
        # That is right to first order. The square penalises a point that is far from feasible.
        turned_down += np.maximum(overspent + np.maximum(turned_down, 0), 0) ** 2 * stretch_per_nat
        log_stretch = np.fmax(log_stretch, turned_down)
    worst = log_stretch.max(axis=1, initial=0)
    stretch = np.exp(np.minimum(worst, _LARGEST_LOG_STRETCH)) * np.maximum(worst / _LARGEST_LOG_STRETCH, 1)
    overhead_s = demand.link.slot_overhead_s * (batch.durations_s > 0).sum(axis=1)
    return np.asarray(batch.durations_s.sum(axis=1) * stretch + overhead_s)
