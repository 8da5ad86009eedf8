"""Whether a calibration still holds, from a few patterns."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Floats, States
from ...common.decibels import db
from ...common.errors import InputError
from ...drivers.bench import Bench
from ...drivers.rig.rig import Rig
from ..csi import Csi
from ..fit.assess import best_patterns
from ..posterior import Posterior
from ..training import Grouping
from .sounding import choose_sounder, sound_all

RANDOM_PATTERNS = 10
REPEATS = 3  # their median outvotes someone walking past
EFFORT = 4
SIGMAS = 4.0
BEST_TOLERANCE_DB = 0.2  # instruments repeat their levels no better
OTHER_TOLERANCE = 0.015  # of the power; a room that changed this much also costs the best pattern 0.1 dB


@dataclass(frozen=True)
class DeviceCheck:
    name: str
    best_change_db: float  # measured over expected gain, under the device's best pattern
    best_tolerance_db: float
    other_error_db: float  # squared miss in magnitude over the power, under the other patterns
    other_tolerance_db: float

    @property
    def holds(self) -> bool:
        return (
            abs(self.best_change_db) <= self.best_tolerance_db
            and self.other_error_db <= self.other_tolerance_db
        )


@dataclass(frozen=True)
class CsiCheck:
    devices: tuple[DeviceCheck, ...]
    patterns: int

    @property
    def holds(self) -> bool:
        return all(device.holds for device in self.devices)


def check_csi(rig: Rig, csi: Csi, *, use_vna: bool = False) -> CsiCheck:
    """Measure each device's best pattern and a few random ones, and compare magnitudes with the CSI.

    The best pattern gives the gain that schedules rely on. The others show a change of phases sooner.
    Devices that only the bench has, or only the CSI, are left out.
    """
    bench, surface = rig.bench, rig.bench.board.surface
    rows = comparable_rows(bench, csi)
    states = surface.states if csi.states is None else csi.states
    groups = surface.groups if csi.groups is None else csi.groups
    csi = replace(csi, states=states, groups=groups, dead={**csi.dead, **surface.dead})
    grouping = Grouping(replace(surface, groups=csi.groups, dead=csi.dead))
    best = best_patterns(csi, states)[list(rows.values())]
    patterns = np.vstack([best, grouping.random(np.random.default_rng(0), RANDOM_PATTERNS)])
    measured, noise_var = _measure(rig, patterns, use_vna)
    expected, variance, known_miss = _expectation(csi, patterns)

    devices = []
    for own, (name, k) in enumerate(rows.items()):
        column = bench.devices.index(name)
        level, along = measured[:, column], (variance[:, k] + noise_var[column]) / 2
        others = np.arange(len(patterns)) != own
        power = np.mean(level[others] ** 2)
        spread = SIGMAS * np.sqrt(along[own]) / level[own] + known_miss[k]
        devices.append(
            DeviceCheck(
                name,
                best_change_db=2 * db(level[own] / max(expected[own, k], 1e-30)),
                best_tolerance_db=max(2 * db(1 + spread), BEST_TOLERANCE_DB),
                other_error_db=db(np.mean((level - expected[:, k])[others] ** 2) / power),
                other_tolerance_db=db(SIGMAS * along[others].mean() / power + OTHER_TOLERANCE),
            )
        )
    return CsiCheck(tuple(devices), len(patterns))


def _measure(rig: Rig, patterns: States, use_vna: bool) -> tuple[Floats, Floats]:
    """Magnitudes, (M, K), and the variance, (K,), of the gains behind them."""
    sounder = rig.retrying(lambda: choose_sounder(rig, use_vna=use_vna))
    effort = EFFORT if sounder.capacity(EFFORT) >= len(patterns) * REPEATS else 1
    most = int(np.clip(sounder.capacity(effort) // REPEATS, 1, len(patterns)))
    levels, variances = [], []
    for share in np.array_split(patterns, -(-len(patterns) // most)):
        batch = sound_all(rig, sounder, np.tile(share, (REPEATS, 1)), effort * most * REPEATS)
        levels.append(batch.median_levels(REPEATS))
        variances.append(batch.variance / 2)  # about what the median of three leaves
    return np.vstack(levels), np.mean(variances, axis=0)


def _expectation(csi: Csi, patterns: States) -> tuple[Floats, Floats, Floats]:
    """Magnitudes and variances, (M, K), and the share, (K,), by which best patterns missed at first."""
    known, none = csi.uncertainty, np.zeros(len(csi.direct))
    if known is None:
        return np.abs(csi.predict(patterns)), np.tile(none, (len(patterns), 1)), none
    posterior = Posterior(replace(csi, uncertainty=replace(known, relative_var=None)), patterns)
    return (
        np.abs(posterior.mean),
        posterior.variance,
        np.sqrt(none if known.relative_var is None else known.relative_var),
    )


def comparable_rows(bench: Bench, csi: Csi) -> dict[str, int]:
    """The CSI's row for each of the bench's devices that has one. Refuses a CSI for another bench."""
    surface = bench.board.surface
    names = csi.devices or (bench.devices if len(csi.direct) == len(bench.devices) else ())
    rows = {name: names.index(name) for name in bench.devices if name in names}
    shape = (surface.rows, surface.columns)
    problems = {
        f"it has none of the devices {', '.join(bench.devices)}": not rows,
        f"it is not for a board of {shape[0]}x{shape[1]} elements": csi.cascaded.shape[1] != surface.elements
        or csi.shape not in (None, shape),
        f"it is not for a board of {len(surface.states)} states": csi.states is not None
        and len(csi.states) != len(surface.states),
        f"it is not for {bench.frequency_hz / 1e9:g} GHz": csi.frequency_hz is not None
        and not np.isclose(csi.frequency_hz, bench.frequency_hz, rtol=1e-6),
        "its gains are only relative, for want of --tx-power": csi.relative,
    }
    if found := [problem for problem, present in problems.items() if present]:
        raise InputError(f"The CSI cannot be checked on this bench: {'; '.join(found)}.")
    return rows
