"""The keys of a run's record that a report reads, checked, so that damage is an `InputError`.

The bounds are far beyond any bench. They keep a damaged number from overflowing a figure's axes.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...common.limits import MAX_DEVICES
from ..records.documents import Stored
from ..records.run_reader import RunHead
from ..scheduling.problem import Access
from ..verify.findings import Level, Verdict

_Time = Annotated[float, Field(ge=-1e9, le=1e9)]
_Length = Annotated[float, Field(ge=1e-12, le=1e9)]
_Amount = Annotated[float, Field(ge=0, le=1e18)]
_Decibels = Annotated[float, Field(ge=-1e4, le=1e4)]
_FrameNumber = Annotated[int, Field(ge=1, le=10**12)]
_Count = Annotated[int, Field(ge=0, le=10**12)]
_FileName = Annotated[str, Field(pattern=r"^[a-z0-9-]{1,64}(\.[a-z]{1,8})?$")]  # never outside the folder


class FindingRecord(Stored):
    level: Level
    verdict: Verdict
    message: str


class DeviceRecord(Stored):
    name: str
    payload_bits: _Amount
    planned_bits: _Amount
    supported_bits: _Amount
    energy_j: _Amount
    # With --decode.
    delivered_bits: _Count = 0
    blocks: _Count = 0
    block_errors: _Count = 0
    source: Literal["data", "random"] = "random"
    peak_w: _Amount = 0

    @property
    def spare(self) -> float | None:
        """Supported bits beyond the payload, as a share of it."""
        return self.supported_bits / self.payload_bits - 1 if self.payload_bits else None


class SlotRecord(Stored):
    slot: Annotated[int, Field(ge=1, le=MAX_DEVICES)]
    verdict: Verdict
    pattern_changes: bool
    switch_s: _Time
    start_s: _Time
    duration_s: _Length
    edge_s: _Time | None
    edge_uncertainty_s: _Amount | None
    timing_error_s: _Time | None
    slack_s: _Time | None
    log_slack_s: _Time | None
    air_slack_s: _Time | None
    write_s: _Time | None
    gap_s: _Time | None
    power_w: dict[str, Annotated[_Amount, Field(gt=0)]]
    predicted_w: dict[str, _Amount]
    predicted_sinr_db: dict[str, _Decibels | None]  # None for no power at all
    measured_sinr_db: dict[str, _Decibels | None]
    received_w: dict[str, _Amount]
    noise_w: _Amount
    # With --decode.
    modulation: dict[str, str] = Field(default_factory=dict)
    residual_w: dict[str, _Amount] = Field(default_factory=dict)

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


class FrameRecord(Stored):
    frame: _FrameNumber
    protocol: Access
    schedule: _FileName
    csi: _FileName
    capture: _FileName | None
    mode: Literal["sequenced", "stepped"]
    delay_s: _Length
    airtime_s: _Length
    lower_bound_s: _Amount
    probe_offset_s: _Time
    span_s: _Time | None = None  # not in runs that predate it
    order: list[str]
    levels: dict[Level, Verdict]
    findings: list[FindingRecord]
    devices: Annotated[list[DeviceRecord], Field(min_length=1, max_length=MAX_DEVICES)]
    slots: Annotated[list[SlotRecord], Field(min_length=1, max_length=MAX_DEVICES)]
    goodput_bps: _Amount | None = None  # with --decode
    overhead_share: Annotated[float, Field(ge=-1, le=1)] | None = None

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = set(self.names)
        if sorted(self.order) != sorted(self.names):
            raise ValueError("`order` must name every device once")
        for slot in self.slots:
            senders = slot.power_w.keys()
            if not names >= senders == slot.predicted_sinr_db.keys() == slot.measured_sinr_db.keys():
                raise ValueError(f"slot {slot.slot} does not agree on which devices send")
        if all(device.spare is None for device in self.devices):
            raise ValueError("no device has a payload")
        return self

    @property
    def names(self) -> list[str]:
        return [device.name for device in self.devices]

    @property
    def stepped(self) -> bool:
        return self.mode == "stepped"

    @property
    def coded(self) -> bool:
        return self.goodput_bps is not None

    @property
    def worst_device(self) -> DeviceRecord:
        loaded = (device for device in self.devices if device.spare is not None)
        return min(loaded, key=lambda device: device.spare or 0)


class PlayedFrame(FrameRecord):
    """A line of frames.jsonl. In run.json, `verdict` is the whole run's."""

    verdict: Verdict


class Baseline(Stored):
    delay_s: _Length
    airtime_s: _Length


class _Calibration(Stored):
    frame: _FrameNumber
    csi: _FileName
    kind: str = "full"


class _Statistics(Stored):
    frames: _FrameNumber


class RunRecord(RunHead):
    """Whatever has a default is missing from a run that ended early."""

    calibrations: list[_Calibration]
    ended_at: str | None = None
    error: str | None = None
    notes: list[str] = Field(default_factory=list)
    rehearsal: bool = False
    capacity_delay_s: _Length | None = None  # with --decode
    statistics: dict[Access, _Statistics] = Field(default_factory=dict)
    baselines: dict[Access, Baseline | None] = Field(default_factory=dict)  # None if infeasible
