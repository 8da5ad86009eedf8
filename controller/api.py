"""irsctl as a library. The names in `__all__` are the public API; everything else may change.

Each function checks its arguments before it touches a file or the bench.
"""

import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, cast, get_args

from ..calibration.csi import Csi
from ..calibration.files import csi_file
from ..calibration.measure import live
from ..common import arguments
from ..common.errors import BenchError, InfeasibleError, InputError, IrsctlError
from ..common.limits import MAX_DEVICES, MAX_STATES
from ..common.storage import path_argument
from ..common.wording import naming_arguments
from ..drivers.bench import Bench
from ..drivers.rig.rig import Rig
from .files import bench_file, traffic_file
from .jobs import decoding, opening
from .jobs.job import Job
from .jobs.running import run_recorded
from .jobs.solving import solve_offline
from .planning.planner import DEFAULT_CONFIDENCE
from .planning.schedule import Schedule
from .records import run_reader, schedule_file
from .records.run_reader import Run
from .scheduling.problem import Access, Effort, Method, Options, OrderRule, SurfaceMode
from .scheduling.thresholds import noma_energies_j, noma_payloads_bits, tdma_energies_j
from .scheduling.traffic import Device, Link, Traffic

__all__ = [
    "BenchError",
    "Csi",
    "Device",
    "InfeasibleError",
    "InputError",
    "IrsctlError",
    "Link",
    "Run",
    "Schedule",
    "Traffic",
    "calibrate",
    "decode_run",
    "load_bench",
    "load_csi",
    "load_run",
    "load_schedule",
    "load_traffic",
    "noma_energies_j",
    "noma_payloads_bits",
    "open_bench",
    "run_schedule",
    "save_csi",
    "save_schedule",
    "solve",
    "tdma_energies_j",
    "write_report",
]

_MOST_FAULTS = 100
_LEAST_CONFIDENCE, _MOST_CONFIDENCE = 0.5, 0.999  # as the planner takes them


def load_bench(path: Path | str) -> Bench:
    return bench_file.load_bench(path_argument("path", path))


def load_traffic(path: Path | str) -> Traffic:
    return traffic_file.load_traffic(path_argument("path", path))


def load_csi(path: Path | str) -> Csi:
    return csi_file.load_csi(path_argument("path", path))


def load_schedule(path: Path | str) -> Schedule:
    return schedule_file.load_schedule(path_argument("path", path))


@naming_arguments()
def load_run(folder: Path | str) -> Run:
    return run_reader.load_run(path_argument("folder", folder))


def save_csi(csi: Csi, path: Path | str) -> None:
    csi_file.save_csi(_storable(csi), _file(path))


def save_schedule(schedule: Schedule, path: Path | str) -> None:
    schedule_file.save_schedule(_schedule("schedule", schedule), _file(path))


@naming_arguments()
def open_bench(
    bench: Bench, *, dry_run: bool = False, faults: Iterable[str] = ()
) -> AbstractContextManager[Rig]:
    """Lock, connect and configure the bench. However the block ends, RF is switched off and read back.

    The arguments are checked at once, and nothing is opened until the block begins.
    """
    listed = (
        [faults]
        if isinstance(faults, str)
        else list(faults)
        if isinstance(faults, set | frozenset)
        else faults
    )
    names = [] if listed is None else arguments.items("faults", listed, "a list of names", _MOST_FAULTS)
    return opening.open_bench(
        _bench(bench),
        dry_run=arguments.flag("dry_run", dry_run),
        faults=[arguments.text("faults", name) for name in names],
    )


@naming_arguments()
def calibrate(rig: Rig) -> Csi:
    """Measure every device's channel on a bench from `open_bench`."""
    return live.calibrate(_rig(rig))


@naming_arguments()
def write_report(path: Path | str, *, figures: bool = False) -> Path:
    """As `irsctl report`, for a run folder or a CSI file. Returns the page's path."""
    source, figures = path_argument("path", path), arguments.flag("figures", figures)
    from .reports import page  # matplotlib is slow to import

    return page.write_report(source, figures=figures)


