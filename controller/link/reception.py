"""What the receiver made of a frame."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Bools, Complexes, Floats


def flat_sinr(sinr: Floats) -> float:
    """One SINR for an uneven band: that of a flat one with the same capacity."""
    return float(np.expm1(np.log1p(sinr).mean()))


@dataclass(frozen=True, eq=False, kw_only=True)
class BurstReception:
    slot: int
    order: int  # bits a QAM symbol
    received_w: float
    sinr: float  # when it was decoded
    sinr_before: float  # with nothing cancelled
    before: Complexes  # some of its equalised symbols, with nothing cancelled
    after: Complexes  # the same, with the devices before it cancelled
    residual_w: float | None = None  # what cancelling it left for later devices, if there were any


@dataclass(frozen=True, eq=False)
class DeviceReception:
    payload: bytes | None  # None unless every CRC holds
    good_blocks: Bools
    offset_hz: float
    bursts: tuple[BurstReception, ...]

    @property
    def block_errors(self) -> int:
        """A payload that fails its own CRC has a wrong block, whatever the blocks' CRCs say."""
        return max(int((~self.good_blocks).sum()), int(self.payload is None))


@dataclass(frozen=True, eq=False)
class SlotReception:
    noise_w: float  # all that is left once every device is cancelled; from the pilots if one could not be
    pilot_misfit_w: Floats  # what the fitted channels leave of each pilot


@dataclass(frozen=True, eq=False)
class Reception:
    devices: tuple[DeviceReception, ...]
    slots: tuple[SlotReception, ...]
