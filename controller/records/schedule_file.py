"""Schedule files. `solve --json` prints the same object."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from ...common.errors import InputError
from ...common.limits import MAX_DEVICES, MAX_ELEMENTS, MAX_STATES
from ...common.storage import write_text
from ..planning.schedule import Schedule
from ..scheduling.problem import Access, Plan, Slot
from ..scheduling.traffic import Device, Link, Traffic
from .documents import Stored, header, read_document, to_json, validated

VERSION = 1


class _Device(Stored):
    name: str
    payload_bits: NonNegativeFloat
    planned_bits: NonNegativeFloat
    max_power_w: PositiveFloat | None
    energy_j: NonNegativeFloat | None


_DEVICE_KEYS = [name for name in _Device.model_fields if name != "planned_bits"]


class _Link(Stored):
    snr_gap: Annotated[float, Field(ge=1)]
    max_spectral_efficiency: PositiveFloat | None
    residual_interference: Annotated[float, Field(ge=0, le=1)]
    min_slot_s: NonNegativeFloat
    slot_overhead_s: NonNegativeFloat


class _Slot(Stored):
    duration_s: PositiveFloat
    power_w: dict[str, NonNegativeFloat]
    states: (
        Annotated[
            list[Annotated[int, Field(ge=0, lt=MAX_STATES)]], Field(max_length=MAX_ELEMENTS, fail_fast=True)
        ]
        | None
    ) = None
    phases_rad: Annotated[list[float], Field(max_length=MAX_ELEMENTS, fail_fast=True)] | None = None


class _Facts(Stored):
    """What `Schedule` holds under the same names."""

    lower_bound_s: NonNegativeFloat
    solve_time_s: NonNegativeFloat
    timed_out: bool
    protocol: Access
    method: str
    effort: str
    surface: str
    confidence: float | None
    simulated: bool
    state_count: Annotated[int, Field(ge=0, le=MAX_STATES)]
    bare_delay_s: NonNegativeFloat | None = None
    link_sigmas: NonNegativeFloat = 0.0


class _File(_Facts):
    bandwidth_hz: PositiveFloat
    link: _Link
    devices: Annotated[list[_Device], Field(min_length=1, max_length=MAX_DEVICES, fail_fast=True)]
    order: Annotated[list[str], Field(max_length=MAX_DEVICES, fail_fast=True)]
    slots: Annotated[list[_Slot], Field(max_length=MAX_DEVICES, fail_fast=True)]


def describe_schedule(schedule: Schedule) -> dict[str, Any]:
    traffic, plan = schedule.traffic, schedule.plan
    return {
        **header("schedule", VERSION),
        "delay_s": schedule.delay_s,
        "gap": schedule.gap,
        "solver_gap": schedule.solver_gap,
        **{name: getattr(schedule, name) for name in _Facts.model_fields},
        "bandwidth_hz": traffic.bandwidth_hz,
        "link": asdict(traffic.link),
        "devices": [
            {**{name: getattr(device, name) for name in _DEVICE_KEYS}, "planned_bits": bits}
            for device, bits in zip(traffic.devices, schedule.planned_bits, strict=True)
        ],
        "order": [traffic.names[k] for k in plan.order],
        "slots": [
            {
                "duration_s": float(slot.duration_s),
                "power_w": {
                    name: float(p) for name, p in zip(traffic.names, slot.power_w, strict=True) if p > 0
                },
                "states" if schedule.state_count else "phases_rad": slot.pattern.tolist(),
            }
            for slot in plan.slots
        ],
    }


def save_schedule(schedule: Schedule, path: Path | str) -> None:
    write_text(Path(path), to_json(describe_schedule(schedule)) + "\n")


def load_schedule(path: Path | str) -> Schedule:
    path = Path(path)
    stored = validated(path, _File, read_document(path, "schedule", VERSION))
    names = [device.name for device in stored.devices]

    def damaged(problem: str) -> InputError:
        return InputError(f"{path} is damaged: {problem}. Restore it, or solve again.")

    if len(set(names)) < len(names) or sorted(stored.order) != sorted(names):
        raise damaged("`order` and `devices` must each name every device once")
    slots = []
    for number, slot in enumerate(stored.slots, 1):
        if unknown := slot.power_w.keys() - set(names):
            raise damaged(
                f"`power_w` of slot {number} names {min(unknown)}, which is not among the `devices`"
            )
        key, kind = ("states", np.int64) if stored.state_count else ("phases_rad", np.float64)
        if getattr(slot, key) is None:
            raise damaged(f"slot {number} has no `{key}`")
        power_w = np.array([slot.power_w.get(name, 0.0) for name in names])
        slots.append(Slot(slot.duration_s, power_w, np.array(getattr(slot, key), dtype=kind)))
    try:
        devices = tuple(Device(**_unlimited(device, exclude={"planned_bits"})) for device in stored.devices)
        return Schedule(
            traffic=Traffic(stored.bandwidth_hz, devices, Link(**_unlimited(stored.link))),
            plan=Plan(tuple(map(names.index, stored.order)), tuple(slots)),
            planned_bits=tuple(device.planned_bits for device in stored.devices),
            **{name: getattr(stored, name) for name in _Facts.model_fields},
        )
    except InputError as error:
        raise damaged(str(error).removesuffix(".")) from None


def _unlimited(stored: Stored, exclude: set[str] | None = None) -> dict[str, Any]:
    """In a file, null is no limit."""
    return {
        key: math.inf if value is None else value for key, value in stored.model_dump(exclude=exclude).items()
    }
