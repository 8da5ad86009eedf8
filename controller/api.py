"""irsctl as a library. The names in `__all__` are the public API; everything else may change."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ..calibration.csi import Csi
from ..calibration.files import csi_file
from ..calibration.measure import live
from ..common.errors import BenchError, InfeasibleError, InputError, IrsctlError
from ..drivers.bench import Bench
from ..drivers.rig.rig import Rig
from .files import bench_file, traffic_file
from .frame.timeline import with_overheads
from .jobs.job import Job, offline_timing
from .jobs.opening import open_bench
from .jobs.running import run_recorded
from .planning.matching import make_problem
from .planning.planner import DEFAULT_CONFIDENCE, make_schedule
from .planning.schedule import Schedule, positions
from .records.run_reader import Run, load_run
from .records.schedule_file import load_schedule, save_schedule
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


def load_bench(path: Path | str) -> Bench:
    return bench_file.load_bench(Path(path))


def load_traffic(path: Path | str) -> Traffic:
    return traffic_file.load_traffic(Path(path))


def load_csi(path: Path | str) -> Csi:
    return csi_file.load_csi(Path(path))


def save_csi(csi: Csi, path: Path | str) -> None:
    csi_file.save_csi(csi, Path(path))


def calibrate(rig: Rig) -> Csi:
    """Measure every device's channel on a bench from `open_bench`."""
    return live.calibrate(rig)


def write_report(path: Path | str, *, figures: bool = False) -> Path:
    """As `irsctl report`, for a run folder or a CSI file. Returns the page's path."""
    from .reports import page  # matplotlib is slow to import

    return page.write_report(Path(path), figures=figures)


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
) -> Schedule:
    """As `irsctl solve`. `order` is a rule, or the devices' names with the last decoded first."""
    problem = make_problem(csi, traffic, bench, phase_bits)
    if bench is not None:
        problem = replace(problem, traffic=with_overheads(problem.traffic, bench, offline_timing(csi, bench)))
    # A margin needs evidence: a bench that will measure the frame, or a calibration's own uncertainty.
    if phase_bits is not None or (bench is None and csi.uncertainty is None):
        confidence = None
    options = Options(
        protocol=protocol,
        method=method,
        effort=effort,
        surface=surface,
        order=order
        if order is None or isinstance(order, str)
        else positions(traffic.names, order, "The order"),
        seed=seed,
        time_limit_s=time_limit_s,
        warm_start=warm_start.plan_for(traffic) if warm_start else None,
    )
    return make_schedule(problem, csi, options, confidence)


def run_schedule(
    rig: Rig,
    csi: Csi,
    work: Schedule | Traffic,
    out: Path | str,
    *,
    frames: int = 1,
    track: bool = False,
    compare: bool = False,
    confidence: float | None = DEFAULT_CONFIDENCE,
    force: bool = False,
    force_csi: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """As `irsctl run-schedule`, on a bench from `open_bench`. A failed frame is a verdict, not an error."""
    job = Job(
        csi=csi,
        work=work,
        confidence=confidence,
        frames=frames,
        track=track,
        compare=compare,
        force_csi=force_csi,
    )
    return run_recorded(job, rig.bench, nullcontext(rig), Path(out), force=force, progress=progress)
