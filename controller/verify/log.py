"""Level 2: the board's own account, or the host's timestamps in stepped mode."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...drivers.rig.playback import SteppedCapture
from ...drivers.roles import Latch
from ..frame.frame import Frame
from ..frame.timeline import ns
from .findings import Finding, microseconds


@dataclass(frozen=True)
class Logged:
    """Slack is how much later, or earlier, the switch could have come without touching a slot."""

    latch_ns: int | None = None
    slack_ns: int | None = None
    write_ns: int | None = None  # stepped: from the write to its acknowledgement
    gap_ns: int | None = None  # stepped: from the end of the slot before, by the host's clock


def verify_log(frame: Frame, log: Sequence[Latch], began_ns: int = 0) -> tuple[list[Logged], list[Finding]]:
    """`began_ns` is how long after the trigger this frame began. Times in the log count from then."""
    slots, timing = frame.timeline.slots, frame.bench.timing
    latches = {latch.step: latch for latch in log}
    findings = []
    if [latch.step for latch in log] != sorted(latches) or not latches.keys() <= set(range(len(frame.steps))):
        findings.append(Finding("log", "fail", "the board's log has steps repeated, unknown or out of order"))
    results = []
    for index, timed in enumerate(slots):
        seen = []
        for step, offset_ns, where in (
            (index + 1, 0, ""),
            (index + 2 + len(slots), frame.probe_offset_ns, " of the probe frame"),
        ):
            latch = latches.get(step)
            if latch is None:
                findings.append(
                    Finding("log", "fail", f"the switch{where} is missing from the board's log", index)
                )
                seen.append(Logged())
                continue
            if not latch.as_uploaded:
                findings.append(Finding("log", "fail", f"the switch{where} latched the wrong pattern", index))
            at_ns = latch.at_ns - offset_ns
            doubt_ns = ns(timing.trigger_skew_s + timing.clock_error * (began_ns + latch.at_ns) / 1e9)
            slack_ns = (
                min(at_ns - timed.free_ns, timed.start_ns - at_ns - ns(frame.bench.board.settling_s))
                - doubt_ns
            )
            if slack_ns < 0:
                error_ns = at_ns - timed.switch_ns
                text = (
                    f"the board logged the switch{where} {microseconds(error_ns)} "
                    f"{'late' if error_ns > 0 else 'early'}, {microseconds(slack_ns)} outside its guard"
                )
                findings.append(Finding("log", "fail", text, index))
            seen.append(Logged(at_ns, slack_ns))
        # The worse of the two plays stands for the slot.
        results.append(
            min(seen, key=lambda logged: -(1 << 62) if logged.slack_ns is None else logged.slack_ns)
        )
    return results, findings


def verify_timestamps(frame: Frame, captures: Sequence[SteppedCapture]) -> tuple[list[Logged], list[Finding]]:
    """The host waits out the settling time itself, so its timestamps say nothing of slack."""
    timeline = frame.timeline
    results, findings = [], []
    previous_end_ns: int | None = None
    for index, (timed, capture) in enumerate(zip(timeline.slots, captures, strict=True)):
        start_ns = capture.triggered_ns + timed.start_ns - timeline.ns(frame.segment(index).start)
        if not capture.read_back:
            text = "the board read back another pattern than was written"
            findings.append(Finding("log", "fail", text, index))
        gap_ns = None if previous_end_ns is None else start_ns - previous_end_ns
        results.append(Logged(write_ns=capture.acknowledged_ns - capture.written_ns, gap_ns=gap_ns))
        previous_end_ns = start_ns + timed.end_ns - timed.start_ns
    coherence_s, took_s = frame.bench.timing.coherence_time_s, span_s(frame, results)
    if coherence_s is not None and took_s > coherence_s:
        text = (
            f"with the real gaps between its slots the frame took {took_s * 1e3:.1f} ms, and the bench's "
            f"`coherence_time` is {coherence_s * 1e3:g} ms. Use fewer slots, or a board with a timer"
        )
        findings.append(Finding("log", "fail", text))
    return results, findings


def span_s(frame: Frame, logged: Sequence[Logged]) -> float:
    """How long a played frame really took: its airtime, with a stepped frame's gaps as they came."""
    timeline = frame.timeline
    if not frame.stepped:
        return timeline.airtime_s
    gaps_ns = sum(entry.gap_ns or 0 for entry in logged)
    return timeline.plan.delay_s + (timeline.slots[0].start_ns + gaps_ns) / 1e9
