"""Level 3: what the capture shows of each switch, whatever the board says."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...calibration.signal.edges import DETECTION, NOISE_COLOUR, Edge, find_edge
from ...common.arrays import Complexes
from ..frame.frame import Frame
from ..frame.probes import Probe
from ..frame.timeline import inset_samples, ns
from .findings import Finding, Verdict, how_to_raise, microseconds
from .steady import verify_steady
from .tones import Tones

LEAST_STEP = 0.4  # of the predicted step; a smaller one is not the change that was planned
LEAST_CONTRAST = 0.1  # of the larger magnitude; between captures, levels alone may differ by less
LEVEL_SIGMAS = 4
MOST_WANDER_RAD_PER_ROOT_S, WANDER_SIGMAS = 1.5, 3
SPILL_NOISE = 10  # times the noise, that a muted guard may hold
SPILL_SAMPLES = 2  # of a slot's edge, that the filters spread into the guard
SPILL = 0.1  # of the neighbouring slots' power, that a muted guard may hold


@dataclass(frozen=True)
class Seen:
    """Times are on the frame's axis. A stepped frame has no edge: its switch precedes its capture."""

    edge_ns: int | None = None
    uncertainty_ns: int | None = None
    slack_ns: int | None = None


Complaint = tuple[Verdict, str] | None


def verify_air(
    tones: Tones, steady: Callable[[int], Finding | None] | None = None
) -> tuple[list[Seen], list[Finding]]:
    """`steady` judges one slot of the frame itself, if its tones cannot."""
    steady = steady or partial(verify_steady, tones)
    frame = tones.frame
    slots = range(len(frame.timeline.slots))
    spilt = [
        index
        for index in slots
        if not (frame.stepped or frame.guard_carrier(index)) and _spills(tones, index)
    ]
    results, findings = [], []
    for index in slots:
        seen, complaint = _judge_probe(tones, index)
        results.append(seen)
        if complaint:
            findings.append(Finding("air", *complaint, index))
        if index in spilt:
            text = (
                "the guard before it is not silent: a transmitter's lag is more than `trigger_skew`. "
                "If its cables or settings have changed, calibrate again"
            )
            findings.append(Finding("air", "fail", text, index))
        # A late transmitter, or a switch already found to be late, would be blamed a second time.
        blamed = spilt or (complaint and complaint[0] == "fail")
        if not blamed and (finding := steady(index)):
            findings.append(finding)
    return results, findings


def _judge_probe(tones: Tones, index: int) -> tuple[Seen, Complaint]:
    frame, probe = tones.frame, tones.frame.probes.slots[index]
    if probe is None:
        return Seen(), None
    inset = inset_samples(frame.bench)
    window = frame.carrier(index)[inset:-inset]
    carrier = tones.carrier(probe.device, window)
    name = frame.problem.traffic.names[probe.device]
    if _unheard(carrier, probe):
        return Seen(), ("unverified", f"its switch cannot be seen, because the probe of {name} was not heard")
    if frame.stepped:
        return Seen(), _judge_level(carrier, probe, name)
    if frame.guard_carrier(index) and _like_wander(probe, len(window) / frame.bench.sample_rate_hz):
        return Seen(), ("unverified", f"its switch changes {name} too little to be told from phase wander")
    edge = find_edge(carrier)
    seen, complaint = _judge_edge(frame, index, edge, window, probe, name)
    return seen, complaint or _judge_first_play(tones, index, edge, probe)


def _judge_first_play(tones: Tones, index: int, edge: Edge, probe: Probe) -> Complaint:
    """Where the frame's own guard holds a carrier, that must step there as it did in the probe frame."""
    frame, inset = tones.frame, inset_samples(tones.frame.bench)
    window, switch_ns = frame.guard_carrier(index)[inset:-inset], frame.timeline.slots[index].switch_ns
    if not window:
        return None
    carrier = tones.carrier(probe.device, window)
    before = carrier[: frame.timeline.sample(switch_ns) - window.start]
    after = carrier[frame.timeline.sample(switch_ns + ns(frame.bench.board.settling_s)) - window.start :]
    if min(len(before), len(after)) < inset or abs(after.mean() - before.mean()) > edge.step / 2:
        return None
    if edge.step**2 < DETECTION / 2 * edge.noise * (1 / len(before) + 1 / len(after)):
        return "unverified", "its switch is too faint to see in the frame itself"
    return "fail", "in the frame itself the pattern changed late: its guard shows no step"


def _like_wander(probe: Probe, window_s: float) -> bool:
    """A carrier's random walk has steps of its own, and in a wide guard one could pass for the switch."""
    between_halves_rad = MOST_WANDER_RAD_PER_ROOT_S * np.sqrt(window_s / 3)
    return bool(abs(probe.after - probe.before) < WANDER_SIGMAS * between_halves_rad * abs(probe.after))


def _unheard(carrier: Complexes, probe: Probe) -> bool:
    """Neither half of the window rises above the noise, or near the predicted level."""
    halves = np.array_split(carrier, 2)
    return all(
        abs(half.mean()) ** 2 * len(half) < DETECTION * NOISE_COLOUR * half.var() for half in halves
    ) and max(abs(half.mean()) for half in halves) < LEAST_STEP * max(abs(probe.before), abs(probe.after))


def _judge_edge(
    frame: Frame, index: int, edge: Edge, window: range, probe: Probe, name: str
) -> tuple[Seen, Complaint]:
    timeline, timed = frame.timeline, frame.timeline.slots[index]
    first = window.start
    predicted = abs(probe.after - probe.before)
    if not edge.found or edge.step < LEAST_STEP * predicted:
        split = timeline.sample(frame.probe_offset_ns + timed.switch_ns) - first
        strength = (LEAST_STEP * predicted) ** 2 * split * (len(window) - split) / len(window)
        if strength > DETECTION * edge.noise:
            return Seen(), (
                "fail",
                f"the pattern did not change on the air: the carrier of {name} shows no step near the guard. "
                "Check the board or, if the room may have moved, calibrate again",
            )
        return Seen(), ("unverified", f"its switch is too faint to see. {how_to_raise(frame.bench, name)}")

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
    return seen, (
        "unverified",
        f"its switch is too faint to place inside the guard. {how_to_raise(frame.bench, name)}",
    )


def _judge_level(carrier: Complexes, probe: Probe, name: str) -> Complaint:
    """In the burst just before the slot, the carrier must already be nearer the new level than the old."""
    old, new, level = abs(probe.before), abs(probe.after), abs(carrier.mean())
    doubt = max(
        LEVEL_SIGMAS * float(np.sqrt(NOISE_COLOUR * carrier.var() / len(carrier) / 2)),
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


def _spills(tones: Tones, index: int) -> bool:
    frame, timeline, timed = tones.frame, tones.frame.timeline, tones.frame.timeline.slots[index]
    margin = timeline.sample(ns(frame.bench.timing.trigger_skew_s)) + SPILL_SAMPLES
    guard = tones.samples[timeline.sample(timed.free_ns) + margin : timed.samples.start - margin]
    neighbours = tones.readings[max(index - 1, 0) : index + 1]
    loudest_w = max(reading.power_w.mean(axis=0).sum() for reading in neighbours)
    # The slots' own noise holds the carrier leaks, which go on through a guard.
    noise_w = max(np.median(reading.noise_w) for reading in neighbours) / frame.pilots.band
    return bool(np.mean(np.abs(guard) ** 2) > SPILL * loudest_w + SPILL_NOISE * noise_w)
