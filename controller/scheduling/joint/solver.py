"""Choose the shortest frame that the options allow.

I-TDMA and I-NOMA are I-HMA frames too. They are solved first, exactly as if they had been asked for, so the
answer is never worse than either.
"""

import itertools
import math
import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....common.arrays import Ints
from ....common.errors import InfeasibleError
from ..orders import ruled_orders
from ..problem import Access, Options, Plan, Problem
from ..single import tdma_plan
from .candidates import Candidates, Demand, Structure
from .finish import busy_slots, pruned, to_plan
from .interior_point import Barrier, optimise
from .search import BUDGETS, Search
from .starts import from_plan, interior, with_spare_slot
from .surfaces import Mixtures, Phases, States, SurfaceModel
from .switching import Switcher

_SHARPNESS = 6.0
_FROM_PLAN = Barrier(5e-5, 1e-5, steps=8)
_PLAN_SLACK = 1e-4
# Where the answer is nothing, barriers leave under these shares of a payload, before polishing and after.
_UNUSED_BEFORE_POLISH = 3e-4
_UNUSED = 1e-5
# I-HMA must gain this share over the simpler frames to be preferred.
_TIE = 1e-6
# A warm start whose cost moves by more than this factor came from too different a problem to rely on.
_NEAR = 1.05
# Polishing does not make up a factor like this.
_BEYOND_POLISH = 1.002
_ALL_ORDERS_UP_TO = 3


def solve_joint(problem: Problem, options: Options) -> tuple[Plan, dict[Access, Plan]]:
    """The plan and its rivals. Expects valid input that passed `require_feasible`."""
    deadline = time.perf_counter() + (math.inf if options.time_limit_s is None else options.time_limit_s)
    devices = problem.traffic.devices
    if not any(device.payload_bits for device in devices):
        return Plan(ruled_orders(problem.traffic, [0.0] * len(devices), options)[0], ()), {}
    quick = replace(options, effort="fast")
    solver = _Solver(problem, options, deadline)
    # A search that is cut short has settled nothing, so a quick one goes first in case that happens.
    reserve = None if deadline == math.inf or options == quick else _Solver(problem, quick, deadline).solve()
    plan = reserve if reserve and solver.out_of_time() else solver.solve()
    if solver.out_of_time():
        # A late answer is better than calling the problem infeasible for want of time.
        plan = solver.shortest(plan, reserve) or _Solver(problem, quick, math.inf).solve()
    if plan is None:
        limited = ", ".join(d.name for d in devices if d.payload_bits and d.energy_j < math.inf)
        raise InfeasibleError(
            "No single pattern was found under which every device can finish"
            + (f" on its energy. Raise the limits of {limited}, or" if limited else ". To serve them all,")
            + " let the pattern change between slots."
        )
    return plan, solver.rivals


