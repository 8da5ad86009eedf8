"""`irsctl solve`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .planning_options import (
    ConfidenceOption,
    EffortOption,
    MethodOption,
    NoiseOption,
    ProtocolOption,
    TimeLimitOption,
    TxPowerOption,
    parse_confidence,
    parse_time_limit,
    read_csi,
)
from .terminal.common import CsiOption, ForceOption, JsonOption, note, print_json, progress

_RULES = ("snr", "descending", "random", "exhaustive")


def solve(
    csi: CsiOption,
    traffic: Annotated[Path, typer.Option(help="The traffic file.")],
    bench: Annotated[Path | None, typer.Option(help="Plan for this bench's states, caps and guards.")] = None,
    phase_bits: Annotated[int | None, typer.Option(metavar="N", help="Plan for 2^N ideal states.")] = None,
    protocol: ProtocolOption = "hma",
    method: MethodOption = "joint",
    effort: EffortOption = "normal",
    surface: Annotated[
        Literal["dynamic", "static", "none"],
        typer.Option(help="A pattern per slot, one for all, or no surface."),
    ] = "dynamic",
    order: Annotated[
        str | None,
        typer.Option(help=f"One of {', '.join(_RULES)}; or names with commas, the last decoded first."),
    ] = None,
    seed: Annotated[int, typer.Option(help="For the solver's starting points, and --order random.")] = 0,
    time_limit: TimeLimitOption = None,
    warm_start: Annotated[Path | None, typer.Option(help="An earlier schedule to start from.")] = None,
    confidence: ConfidenceOption = "95%",
    noise: NoiseOption = None,
    tx_power: TxPowerOption = None,
    out: Annotated[Path | None, typer.Option(help="Save the schedule here, as JSON.")] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find the shortest frame that delivers every payload."""
    from ...common.storage import claim_file
    from .. import api
    from ..jobs.solving import solve_offline
    from ..records.schedule_file import describe_schedule
    from ..scheduling.problem import Options
    from .terminal.printing import print_schedule

    if out:
        claim_file(out, force=force)
    rule: Any = order if order is None or order in _RULES else [name.strip() for name in order.split(",")]
    with progress("Solving") as update:
        schedule = solve_offline(
            traffic=api.load_traffic(traffic),
            bench=api.load_bench(bench) if bench else None,
            csi=read_csi(csi, noise, tx_power),
            options=Options(
                protocol=protocol,
                method=method,
                effort=effort,
                surface=surface,
                seed=seed,
                time_limit_s=parse_time_limit(time_limit),
                progress=update,
            ),
            phase_bits=phase_bits,
            order=rule,
            warm_start=api.load_schedule(warm_start) if warm_start else None,
            confidence=parse_confidence(confidence),
        )
    if out:
        api.save_schedule(schedule, out)
        note(f"Wrote {out}.")
    if as_json:
        print_json(describe_schedule(schedule))
    else:
        print_schedule(schedule)
