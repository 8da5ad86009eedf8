"""Level 4: the bits that the measured link supports. A capacity figure from SINR; nothing is decoded."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Complexes, Floats
from ..frame.frame import Frame
from ..frame.timeline import inset_samples
from ..scheduling.evaluate import planned_snr, supported_bits
from .findings import Finding

UNHEARD = 0.01  # of the predicted power


@dataclass(frozen=True, eq=False)
class MeasuredLink:
    received_w: Floats  # (slots, K); 0 for a device that should be silent
    noise_w: Floats  # (slots,), in the traffic's bandwidth, with whatever silent devices leaked
    supported_bits: Floats  # (K,)

    @property
    def snr(self) -> Floats:
        return self.received_w / self.noise_w[:, None]


def verify_link(frame: Frame, samples: Complexes) -> tuple[MeasuredLink, list[Finding]]:
    traffic, plan = frame.problem.traffic, frame.timeline.plan
    readings = [_read_slot(frame, index, samples) for index in range(len(plan.slots))]
    received_w, noise_w = np.array([row for row, _ in readings]), np.array([noise for _, noise in readings])
    durations_s = np.array([slot.duration_s for slot in plan.slots])
    bits = supported_bits(received_w / noise_w[:, None], durations_s, plan.order, traffic)
    predicted_w = planned_snr(frame.problem, plan) * frame.problem.channel.noise_w
    findings = []
    for k, device in enumerate(traffic.devices):
        if bits[k] >= device.payload_bits:
            continue
        text = f"device {device.name}: its link supports {bits[k]:.0f} of {device.payload_bits:.0f} bits"
        if durations_s @ received_w[:, k] < UNHEARD * durations_s @ predicted_w[:, k]:
            text += ". It was not heard at all: check its trigger cable and its antenna"
        findings.append(Finding("link", "fail", text))
    return MeasuredLink(received_w, noise_w, bits), findings


def _read_slot(frame: Frame, index: int, samples: Complexes) -> tuple[Floats, float]:
    span, inset = frame.timeline.slots[index].samples, inset_samples(frame.bench)
    reading = frame.pilots.read(samples, span[inset:-inset])
    sending = frame.timeline.plan.slots[index].power_w > 0
    noise_w = reading.noise_w * frame.problem.traffic.bandwidth_hz / frame.bench.bandwidth_hz
    return reading.power_w * sending, max(float(noise_w + reading.power_w[~sending].sum()), 1e-300)
