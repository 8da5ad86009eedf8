"""Joining a CSI file, a traffic file and a bench into one problem, or saying why they do not fit."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...calibration.coupling import Coupling
from ...calibration.csi import Csi
from ...common.arrays import Ints
from ...common.decibels import dbm
from ...common.errors import InputError
from ...drivers.bench import Bench
from ...drivers.surface import Surface, uniform_states
from ..scheduling.problem import Channel, Problem
from ..scheduling.traffic import Traffic


def rows_for(csi: Csi, traffic: Traffic) -> list[int]:
    """The CSI's row for each device of the traffic."""
    if csi.devices is None:
        if len(csi.direct) != len(traffic.devices):
            raise InputError(
                f"The CSI file has {len(csi.direct)} row(s) in `direct` and `cascaded`, and the traffic "
                f"has {len(traffic.devices)} `devices`. List one device per row, in the rows' order."
            )
        return list(range(len(csi.direct)))
    if missing := [name for name in traffic.names if name not in csi.devices]:
        raise InputError(
            f"The CSI file has no channel for {', '.join(missing)}; it was measured for "
            f"{', '.join(csi.devices)}. Use those names in the traffic's `devices`, or calibrate the others."
        )
    return [csi.devices.index(name) for name in traffic.names]


def make_problem(
    csi: Csi, traffic: Traffic, bench: Bench | None = None, phase_bits: int | None = None
) -> Problem:
    rows = rows_for(csi, traffic)
    _require_levels(csi)
    assert csi.noise_w is not None
    channel = Channel(
        direct=csi.direct[rows],
        cascaded=csi.cascaded[rows],
        noise_w=csi.noise_w * traffic.bandwidth_hz / (csi.bandwidth_hz or traffic.bandwidth_hz),
        states=csi.states,
        response=None if csi.response is None else csi.response[rows],
        coupling=None if csi.coupling is None else replace(csi.coupling, gains=csi.coupling.gains[rows]),
        groups=csi.groups,
        dead=csi.dead,
    )
    if phase_bits is not None:
        if bench is not None:
            raise InputError("Give --bench or --phase-bits, not both: a bench has its own state table.")
        return Problem(_on_ideal_states(channel, phase_bits), traffic)
    if bench is None:
        return Problem(channel, traffic)
    _require_same_frequency(csi, bench)
    return Problem(_on_surface(channel, csi, bench.board.surface), within_caps(traffic, bench))


def within_caps(traffic: Traffic, bench: Bench) -> Traffic:
    """A device with only an energy limit gets its transmitter's cap as its power limit."""
    caps = {transmitter.name: transmitter.max_level_w for transmitter in bench.transmitters}
    problems = [
        f"Device {device.name}: the traffic's `max_power` of {dbm(device.max_power_w):.4g} dBm is above the "
        f"bench's level cap of {dbm(caps[device.name]):.4g} dBm. Lower the one, or raise the other."
        for device in traffic.devices
        if caps.get(device.name, math.inf) * (1 + 1e-9) < device.max_power_w < math.inf
    ]
    if problems:
        raise InputError("\n".join(problems))
    capped = (
        replace(device, max_power_w=min(device.max_power_w, caps.get(device.name, math.inf)))
        for device in traffic.devices
    )
    return replace(traffic, devices=tuple(capped))


def _require_levels(csi: Csi) -> None:
    wanted = []
    if csi.noise_w is None:
        wanted.append('the noise power (such as --noise "-80 dBm")')
    if csi.relative:
        wanted.append('the transmit power behind its readings (such as --tx-power "0 dBm")')
    if wanted:
        raise InputError(f"The CSI file does not say enough to plan with. Give {' and '.join(wanted)}.")


def _require_same_frequency(csi: Csi, bench: Bench) -> None:
    if csi.frequency_hz is not None and not math.isclose(csi.frequency_hz, bench.frequency_hz, rel_tol=1e-6):
        raise InputError(
            f"The CSI file was measured at {csi.frequency_hz / 1e9:.7g} GHz, and the bench's `frequency` is "
            f"{bench.frequency_hz / 1e9:.7g} GHz. Calibrate again."
        )


def _on_ideal_states(channel: Channel, bits: int) -> Channel:
    if not 1 <= bits <= 4:
        raise InputError(f"--phase-bits must be from 1 to 4, not {bits}. Leave it out for continuous phases.")
    # A dead element keeps what it really reflects, whatever table the others are given.
    direct, cascaded, coupling = channel.direct.copy(), channel.cascaded.copy(), channel.coupling
    if channel.dead:
        direct = replace(channel, coupling=None).controls.fixed * math.sqrt(channel.noise_w)
        cascaded[:, list(channel.dead)] = 0
    if coupling is not None and channel.states is not None:
        # So does its share of a pair's term: that becomes a term of the other element, or of the direct path.
        stuck = {element: channel.states[state] for element, state in channel.dead.items()}
        live = ~np.isin(coupling.pairs, list(stuck)).any(axis=1)
        for (i, j), gains in zip(coupling.pairs[~live].tolist(), coupling.gains[:, ~live].T, strict=True):
            term = gains * stuck.get(i, 1) * stuck.get(j, 1)
            if i in stuck and j in stuck:
                direct += term
            else:
                cascaded[:, j if i in stuck else i] += term
        coupling = Coupling(pairs=coupling.pairs[live], gains=coupling.gains[:, live]) if live.any() else None
    return replace(
        channel,
        direct=direct,
        cascaded=cascaded,
        states=uniform_states(bits),
        response=None,
        coupling=coupling,
        dead=dict.fromkeys(channel.dead, 0),
    )


def _on_surface(channel: Channel, csi: Csi, surface: Surface) -> Channel:
    if channel.elements != surface.elements or csi.shape not in (None, (surface.rows, surface.columns)):
        size = " x ".join(map(str, csi.shape or (channel.elements,)))
        raise InputError(
            f"The CSI file's `cascaded` is for {size} elements, and the bench's board has "
            f"{surface.rows} x {surface.columns}. Calibrate this board."
        )
    if channel.discrete and channel.state_count != len(surface.states):
        raise InputError(
            f"The CSI file is for {channel.state_count} states per element, and the bench's board has "
            f"{len(surface.states)}. Calibrate this board."
        )
    # The CSI's own table wins: `cascaded` predicts the channel only with the states it was fitted against.
    return replace(
        channel,
        states=surface.states if channel.states is None else channel.states,
        groups=_joined(channel.groups, surface.groups),
        dead={**channel.dead, **surface.dead},
    )


def _joined(first: Ints | None, second: Ints | None) -> Ints | None:
    """Groups that keep together whatever either grouping keeps together."""
    if first is None or second is None:
        return second if first is None else first
    left, right = (np.unique(labels, return_inverse=True)[1] for labels in (first, second))
    count = len(left)
    overlaps = coo_array((np.ones(count), (left, count + right)), shape=(2 * count, 2 * count))
    return np.asarray(connected_components(overlaps, directed=False)[1][left], dtype=np.int64)