@naming_arguments()
def solve(
    csi: Csi,
    traffic: Traffic,
    *,
    bench: Bench | None = None,
    phase_bits: int | None = None,
    protocol: Access = "hma",
    method: Method = "joint",
    effort: Effort = "normal",
    surface: SurfaceMode = "dynamic",
    order: OrderRule | list[str] | tuple[str, ...] | None = None,
    seed: int = 0,
    time_limit_s: float | None = None,
    warm_start: Schedule | None = None,
    confidence: float | None = DEFAULT_CONFIDENCE,
    progress: Callable[[int, int], None] | None = None,
) -> Schedule:
    """As `irsctl solve`. `order` is a rule, or the devices' names with the last decoded first."""
    limit_s = arguments.limit("time_limit_s", time_limit_s, least=0, unit="seconds")
    options = Options(
        protocol=arguments.choice("protocol", protocol, get_args(Access)),
        method=arguments.choice("method", method, get_args(Method)),
        effort=arguments.choice("effort", effort, get_args(Effort)),
        surface=arguments.choice("surface", surface, get_args(SurfaceMode)),
        seed=arguments.whole("seed", seed, 0),
        time_limit_s=limit_s if limit_s < float("inf") else None,
        progress=_progress(progress),
    )
    most_bits = MAX_STATES.bit_length() - 1
    return solve_offline(
        _csi(csi),
        arguments.instance("traffic", traffic, Traffic, "a Traffic, such as from `load_traffic`"),
        options,
        bench=None if bench is None else _bench(bench),
        phase_bits=None if phase_bits is None else arguments.whole("phase_bits", phase_bits, 1, most_bits),
        order=_order(order),
        warm_start=None if warm_start is None else _schedule("warm_start", warm_start),
        confidence=_confidence(confidence),
    )


@naming_arguments()
def run_schedule(
    rig: Rig,
    csi: Csi,
    work: Schedule | Traffic,
    out: Path | str,
    *,
    frames: int = 1,
    track: bool = False,
    compare: bool = False,
    decode: bool = False,
    confidence: float | None = DEFAULT_CONFIDENCE,
    force: bool = False,
    force_csi: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """As `irsctl run-schedule`, on a bench from `open_bench`. A failed frame is a verdict, not an error."""
    if not isinstance(work, Schedule | Traffic):
        raise arguments.refusal("work", "a Schedule or a Traffic", work)
    job = Job(
        csi=_storable(csi),
        work=replace(work),
        confidence=_confidence(confidence),
        frames=arguments.whole("frames", frames, 1),
        track=arguments.flag("track", track),
        compare=arguments.flag("compare", compare),
        decode=arguments.flag("decode", decode),
        force_csi=arguments.flag("force_csi", force_csi),
    )
    folder, force = path_argument("out", out), arguments.flag("force", force)
    return run_recorded(
        job, _rig(rig).bench, nullcontext(rig), folder, force=force, progress=_progress(progress)
    )


@naming_arguments()
def decode_run(
    folder: Path | str, out: Path | str, *, capture: str | None = None, force: bool = False
) -> dict[str, Any]:
    """As `irsctl decode`. Returns what its --json prints; a failed block is a verdict, not an error."""
    return decoding.decode_run(
        path_argument("folder", folder),
        path_argument("out", out),
        capture=None if capture is None else arguments.text("capture", capture),
        force=arguments.flag("force", force),
    )


def _rig(rig: object) -> Rig:
    opened = arguments.instance("rig", rig, Rig, "what `with open_bench(bench) as rig` gives")
    opened.require_open()
    return opened


def _bench(bench: object) -> Bench:
    return arguments.instance("bench", bench, Bench, "a bench from `load_bench`")


def _csi(csi: object) -> Csi:
    """Built anew, and so checked again: its arrays may have been written to."""
    return replace(arguments.instance("csi", csi, Csi, "a Csi, such as from `load_csi` or `calibrate`"))


def _storable(csi: object) -> Csi:
    checked = _csi(csi)
    try:
        json.dumps(
            checked.provenance,
            default=lambda part: dict(part) if isinstance(part, Mapping) else part.tolist(),
        )
    except (TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(
            "`csi.provenance` must hold only what JSON can: text, numbers, lists and dictionaries."
        ) from None
    return checked


def _schedule(name: str, schedule: object) -> Schedule:
    return replace(
        arguments.instance(name, schedule, Schedule, "a Schedule, from `solve` or `load_schedule`")
    )


def _file(path: object) -> Path:
    file = path_argument("path", path)
    if not file.name:
        raise arguments.refusal("path", "the path of a file", str(file))
    return file


def _order(order: object) -> Any:
    rules = get_args(OrderRule)
    if order is None:
        return None
    if isinstance(order, str) and order.lower() in rules:
        return order.lower()
    wanted = f"a list of the devices' names, or one of {', '.join(rules)}"
    return [arguments.text("order", name) for name in arguments.items("order", order, wanted, MAX_DEVICES)]


def _confidence(confidence: object) -> float | None:
    return (
        None
        if confidence is None
        else arguments.number("confidence", confidence, least=_LEAST_CONFIDENCE, most=_MOST_CONFIDENCE)
    )


def _progress(progress: Any) -> Callable[[int, int], None] | None:
    if progress is None:
        return None
    try:
        inspect.signature(progress).bind(0, 1)
    except TypeError:
        raise arguments.refusal("progress", "a function of (done, total)", progress) from None
    except ValueError:  # a built-in function, which does not say what it takes
        pass
    return cast(Callable[[int, int], None], progress)