class _Solver:
    def __init__(self, problem: Problem, options: Options, deadline: float) -> None:
        self._problem, self._options, self._deadline = problem, options, deadline
        self._demand = demand = Demand.of(problem)
        self.rivals: dict[Access, Plan] = {}
        self._budget = BUDGETS[options.effort]
        self._static = options.surface == "static" and demand.controls.terms.size > 0
        gains = np.zeros(len(problem.traffic.devices))
        gains[demand.devices] = demand.best_gains
        self._ruled = ruled_orders(problem.traffic, gains.tolist(), options)
        self._orders = np.array(list(dict.fromkeys(tuple(self._senders(order)) for order in self._ruled)))
        if options.order is None and demand.count <= _ALL_ORDERS_UP_TO:
            self._orders = np.array(list(itertools.permutations(self._orders[0])))

    def solve(self) -> Plan | None:
        demand, protocol = self._demand, self._options.protocol
        if demand.count == 1 or (protocol == "tdma" and not self._static):
            return self._tdma()
        noma = Structure(1, self._static)
        hybrid = Structure(demand.count, self._static, exclusive=protocol == "tdma")
        warm, trusted = self._warm(noma if protocol == "noma" else hybrid)
        overhead_s = demand.link.slot_overhead_s
        tdma_s = demand.alone_s.sum() + demand.count * overhead_s
        if trusted and (protocol != "hma" or self._static or self._cost_s(warm) < tdma_s):
            return warm
        if protocol == "tdma":
            return self.shortest(warm, self._tdma())
        one_slot, plan = self._searched(noma)
        if protocol == "hma":
            simpler: dict[Access, Plan | None] = {"noma": plan, "tdma": self._tdma()}
            self.rivals = {name: rival for name, rival in simpler.items() if rival}
            plan = self.shortest(*simpler.values())
            # No frame of two slots or more can be shorter than this.
            if self._cost_s(plan) > demand.alone_s.max() + 2 * overhead_s and not self.out_of_time():
                rival = self._searched(hybrid, one_slot, self._cost_s(plan))[1]
                plan = rival if self._cost_s(rival) < self._cost_s(plan) * (1 - _TIE) else plan
        return self.shortest(warm, plan)

    @cached_property
    def _relaxed(self) -> Phases | Mixtures:
        controls = self._demand.controls
        return Mixtures(controls, _SHARPNESS) if self._demand.discrete else Phases(controls)

    def out_of_time(self) -> bool:
        return time.perf_counter() > self._deadline

    def _tdma(self) -> Plan | None:
        demand = self._demand
        if self._static and demand.count > 1:
            return self._searched(Structure(demand.count, static=True, exclusive=True))[1]
        settings = dict(zip(demand.devices.tolist(), demand.best_settings, strict=True))
        return tdma_plan(self._problem, self._ruled[0], settings)

    def _searched(
        self, structure: Structure, one_slot: Candidates | None = None, rival_s: float = math.inf
    ) -> tuple[Candidates, Plan | None]:
        """The best frame before any rounding, and its plan unless it is infeasible or far behind a rival."""
        demand, budget, relaxed = self._demand, self._budget, self._relaxed
        search = Search(demand, structure, relaxed, budget, self._options.seed, self._deadline)
        orders = self._orders[:1] if structure.exclusive else self._orders
        pool = search.run(orders, self._options.order is None and not structure.exclusive, one_slot)
        leader = pool.best()
        if isinstance(relaxed, Phases):
            behind = leader.cost_s[0] > rival_s * _BEYOND_POLISH
            return leader, None if behind else self._plan(structure, relaxed, leader, budget.polish)
        breadth = max(1, search.breadth(int((leader.durations_s > 0).sum())) // 3)
        switcher = Switcher(demand, structure, 1 if self.out_of_time() else breadth, self._deadline)
        frame = switcher.improved(switcher.rounded(relaxed, pool, self._options.seed), budget.rounds)
        return leader, self._plan(structure, switcher.states, frame, budget.polish)

    def _warm(self, structure: Structure) -> tuple[Plan | None, bool]:
        """The warm start settled on this problem, and whether that can stand in for a search."""
        demand, options, start = self._demand, self._options, self._options.warm_start
        if start is None or not 0 < len(start.slots) <= structure.slots:
            return None, False
        order = self._senders(start.order)
        in_order = options.order is None or (self._orders == order).all(axis=1).any()
        if not in_order or (structure.exclusive and len(start.slots) < structure.slots):
            return None, False
        frame = from_plan(demand, start, order)
        if structure.static:
            frame = replace(frame, settings=frame.settings[:, :1])
        allowed = structure.allowed(frame.orders, frame.durations_s > 0)
        as_it_was = replace(frame, power_w=frame.power_w * allowed)
        stretched = to_plan(self._problem, demand, as_it_was, self._everyone(order))
        frame = interior(demand, structure, with_spare_slot(demand, structure, frame), _PLAN_SLACK)
        surface = States(demand.controls) if demand.discrete else Phases(demand.controls)
        frame = optimise(demand, surface, frame, _FROM_PLAN, self._deadline)
        if demand.discrete:
            frame = Switcher(demand, structure, 1, self._deadline).improved(frame, self._budget.rounds + 1)
        plan = self.shortest(stretched, self._plan(structure, surface, frame, None))
        costs_s = [self._cost_s(each) for each in (start, stretched, plan)]
        # An I-TDMA plan is often a local optimum, and its order says nothing.
        shared = structure.exclusive or any(np.count_nonzero(slot.power_w) > 1 for slot in start.slots)
        return plan, shared and max(costs_s) < _NEAR * min(costs_s) and options.effort != "thorough"

    def _plan(
        self, structure: Structure, surface: SurfaceModel, frame: Candidates, polish: Barrier | None
    ) -> Plan | None:
        demand = self._demand
        if polish:
            frame = frame.keeping(busy_slots(demand, surface, frame, _UNUSED_BEFORE_POLISH), structure)
            frame = optimise(demand, surface, frame, polish, self._deadline)
        frame = pruned(demand, structure, surface, frame, _UNUSED)
        return to_plan(self._problem, demand, frame, self._everyone(frame.orders[0]))

    def _senders(self, order: tuple[int, ...]) -> Ints:
        """An order of all the devices, as one of the demand's."""
        row_of = {device: row for row, device in enumerate(self._demand.devices.tolist())}
        return np.array([row_of[device] for device in order if device in row_of])

    def _everyone(self, order: Ints) -> tuple[int, ...]:
        """The reverse: the silent devices keep the places that the rule gave them."""
        senders = self._demand.devices[order].tolist()
        in_turn = iter(senders)
        return tuple(next(in_turn) if device in senders else device for device in self._ruled[0])

    def _cost_s(self, plan: Plan | None) -> float:
        return math.inf if plan is None else plan.cost_s(self._demand.link)

    def shortest(self, *plans: Plan | None) -> Plan | None:
        return min(plans, key=self._cost_s)
