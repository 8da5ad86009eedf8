"""Choose the shortest frame that the options allow.

I-TDMA and I-NOMA are I-HMA frames too. They are solved exactly as if they had been asked for.
So an I-HMA plan is never worse than either of them.
Each effort first does all the work of the effort below it, and keeps that plan.
So on a flat channel more effort is never worse.
"""

import itertools
import math
from functools import cached_property
from typing import get_args

import numpy as np

from ....common.arrays import Ints
from ....common.errors import InfeasibleError
from ..bound.lower_bound import LowerBound
from ..clock import Clock
from ..orders import ruled_orders
from ..problem import Access, Effort, Options, Plan, Problem
from ..single import tdma_plan
from . import warm
from .band import Plans, solve_across_band
from .finish import busy_slots, pruned, to_plan
from .newton.candidates import Candidates, Demand, Structure
from .newton.interior_point import Barrier, optimise
from .newton.surfaces import Mixtures, Phases, States
from .search import ALL_ORDERS_UP_TO, Search
from .stages import STAGES
from .starts import from_plan

# At this sharpness most groups are in one state, but Newton's method can still change them.
_SHARPNESS = 6.0
# Every stage but the first ends by polishing its frame.
_POLISH = Barrier(1e-5, 1e-7, steps=8)
# The barrier keeps a power that should be zero slightly above zero.
# Such a power carries less than these fractions of a payload, before polishing and after it.
_UNUSED_BEFORE_POLISH = 3e-4
_UNUSED = 1e-5
# I-HMA must gain this fraction over the simpler frames to be preferred.
_TIE = 1e-6
# A plan within this fraction of the lower bound leaves a further stage nothing to find.
_CLOSED_GAP = 1e-5
# An optimised warm start is compared with the original plan, and with that plan stretched to fit.
# It replaces a search only if it is within `warm.NEAR` of one of them, and within this factor of both.
_NOT_FAR = 1.2
# If I-NOMA beats I-TDMA by this factor, the `fast` effort may leave out its search for a hybrid frame.
_FAR_AHEAD = 1.5
# Polishing gains less than this factor.
_BEYOND_POLISH = 1.002


def solve_joint(problem: Problem, options: Options, clock: Clock, bound: LowerBound) -> Plans:
    """The plan and its rivals. Expects valid input that passed `require_feasible`."""
    if problem.channel.band is not None:

        def solve_flat(flat: Problem, flat_options: Options) -> Plans:
            return solve_joint(flat, flat_options, clock, LowerBound(flat, clock))

        return solve_across_band(problem, options, clock, solve_flat)
    devices = problem.traffic.devices
    if not any(device.payload_bits for device in devices):
        return Plan(ruled_orders(problem.traffic, [0.0] * len(devices), options)[0], ()), {}
    solver = _Solver(problem, options, clock, bound)
    plan = solver.solve(options.effort)
    if plan is None and clock.expired():
        # A late plan is better than a false report that the problem is infeasible.
        solver = _Solver(problem, options, clock.without_limit(), bound)
        plan = solver.solve("fast")
    if plan is None:
        limited = ", ".join(d.name for d in devices if d.payload_bits and d.energy_j < math.inf)
        raise InfeasibleError(
            "No single pattern was found under which every device can finish"
            + (f" on its energy. Raise the limits of {limited}, or" if limited else ". To serve them all,")
            + " let the pattern change between slots."
        )
    return plan, solver.rivals


def refitted(problem: Problem, plan: Plan) -> Plan | None:
    """The plan, stretched or shrunk until it just carries this problem's payloads, if any length does."""
    demand = Demand.of(problem)
    return to_plan(problem, demand, from_plan(demand, plan, demand.senders(plan.order)), plan.order)


def _shares_a_slot(plan: Plan | None) -> bool:
    return plan is not None and any(np.count_nonzero(slot.power_w) > 1 for slot in plan.slots)


