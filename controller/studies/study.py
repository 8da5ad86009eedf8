"""What a study asks for, and the jobs that it falls into. A job's result depends on the job alone."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InfeasibleError, IrsctlError
from .. import scheduling
from ..scheduling.problem import Options, Problem
from ..scheduling.scenario import Scenario, draw_channel
from ..scheduling.solve import solve
from ..scheduling.traffic import Traffic

# When each device finishes, in seconds, by its place in the plan's order. None if no schedule was found.
Completions = list[float] | None


@dataclass(frozen=True)
class Point:
    """One setting of the swept parameter, in SI. Without a sweep there is one point, and no value."""

    value: float | None
    scenario: Scenario
    traffic: Traffic


@dataclass(frozen=True)
class Curve:
    label: str
    options: Options
    phase_bits: int | None = None


@dataclass(frozen=True)
class Sweep:
    """`parameter` is a key of `parameters.PARAMETERS`. `device` is an index, or None for every device."""

    parameter: str
    device: int | None = None
    log_scale: bool = False
    thresholds: bool = False


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    draws: int
    seed: int
    sweep: Sweep | None
    points: tuple[Point, ...]
    curves: tuple[Curve, ...]
    log_delay: bool = False
    plot_median: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.draws, len(self.points), len(self.curves)

    @property
    def fingerprint(self) -> str:
        """Changes with anything that changes the figure, other than the number of draws."""
        return _digest(asdict(replace(self, draws=0)))

    def jobs(self) -> Iterator["Job"]:
        """In the order of `shape`. Every point and curve of one draw sees the same fading."""
        for draw in range(self.draws):
            for point in self.points:
                for curve in self.curves:
                    yield Job(
                        point.scenario, point.traffic, curve.options, curve.phase_bits, (self.seed, draw)
                    )


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    traffic: Traffic
    options: Options
    phase_bits: int | None
    seed: tuple[int, int]

    @property
    def key(self) -> str:
        """A stored result is reused only for the very same inputs and software."""
        return _digest(asdict(self))


def run_job(job: Job) -> Completions:
    channel = draw_channel(job.scenario, job.seed)
    if job.phase_bits is not None:
        count = 2**job.phase_bits
        channel = replace(channel, states=np.exp(2j * np.pi * np.arange(count) / count))
    try:
        plan = solve(Problem(channel, job.traffic), job.options).plan
    except InfeasibleError:
        return None
    except IrsctlError as error:
        raise type(error)(f"Draw {job.seed[1] + 1}: {error}") from error
    ends_s = np.cumsum([slot.duration_s for slot in plan.slots]).tolist()
    sent = list(zip(ends_s, plan.slots, strict=True))
    return [max((end_s for end_s, slot in sent if slot.power_w[k] > 0), default=0.0) for k in plan.order]


@cache
def software() -> dict[str, str]:
    """What the numbers depend on. A checkout's solvers change without a new version, so they are hashed."""
    sources = sorted(Path(scheduling.__file__).parent.rglob("*.py"), key=Path.as_posix)
    code = "".join(source.read_text(encoding="utf-8") for source in sources)
    versions = {name: version(name) for name in ("irsctl", "numpy", "scipy", "cvxpy", "clarabel")}
    return versions | {"solvers": hashlib.sha256(code.encode()).hexdigest()[:16]}


def _digest(inputs: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps([inputs, software()], sort_keys=True).encode()).hexdigest()[:24]
