"""The arguments of `Csi`, held to the same shapes, ranges and indices as a CSI file."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common import arguments
from ..common.arrays import Complexes, Ints
from ..common.errors import InputError
from ..common.limits import MAX_DEVICES, MAX_ELEMENTS, MAX_STATES

MAX_NOTES = 100_000


def csi_fields(csi: Any, parts: Mapping[str, type]) -> Iterator[tuple[str, Any]]:
    """Each field in its plain form, for `arguments.store`. `parts` gives the fields that have a class."""
    direct = arguments.vector("direct", csi.direct, np.complex128, None, "device")
    devices = _count("direct", len(direct), "devices", MAX_DEVICES)
    cascaded = _cascaded(csi.cascaded, devices)
    elements = _count("cascaded", cascaded.shape[1], "elements", MAX_ELEMENTS)
    states = (
        None if csi.states is None else arguments.vector("states", csi.states, np.complex128, None, "state")
    )
    state_count = None if states is None else _count("states", len(states), "states", MAX_STATES)
    yield from {"direct": direct, "cascaded": cascaded, "states": states}.items()
    if csi.response is not None:
        response = arguments.array("response", csi.response, np.complex128)
        if response.shape[:-1] != (devices, elements) or state_count not in (None, response.shape[-1]):
            raise _misshapen("response", response.shape, (devices, elements, state_count or "S"))
        state_count = _count("response", response.shape[-1], "states", MAX_STATES)
        yield "response", response
    yield "dead", _dead(csi.dead, elements, state_count or MAX_STATES)
    if csi.devices is not None:
        yield "devices", _names(csi.devices, devices)
    if csi.groups is not None:
        yield "groups", arguments.vector("groups", csi.groups, np.int64, elements, "element")
    if csi.shape is not None:
        yield "shape", _board_shape(csi.shape, elements)
    if csi.floor is not None:
        floor = arguments.vector("floor", csi.floor, np.float64, devices, "device")
        if (floor < 0).any():
            raise InputError("`floor` holds a negative value, and a power cannot be negative.")
        yield "floor", floor
    yield from _conditions(csi)
    for name, kind in parts.items():
        if (part := getattr(csi, name)) is not None:
            arguments.instance(name, part, kind, "from a calibration, or None")
    _check_parts(csi, devices, elements)


def _conditions(csi: Any) -> Iterator[tuple[str, Any]]:
    """What says how the channel was measured."""
    units = {"noise_w": "watts", "tx_power_w": "watts", "frequency_hz": "hertz", "bandwidth_hz": "hertz"}
    for name, unit in units.items():
        if (value := getattr(csi, name)) is not None:
            yield name, arguments.number(name, value, unit=unit)
    for name in ("simulated", "coherent", "relative"):
        yield name, arguments.flag(name, getattr(csi, name))
    if csi.measured_at is not None:
        yield "measured_at", _moment(csi.measured_at)
    notes = [csi.notes] if isinstance(csi.notes, str) else csi.notes
    yield (
        "notes",
        tuple(
            arguments.text("notes", note)
            for note in arguments.items("notes", notes, "a list of texts", MAX_NOTES)
        ),
    )
    if not isinstance(csi.provenance, Mapping):
        raise arguments.refusal("provenance", "a dictionary", csi.provenance)


def state_patterns(csi: Any, patterns: object) -> Ints:
    """Patterns for `Csi.predict`: (M, N), or one alone. NumPy would count a negative state from the end."""
    table = csi.states if csi.response is None else csi.response
    if table is None:
        raise InputError("This CSI has no state table, so it cannot predict a pattern of states.")
    elements, count = csi.cascaded.shape[1], table.shape[-1]
    ready = type(patterns) is np.ndarray and patterns.dtype.kind in "iu"  # spares a large one its copy
    found: NDArray[Any] = np.asarray(patterns) if ready else arguments.array("patterns", patterns, np.int64)
    if found.shape == (elements, 1) and elements > 1:
        found = found[:, 0]
    if found.shape[-1:] != (elements,):
        raise _misshapen("patterns", found.shape, ("M", elements))
    if found.size and not 0 <= found.min() <= found.max() < count:
        raise InputError(
            f"`patterns` must hold states from 0 to {count - 1}, not {found.min()} to {found.max()}."
        )
    return found


def _count(name: str, count: int, noun: str, most: int) -> int:
    if not 1 <= count <= most:
        raise InputError(f"`{name}` has {count} {noun}; the limit is 1 to {most}.")
    return count


def _misshapen(name: str, shape: tuple[int, ...], wanted: tuple[int | str, ...]) -> InputError:
    turned = len(shape) == len(wanted) == 2 and any(
        length == size for length, size in zip(shape[::-1], wanted, strict=True)
    )
    return InputError(
        f"`{name}` has shape {shape}, and must have shape ({', '.join(map(str, wanted))})."
        + " Transpose it, without conjugating (.T in NumPy, .' in MATLAB)." * turned
    )


def _cascaded(value: object, devices: int) -> Complexes:
    """A row for each device. One device, or one element, needs no second axis. A matrix is never turned."""
    found = arguments.array("cascaded", value, np.complex128)
    if devices == 1 and sum(length != 1 for length in found.shape) <= 1:
        return found.reshape(1, found.size)
    if found.shape == (devices,):
        return found.reshape(devices, 1)
    if found.ndim != 2 or len(found) != devices:
        raise _misshapen("cascaded", found.shape, (devices, "N"))
    return found


def _names(value: object, devices: int) -> tuple[str, ...]:
    listed = arguments.items(
        "devices", [value] if isinstance(value, str) else value, "a list of names", MAX_DEVICES
    )
    names = tuple(arguments.text("devices", name) for name in listed)
    if not len(names) == len(set(names)) == devices:
        raise InputError(f"`devices` must hold {devices} different name(s), one for each row of `direct`.")
    return names


def _dead(value: object, elements: int, states: int) -> dict[int, int]:
    if not isinstance(value, Mapping):
        raise arguments.refusal("dead", "a dictionary from element to state, both counted from 0", value)
    return {
        arguments.whole("dead (an element)", element, 0, elements - 1): arguments.whole(
            "dead (a state)", state, 0, states - 1
        )
        for element, state in value.items()
    }


def _board_shape(value: object, elements: int) -> tuple[int, int]:
    rows, columns = arguments.vector("shape", value, np.int64, 2, "of rows and columns").tolist()
    if rows < 1 or rows * columns != elements:
        raise InputError(f"`shape` is {rows} x {columns}, and `cascaded` has {elements} elements.")
    return rows, columns


def _moment(value: object) -> str:
    moment = value.isoformat() if isinstance(value, datetime) else arguments.text("measured_at", value)
    try:
        datetime.fromisoformat(moment)
    except ValueError:
        raise arguments.refusal("measured_at", "a time in ISO 8601", moment) from None
    return moment


def _check_parts(csi: Any, devices: int, elements: int) -> None:
    """A part falls out of step when `dataclasses.replace` changes the channel under it."""
    misfits = []
    if (known := csi.uncertainty) is not None:
        arrays = [getattr(known, field.name) for field in fields(known)]
        rows = {len(array) for array in arrays if isinstance(array, np.ndarray)}
        misfits += ["uncertainty"] * (rows != {devices} or known.cascaded_var.shape != (devices, elements))
    if (coupling := csi.coupling) is not None:
        misfits += ["coupling"] * (
            np.shape(coupling.gains) != (devices, len(coupling.pairs))
            or np.shape(coupling.pairs)[1:] != (2,)
            or not 0 <= np.min(coupling.pairs, initial=0) <= np.max(coupling.pairs, initial=0) < elements
        )
    if misfits:
        raise InputError(
            f"`{misfits[0]}` is not for {devices} device(s) and {elements} elements. Set it to None."
        )
