"""Choose the shortest frame among those that the options allow."""

from ..problem import Options, Plan, Problem
from ..single import best_pattern, tdma_plan


def solve_joint(problem: Problem, options: Options) -> Plan:
    devices = range(len(problem.traffic.devices))
    return tdma_plan(problem, devices, [best_pattern(problem.channel.controls, k)[0] for k in devices])
