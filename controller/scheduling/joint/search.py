"""The choices that Newton's method cannot make: the order, the number of slots, and which peak to climb."""

import itertools
import time
from dataclasses import dataclass

import numpy as np

from ....drivers.arrays import Ints
from ..problem import Effort
from . import moves
from .descent import Descent, descend
from .finish import busy_slots
from .frames import Demand, Frames, Layout
from .starts import fresh, loosened, with_spare_slot
from .surfaces import Blends, Phases

_FROM_NOTHING = Descent(3e-2, 1e-4, steps=22)
_FROM_NEARBY = Descent(3e-3, 1e-4, steps=10)
_NEARBY_SLACK = 0.03
_WORTHWHILE_GAIN = 2e-4
# A slot is idle if it carries less than this share of every payload.
_IDLE_SHARE = 1e-2


@dataclass(frozen=True)
class Budget:
    """How hard to search. Work is counted and never timed, so the result does not depend on the machine."""

    breadth: int  # candidates in a batch, at most
    batch_work: float  # and their work; see `Search.work`
    rounds: int
    patience: int  # rounds in a row without a gain


BUDGETS: dict[Effort, Budget] = {
    "fast": Budget(breadth=6, batch_work=200, rounds=0, patience=0),
    "normal": Budget(breadth=24, batch_work=4_000, rounds=10, patience=2),
    "thorough": Budget(breadth=128, batch_work=40_000, rounds=40, patience=5),
}


class Search:
    """Settle a batch of openings, then batches of the leader's neighbours for as long as they gain."""

    def __init__(
        self,
        demand: Demand,
        layout: Layout,
        surface: Phases | Blends,
        budget: Budget,
        seed: int,
        deadline: float,
    ) -> None:
        self._demand, self._layout, self._surface = demand, layout, surface
        self._budget, self._deadline = budget, deadline
        self._rng = np.random.default_rng(seed)
        self._tried: set[bytes] = set()

    def run(self, orders: Ints, reorder: bool, known: Frames | None) -> Frames:
        """Every candidate that was settled. Each of `orders` is tried, and `known` is a frame to build on."""
        pool = descend(self._demand, self._surface, self._openings(orders), _FROM_NOTHING, self._deadline)
        if known is not None and self._budget.rounds:
            pool = Frames.join([pool, self._settled(self._grown(known))])
        stalls, spent = 0, 0.0
        for _ in range(self._budget.rounds):
            if stalls == self._budget.patience or time.perf_counter() > self._deadline:
                break
            if spent > 4 * self._budget.rounds * self._budget.batch_work:
                break
            leader = pool.best()
            found = self._settled(self._neighbours(leader, reorder))
            spent += len(found) * self.work(found.durations_s.shape[1])
            gained = found.cost_s.min() < leader.cost_s[0] * (1 - _WORTHWHILE_GAIN)
            stalls = 0 if gained else stalls + 1
            pool = Frames.join([pool, found]).best(self._budget.breadth)
        return pool

    def work(self, slots: int) -> float:
        """Roughly the microseconds of one Newton step for one candidate."""
        count = self._demand.count
        patterns = 1 if self._layout.static else slots
        return count * (slots * count + patterns * self._surface.size / 50)

    def breadth(self, slots: int) -> int:
        return int(np.clip(self._budget.batch_work / self.work(slots), 1, self._budget.breadth))

    def _settled(self, frames: Frames) -> Frames:
        frames = loosened(self._demand, self._layout, frames, _NEARBY_SLACK)
        return descend(self._demand, self._surface, frames, _FROM_NEARBY, self._deadline)

    def _openings(self, orders: Ints) -> Frames:
        demand, layout = self._demand, self._layout
        counts = [layout.slots]
        if demand.slots_cost and not layout.exclusive and layout.slots > 2:
            counts = sorted({round(count) for count in np.geomspace(2, layout.slots, 4)})
        shapes = list(itertools.product(orders, counts))
        total = max(len(shapes), self.breadth(layout.slots) if self._surface.size else 1)
        orders, slots = map(np.array, zip(*itertools.islice(itertools.cycle(shapes), total), strict=True))
        turns = self._rng.uniform(-np.pi, np.pi, (total, layout.slots, demand.count))
        turns[: len(shapes)] = 0
        return fresh(demand, layout, self._surface, orders, slots, turns)

    def _grown(self, frame: Frames) -> Frames:
        """A one-slot frame as it is, and with that slot split."""
        return Frames.join([frame, moves.with_slot_split(self._layout, frame, np.zeros(1, dtype=int))])

    def _neighbours(self, frame: Frames, reorder: bool) -> Frames:
        demand, layout = self._demand, self._layout
        busy = busy_slots(demand, self._surface, frame, _IDLE_SHARE)[0]
        # An idle slot ahead of a busy one stays: it is open to more devices than a new one at the end.
        kept = np.logical_or.accumulate(busy[::-1])[::-1] | demand.slots_cost
        frame = with_spare_slot(demand, layout, frame.keeping(kept[None], layout))
        slots = frame.durations_s.shape[1]
        breadth = max(self.breadth(slots), 4)
        parts = [frame]
        if not layout.exclusive:
            parts += self._other_slots(frame, np.append(busy, False)[:slots], max(1, breadth // 6))
        if reorder and len(orders := self._untried_orders(frame, 2 * breadth // 3)):
            parts.append(moves.reordered(layout, frame, orders))
        if self._surface.size:
            rest = max(breadth // 4, breadth - sum(map(len, parts)))
            parts.append(moves.reaimed(self._surface, frame, rest, self._rng))
        return Frames.join(parts)

    def _untried_orders(self, frame: Frames, count: int) -> Ints:
        origin, found = frame.orders[0].tobytes(), []
        for order in moves.nearby_orders(self._demand, frame):
            if len(found) < count and (hop := origin + order.tobytes()) not in self._tried:
                self._tried.add(hop)
                found.append(order)
        return np.array(found)

    def _other_slots(self, frame: Frames, busy: np.ndarray, count: int) -> list[Frames]:
        layout, slots = self._layout, len(busy)
        parts = []
        if busy.any() and not busy[: -1 if not self._demand.slots_cost else None].all():
            parts.append(moves.without_slots(layout, frame, ~busy[None]))
        if slots > 1 and self._demand.slots_cost:
            shortest = (frame.durations_s[0] * self._rng.uniform(0.2, 1, slots)).argsort()[:count]
            parts.append(moves.without_slots(layout, frame, np.eye(slots, dtype=bool)[shortest]))
        if slots < layout.slots:
            parts.append(moves.with_slot_split(layout, frame, self._rng.permutation(slots)[:count]))
        return parts
