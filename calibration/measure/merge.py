"""Gathering devices that were calibrated one at a time into one CSI."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from datetime import datetime
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...drivers.bench import Bench
from ..coupling import Coupling
from ..csi import Csi
from ..uncertainty import DriftTrace, Holdout, Uncertainty


def require_addable(csi: Csi, path: Path, bench: Bench, *, simulated: bool) -> None:
    """Refuse, before any bench time is spent, a CSI that a calibration on this bench could not join."""
    if obstacle := _obstacle(csi, bench, simulated):
        raise InputError(f"--device cannot add to {path}: {obstacle}. Choose another --out.")


def _obstacle(csi: Csi, bench: Bench, simulated: bool) -> str | None:
    surface = bench.board.surface
    if csi.devices is None or csi.uncertainty is None or csi.measured_at is None or csi.states is None:
        return "it is not from a live calibration"
    same = {
        "board size": csi.shape == (surface.rows, surface.columns),
        "state table": csi.states.shape == surface.states.shape and np.allclose(csi.states, surface.states),
        "grouping": np.array_equal(np.asarray(csi.groups), np.asarray(surface.groups)),
        "list of dead elements": dict(csi.dead) == dict(surface.dead),
        "frequency": csi.frequency_hz == bench.frequency_hz,
        "bandwidth": csi.bandwidth_hz == bench.bandwidth_hz,
    }
    if differing := [name for name, agrees in same.items() if not agrees]:
        return f"it has another {' and '.join(differing)}"
    if csi.simulated != simulated:
        return f"it is {'simulated' if csi.simulated else 'real'}, and this bench is not"
    return None


def add_devices(old: Csi, new: Csi) -> Csi:
    """Every device of both, with the new measurement of any that both have. The age is the oldest's."""
    assert old.devices is not None
    assert new.devices is not None
    names = tuple(dict.fromkeys(old.devices + new.devices))
    rows = [
        (new, new.devices.index(name)) if name in new.devices else (old, old.devices.index(name))
        for name in names
    ]
    if all(csi is new for csi, _ in rows):
        return new

    def gather(field: Callable[[Any], Any], neutral: float = 0.0) -> Any:
        """A row for each device. Where only some have one, the rest get the value that has no effect."""
        values = [(field(csi), k) for csi, k in rows]
        known = [value[k] for value, k in values if value is not None]
        if not known:
            return None
        return np.array(
            [np.full_like(known[0], neutral) if value is None else value[k] for value, k in values]
        )

    records = {name: _record(csi, name) for name, (csi, _) in zip(names, rows, strict=True)}
    noises = [record["noise_w"] for record in records.values() if record["noise_w"] is not None]
    learnt = any(csi.response is not None for csi, _ in rows)
    return replace(
        new,
        devices=names,
        direct=gather(lambda csi: csi.direct),
        cascaded=gather(lambda csi: csi.cascaded),
        response=gather(_response) if learnt else None,
        coupling=_coupling(rows),
        floor=gather(lambda csi: csi.floor),
        noise_w=float(np.mean(noises)) if noises else None,
        measured_at=min((record["measured_at"] for record in records.values()), key=datetime.fromisoformat),
        coherent=all(record["coherent"] for record in records.values()),
        uncertainty=Uncertainty(
            **{
                part.name: gather(attrgetter(f"uncertainty.{part.name}"), float(part.name == "band_gain"))
                for part in fields(Uncertainty)
            }
        ),
        holdout=_stack(Holdout, "holdout", "patterns", ("measured", "predicted"), rows),
        drift=_stack(DriftTrace, "drift", "time_s", ("phase_rad",), rows),
        notes=tuple(dict.fromkeys(note for record in records.values() for note in record["notes"])),
        provenance={**new.provenance, "by_device": records},
    )


def _response(csi: Csi) -> Any:
    return csi.cascaded[:, :, None] * np.asarray(csi.states) if csi.response is None else csi.response


def _coupling(rows: Sequence[tuple[Csi, int]]) -> Coupling | None:
    """Every pair that any device has, with a gain of zero for the devices that lack it."""
    coupled = [(row, csi.coupling, k) for row, (csi, k) in enumerate(rows) if csi.coupling is not None]
    if not coupled:
        return None
    pairs, places = np.unique(np.vstack([part.pairs for _, part, _ in coupled]), axis=0, return_inverse=True)
    devices = np.concatenate([np.full(len(part.pairs), row) for row, part, _ in coupled])
    gains = np.zeros((len(rows), len(pairs)), dtype=complex)
    np.add.at(gains, (devices, places.ravel()), np.concatenate([part.gains[k] for _, part, k in coupled]))
    return Coupling(pairs=pairs, gains=gains)


def _record(csi: Csi, name: str) -> dict[str, Any]:
    """How and when one device was measured."""
    if "by_device" in csi.provenance:
        return dict(csi.provenance["by_device"][name])
    own = ("measured_at", "noise_w", "coherent", "notes")
    return {**csi.provenance, **{field: getattr(csi, field) for field in own}}


def _stack(kind: type, part: str, key: str, columns: Sequence[str], rows: Sequence[tuple[Csi, int]]) -> Any:
    """The rows of each source's table in turn, with NaN for the devices that it does not give."""
    tables = []
    for source in dict.fromkeys(csi for csi, _ in rows if getattr(csi, part) is not None):
        table = getattr(source, part)
        given = np.array([csi is source for csi, _ in rows])
        picks = [k if csi is source else 0 for csi, k in rows]
        cells = [np.where(given, getattr(table, column)[:, picks], np.nan) for column in columns]
        filled = ~np.isnan(cells[0]).all(axis=1)
        tables.append([array[filled] for array in (getattr(table, key), *cells)])
    joined = map(np.concatenate, zip(*tables, strict=True))
    return kind(**dict(zip((key, *columns), joined, strict=True))) if tables else None