class _Solver:
    def __init__(self, problem: Problem, options: Options, clock: Clock, bound: LowerBound) -> None:
        self._problem, self._options, self._clock, self._bound = problem, options, clock, bound
        self._demand = demand = Demand.of(problem)
        self._static = options.surface == "static" and demand.controls.terms.size > 0
        gains = np.zeros(len(problem.traffic.devices))
        gains[demand.devices] = demand.best_gains
        self._ruled = ruled_orders(problem.traffic, gains.tolist(), options)
        self._orders = np.array(list(dict.fromkeys(tuple(demand.senders(order)) for order in self._ruled)))
        if options.order is None and demand.count <= ALL_ORDERS_UP_TO:
            self._orders = np.array(list(itertools.permutations(self._orders[0])))
        self._searches: dict[Access, Search] = {}
        self._plans: dict[Access, Plan | None] = {}

    @property
    def rivals(self) -> dict[Access, Plan]:
        return {name: plan for name, plan in self._plans.items() if plan and name != self._options.protocol}

    def solve(self, effort: Effort) -> Plan | None:
        demand, protocol = self._demand, self._options.protocol
        if demand.count == 1 or (protocol == "tdma" and not self._static):
            return self._closed_form_tdma()
        settled, trusted = self._warm()
        if trusted and effort != "thorough":
            if protocol != "hma" or self._static:
                return settled
            if self._cost_s(settled) < demand.alone_s.sum() + demand.count * demand.link.slot_overhead_s:
                return settled
            if not _shares_a_slot(self._options.warm_start):
                return self._closed_form_tdma()
        efforts = get_args(Effort)[: get_args(Effort).index(effort) + 1]
        plan = None
        for stage, (first, last, work) in zip(efforts, self._progress_fractions(efforts), strict=True):
            self._clock.begin_stage(first, last, work)
            plan = self._shortest(plan, self._stage(stage))
            if self._clock.expired():
                break
        if plan is None and settled is None and effort == "fast" and not self._clock.expired():
            # The first stage is too narrow to show that a problem is infeasible.
            plan = self._stage("normal")
        return self._shortest(settled, plan)

    def _stage(self, effort: Effort) -> Plan | None:
        demand, protocol = self._demand, self._options.protocol
        if protocol != "hma":
            return self._searched(protocol, effort)
        if not self._static and "tdma" not in self._plans:
            self._plans["tdma"] = self._closed_form_tdma()
        one_slot = self._searched("noma", effort)
        plan = self._shortest(
            one_slot, self._searched("tdma", effort) if self._static else self._plans["tdma"]
        )
        if effort == "fast" and self._one_slot_suffices(one_slot):
            return plan
        # No frame of two slots or more can be shorter than this.
        least_s = demand.alone_s.max() + 2 * demand.link.slot_overhead_s
        if self._cost_s(plan) > least_s * (1 + _CLOSED_GAP) and not self._clock.expired():
            hybrid = self._searched("hma", effort, self._cost_s(plan))
            if self._cost_s(hybrid) < self._cost_s(plan) * (1 - _TIE):
                return hybrid
        return plan

    def _one_slot_suffices(self, one_slot: Plan | None) -> bool:
        """Tell whether more slots are unlikely to help, since nothing makes the devices take turns."""
        far_ahead = _FAR_AHEAD * self._cost_s(one_slot) < self._cost_s(self._plans["tdma"])
        return far_ahead and not self._demand.energy_limited and self._demand.count > ALL_ORDERS_UP_TO

    def _searched(self, protocol: Access, effort: Effort, rival_s: float = math.inf) -> Plan | None:
        """Run one stage of one protocol's search, and give its best plan so far."""
        structure, plan = self._structure(protocol), self._plans.get(protocol)
        overhead_s = self._demand.link.slot_overhead_s
        if protocol not in self._searches:
            orders = self._orders[:1] if structure.exclusive else self._orders
            reorder = self._options.order is None and not structure.exclusive
            self._searches[protocol] = Search(
                self._demand, structure, self._relaxed, orders, reorder, self._options.seed, self._clock
            )
        search = self._searches[protocol]
        if effort != "fast":
            if min(self._cost_s(plan), rival_s) < (self._bound.subsets_s + overhead_s) * (1 + _CLOSED_GAP):
                return plan
            before = search.best
            one_slot = self._searches["noma"].relaxed if protocol == "hma" else None
            search.deepen(effort, one_slot, lambda: self._bound.joint_s("normal") + overhead_s)
            if search.best.cost_s[0] == before.cost_s[0] and plan and self._demand.discrete:
                return plan
        if search.best.cost_s[0] <= rival_s * _BEYOND_POLISH:
            plan = self._shortest(
                plan, self._plan(structure, search.best, None if effort == "fast" else _POLISH)
            )
        self._plans[protocol] = plan
        return plan

    def _progress_fractions(self, efforts: tuple[Effort, ...]) -> list[tuple[float, float, float]]:
        """For each stage, the fractions of the solve done before it and after it, and its work."""
        slots = self._structure(self._options.protocol).slots
        first = Search.first_work(self._demand, self._relaxed, slots)
        works = [first] + [
            max(first, STAGES[each].near_work + STAGES[each].wide_work) for each in efforts[1:]
        ]
        ends = (np.cumsum(works) / sum(works)).tolist()
        return list(zip([0.0, *ends], ends, works, strict=False))

    def _structure(self, protocol: Access) -> Structure:
        return Structure.of(protocol, self._demand, self._static)

    @cached_property
    def _real(self) -> Phases | States:
        controls = self._demand.controls
        return States(controls) if self._demand.discrete else Phases(controls)

    @cached_property
    def _relaxed(self) -> Phases | Mixtures:
        if isinstance(self._real, Phases):
            return self._real
        return Mixtures(self._demand.controls.without_pairs(), _SHARPNESS)

    def _closed_form_tdma(self) -> Plan:
        demand = self._demand
        settings = dict(zip(demand.devices.tolist(), demand.best_settings, strict=True))
        return tdma_plan(self._problem, self._ruled[0], settings)

    def _warm(self) -> tuple[Plan | None, bool]:
        """Optimise the warm start for this problem. Also tell whether the result can replace a search."""
        demand, options, start = self._demand, self._options, self._options.warm_start
        structure = self._structure(options.protocol)
        if start is None or not 0 < len(start.slots) <= structure.slots:
            return None, False
        order = demand.senders(start.order)
        in_order = options.order is None or (self._orders == order).all(axis=1).any()
        if not in_order or (structure.exclusive and len(start.slots) < structure.slots):
            return None, False
        frame = warm.as_candidate(demand, structure, start, order)
        stretched = to_plan(self._problem, demand, frame, self._everyone(order))
        frames = warm.settled(demand, structure, self._real, frame, options.effort, self._clock)
        plan, *switched = (self._plan(structure, each, None) for each in frames)
        plan = self._shortest(stretched, plan)
        if plan is None:
            return None, False
        ratios = [self._cost_s(each) / self._cost_s(plan) for each in (start, stretched)]
        nearer, farther = sorted(max(ratio, 1 / ratio) for ratio in ratios)
        # An I-TDMA plan is often only a local optimum. It is trusted if an I-HMA search has chosen it.
        informative = structure.exclusive or _shares_a_slot(start) or options.warm_protocol == "hma"
        return self._shortest(plan, *switched), informative and nearer < warm.NEAR and farther < _NOT_FAR

    def _plan(self, structure: Structure, frame: Candidates, polish: Barrier | None) -> Plan | None:
        demand, surface = self._demand, self._real
        frame = frame.keeping(busy_slots(demand, surface, frame, _UNUSED_BEFORE_POLISH), structure)
        if polish:
            frame = optimise(demand, surface, frame, polish, self._clock)
        frame = pruned(demand, structure, surface, frame, _UNUSED)
        return to_plan(self._problem, demand, frame, self._everyone(frame.orders[0]))

    def _everyone(self, order: Ints) -> tuple[int, ...]:
        """Turn an order of the senders into one of all devices. Silent ones keep their ruled places."""
        senders = self._demand.devices[order].tolist()
        in_turn = iter(senders)
        return tuple(next(in_turn) if device in senders else device for device in self._ruled[0])

    def _cost_s(self, plan: Plan | None) -> float:
        return math.inf if plan is None else plan.cost_s(self._demand.link)

    def _shortest(self, *plans: Plan | None) -> Plan | None:
        return min(plans, key=self._cost_s)
