"""`irsctl run-schedule` and `irsctl demo`."""

from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import InputError
from ...common.memory import keep_large_arrays_apart
from .. import api
from .flags import BenchOption, CsiOption, DryRunOption, FaultOption, ForceOption, JsonOption
from .planning_options import LevelFlags, PlanningFlags
from .terminal.common import note, print_blocks, print_json, progress


def run_schedule(
    bench: BenchOption,
    csi: CsiOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")],
    traffic: Annotated[Path | None, typer.Option(help="Solve for this traffic file.")] = None,
    schedule: Annotated[Path | None, typer.Option(help="Or play this schedule from `solve`.")] = None,
    plan: Annotated[
        Path | None, typer.Option(help="With --traffic: play this plan of your own, from JSON or .mat.")
    ] = None,
    frames: Annotated[int, typer.Option(metavar="N", help="Play the frame this many times.")] = 1,
    track: Annotated[
        bool, typer.Option("--track", help="Measure and plan again when the channel changes.")
    ] = False,
    compare: Annotated[
        bool, typer.Option("--compare", help="Play I-HMA, I-TDMA and I-NOMA in turn.")
    ] = False,
    decode: Annotated[
        bool, typer.Option("--decode", help="Send coded payloads in place of tones, and decode them.")
    ] = False,
    *,
    planning: PlanningFlags,
    levels: LevelFlags,
    force_csi: Annotated[
        bool, typer.Option("--force-csi", help="On a real bench, accept CSI that is old or simulated.")
    ] = False,
    dry_run: DryRunOption = False,
    fault: FaultOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Play a frame slot by slot, and verify its timing and its link."""
    work: api.Schedule | api.Traffic
    if traffic and not schedule:
        work = api.load_traffic(traffic)
    elif schedule and not traffic:
        work = api.load_schedule(schedule)
    else:
        raise InputError("Give either --traffic or --schedule. A --plan needs --traffic.")
    settings, channel = api.load_bench(bench), api.load_csi(csi)
    if decode:
        keep_large_arrays_apart()
    with progress("frames" if frames > 1 else "planning and playing frames") as update:
        run = api.run_schedule(
            api.open_bench(settings, dry_run=dry_run, faults=fault or ()),
            channel,
            work,
            out,
            plan=plan,
            frames=frames,
            track=track,
            compare=compare,
            decode=decode,
            **planning.arguments(),
            **levels.arguments(),
            force=force,
            force_csi=force_csi,
            progress=lambda done, total: update(done, total) if total > 1 else None,
        )
    _conclude(run, as_json)


def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; a new irsctl-demo by default.")
    ] = None,
    fault: FaultOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Calibrate, plan, send real data and decode it, on the simulated bench."""
    with progress("calibrating, playing and reporting") as update:
        run = api.run_demo(out, faults=fault or (), force=force, progress=update)
    _conclude(run, as_json, run.folder / "report.html")


def _conclude(run: "api.Run", as_json: bool, report: Path | None = None) -> None:

    if as_json:
        print_json(run.summary)
        findings = run.frame.findings if run.frame else []
        for text in [*run.record.notes, *(finding.message for finding in findings)]:
            note(text)
    else:
        print_blocks(api.run_tables(run))
    if report:
        note(f"Report: {report}")
    if run.verdict != "pass":
        raise typer.Exit(1)
