"""A run as a page: the verdict, and then the evidence for it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from statistics import fmean

from ...drivers.bench import Bench
from ..planning.schedule import PROTOCOL_NAMES, Schedule
from .calibration_page import calibration_section
from .charts.capture import capture_chart, edges_chart
from .charts.frame import delay_chart, patterns_chart, sinr_chart, slack_chart, timeline_chart
from .charts.history import history_section
from .content import ABSENT, Chart, Page, Section, Table, counted, in_dbm, mbps, ms, number, origin_tables, us
from .evidence import Evidence
from .history import Recurrence
from .payload_section import payload_section
from .record import FrameRecord

_ENDINGS = {
    "running": "The run has no recorded end: it was killed, or it is still going.",
    "stopped": "The run was stopped before its end.",
    "bench-fault": "A fault on the bench ended the run.",
    "refused": "The run was refused, or could not go on.",
    "infeasible": "No schedule could deliver the payloads within the limits.",
    "crashed": "An unexpected error ended the run.",
}
_LEVELS = {"log": "Switch log", "air": "Switches on the air", "link": "Link", "payload": "Payloads"}
_MOST_SPANS = 8
_MOST_SENDERS = 6


def run_page(evidence: Evidence) -> Page:
    record, history, frame = evidence.record, evidence.history, evidence.frame
    recalibrated = [calibration.frame for calibration in record.calibrations[1:]]
    sections = _findings_sections(evidence)
    if frame and history.count > 1:
        sections.append(history_section(history, recalibrated, stepped=frame.stepped, coded=frame.coded))
    if frame:
        sections += _frame_sections(evidence, frame)
    if csi := evidence.csi:
        if evidence.bench and csi.shape is None:
            surface = evidence.bench.board.surface
            if surface.elements == csi.cascaded.shape[1]:
                csi = replace(csi, shape=(surface.rows, surface.columns))
        which = f"This is {evidence.csi_file}, one of the run's {len(record.calibrations)} calibrations."
        which += f" Frame {frame.frame} was planned on it." if frame else ""
        sections.append(
            calibration_section(csi, evidence.folder / evidence.csi_file, *[which] * bool(recalibrated))
        )
    origin = origin_tables(record.identities, record.versions)
    sections.append(Section("Bench and versions", [_run_facts(evidence), *origin]))
    return Page(
        title="Rehearsal report" if record.rehearsal else "Run report",
        source=f"{evidence.folder.resolve().name}, {record.started_at}",
        verdict=record.verdict,
        headline=record.verdict.upper(),
        remarks=_remarks(evidence),
        simulated=record.simulated,
        highlights=_highlights(evidence),
        sections=sections,
    )


def _remarks(evidence: Evidence) -> list[str]:
    record, history, frame = evidence.record, evidence.history, evidence.frame
    remarks = []
    if record.outcome != "finished":
        remarks.append(_ENDINGS.get(record.outcome, f"The run ended as: {record.outcome}."))
    if record.error:
        remarks.append(record.error)
    if frame is None:
        remarks.append("No frame was recorded, so nothing is verified.")
    elif history.count > 1 or (history.count and record.outcome != "finished"):
        remarks.append(f"{history.passed:,} of {counted(history.count, 'recorded frame')} passed.")
    if record.verdict == "pass" and frame and frame.coded:
        remarks.append("Every switch was on time, and every payload was decoded intact.")
    elif record.verdict == "pass":
        remarks.append("Every switch was on time, and every link's measured capacity covers its payload.")
    elif frame and history.count <= 1:
        remarks.append(_levels(frame))
    if later := record.calibrations[1:]:
        full = sum(each.kind == "full" for each in later)
        again = f"calibrated again {counted(full, 'time')}"
        if full < len(later):
            again = (
                f"planned for again {counted(len(later), 'time')}, {full} of them after a full calibration"
            )
        remarks.append(f"The room moved, and was {again}.")
    remarks += record.notes
    if evidence.missing:
        remarks.append(f"Missing from the folder, and so from this page: {', '.join(evidence.missing)}.")
    return remarks


def _levels(frame: FrameRecord) -> str:
    return " ".join(f"{_LEVELS[level]}: {verdict}." for level, verdict in frame.levels.items())


def _highlights(evidence: Evidence) -> dict[str, str]:
    frame, history = evidence.frame, evidence.history
    if frame is None:
        return {}
    protocol = PROTOCOL_NAMES[frame.protocol]
    if history.count > 1 and (plays := history.plays.get(frame.protocol)):
        errors_s = history.timing_errors_s(frame.protocol)
        return {
            f"{protocol} frames passed": f"{history.verdicts(frame.protocol)['pass']:,} of {len(plays):,}",
            "Mean delay": f"{ms(fmean(play.delay_s for play in plays))} ms",
            "Largest timing error": f"{us(max(errors_s, key=abs))} µs" if errors_s else ABSENT,
            **(
                {"Goodput": f"{mbps(history.goodput_bps(frame.protocol))} Mbit/s"}
                if frame.coded
                else {"Least spare bits": number(min(play.spare for play in plays), "+.1%")}
            ),
        }
    if frame.coded:
        failed, blocks = (
            sum(getattr(each, key) for each in frame.devices) for key in ("block_errors", "blocks")
        )
        return {
            f"{protocol} delay, coded": f"{ms(frame.delay_s)} ms",
            "At capacity": f"{ms(evidence.record.capacity_delay_s)} ms",
            "Goodput": f"{mbps(frame.goodput_bps)} Mbit/s",
            "Blocks failed": f"{failed:,} of {blocks:,}",
        }
    slacks_s = [slot.slack_s for slot in frame.slots if slot.slack_s is not None]
    return {
        f"{protocol} delay": f"{ms(frame.delay_s)} ms",
        "Lower bound": f"{ms(frame.lower_bound_s)} ms",
        **(
            {"Span, with the gaps": f"{ms(frame.span_s)} ms"}
            if frame.stepped and frame.span_s
            else {"Least slack": f"{us(min(slacks_s))} µs" if slacks_s else ABSENT}
        ),
        "Least spare bits": number(frame.worst_device.spare, "+.1%"),
    }


def _findings_sections(evidence: Evidence) -> list[Section]:
    history, frame = evidence.history, evidence.frame
    found = history.findings
    if frame and not found:  # frames.jsonl may be gone
        found = [Recurrence(frame.protocol, finding, [frame.frame]) for finding in frame.findings]
    header = ["Verdict", "Check", "Finding"]
    rows = [[each.first.verdict, _LEVELS[each.first.level], each.first.message] for each in found]
    caption = ""
    if history.count > 1:
        header.append("Frames")
        for row, each in zip(rows, found, strict=True):
            row.append(f"{PROTOCOL_NAMES[each.protocol]} {_spans(each.frames)}")
        caption = "A finding that recurs is worded as in its first frame. frames.jsonl has each in full."
    return [Section("Findings", [Table("", header, rows, verdicts=0, caption=caption)])] if rows else []


def _spans(frames: Sequence[int]) -> str:
    """1, 2, 3, 7 as "1–3, 7"."""
    runs = [[frame for _, frame in run] for _, run in groupby(enumerate(frames), lambda at: at[1] - at[0])]
    spans = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    more = f", … ({len(frames):,} in all)" if len(spans) > _MOST_SPANS else ""
    return ", ".join(spans[:_MOST_SPANS]) + more


def _frame_sections(evidence: Evidence, frame: FrameRecord) -> list[Section]:
    bench, schedule, capture = evidence.bench, evidence.schedule, evidence.capture
    plan: list[str | Table | Chart] = [timeline_chart(frame)]
    suffix = ""
    if evidence.history.count > 1:
        suffix, protocol = f" of frame {frame.frame}", PROTOCOL_NAMES[frame.protocol]
        which = "frame that did not pass" if frame.findings else "frame"
        plan.insert(0, f"Frame {frame.frame} is the first {protocol} {which}. {_levels(frame)}")
    if bench and schedule:
        plan.append(patterns_chart(schedule, bench.board.surface))
    timing = (
        [capture_chart(frame, capture, bench), edges_chart(frame, capture, bench)]
        if bench and capture
        else []
    )
    # The baselines are solved on the first calibration, so only the first frame is a fair match for them.
    first, record = evidence.history.first or frame, evidence.record
    delay: list[str | Chart] = [delay_chart(first, record.baselines, record.capacity_delay_s)]
    if schedule:
        delay.append(_solved(schedule, frame))
    return [
        Section(f"Schedule{suffix}", plan),
        *([payload_section(evidence, frame, suffix)] if frame.coded else []),
        Section(f"Timing{suffix}", [*filter(None, timing), slack_chart(frame), _slot_table(frame)]),
        Section(f"Link{suffix}", [_device_table(frame), sinr_chart(frame)]),
        Section("Delay", delay),
    ]


def _solved(schedule: Schedule, frame: FrameRecord) -> str:
    margin = "no margin"
    if schedule.confidence is not None:
        margin = f"a margin for {100 * schedule.confidence:g}% confidence"
    return (
        f"{frame.schedule} was solved by the {schedule.method} method at {schedule.effort} effort, with "
        f"{margin}, in {schedule.solve_time_s:.3f} s{', at the time limit' * schedule.timed_out}."
    )


def _senders(power_w: Mapping[str, float]) -> str:
    if len(power_w) > _MOST_SENDERS:
        weakest, strongest = (in_dbm(pick(power_w.values())) for pick in (min, max))
        return f"{len(power_w)} devices, {weakest} to {strongest}"
    return "\n".join(f"{name}: {in_dbm(watts)}" for name, watts in power_w.items())


def _slot_table(frame: FrameRecord) -> Table:
    times = {"Write": "write_s", "Gap": "gap_s"} if frame.stepped else {"Edge error": "timing_error_s"}
    if any(slot.slack_s is not None for slot in frame.slots):
        times["Slack"] = "slack_s"
    rows = [
        [
            str(slot.slot),
            _senders(slot.power_w),
            ms(slot.start_s),
            ms(slot.duration_s),
            *(us(getattr(slot, key)) for key in times.values()),
            slot.verdict,
        ]
        for slot in frame.slots
    ]
    header = [
        "Slot",
        "Sending (dBm)",
        "Start (ms)",
        "Length (ms)",
        *(f"{name} (µs)" for name in times),
        "Timing",
    ]
    kept = [str(slot.slot) for slot in frame.slots if not slot.pattern_changes]
    caption = f"The pattern does not change before slot {', '.join(kept)}." if kept else ""
    return Table("Slots", header, rows, range(2, len(header) - 1), len(header) - 1, caption)


def _device_table(frame: FrameRecord) -> Table:
    rows = [
        [
            device.name,
            str(len(frame.order) - frame.order.index(device.name)),
            *(f"{bits:,.0f}" for bits in (device.payload_bits, device.planned_bits, device.supported_bits)),
            number(device.spare, "+.1%"),
            number(device.energy_j, ",.3f", 1e6),
            "fail"
            if (device.block_errors if frame.coded else device.supported_bits < device.payload_bits)
            else "pass",
        ]
        for device in frame.devices
    ]
    bits = [f"{name} (bit)" for name in ("Payload", "Planned", "Supported")]
    header = ["Device", "Decoding order", *bits, "Spare", "Energy (µJ)", "Link"]
    caption = "Supported bits are a capacity figure from measured SINR, not decoded payload."
    if frame.coded:
        caption = "The bits are what the code could carry, on the calibrated link and on the measured one."
    return Table("Devices", header, rows, range(1, 7), 7, caption)


def _run_facts(evidence: Evidence) -> Table:
    record = evidence.record
    facts = {"Started": record.started_at, "Ended": record.ended_at or "not recorded"}
    if evidence.frame:
        facts["Mode"] = evidence.frame.mode
    if evidence.bench:
        facts |= _bench_facts(evidence.bench)
    return Table("", [], list(facts.items()))


def _bench_facts(bench: Bench) -> dict[str, str]:
    surface, timing = bench.board.surface, bench.timing
    caps = {part.name: f"{in_dbm(part.max_level_w)} dBm" for part in bench.transmitters}
    listed = ", ".join(f"{name}: {cap}" for name, cap in caps.items())
    return {
        "Carrier": f"{bench.frequency_hz / 1e9:.9g} GHz, {bench.bandwidth_hz / 1e3:g} kHz wide, sampled at "
        f"{bench.sample_rate_hz / 1e6:g} MHz",
        "Board": f"{bench.board.model}, {surface.rows} × {surface.columns} elements of "
        f"{len(surface.states)} states, settling in {bench.board.settling_s * 1e6:g} µs",
        "Guards allow for": f"{timing.trigger_skew_s * 1e6:g} µs of trigger skew and "
        f"{timing.clock_error * 1e6:g} ppm of clock error",
        "Level caps": listed if len(set(caps.values())) != 1 else f"{min(caps.values())} each",
    }
