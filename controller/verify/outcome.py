"""One played frame: what was captured, what the verifiers made of it, and that as plain data."""

from dataclasses import dataclass
from typing import Any

from ...common.arrays import Complexes, Floats
from ...common.decibels import db
from ..frame.frame import Frame
from ..scheduling.evaluate import planned_bits, planned_snr, sinr
from .air import Seen
from .findings import Finding, Verdict, worst
from .link import MeasuredLink
from .log import Logged, span_s
from .payload import Delivery


@dataclass(frozen=True, eq=False)
class Outcome:
    frame: Frame
    samples: Complexes  # on the frame's axis
    segments: tuple[range, ...]  # the parts of `samples` that were captured
    board_log: list[dict[str, Any]]
    logged: list[Logged]
    seen: list[Seen]
    link: MeasuredLink
    findings: list[Finding]
    delivery: Delivery | None = None  # of a coded frame

    @property
    def verdict(self) -> Verdict:
        return worst(finding.verdict for finding in self.findings)

    def timing_error_ns(self, index: int) -> int | None:
        """The edge on the air against its plan. In stepped mode, the write time against its plan."""
        timeline, edge_ns, write_ns = (
            self.frame.timeline,
            self.seen[index].edge_ns,
            self.logged[index].write_ns,
        )
        if write_ns is not None:
            return write_ns - timeline.board.write_ns
        return None if edge_ns is None else edge_ns - timeline.slots[index].switch_ns

    def describe(self) -> dict[str, Any]:
        """The keys of `run-schedule --json` that belong to one frame."""
        frame, plan = self.frame, self.frame.timeline.plan
        traffic = frame.problem.traffic
        planned = planned_bits(frame.problem, plan)
        predicted_snr = planned_snr(frame.problem, plan)
        return {
            "verdict": self.verdict,
            "mode": "stepped" if frame.stepped else "sequenced",
            "delay_s": plan.delay_s,
            "airtime_s": frame.timeline.airtime_s,
            "span_s": span_s(frame, self.logged),
            "probe_offset_s": frame.probe_offset_ns / 1e9,
            "order": [traffic.names[k] for k in plan.order],
            "levels": {
                level: worst(finding.verdict for finding in self.findings if finding.level == level)
                for level in ("log", "air", "link", *(["payload"] if self.delivery else []))
            },
            "findings": [
                {"level": finding.level, "verdict": finding.verdict, "message": finding.message}
                for finding in self.findings
            ],
            "devices": [
                {
                    "name": device.name,
                    "payload_bits": device.payload_bits,
                    "planned_bits": float(planned[k]),
                    "supported_bits": float(self.link.supported_bits[k]),
                    "assured_bits": float(self.link.assured_bits[k]),
                    "energy_j": float(sum(slot.duration_s * slot.power_w[k] for slot in plan.slots)),
                    **(self.delivery.describe_device(k) if self.delivery else {}),
                }
                for k, device in enumerate(traffic.devices)
            ],
            "slots": [self._describe_slot(index, snr) for index, snr in enumerate(predicted_snr)],
            "board_log": self.board_log,
            **(self.delivery.describe() if self.delivery else {}),
        }

    def _describe_slot(self, index: int, predicted_snr: Floats) -> dict[str, Any]:
        frame, plan = self.frame, self.frame.timeline.plan
        traffic, slot, timed = frame.problem.traffic, plan.slots[index], frame.timeline.slots[index]
        logged, seen = self.logged[index], self.seen[index]

        def by_device(values: Floats) -> dict[str, float]:
            return {name: float(values[k]) for k, name in enumerate(traffic.names) if slot.power_w[k] > 0}

        def sinr_db(snr: Floats) -> dict[str, float]:
            return by_device(db(sinr(snr, plan.order, traffic.link)))

        slacks = [slack for slack in (logged.slack_ns, seen.slack_ns) if slack is not None]
        times_ns = {
            "switch_s": timed.switch_ns,
            "start_s": timed.start_ns,
            "logged_s": logged.latch_ns,
            "edge_s": seen.edge_ns,
            "edge_uncertainty_s": seen.uncertainty_ns,
            "timing_error_s": self.timing_error_ns(index),
            "slack_s": min(slacks, default=None),
            "log_slack_s": logged.slack_ns,
            "air_slack_s": seen.slack_ns,
            "write_s": logged.write_ns,
            "gap_s": logged.gap_ns,
        }
        return {
            "slot": index + 1,
            "verdict": worst(finding.verdict for finding in self.findings if finding.slot == index),
            "duration_s": slot.duration_s,
            "pattern_changes": frame.probes.slots[index] is not None,
            **{key: None if value is None else value / 1e9 for key, value in times_ns.items()},
            "power_w": by_device(slot.power_w),
            "predicted_w": by_device(predicted_snr * frame.problem.channel.noise_w),
            "received_w": by_device(self.link.received_w[index]),
            "noise_w": float(self.link.noise_w[index]),
            "predicted_sinr_db": sinr_db(predicted_snr),
            "measured_sinr_db": sinr_db(self.link.snr[index]),
            **(self.delivery.describe_slot(index) if self.delivery else {}),
        }
