"""What the devices must send, and within which limits. A traffic file reads into these."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Device:
    """One uplink user. At least one of its two limits is finite."""

    name: str
    payload_bits: float
    max_power_w: float = math.inf
    energy_j: float = math.inf
    data: bytes | None = field(default=None, repr=False)  # the payload itself, if it is a file's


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


@dataclass(frozen=True)
class Traffic:
    bandwidth_hz: float
    devices: tuple[Device, ...]
    link: Link = Link()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(device.name for device in self.devices)
