"""The choices that Newton's method cannot make: the order, the number of slots, and which peak to climb."""

import itertools
import time
from dataclasses import dataclass

import numpy as np

from ....common.arrays import Ints
from ..problem import Effort
from . import moves
from .candidates import Candidates, Demand, Structure
from .finish import busy_slots, up_to_last_busy
from .interior_point import Barrier, optimise
from .starts import fresh, interior, with_spare_slot
from .surfaces import Mixtures, Phases

_FROM_NOTHING = Barrier(3e-2, 1e-4, steps=22)
_POLISH = Barrier(1e-5, 1e-7, steps=8)
_FROM_NEARBY = Barrier(3e-3, 1e-4, steps=10)
_NEARBY_SLACK = 0.03
_WORTHWHILE_GAIN = 2e-4


@dataclass(frozen=True)
class Budget:
    """How hard to search. Work is counted and never timed, so the result does not depend on the machine."""

    breadth: int  # most candidates in a round; the opening may have twice as many
    batch_work: float  # most work in one Newton step of a batch, roughly in microseconds
    rounds: int
    patience: int  # rounds in a row without a gain
    opening: Barrier = _FROM_NOTHING
    polish: Barrier = _POLISH


BUDGETS: dict[Effort, Budget] = {
    "fast": Budget(
        breadth=4,
        batch_work=200,
        rounds=0,
        patience=0,
        opening=Barrier(3e-2, 1e-4, steps=14),
        polish=Barrier(1e-5, 1e-6, steps=3),
    ),
    "normal": Budget(breadth=15, batch_work=4_000, rounds=10, patience=2),
    "thorough": Budget(breadth=96, batch_work=60_000, rounds=30, patience=4),
}


class Search:
    """Settle a batch of openings, then batches of the leader's neighbours for as long as they gain."""

    def __init__(
        self,
        demand: Demand,
        structure: Structure,
        surface: Phases | Mixtures,
        budget: Budget,
        seed: int,
        deadline: float,
    ) -> None:
        self._demand, self._structure, self._surface = demand, structure, surface
        self._budget, self._deadline = budget, deadline
        self._rng = np.random.default_rng(seed)
        self._tried_hops: set[bytes] = set()

    def run(self, orders: Ints, reorder: bool, one_slot: Candidates | None) -> Candidates:
        """The best candidates. Each of `orders` is tried, and others too if `reorder`.

        `one_slot` is an I-NOMA frame to build on.
        """
        budget = self._budget
        openings = self._openings(orders, reorder)
        pool = optimise(self._demand, self._surface, openings, budget.opening, self._deadline)
        if one_slot is not None and budget.rounds:
            halved = moves.with_slot_split(self._structure, one_slot, np.array([0]))
            pool = Candidates.join([pool, self._settled(Candidates.join([one_slot, halved]))])
        # Openings in every order have done the work of a first round.
        stalls = int(len(orders) > 1)
        # Even the fewest neighbours of a large problem exceed a batch's work, so it gets fewer rounds.
        work_left = 4 * budget.rounds * budget.batch_work
        for _ in range(budget.rounds):
            if stalls >= budget.patience or work_left < 0 or time.perf_counter() > self._deadline:
                break
            leader = pool.best()
            found = self._settled(self._neighbours(leader, reorder))
            work_left -= len(found) * self._work(found.durations_s.shape[1])
            gained = found.cost_s.min() < leader.cost_s[0] * (1 - _WORTHWHILE_GAIN)
            stalls = 0 if gained else stalls + 1
            pool = Candidates.join([pool, found]).best(4 * budget.breadth)
        return pool

    def breadth(self, slots: int, times: int = 1) -> int:
        """How many candidates of this many slots the budget allows in a batch."""
        affordable = int(self._budget.batch_work / self._work(slots))
        return max(1, min(affordable, times * self._budget.breadth))

    def _work(self, slots: int) -> float:
        count, patterns = self._demand.count, 1 if self._structure.static else slots
        return count * (slots * count + patterns * self._surface.size / 50)

    def _settled(self, batch: Candidates) -> Candidates:
        batch = interior(self._demand, self._structure, batch, _NEARBY_SLACK)
        return optimise(self._demand, self._surface, batch, _FROM_NEARBY, self._deadline)

    def _openings(self, orders: Ints, reorder: bool) -> Candidates:
        """Each order and slot count once as it is, then again with random weights and a shaken order."""
        demand, structure, rng = self._demand, self._structure, self._rng
        counts = [structure.slots]
        if demand.slots_cost and not structure.exclusive and structure.slots > 2:
            counts = sorted({round(count) for count in np.geomspace(2, structure.slots, 4)})
        shapes = list(itertools.product(orders, counts))
        total = max(len(shapes), self.breadth(structure.slots, times=2))
        orders, slots = map(np.array, zip(*itertools.islice(itertools.cycle(shapes), total), strict=True))
        size = (total, structure.slots, demand.count)
        scatter = rng.uniform(0.1, 1, size) * np.exp(2j * np.pi * rng.random(size))
        scatter[: len(shapes)] = 1
        if reorder and len(shapes) == len(counts):
            shake = rng.normal(size=orders.shape) * rng.uniform(0, 0.4 * demand.count, (total, 1))
            shake[: len(shapes)] = 0
            orders = np.take_along_axis(orders, (np.arange(demand.count) + shake).argsort(axis=1), axis=1)
        return fresh(demand, structure, self._surface, orders, slots, scatter)

    def _neighbours(self, frame: Candidates, reorder: bool) -> Candidates:
        demand, structure = self._demand, self._structure
        kept = up_to_last_busy(demand, self._surface, frame)
        frame = with_spare_slot(demand, structure, frame.keeping(kept | demand.slots_cost, structure))
        breadth = max(self.breadth(frame.durations_s.shape[1]), 4)
        parts = [frame]
        if not structure.exclusive:
            parts += self._other_slots(frame, max(1, breadth // 6))
        if reorder and len(orders := self._untried_orders(frame, 2 * breadth // 3)):
            parts.append(moves.reordered(structure, frame, orders))
        if self._surface.size:
            rest = max(breadth // 4, breadth - sum(map(len, parts)))
            parts.append(moves.reaimed(self._surface, frame, rest, self._rng))
        return Candidates.join(parts)

    def _untried_orders(self, frame: Candidates, count: int) -> Ints:
        origin = frame.orders[0].tobytes()
        found: list[Ints] = []
        for order in moves.nearby_orders(self._demand, frame):
            if len(found) < count and (hop := origin + order.tobytes()) not in self._tried_hops:
                self._tried_hops.add(hop)
                found.append(order)
        return np.array(found)

    def _other_slots(self, frame: Candidates, count: int) -> list[Candidates]:
        """Without the idle slots, with one slot fewer, and with one more: up to `count` of each."""
        demand, structure, slots = self._demand, self._structure, frame.durations_s.shape[1]
        idle = ~busy_slots(demand, self._surface, frame)
        parts = []
        if (idle if demand.slots_cost else idle[:, :-1]).any():
            parts.append(moves.without_slots(structure, frame, idle))
        if slots > 1 and demand.slots_cost:
            short = (frame.durations_s[0] * self._rng.uniform(0.2, 1, slots)).argsort()[:count]
            parts.append(moves.without_slots(structure, frame, np.eye(slots, dtype=bool)[short]))
        if slots < structure.slots:
            parts.append(moves.with_slot_split(structure, frame, self._rng.permutation(slots)[:count]))
        return parts
