"""Level 3: what the capture shows of each switch, whatever the board says."""

from dataclasses import dataclass

import numpy as np

from ...calibration.signal.edges import DETECTION, NOISE_COLOUR, find_edge
from ...common.arrays import Complexes
from ..frame.frame import Frame
from ..frame.probes import Probe
from ..frame.timeline import inset_samples, ns
from .findings import Finding, Verdict, microseconds

LEAST_STEP = 0.4  # of the predicted step; a smaller one is not the change that was planned
LEAST_CONTRAST = 0.1  # of the larger magnitude; between captures, levels alone may differ by less
SPILL = 0.1  # of the neighbouring slots' power, that a muted guard may hold


@dataclass(frozen=True)
class Seen:
    """Times are on the frame's axis. A stepped frame has no edge: its switch precedes its capture."""

    edge_ns: int | None = None
    uncertainty_ns: int | None = None
    slack_ns: int | None = None


Complaint = tuple[Verdict, str] | None


def verify_air(frame: Frame, samples: Complexes) -> tuple[list[Seen], list[Finding]]:
    results, findings = [], []
    inset = inset_samples(frame.bench)
    for index, probe in enumerate(frame.probes.slots):
        seen = Seen()
        complaint: Complaint = None
        if probe:
            span = frame.carrier(index)
            window = np.arange(span.start + inset, span.stop - inset)
            tone = frame.pilots.tones(frame.pilots.period)[probe.device, window % frame.pilots.period]
            carrier = samples[window] * tone.conj()
            name = frame.problem.traffic.names[probe.device]
            if _unheard(carrier, probe):
                complaint = (
                    "unverified",
                    f"its switch cannot be seen, because the probe of {name} was not heard",
                )
            elif frame.stepped:
                complaint = _judge_level(carrier, probe, name)
            else:
                seen, complaint = _judge_edge(frame, index, carrier, int(window[0]), probe, name)
        if complaint:
            findings.append(Finding("air", *complaint, index))
        if not frame.stepped and _spills(frame, index, samples):
            text = "the guard before it is not silent: a transmitter's lag is more than `trigger_skew`"
            findings.append(Finding("air", "fail", text, index))
        results.append(seen)
    return results, findings


def _unheard(carrier: Complexes, probe: Probe) -> bool:
    """Neither half of the window rises above the noise, or near the predicted level."""
    halves = np.array_split(carrier, 2)
    return all(
        abs(half.mean()) ** 2 * len(half) < DETECTION * NOISE_COLOUR * half.var() for half in halves
    ) and max(abs(half.mean()) for half in halves) < LEAST_STEP * max(abs(probe.before), abs(probe.after))


def _judge_edge(
    frame: Frame, index: int, carrier: Complexes, first: int, probe: Probe, name: str
) -> tuple[Seen, Complaint]:
    timeline, timed = frame.timeline, frame.timeline.slots[index]
    edge = find_edge(carrier)
    predicted = abs(probe.after - probe.before)
    if not edge.found or edge.step < LEAST_STEP * predicted:
        split = timeline.sample(frame.probe_offset_ns + timed.switch_ns) - first
        strength = (LEAST_STEP * predicted) ** 2 * split * (len(carrier) - split) / len(carrier)
        if strength > DETECTION * edge.noise:
            return Seen(), (
                "fail",
                f"the pattern did not change on the air: the carrier of {name} shows no step near the guard. "
                "Check the board or, if the room may have moved, calibrate again",
            )
        return Seen(), ("unverified", "its switch is too faint to see. Raise `pilot_level`")

    at_ns, earliest_ns, latest_ns = (
        timeline.ns(first + position) - frame.probe_offset_ns
        for position in (edge.at, edge.earliest, edge.latest)
    )
    # The edge is the middle of the transition, so half the settling time may still follow it.
    skew_ns = ns(frame.bench.timing.trigger_skew_s)
    opens_ns, closes_ns = (
        timed.free_ns + skew_ns,
        timed.start_ns - skew_ns - ns(frame.bench.board.settling_s / 2),
    )
    seen = Seen(at_ns, max(at_ns - earliest_ns, latest_ns - at_ns), min(at_ns - opens_ns, closes_ns - at_ns))
    if opens_ns <= earliest_ns and latest_ns <= closes_ns:
        return seen, None
    error_ns = at_ns - timed.switch_ns
    if earliest_ns > closes_ns or latest_ns < opens_ns:
        lag = f"{microseconds(error_ns)} {'late' if error_ns > 0 else 'early'}"
        return seen, ("fail", f"on the air, the pattern changed {lag}, outside its guard")
    return seen, ("unverified", "its switch is too faint to place inside the guard. Raise `pilot_level`")


def _judge_level(carrier: Complexes, probe: Probe, name: str) -> Complaint:
    """In the burst just before the slot, the carrier must already be nearer the new level than the old."""
    old, new, level = abs(probe.before), abs(probe.after), abs(carrier.mean())
    doubt = max(
        4 * float(np.sqrt(NOISE_COLOUR * carrier.var() / len(carrier) / 2)),
        LEAST_CONTRAST / 2 * max(old, new),
    )
    if abs(new - old) < 2 * doubt:
        return "unverified", "its pattern changes the levels too little to be told from the one before"
    towards_new = (level - (old + new) / 2) * np.sign(new - old)
    if towards_new < -doubt:
        return "fail", f"the pattern had not changed on the air when the slot began: {name} kept its level"
    if doubt < towards_new < abs(new - old) + doubt:
        return None
    return "unverified", f"the level of {name} fits neither this pattern nor the one before. Calibrate again"


def _spills(frame: Frame, index: int, samples: Complexes) -> bool:
    timeline, timed = frame.timeline, frame.timeline.slots[index]
    margin = timeline.sample(ns(frame.bench.timing.trigger_skew_s)) + 2
    guard = samples[timeline.sample(timed.free_ns) + margin : timed.samples.start - margin]
    neighbours = timeline.slots[max(index - 1, 0) : index + 1]
    loudest_w = max(
        np.mean(np.abs(samples[slot.samples.start : slot.samples.stop]) ** 2) for slot in neighbours
    )
    noise_w = frame.problem.channel.noise_w * frame.bench.sample_rate_hz / frame.problem.traffic.bandwidth_hz
    return bool(np.mean(np.abs(guard) ** 2) > SPILL * loudest_w + 10 * noise_w)
