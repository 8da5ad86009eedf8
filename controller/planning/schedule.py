"""A plan together with what it was made for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...common.errors import InputError
from ..scheduling.problem import Access, Plan
from ..scheduling.traffic import Traffic

PROTOCOL_NAMES: dict[str, str] = {"hma": "I-HMA", "tdma": "I-TDMA", "noma": "I-NOMA"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule:
    traffic: Traffic  # with the bench's caps and overheads, if it was made for one
    plan: Plan
    planned_bits: tuple[float, ...]  # per device, on the estimated channel; above the payload by the margin
    state_count: int  # 0 for continuous phases
    protocol: Access
    method: str
    effort: str
    surface: str
    confidence: float | None  # None if it has no margin
    lower_bound_s: float  # for the bare payloads, on the estimated channel
    solve_time_s: float
    timed_out: bool
    simulated: bool
    bare_delay_s: float | None = None  # of the plan for the bare payloads; None in files that predate it
    link_sigmas: float = 0.0  # standard deviations of reading noise that the link check takes off

    @property
    def delay_s(self) -> float:
        return self.plan.delay_s

    @property
    def gap(self) -> float:
        """The most by which the delay can exceed the best possible, as a fraction of the bound."""
        return self.delay_s / self.lower_bound_s - 1 if self.lower_bound_s > 0 else 0.0

    @property
    def solver_gap(self) -> float | None:
        """`gap` without the margin in it: the most that a better solver could gain on the bare payloads."""
        bare_s = self.delay_s if self.confidence is None and self.bare_delay_s is None else self.bare_delay_s
        if bare_s is None:
            return None
        return bare_s / self.lower_bound_s - 1 if self.lower_bound_s > 0 else 0.0

    def plan_for(self, traffic: Traffic) -> Plan:
        """The plan, for traffic that lists the same devices in any order."""
        moved_to = positions(traffic.names, self.traffic.names, "The earlier schedule")
        taken_from = [self.traffic.names.index(name) for name in traffic.names]
        slots = (replace(slot, power_w=slot.power_w[taken_from]) for slot in self.plan.slots)
        return Plan(tuple(moved_to[k] for k in self.plan.order), tuple(slots))


def positions(names: Sequence[str], listed: Sequence[str], what: str) -> tuple[int, ...]:
    """Where each listed device stands among `names`, which it must cover exactly."""
    if sorted(listed) != sorted(names):
        raise InputError(f"{what} names {', '.join(listed)}. It must name each of {', '.join(names)} once.")
    return tuple(map(names.index, listed))
