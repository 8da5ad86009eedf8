"""The one way to get a schedule: validate, solve, check with the evaluator, and attach a lower bound."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from threadpoolctl import ThreadpoolController

from ...common.errors import IrsctlError
from .bounds import lower_bound
from .evaluate import violations
from .joint.solver import solve_joint
from .problem import Access, Options, Plan, Problem, Solution
from .single import require_feasible
from .validation import require_valid


def solve(problem: Problem, options: Options = Options()) -> Solution:  # noqa: B008 (frozen)
    """The shortest frame found. Raises `InputError` for bad input and `InfeasibleError` if none exists.

    With `surface="none"` the plan belongs to `problem_for(problem, options)`, which has no elements.
    """
    solver = _solver(options)
    # Threads only slow matrices this small, and they would make the last digits depend on the machine.
    with _thread_pools().limit(limits=1, user_api="blas"):
        began = time.perf_counter()
        require_valid(problem, options)
        deadline = began + (math.inf if options.time_limit_s is None else options.time_limit_s)
        problem = problem_for(problem, options)
        require_feasible(problem)
        plan, rivals = solver(problem, options)
        timed_out = time.perf_counter() > deadline
        if faults := violations(problem, plan):
            raise IrsctlError(f"The {options.method} solver's plan failed its check: {'; '.join(faults)}.")
        warm = options.warm_start is not None
        bound_s = lower_bound(problem, options.effort, plan, deadline, warm=warm) if options.bound else 0.0
        return Solution(plan, bound_s, time.perf_counter() - began, timed_out, rivals)


def problem_for(problem: Problem, options: Options) -> Problem:
    """The problem that these options solve: without a surface, only the direct path is left."""
    if options.surface != "none":
        return problem
    channel = problem.channel
    bare = replace(
        channel,
        cascaded=channel.cascaded[:, :0],
        response=None if channel.response is None else channel.response[:, :0],
        groups=None,
        dead={},
        coupling=None,
    )
    return replace(problem, channel=bare)


def _solver(options: Options) -> Callable[[Problem, Options], tuple[Plan, dict[Access, Plan]]]:
    if options.method != "paper":
        return solve_joint
    # CVXPY takes a second to import, which only the baseline should pay.
    from .paper.algorithm import solve_paper

    return lambda problem, options: (solve_paper(problem, options), {})


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the BLAS libraries takes longer than a small solve, so it is done once."""
    return ThreadpoolController()
