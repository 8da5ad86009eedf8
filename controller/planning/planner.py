"""Solving a problem with a margin for what the calibration does not know."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...calibration.csi import Csi
from ...common.arrays import Floats
from ...common.errors import InfeasibleError, InputError
from ..scheduling.evaluate import planned_bits, violations
from ..scheduling.problem import Options, Problem, Solution
from ..scheduling.solve import problem_for, solve
from .margin import assured_share
from .schedule import Schedule

DEFAULT_CONFIDENCE = 0.95
MARGIN_ROUNDS = 8
LEAST_SHARE = 0.1


def check_confidence(confidence: float | None) -> None:
    if confidence is not None and not 0.5 <= confidence <= 0.999:
        raise InputError(f"--confidence must be from 50% to 99.9%, or off, not {100 * confidence:.4g}%.")


def make_schedule(
    problem: Problem, csi: Csi, options: Options, confidence: float | None, headroom: float = 0.0
) -> Schedule:
    """Plan so that all payloads, each raised by `headroom`, arrive with at least this confidence."""
    check_confidence(confidence)
    bare = solution = solve(problem, options)
    started = time.perf_counter()
    if options.surface == "none":
        problem, confidence = problem_for(problem, options), None
    if confidence is not None or headroom:
        cover = partial(_with_margin, problem, csi, confidence=confidence, headroom=headroom)
        solution = _no_worse_than_rivals(problem, options, cover, cover(options, bare))
    if faults := violations(problem, solution.plan):
        raise InfeasibleError(f"The evaluator rejected the schedule: {'; '.join(faults)}.")
    return Schedule(
        traffic=problem.traffic,
        plan=solution.plan,
        planned_bits=tuple(planned_bits(problem, solution.plan).tolist()),
        state_count=problem.channel.state_count,
        protocol=options.protocol,
        method=options.method,
        effort=options.effort,
        surface=options.surface,
        confidence=confidence,
        lower_bound_s=bare.lower_bound_s,
        solve_time_s=bare.solve_time_s + time.perf_counter() - started,
        timed_out=bare.timed_out or solution.timed_out,
        simulated=csi.simulated,
    )


def _no_worse_than_rivals(
    problem: Problem, options: Options, cover: Callable[[Options, Solution], Solution], best: Solution
) -> Solution:
    """Margins differ between plans, so I-TDMA or I-NOMA may come out ahead once each has its own."""
    unhurried = options.warm_start is None and options.time_limit_s is None
    if not (options.protocol == "hma" and options.method == "joint" and unhurried):
        return best

    def cost_s(solution: Solution) -> float:
        return solution.plan.cost_s(problem.traffic.link)

    for rival in (replace(options, protocol="tdma"), replace(options, protocol="noma")):
        with suppress(InfeasibleError):
            bare = solve(problem, rival)
            if cost_s(bare) < cost_s(best):
                best = min(best, cover(rival, bare), key=cost_s)
    return best


def _with_margin(
    problem: Problem,
    csi: Csi,
    options: Options,
    solution: Solution,
    *,
    confidence: float | None,
    headroom: float,
) -> Solution:
    """Raise the payloads and solve again, warm, until the plan covers the margin that it itself needs."""
    if not solution.plan.slots:
        return solution
    wanted = np.array([device.payload_bits for device in problem.traffic.devices]) * (1 + headroom)
    asked = np.zeros_like(wanted)
    spent_s = solution.solve_time_s
    for attempt in range(MARGIN_ROUNDS):
        plan = solution.plan
        share = np.ones_like(wanted) if confidence is None else assured_share(problem, plan, csi, confidence)
        needed = wanted / np.maximum(share, LEAST_SHARE)
        short = (planned_bits(problem, plan) < needed) | (share < LEAST_SHARE)
        if not short.any():
            return solution
        # The margin moves a little with the plan, so ask for slightly more, and for more each round.
        asked = np.maximum(asked, needed + 0.02 * 2**attempt * (needed - wanted))
        again = replace(options, effort="fast", warm_start=plan if options.method == "joint" else None)
        if options.time_limit_s is not None:
            again = replace(again, time_limit_s=max(options.time_limit_s - spent_s, 1e-3))
        try:
            solution = solve(_with_payloads(problem, asked), again)
        except InfeasibleError as error:
            raise InfeasibleError(
                f"{error}\nThat is with the margin. The bare payloads fit: try a lower --confidence."
            ) from error
        spent_s += solution.solve_time_s
    names = ", ".join(name for name, is_short in zip(problem.traffic.names, short, strict=True) if is_short)
    raise InfeasibleError(
        f"The channel of {names} is too uncertain to plan on. Calibrate for longer, or lower --confidence."
    )


def _with_payloads(problem: Problem, bits: Floats) -> Problem:
    devices = (
        replace(device, payload_bits=float(payload))
        for device, payload in zip(problem.traffic.devices, bits, strict=True)
    )
    return replace(problem, traffic=replace(problem.traffic, devices=tuple(devices)))
