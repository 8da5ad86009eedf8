"""`irsctl doctor`, `irsctl safe` and `irsctl sim serve`."""

import time
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import BenchError
from .terminal.common import (
    BenchOption,
    DryRunOption,
    FaultOption,
    ForceOption,
    JsonOption,
    note,
    print_json,
    print_table,
    progress,
)


def doctor(
    bench: BenchOption,
    conformance: Annotated[
        bool,
        typer.Option("--conformance", help="Test the board's firmware against the specification instead."),
    ] = False,
    rf: Annotated[bool, typer.Option(help="Transmit briefly, to check the triggers and the clocks.")] = True,
    dry_run: DryRunOption = False,
    fault: FaultOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check the whole bench, and list every problem with its fix."""
    from ..doctor.examine import examine, examine_firmware
    from ..files.bench_file import load_bench
    from ..jobs.opening import reachable

    settings = load_bench(bench)
    reach = reachable(
        settings.board_alone() if conformance else settings, dry_run=dry_run, faults=fault or ()
    )
    with reach as (reached, clock), progress("checking the bench"):
        report = examine_firmware(reached, clock) if conformance else examine(reached, clock, rf=rf)
    problems = [check for check in report.checks if check.status == "problem"]
    if as_json:
        checks = [asdict(check) for check in report.checks]
        print_json({"ok": not problems, "simulated": report.simulated, "checks": checks})
    else:
        rows = [[check.equipment, check.subject, check.status, check.detail] for check in report.checks]
        print_table("Checks", ["equipment", "check", "result", "detail"], rows)
        count = "1 problem" if len(problems) == 1 else f"{len(problems) or 'No'} problems"
        print(f"{count}{' on a SIMULATED bench' if report.simulated else ''}.")
    for check in problems:
        note(f"{check.equipment}: {check.detail}")
    if problems:
        raise typer.Exit(BenchError.exit_status)


def safe(bench: BenchOption, dry_run: DryRunOption = False, as_json: JsonOption = False) -> None:
    """Switch every transmitter off and read it back, from any state, even while another job runs."""
    from ...drivers.rig.clock import HostClock
    from ...drivers.rig.shutdown import unsafe_warning
    from ..files.bench_file import load_bench
    from ..jobs.making_safe import make_safe
    from ..jobs.opening import reachable

    # A gap or a mistake in the addresses must not keep the other transmitters on.
    settings = load_bench(bench, check_addresses=dry_run)
    addressed = not dry_run and any(part.address for part in settings.equipment)
    reach = nullcontext((settings, HostClock())) if addressed else reachable(settings, dry_run=dry_run)
    with reach as (reached, clock):
        off, unsafe = make_safe(reached, clock)
    if as_json:
        print_json({"safe": not unsafe, "dry_run": dry_run, "off": off, "unreachable": unsafe})
    elif off:
        print(f"RF is off, and read back, at: {', '.join(off)}.")
    if dry_run:
        note("That was a SIMULATED bench. No real transmitter was touched: for that, leave out --dry-run.")
    if unsafe:
        note(unsafe_warning(unsafe))
        raise typer.Exit(BenchError.exit_status)


def serve(
    bench: BenchOption,
    out: Annotated[Path, typer.Option(help="Write a bench file with the simulators' addresses here.")],
    pty: Annotated[
        bool | None,
        typer.Option(
            "--pty/--tcp",
            help="Put the board on a pseudo-terminal (the default where there is one), or on TCP.",
        ),
    ] = None,
    fault: FaultOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Keep the simulated bench up on loopback, until stopped."""
    import os
    import sys

    from ...common.storage import claim_file, write_text
    from ...drivers.sim.launch import simulate
    from ..files.bench_file import dump_bench, load_bench
    from ..jobs.rehearsal import with_channel_file

    settings = with_channel_file(load_bench(bench))
    claim_file(out, force=force)
    with simulate(settings, fault or (), pty=hasattr(os, "openpty") if pty is None else pty) as simulated:
        try:
            write_text(out, dump_bench(simulated.bench))
            if as_json:
                print_json(
                    {
                        "out": str(out),
                        "addresses": {part.name: part.address for part in simulated.bench.equipment},
                    }
                )
                sys.stdout.flush()
            note(f"Serving. Use --bench {out} from another terminal; Ctrl-C stops the simulator.")
            while True:
                time.sleep(0.2)
        finally:
            # The addresses die with this process, and the system may hand them to something else.
            if out.resolve() != bench.resolve():
                out.unlink(missing_ok=True)
