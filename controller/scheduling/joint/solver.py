"""Choose the shortest frame among those that the options allow."""

import itertools
import math
import time
from dataclasses import replace

import numpy as np

from ....drivers.errors import InfeasibleError
from ..problem import Options, Plan, Problem
from ..single import tdma_plan, tdma_snr
from .finish import pruned, to_plan
from .frames import Demand, Frames
from .newton import Descent, descend
from .search import Budget, Search
from .starts import Layout, loosened
from .surfaces import P, Blends, Phases, States
from .switching import rounded

P.update(
    cold=(0.03, 1e-4, 25),
    near=(3e-3, 1e-4, 12),
    slack=0.03,
    gain=1e-4,
    hop=2,
    om=3,
    tries=4,
    mm=4,
    flips=4,
    dslack=1e-3,
    alloc=(1e-3, 1e-5, 10),
    same=3e-5,
    anneal=(3,),
    pre=0.5,
    sharpen=(1e-3, 1e-4, 8),
    cautions=(0.3, 2, 10, 50),
    width=10,
    srounds=6,
    sharp=6,
    final=(1e-5, 1e-8, 20),
    fast=Budget(1, 2, 0, 1, 1),
    normal=Budget(12, 4, 12, 2, 4),
    thorough=Budget(96, 16, 40, 5, 16),
)


def solve_joint(problem: Problem, options: Options) -> Plan:
    deadline = time.perf_counter() + (math.inf if options.time_limit_s is None else options.time_limit_s)
    traffic = problem.traffic
    everyone = range(len(traffic.devices))
    if not any(device.payload_bits for device in traffic.devices):
        return Plan(options.order if isinstance(options.order, tuple) else tuple(everyone), ())
    demand = Demand.of(problem)
    count = demand.count
    snr = np.argsort(
        [tdma_snr(traffic.devices[k], g, traffic) for k, g in zip(demand.devices, demand.best_gains)],
        kind="stable",
    )
    silent = tuple(k for k in everyone if k not in demand.devices)

    def full(order):
        if isinstance(options.order, tuple):
            return options.order
        return (*demand.devices[order].tolist(), *silent)

    free = options.order is None
    if isinstance(options.order, tuple):
        orders = np.searchsorted(demand.devices, [k for k in options.order if k not in silent])[None]
    elif options.order == "descending":
        orders = snr[None, ::-1]
    elif options.order == "random":
        orders = np.random.default_rng(options.seed).permutation(count)[None]
    elif options.order == "exhaustive" or (free and count <= 3):
        orders = np.array(list(itertools.permutations(snr)))
    else:
        orders = snr[None]
    static = options.surface == "static"
    plans, layouts = [], []
    if options.protocol != "tdma" and count > 1:
        layouts.append(Layout(1, False, True))
    if options.protocol != "noma" or count == 1:
        if static and count > 1 and demand.controls.terms.size:
            layouts.append(Layout(count, True, True))
        else:
            plans.append(tdma_plan(problem, full(orders[0]), dict(zip(demand.devices, demand.best_settings))))
    if options.protocol == "hma" and count > 1:
        layouts.append(Layout(count, False, static))
    budget = P[options.effort]
    for layout in layouts:
        surface = Blends(demand.controls, P["sharp"]) if demand.discrete else Phases(demand.controls)
        pool = Search(
            demand,
            layout,
            surface,
            orders[:1] if layout.exclusive else orders,
            free and not layout.exclusive,
            budget,
            np.random.default_rng(options.seed),
            deadline,
        ).run()
        frame = pool.best()
        if demand.discrete:
            frame = rounded(demand, layout, surface, pool, budget, deadline)
            surface = States(demand.controls)
        frame = descend(demand, surface, frame, Descent(*P["final"]), deadline)
        frame = pruned(demand, frame, np.abs(surface.channels(frame.settings)) ** 2, 1e-5)
        plan = to_plan(problem, demand, frame, full(frame.orders[0]))
        if plan:
            plans.append(plan)
    if not plans:
        raise InfeasibleError("No single pattern was found under which every device's energy suffices.")
    return min(plans, key=lambda plan: plan.delay_s + len(plan.slots) * traffic.link.slot_overhead_s)
