"""Calibration from a table that a lab already has."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..drivers.arrays import Complexes
from ..drivers.errors import InputError
from ..drivers.surface import Surface, uniform_states
from .csi import Csi
from .gain_fit import fit_gains
from .power_only import fit_power
from .table import MILLIWATT, Table, read_table


def calibrate_table(
    path: Path,
    *,
    surface: Surface | None = None,
    noise_w: float | None = None,
    tx_power_w: float | None = None,
) -> Csi:
    """Fit received powers or complex gains. `notes` says how they were read, and what they leave open."""
    for name, watts in (("noise", noise_w), ("transmit", tx_power_w)):
        if watts is not None and not 0 < watts < math.inf:
            raise InputError(f"The {name} power is {watts} W. It must be positive and finite.")
    if surface is None:
        table = read_table(path)
        states = uniform_states((table.state_count - 1).bit_length())
    else:
        table = read_table(path, elements=surface.elements, state_count=len(surface.states))
        states = surface.states
    stuck = {} if surface is None else surface.dead
    table.patterns[:, list(stuck)] = list(stuck.values())
    try:
        csi = _fit(table, states, tx_power_w or MILLIWATT)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    notes = list(table.notes)
    relative = table.received and tx_power_w is None
    if surface is None:
        notes.append(f"With no bench file, the {len(states)} states are taken to be ideal and evenly spaced.")
    if relative:
        notes.append("The transmit power is unknown, so the gains are relative: they assume 0 dBm.")
    if not table.received:
        notes.append("The readings are taken as channel gains, which do not depend on the transmit power.")
    return replace(
        csi,
        noise_w=noise_w,
        shape=None if surface is None else (surface.rows, surface.columns),
        tx_power_w=tx_power_w,
        relative=relative,
        notes=(*notes, *csi.notes),
        provenance={
            **csi.provenance,
            "table": path.name,
            "rows": len(table.lines),
            "never_switched": [element + 1 for element in csi.dead if element not in stuck],
        },
    )


def _fit(table: Table, states: Complexes, tx_power_w: float) -> Csi:
    taken = ~np.isnan(table.readings)
    if not taken.any():
        raise InputError(
            "it has no readings. Add a column `power_dbm`; or `real` and `imag`; or `magnitude_db` and "
            f"`phase_deg`. {' '.join(table.notes)}"
        )
    patterns, device_of = table.patterns[taken], table.device_of[taken]
    gains = np.full((len(patterns), table.device_of.max() + 1), np.nan, dtype=complex)
    gains[np.arange(len(patterns)), device_of] = table.gains(tx_power_w)[taken]
    if len(silent := np.flatnonzero(~(np.abs(gains) > 0).any(axis=0))):
        whose = f"device {table.devices[silent[0]]}" if table.devices else "the table"
        raise InputError(f"{whose} has no reading other than zero. Measure it, or remove its rows.")
    if table.coherent:
        return fit_gains(patterns, gains, states, devices=table.devices)
    return fit_power(patterns, np.abs(gains) ** 2, states, devices=table.devices)
