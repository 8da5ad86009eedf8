"""What the devices must send, and within which limits. A traffic file reads into these.

Each class takes NumPy's numbers and any list, stores plain ones, and refuses what a traffic file may not say.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ...common import arguments
from ...common.errors import InputError
from ...common.limits import MAX_DEVICES

MAX_NAME_LENGTH = 100


@dataclass(frozen=True)
class Device:
    """One uplink user. At least one of its two limits is finite, unless a bench's cap stands in."""

    name: str
    payload_bits: float
    max_power_w: float = math.inf
    energy_j: float = math.inf
    data: bytes | None = field(default=None, repr=False)  # the payload itself, if it is a file's

    def __post_init__(self) -> None:
        arguments.store(self, self._checked())

    def _checked(self) -> Iterator[tuple[str, Any]]:
        name = arguments.text("name", self.name)
        printable = re.sub("[\u200c\u200d]", "", name).isprintable()  # joiners are part of some scripts
        if not (name.strip() and printable and "\ufffd" not in name and len(name) <= MAX_NAME_LENGTH):
            raise arguments.refusal("name", f"1 to {MAX_NAME_LENGTH} printable characters", name)
        yield "name", name
        try:
            yield "payload_bits", arguments.number("payload_bits", self.payload_bits, least=0, unit="bits")
            yield "max_power_w", arguments.limit("max_power_w", self.max_power_w, unit="watts")
            yield "energy_j", arguments.limit("energy_j", self.energy_j, least=0, unit="joules")
            if self.data is not None:
                if not isinstance(self.data, bytes | bytearray | memoryview):
                    raise arguments.refusal("data", "bytes", self.data)
                yield "data", bytes(self.data)
        except InputError as error:
            raise InputError(f"Device {name}: {error}") from None


@dataclass(frozen=True)
class Link:
    """How far a real link falls short of the paper's. The defaults are the paper's ideal.

    A device's rate is `min(max_spectral_efficiency, log2(1 + SINR / snr_gap))` bit/s/Hz. Its SINR counts
    the devices decoded after it in full, and `residual_interference` times those already cancelled.
    Solvers minimise the sum of the durations plus `slot_overhead_s` for each slot used.
    """

    snr_gap: float = 1.0
    max_spectral_efficiency: float = math.inf
    residual_interference: float = 0.0
    min_slot_s: float = 0.0
    slot_overhead_s: float = 0.0

    def __post_init__(self) -> None:
        arguments.store(self, self._checked())

    def _checked(self) -> Iterator[tuple[str, Any]]:
        ratio = "linear units (not dB)"
        yield "snr_gap", arguments.number("snr_gap", self.snr_gap, least=1, unit=ratio)
        name = "max_spectral_efficiency"
        yield name, arguments.limit(name, self.max_spectral_efficiency, unit="bit/s/Hz")
        name = "residual_interference"
        yield name, arguments.number(name, self.residual_interference, least=0, most=1, unit=ratio)
        for name in ("min_slot_s", "slot_overhead_s"):
            yield name, arguments.number(name, getattr(self, name), least=0, unit="seconds")


@dataclass(frozen=True)
class Traffic:
    bandwidth_hz: float
    devices: tuple[Device, ...]
    link: Link = Link()

    def __post_init__(self) -> None:
        arguments.store(self, self._checked())

    def _checked(self) -> Iterator[tuple[str, Any]]:
        yield "bandwidth_hz", arguments.number("bandwidth_hz", self.bandwidth_hz, unit="hertz")
        listed = [self.devices] if isinstance(self.devices, Device) else self.devices
        devices = tuple(
            arguments.instance(f"devices[{place}]", device, Device, "a Device")
            for place, device in enumerate(
                arguments.items("devices", listed, "a list of Device", MAX_DEVICES)
            )
        )
        if not devices:
            raise InputError("`devices` is empty. Give at least one Device.")
        if len({unicodedata.normalize("NFC", device.name) for device in devices}) < len(devices):
            raise InputError("Two of the `devices` have the same name. Give each a name of its own.")
        yield "devices", devices
        yield "link", Link() if self.link is None else arguments.instance("link", self.link, Link, "a Link")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(device.name for device in self.devices)
