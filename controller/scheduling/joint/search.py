"""The choices that Newton's method cannot make: the order, the number of slots, and which peak to climb."""

import itertools
import time
from dataclasses import dataclass, replace

import numpy as np

from ....drivers.arrays import Ints
from .finish import carried
from .frames import Demand, Frames
from .newton import Descent, descend
from .starts import Layout, fresh, loosened, reordered, with_slots, without_slots
from .surfaces import P, Blends, Phases


@dataclass(frozen=True)
class Budget:
    starts: int
    moves: int
    rounds: int
    patience: int
    roundings: int


@dataclass(frozen=True, eq=False)
class Search:
    demand: Demand
    layout: Layout
    surface: Phases | Blends
    orders: Ints
    reorder: bool
    budget: Budget
    rng: np.random.Generator
    deadline: float

    def run(self) -> Frames:
        pool = self.settle(self.openings(), P["cold"])
        stalls = 0
        for _ in range(self.budget.rounds):
            if stalls == self.budget.patience or time.perf_counter() > self.deadline:
                break
            leader = pool.best()
            moves = loosened(self.demand, self.layout, self.moves(leader, stalls), P["slack"])
            found = self.settle(moves, P["near"])
            if P.get("r"):
                print(
                    self.layout.slots, leader.orders, leader.cost_s, (found.cost_s / leader.cost_s).round(4)
                )
            stalls = 0 if found.cost_s.min() < leader.cost_s[0] * (1 - P["gain"]) else stalls + 1
            pool = Frames.join([pool, found])
        return pool

    def settle(self, frames, descent):
        return descend(self.demand, self.surface, frames, Descent(*descent), self.deadline)

    def openings(self) -> Frames:
        demand, layout = self.demand, self.layout
        counts = [layout.slots]
        if demand.slots_cost and not layout.exclusive and layout.slots > 1:
            counts = sorted({round(n) for n in np.geomspace(2, layout.slots, 5)}, reverse=True)
        shapes = list(itertools.product(self.orders, counts))
        total = max(len(shapes), self.budget.starts)
        orders, slots = map(np.array, zip(*itertools.islice(itertools.cycle(shapes), total), strict=True))
        turns = self.rng.uniform(-np.pi, np.pi, (total, layout.slots, demand.count))
        turns[: len(shapes)] = 0
        return fresh(demand, layout, self.surface, orders, slots, turns)

    def moves(self, frame: Frames, stalls: int) -> Frames:
        parts = [self.reaimed(frame, self.budget.moves)]
        if self.reorder:
            parts.append(reordered(frame, self.nearby_orders(frame, stalls)))
        if not self.layout.exclusive and self.layout.slots > 1:
            parts += self.slot_moves(frame)
        return Frames.join(parts)

    def nearby_orders(self, frame, stalls):
        order, count = frame.orders[0], self.demand.count
        by_price = np.argsort(-frame.prices[0, :count] / self.demand.nats, kind="stable")
        hops = [(i, j) for i in range(count) for j in range(count) if j != i and j != i - 1]
        lengths = np.array([abs(i - j) for i, j in hops]) + self.rng.uniform(
            0, 1 + P["hop"] * stalls, len(hops)
        )
        if stalls:
            lengths[[abs(i - j) == 1 for i, j in hops]] += 100
        chosen = np.argsort(lengths)[: self.budget.moves * P["om"]]
        return np.unique(
            [
                by_price,
                *(np.insert(np.delete(order, hops[c][0]), hops[c][1], order[hops[c][0]]) for c in chosen),
            ],
            axis=0,
        )

    def slot_moves(self, frame):
        used = frame.durations_s[0] > 0
        count = int(used.sum())
        shares = carried(self.demand, frame, np.abs(self.surface.channels(frame.settings)) ** 2)[0].max(
            axis=1
        )
        idle = shares < 1e-2
        parts = []
        if self.demand.slots_cost:
            if count > 2:
                least = np.argsort(np.where(used, frame.durations_s[0], np.inf))[
                    : min(count, self.budget.moves)
                ]
                dropped = np.eye(len(used), dtype=bool)[least]
                parts.append(
                    without_slots(
                        frame,
                        np.vstack([dropped, idle]) if (idle & used).sum() > 1 and not idle.all() else dropped,
                    )
                )
            if count < len(used):
                split = self.rng.permutation(count)[: self.budget.moves]
                index = np.arange(len(used))
                more = with_slots(frame.copies(len(split)), index - (index > split[:, None]))
                halves = (index == split[:, None]) | (index == split[:, None] + 1)
                parts.append(replace(more, durations_s=more.durations_s / (1 + halves)))
        elif idle.any():
            if np.any(np.diff(idle.astype(int)) < 0):
                parts.append(with_slots(frame, np.argsort(idle, kind="stable")[None]))
        return parts

    def reaimed(self, frame, count):
        surface = self.surface
        worth = frame.gain_prices
        if frame.settings.shape[1] == 1:
            worth = (worth * frame.durations_s[..., None]).sum(axis=1, keepdims=True)
        worth = worth + 1e-12
        tries = P["tries"]
        channels = surface.channels(frame.settings)
        shape = (count * tries, *channels.shape[1:])
        turns = self.rng.uniform(-np.pi, np.pi, shape)
        turns[::2] = turns[::2, :, :1]
        weights = worth / channels * np.exp(1j * turns)
        for _ in range(P["mm"]):
            channels = surface.channels(surface.aim(weights))
            weights = np.abs(weights) * np.exp(-1j * np.angle(channels))
        settings = surface.aim(weights)
        score = (worth * np.log(np.abs(surface.channels(settings)))).sum(axis=2).reshape(count, tries, -1)
        chosen = np.arange(count)[:, None] * tries + score.argmax(axis=1)
        return replace(frame.copies(count), settings=settings[chosen, np.arange(shape[1])])
