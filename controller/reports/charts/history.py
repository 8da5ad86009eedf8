"""Figures and tables of a run with more than one frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...planning.schedule import PROTOCOL_NAMES
from ...plotting import MUTED, series_style, style_axes
from ..content import Chart, Section, Table, mbps, ms, number, us
from ..history import History
from .drawing import VERDICT_COLOURS, blank, colour, dots, lanes, legend_below, whole_numbers
from .payloads import block_errors_chart

_BINS = 40
_MOST_MARKERS = 60


def history_section(history: History, recalibrated: Sequence[int], *, stepped: bool, coded: bool) -> Section:
    """`recalibrated` holds the frames before which the room was calibrated again."""
    blocks: list[Table | Chart] = [_comparison_table(history, coded=coded), _passed_chart(history)]
    blocks.append((block_errors_chart if coded else _spare_chart)(history, recalibrated))
    errors_s = {name: each for name in history.plays if (each := history.timing_errors_s(name))}
    if errors_s:
        blocks += [_timing_chart(history, errors_s, stepped=stepped), _timing_table(errors_s)]
    return Section("All frames", blocks)


def _comparison_table(history: History, *, coded: bool) -> Table:
    rows = []
    for protocol, plays in history.plays.items():
        passed, spares = history.verdicts(protocol)["pass"], [play.spare for play in plays]
        delay_s, airtime_s = np.mean([(play.delay_s, play.airtime_s) for play in plays], axis=0)
        last = [number(spare, "+.1%") for spare in (sum(spares) / len(spares), min(spares))]
        if coded:
            failed, blocks = np.sum([(play.block_errors, play.blocks) for play in plays], axis=0)
            last = [f"{failed:,} of {blocks:,}", mbps(history.goodput_bps(protocol))]
        rows.append(
            [
                PROTOCOL_NAMES[protocol],
                f"{passed:,} of {len(plays):,}",
                f"{1000 * passed // len(plays) / 10:.1f}%",  # rounded down, so that 100% means all
                ms(delay_s),
                ms(airtime_s),
                *last,
            ]
        )
    header = ["Protocol", "Passed", "Share", "Delay (ms)", "Airtime (ms)", "Mean spare", "Least spare"]
    caption = "Delay and airtime are means. Spare bits are the worst device's, as a share of its payload."
    if coded:
        header[-2:] = "Blocks failed", "Goodput (Mbit/s)"
        caption = "Delay and airtime are means. Goodput is the bits delivered over the airtime."
    title = "Comparison on the bench" if len(rows) > 1 else "Results"
    return Table(title, header, rows, numeric=range(1, 7), caption=caption)


def _passed_chart(history: History) -> Chart:
    names = [PROTOCOL_NAMES[protocol] for protocol in history.plays]
    counts = np.array([[history.verdicts(each)[key] for key in VERDICT_COLOURS] for each in history.plays])
    shares = 100 * counts / counts.sum(axis=1, keepdims=True)
    starts = shares.cumsum(axis=1) - shares
    figure = blank(0.95 + 0.3 * len(names))
    axes = figure.subplots()
    for index, (verdict, fill) in enumerate(VERDICT_COLOURS.items()):
        style: dict[str, Any] = {
            "color": fill,
            "hatch": ("", "...", "///")[index],
            "edgecolor": "white",
            "label": verdict,
        }
        axes.barh(range(len(names)), shares[:, index], 0.65, starts[:, index], **style)
    lanes(axes, names, "Share of frames (%)")
    axes.set_xlim(0, 100)
    legend_below(axes)
    rows = ((name, *row) for name, row in zip(names, counts.tolist(), strict=True))
    caption = "A frame passes only if its log, its switches on the air and its link all do."
    return Chart(
        "passed", "Share of frames that passed", caption, figure, ("protocol", *VERDICT_COLOURS), rows
    )


def _spare_chart(history: History, recalibrated: Sequence[int]) -> Chart:
    figure = blank(3.0)
    axes = figure.subplots()
    for index, (protocol, plays) in enumerate(history.plays.items()):
        style = series_style(2 * index) | {"markersize": 4, "linewidth": 1}
        if len(plays) > _MOST_MARKERS:
            style |= {"marker": "none", "linewidth": 0.7, "alpha": 0.85}
        frames, spares = [play.frame for play in plays], [100 * play.spare for play in plays]
        axes.plot(frames, spares, label=PROTOCOL_NAMES[protocol], **style)
    failed = [play for plays in history.plays.values() for play in plays if play.verdict != "pass"]
    if failed:
        style = dots(1, len(failed)) | {"marker": "x", "label": "did not pass"}
        axes.plot([play.frame for play in failed], [100 * play.spare for play in failed], **style)
    if recalibrated:
        style = {"color": MUTED, "linestyle": ":", "linewidth": 1, "label": "calibrated again", "zorder": 1}
        axes.vlines(np.array(recalibrated) - 0.5, 0, 1, transform=axes.get_xaxis_transform(), **style)
    axes.axhline(0, color="black", linewidth=0.8)
    style_axes(axes, "Frame", "Spare bits (% of payload)")
    axes.grid(visible=False, axis="x")
    axes.set_xlim(0.5, max(play.frame for plays in history.plays.values() for play in plays) + 0.5)
    whole_numbers(axes, 12)
    legend_below(axes)
    again = set(recalibrated)
    rows = (
        (
            play.frame,
            PROTOCOL_NAMES[protocol],
            play.verdict,
            play.device,
            play.spare_bits,
            play.spare,
            int(play.frame in again),
        )
        for protocol, plays in history.plays.items()
        for play in plays
    )
    header = ("frame", "protocol", "verdict", "device", "spare_bits", "spare_share", "recalibrated")
    caption = "Supported bits beyond the payload, for each frame's worst device. Below zero, the frame fails."
    return Chart("spare-bits", "Spare bits, frame by frame", caption, figure, header, rows)


def _timing_chart(history: History, errors_s: dict[str, list[float]], *, stepped: bool) -> Chart:
    # Edges fall on a grid of samples. Bins are whole steps of it, or they would hold unequal numbers.
    values_ns = np.unique(np.rint(1e9 * np.concatenate(list(errors_s.values()))).astype(np.int64))
    step_ns = int(np.gcd.reduce(np.diff(values_ns))) or 1000
    steps = int(values_ns[-1] - values_ns[0]) // step_ns + 1
    per_bin = -(-steps // _BINS)
    edges_us = (values_ns[0] + step_ns * (per_bin * np.arange(-(-steps // per_bin) + 1) - 0.5)) / 1e3
    figure = blank(2.6)
    axes = figure.subplots()
    axes.hist(
        [1e6 * np.array(each) for each in errors_s.values()],
        edges_us.tolist(),
        rwidth=0.85,
        stacked=True,
        color=[colour(2 * list(history.plays).index(protocol)) for protocol in errors_s],
        label=[PROTOCOL_NAMES[protocol] for protocol in errors_s],
    )
    axes.axvline(0, color=MUTED, linewidth=0.9, linestyle="--", label="as planned")
    room_us = 4 * (edges_us[1] - edges_us[0])
    axes.set_xlim(min(edges_us[0], 0) - room_us, max(edges_us[-1], 0) + room_us)
    style_axes(axes, "Timing error (µs)", "Switches")
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    legend_below(axes)
    rows = (
        (play.frame, PROTOCOL_NAMES[protocol], slot, error_s)
        for protocol, plays in history.plays.items()
        for play in plays
        for slot, error_s in play.timing_errors_s
    )
    caption = f"Each {'write time' if stepped else 'edge on the air'} against its plan. Positive is late."
    caption += " The protocols' bars are stacked." * (len(errors_s) > 1)
    header = ("frame", "protocol", "slot", "timing_error_s")
    return Chart("timing-error", "Distribution of timing error", caption, figure, header, rows)


def _timing_table(errors_s: dict[str, list[float]]) -> Table:
    shares = {"Least": 0, "5%": 0.05, "Median": 0.5, "95%": 0.95, "Most": 1}
    rows = [
        [
            PROTOCOL_NAMES[protocol],
            f"{len(each):,}",
            *map(us, np.quantile(each, list(shares.values()), method="inverted_cdf")),
            us(float(np.std(each))),
        ]
        for protocol, each in errors_s.items()
    ]
    return Table("Timing error (µs)", ["Protocol", "Switches", *shares, "Std. dev."], rows, range(1, 8))
