"""A plan together with what it was made for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from ...common import arguments
from ...common.errors import InputError
from ...common.limits import MAX_DEVICES, MAX_ELEMENTS, MAX_STATES
from ..scheduling.problem import Access, Plan, Slot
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

    def __post_init__(self) -> None:
        arguments.store(self, self._checked())

    def _checked(self) -> Iterator[tuple[str, Any]]:
        """As strict as a schedule file. Whether the plan delivers is for the evaluator to say."""
        devices = len(arguments.instance("traffic", self.traffic, Traffic, "a Traffic").devices)
        state_count = arguments.whole("state_count", self.state_count, 0, MAX_STATES)
        yield "state_count", state_count
        yield "plan", _checked_plan(self.plan, devices, state_count)
        bits = arguments.vector("planned_bits", self.planned_bits, np.float64, devices, "device").tolist()
        yield "planned_bits", tuple(arguments.number("planned_bits", each, least=0) for each in bits)
        yield "protocol", arguments.choice("protocol", self.protocol, get_args(Access))
        for name in ("method", "effort", "surface"):
            yield name, arguments.text(name, getattr(self, name))
        for name in ("lower_bound_s", "solve_time_s", "link_sigmas"):
            yield name, arguments.number(name, getattr(self, name), least=0)
        if self.bare_delay_s is not None:
            yield "bare_delay_s", arguments.number("bare_delay_s", self.bare_delay_s, least=0)
        if self.confidence is not None:
            yield "confidence", arguments.number("confidence", self.confidence, least=0, most=1)
        for name in ("timed_out", "simulated"):
            yield name, arguments.flag(name, getattr(self, name))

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


def _checked_plan(given: object, devices: int, state_count: int) -> Plan:
    plan = arguments.instance("plan", given, Plan, "the `plan` of a Schedule")
    order = arguments.vector("plan.order", plan.order, np.int64, devices, "device").tolist()
    if sorted(order) != list(range(devices)):
        raise InputError(f"`plan.order` must hold each index from 0 to {devices - 1} once.")
    slots = tuple(
        _checked_slot(f"plan.slots[{place}]", slot, devices, state_count)
        for place, slot in enumerate(
            arguments.items("plan.slots", plan.slots, "a list of slots", MAX_DEVICES)
        )
    )
    return replace(plan, order=tuple(order), slots=slots)


def _checked_slot(name: str, given: object, devices: int, state_count: int) -> Slot:
    slot = arguments.instance(name, given, Slot, "a slot of a Schedule")
    power_w = arguments.vector(f"{name}.power_w", slot.power_w, np.float64, devices, "device")
    if (power_w < 0).any():
        raise InputError(f"`{name}.power_w` holds a negative power. Give watts, not dBm.")
    pattern = arguments.vector(
        f"{name}.pattern", slot.pattern, np.int64 if state_count else np.float64, None, "element"
    )
    if len(pattern) > MAX_ELEMENTS:
        raise InputError(f"`{name}.pattern` has {len(pattern)} elements; the limit is {MAX_ELEMENTS}.")
    if state_count and ((pattern < 0) | (pattern >= MAX_STATES)).any():
        raise InputError(f"`{name}.pattern` must hold states from 0 to {MAX_STATES - 1}.")
    duration_s = arguments.number(f"{name}.duration_s", slot.duration_s, unit="seconds")
    return replace(slot, duration_s=duration_s, power_w=power_w, pattern=pattern)


def positions(names: Sequence[str], listed: Sequence[str], what: str) -> tuple[int, ...]:
    """Where each listed device stands among `names`, which it must cover exactly."""
    if sorted(listed) != sorted(names):
        raise InputError(f"{what} names {', '.join(listed)}. It must name each of {', '.join(names)} once.")
    return tuple(map(names.index, listed))
