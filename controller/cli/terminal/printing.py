"""Schedules and runs as tables for the terminal."""

from collections.abc import Mapping
from typing import Any

from ....common.decibels import dbm
from ...planning.schedule import PROTOCOL_NAMES, Schedule
from ...records.received import FOLDER
from ...records.run_reader import Run
from .common import print_table
from .printing_payloads import print_coded_statistics, print_payloads


def _ms(seconds: float) -> str:
    return f"{seconds * 1e3:.3f}"


def _us(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds * 1e6:.1f}"


def _senders(power_w: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {dbm(watts):.1f}" for name, watts in power_w.items() if watts > 0)


def print_schedule(schedule: Schedule) -> None:
    traffic, plan = schedule.traffic, schedule.plan
    print_table(
        "Slots",
        ["slot", "duration ms", "sending, dBm"],
        [
            [str(number), _ms(slot.duration_s), _senders(dict(zip(traffic.names, slot.power_w, strict=True)))]
            for number, slot in enumerate(plan.slots, 1)
        ],
    )
    print_table(
        "Devices, the last decoded first",
        ["device", "payload bit", "planned bit", "energy mJ"],
        [
            [
                traffic.names[k],
                f"{traffic.devices[k].payload_bits:.0f}",
                f"{schedule.planned_bits[k]:.0f}",
                f"{1e3 * sum(slot.duration_s * slot.power_w[k] for slot in plan.slots):.4g}",
            ]
            for k in plan.order
        ],
    )
    margin = (
        ""
        if schedule.confidence is None
        else f", with a margin for {100 * schedule.confidence:g}% confidence"
    )
    print(f"{PROTOCOL_NAMES[schedule.protocol]} delay {_ms(schedule.delay_s)} ms{margin}.")
    gap = f"gap {schedule.gap:.1%}"
    if margin:
        bare = schedule.solver_gap
        gap = (
            f"{gap}, margin included"
            if bare is None
            else f"gap {bare:.1%}, or {schedule.gap:.1%} with the margin"
        )
    print(f"No schedule carries the payloads in less than {_ms(schedule.lower_bound_s)} ms ({gap}).")
    print(f"Solved in {schedule.solve_time_s:.3f} s{', at the time limit' if schedule.timed_out else ''}.")
    if schedule.simulated:
        print("The channel is SIMULATED.")


def print_run(run: Run) -> None:
    summary = run.summary
    statistics = summary["statistics"]
    repeated = len(statistics) > 1 or statistics[summary["protocol"]]["frames"] > 1
    _print_frame(summary, f" of frame {summary['frame']}" if repeated else "")
    _print_delays(summary)
    if repeated:
        (print_coded_statistics if summary.get("decode") else _print_statistics)(statistics)
        _print_timing_errors(statistics)
        if later := summary["calibrations"][1:]:
            full = sum(entry.get("kind") == "full" for entry in later)
            print(
                f"The room moved: planned again {len(later)} time(s), "
                f"{full} of them after a full calibration."
            )
    for text in summary["notes"]:
        print(text)
    for finding in summary["findings"]:
        print(f"{finding['verdict']} ({finding['level']}): {finding['message']}.")
    levels = ", ".join(
        f"{level} {verdict}" for level, verdict in {"preflight": "pass", **summary["levels"]}.items()
    )
    scope = f"frame {summary['frame']}: " if repeated else ""
    where = " on a SIMULATED bench" if summary["simulated"] else ""
    print(f"Verdict: {run.verdict.upper()}{where} ({scope}{levels})")
    print(f"Record: {run.folder}")
    if any("received" in device for device in summary["devices"]):
        print(f"Received: {run.folder / FOLDER}")


def _print_frame(frame: Mapping[str, Any], suffix: str) -> None:
    timing = (
        {"write us": "write_s", "gap us": "gap_s"}
        if frame["mode"] == "stepped"
        else {"edge error us": "timing_error_s"}
    )
    print_table(
        f"Slots{suffix}",
        ["slot", "start ms", "length ms", "sending, dBm", *timing, "slack us", "timing"],
        [
            [
                str(slot["slot"]),
                _ms(slot["start_s"]),
                _ms(slot["duration_s"]),
                _senders(slot["power_w"]),
                *(_us(slot[key]) for key in (*timing.values(), "slack_s")),
                slot["verdict"],
            ]
            for slot in frame["slots"]
        ],
    )
    if frame.get("decode"):
        print_payloads(frame, suffix)
        return
    print_table(
        f"Devices{suffix}",
        ["device", "payload bit", "planned bit", "supported bit", "spare"],
        [
            [
                device["name"],
                *(f"{device[key]:.0f}" for key in ("payload_bits", "planned_bits", "supported_bits")),
                f"{device['supported_bits'] / device['payload_bits'] - 1:+.1%}"
                if device["payload_bits"]
                else "-",
            ]
            for device in frame["devices"]
        ],
    )
    print("Supported bits are a capacity figure from measured SINR, not decoded payload.\n")


def _print_delays(summary: Mapping[str, Any]) -> None:
    played = summary["comparison"]

    def row(label: str, times: Mapping[str, float] | None) -> list[str]:
        if times is None:
            return [label, "infeasible", "-", "-"]
        return [label, _ms(times["delay_s"]), _ms(times["airtime_s"]), f"{times['relative']:.3f}"]

    rows = [row(f"{PROTOCOL_NAMES[played['protocol']]} (played)", played)]
    rows += [
        row(PROTOCOL_NAMES[name], times)
        for name, times in summary["baselines"].items()
        if name != played["protocol"]
    ]
    if capacity_s := summary.get("capacity_delay_s"):
        rows.append(["at capacity, without --decode", _ms(capacity_s), "-", "-"])
    bound_s = played["lower_bound_s"]
    rows.append(["lower bound", _ms(bound_s), "-", f"{bound_s / played['airtime_s']:.3f}"])
    title = "Delay, all on the first calibration" if len(summary["calibrations"]) > 1 else "Delay"
    print_table(title, ["schedule", "delay ms", "airtime ms", "relative"], rows)
    print("Airtime is the delay with its guards. Plans are chosen by it, and `relative` compares it.")
    if capacity_s:
        print(f"The coded delay is {played['delay_s'] / capacity_s:.2f} times the capacity figure.")
    print()


def _print_statistics(statistics: Mapping[str, Mapping[str, Any]]) -> None:
    print_table(
        "Measured over all frames",
        ["protocol", "passed", "delay ms", "airtime ms", "worst device, mean", "worst device, least"],
        [
            [
                PROTOCOL_NAMES[protocol],
                f"{tally['passed']} of {tally['frames']} ({tally['pass_share']:.1%})",
                _ms(tally["delay_s"]),
                _ms(tally["airtime_s"]),
                *(f"{tally[key]:.1%} of payload" for key in ("mean_payload_share", "least_payload_share")),
            ]
            for protocol, tally in statistics.items()
        ],
    )


def _print_timing_errors(statistics: Mapping[str, Mapping[str, Any]]) -> None:
    keys = ("min", "p05", "median", "p95", "max", "std")
    print_table(
        "Timing error, us",
        ["protocol", "switches", *keys],
        [
            [PROTOCOL_NAMES[protocol], str(errors["count"]), *(_us(errors[key]) for key in keys)]
            for protocol, tally in statistics.items()
            if (errors := tally["timing_error_s"])
        ],
    )
