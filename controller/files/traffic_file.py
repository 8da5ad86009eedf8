"""Traffic files: what each device must send, and within which limits. See docs/reference/files.md."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...common.limits import MAX_DEVICES
from ...common.text import read_bytes
from ..scheduling.traffic import Device, Link, Traffic
from .document import Field, Setting, read_settings, reading, refuse_duplicates, write_settings
from .forms import NAME, OrNone, Quantity
from .syntax import dump
from .units import DATA, EFFICIENCY, ENERGY, FREQUENCY, POWER, RATIO, SHARE, TIME

VERSION = 2  # which adds `data`
VERSION_WITHOUT_DATA = 1
MAX_DATA_BYTES = 8 << 20  # more than the longest frame can carry

_TRAFFIC = {"bandwidth": Setting("bandwidth_hz", Quantity(FREQUENCY), required=True)}
DEVICE_SETTINGS = {
    "name": Setting("name", NAME, required=True),
    "payload": Setting("payload_bits", Quantity(DATA, least=0), required=True),
    "max_power": Setting("max_power_w", OrNone(Quantity(POWER), math.inf)),
    "energy": Setting("energy_j", OrNone(Quantity(ENERGY, least=0), math.inf)),
}
LINK_SETTINGS = {
    "snr_gap": Setting("snr_gap", Quantity(RATIO, least=1)),
    "max_spectral_efficiency": Setting("max_spectral_efficiency", OrNone(Quantity(EFFICIENCY), math.inf)),
    "residual_interference": Setting("residual_interference", Quantity(SHARE, least=0, most=1)),
    "min_slot": Setting("min_slot_s", Quantity(TIME, least=0)),
    "slot_overhead": Setting("slot_overhead_s", Quantity(TIME, least=0)),
}
_EXAMPLE = "{name: alpha, payload: 20 kbit, max_power: 5 dBm}"


def load_traffic(path: Path) -> Traffic:
    """Raises one `InputError` that lists every problem in the file."""
    with reading(Path(path), "traffic", [*_TRAFFIC, "devices", *LINK_SETTINGS], version=VERSION) as top:
        return Traffic(
            **read_settings(top, _TRAFFIC),
            devices=_devices(top["devices"]),
            link=Link(**read_settings(top, LINK_SETTINGS)),
        )


def dump_traffic(traffic: Traffic) -> str:
    """A traffic file with every default spelt out, which reads back to the same values.

    Of a device's data it keeps only the size, so it needs no other file.
    """
    return dump(
        {
            "version": VERSION_WITHOUT_DATA,
            **write_settings(traffic, _TRAFFIC),
            "devices": [write_settings(device, DEVICE_SETTINGS) for device in traffic.devices],
            **write_settings(traffic.link, LINK_SETTINGS),
        }
    )


def _devices(listed: Field) -> tuple[Device, ...]:
    if not listed.value:
        listed.refuse(f"needs at least one device. Add a line such as '- {_EXAMPLE}'.")
    devices, names = [], []
    for entry in listed.items(MAX_DEVICES, _EXAMPLE):
        fields = entry.section([*DEVICE_SETTINGS, "data"])
        device = Device(**_device_settings(fields))
        if device.max_power_w == device.energy_j == math.inf:
            fields["max_power"].refuse("the device has no limit. Give it max_power, energy or both.")
        devices.append(device)
        names.append((fields["name"], device.name))
    refuse_duplicates(names, "Give each device a name of its own.")
    return tuple(devices)


def _device_settings(fields: Mapping[str, Field]) -> dict[str, Any]:
    path = fields["data"].file()
    if path is None:
        return read_settings(fields, DEVICE_SETTINGS)
    if fields["payload"].given:
        fields["payload"].refuse("the device has `data`, whose size is its payload. Remove one of the two.")
    data = b""
    with fields["data"].checking():
        data = read_bytes(path, MAX_DATA_BYTES)
    others = {key: setting for key, setting in DEVICE_SETTINGS.items() if key != "payload"}
    return {**read_settings(fields, others), "payload_bits": 8 * len(data), "data": data}
