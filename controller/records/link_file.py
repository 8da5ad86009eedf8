"""A coded frame's format, stored beside its capture so that the folder can be decoded alone.

It holds no payload. Each payload's SHA-256 is there to check the result by; the receiver is not given it.
"""

import hashlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...common.arrays import Complexes
from ...common.errors import InputError
from ...common.limits import MAX_DEVICES, MAX_FRAME_SAMPLES
from ...common.storage import write_text
from ..frame.coding import Coding
from ..link.format import Burst, DeviceFormat, FrameFormat, Grid, Numerology, SlotFormat
from ..link.qam import ORDERS
from .captures import Capture
from .documents import Stored, header, read_document, to_json, validated

VERSION = 1
SUFFIX = ".link.json"

_Samples = Annotated[int, Field(ge=0, le=MAX_FRAME_SAMPLES)]
_Count = Annotated[int, Field(ge=1, le=MAX_FRAME_SAMPLES)]


class _Numerology(Stored):
    sample_rate_hz: Annotated[float, Field(ge=1, le=1e12)]
    band: Annotated[float, Field(ge=1 / MAX_FRAME_SAMPLES, le=1)]
    prefix: _Count


class _Grid(Stored):
    pilot_size: _Count
    pilot_count: Annotated[_Count, Field(ge=2)]
    data_size: _Count
    data_count: _Count


class _Slot(Stored):
    start: _Samples
    grid: _Grid


class _Burst(Stored):
    slot: Annotated[int, Field(ge=0)]
    order: Literal[2, 4, 6, 8]
    clip_db: Annotated[float, Field(ge=0, le=100)]


class _Device(Stored):
    name: str
    payload_bits: Annotated[int, Field(ge=0, le=max(ORDERS) * MAX_FRAME_SAMPLES)]
    graph: Literal[1, 2]
    bursts: Annotated[list[_Burst], Field(max_length=MAX_DEVICES)]


class _File(Stored):
    numerology: _Numerology
    slots: Annotated[list[_Slot], Field(min_length=1, max_length=MAX_DEVICES)]
    devices: Annotated[list[_Device], Field(min_length=1, max_length=MAX_DEVICES)]
    decoding_order: Annotated[list[int], Field(max_length=MAX_DEVICES)]
    sha256: Annotated[list[str], Field(max_length=MAX_DEVICES)]


@dataclass(frozen=True)
class StoredLink:
    format: FrameFormat
    sha256: tuple[str, ...]  # of each device's payload


def digest(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()


def save_link(stem: Path, coding: Coding) -> None:
    document = {
        **header("link", VERSION),
        **asdict(coding.format),
        "sha256": list(map(digest, coding.payloads)),
    }
    write_text(stem.with_name(stem.name + SUFFIX), to_json(document) + "\n")


def load_link(path: Path, capture: Capture) -> StoredLink:
    """The format, once it is known to describe a frame that this capture can hold."""
    stored = validated(path, _File, read_document(path, "link", VERSION))
    format = FrameFormat(
        Numerology(**stored.numerology.model_dump()),
        tuple(SlotFormat(slot.start, Grid(**slot.grid.model_dump())) for slot in stored.slots),
        tuple(
            DeviceFormat(
                each.name,
                each.payload_bits,
                each.graph,
                tuple(Burst(**burst.model_dump()) for burst in each.bursts),
            )
            for each in stored.devices
        ),
        tuple(stored.decoding_order),
    )
    if problem := _contradiction(format, len(stored.sha256), capture):
        raise InputError(f"{path} is damaged, or belongs to another capture: {problem}. Restore it.")
    return StoredLink(format, tuple(stored.sha256))


def _contradiction(format: FrameFormat, digests: int, capture: Capture) -> str | None:
    numerology, count = format.numerology, len(format.devices)
    if sorted(format.decoding_order) != list(range(count)) or digests != count:
        return "`decoding_order` and `sha256` must each cover every device once"
    if numerology.sample_rate_hz != capture.sample_rate_hz or numerology.ramp > numerology.prefix:
        return "its `numerology` does not fit"
    end, captured = 0, np.sort(capture.index)
    for number, slot in enumerate(format.slots, 1):
        grid, length = slot.grid, slot.grid.length(numerology)
        first, last = np.searchsorted(captured, [slot.start, slot.start + length])
        shortest = min(grid.pilot_size, grid.data_size)
        if slot.start < end or last - first != length:
            return f"slot {number} was not captured"
        if numerology.subcarriers(shortest) < 2 or shortest < numerology.prefix:
            return f"the symbols of slot {number} are too short"
        end = slot.start + length
    for device in format.devices:
        slots = [burst.slot for burst in device.bursts]
        if len(set(slots)) < len(slots) or max(slots, default=0) >= len(format.slots):
            return f"the `bursts` of {device.name} name the wrong slots"
        room = sum(share.symbols * share.order for share in format.shares(device)) * device.transport.blocks
        if room < device.payload_bits or bool(slots) != bool(device.payload_bits):
            return f"the `bursts` of {device.name} do not fit its payload"
    return None


def frame_samples(format: FrameFormat, capture: Capture) -> Complexes:
    """The capture on the frame's axis, up to the end of the last slot."""
    last = format.slots[-1]
    samples = np.zeros(last.start + last.grid.length(format.numerology), complex)
    inside = (capture.index >= 0) & (capture.index < len(samples))
    samples[capture.index[inside]] = capture.samples[inside]
    return np.nan_to_num(samples, posinf=0, neginf=0)
