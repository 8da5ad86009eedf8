"""A frame's capture as its devices' tones, with what is left of each carrier's offset taken out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...calibration.signal.alignment import find_offset, refine_offsets, without_offset
from ...calibration.signal.pilots import Reading
from ...common.arrays import Bools, Complexes, Floats
from ..frame.frame import Frame
from ..frame.timeline import inset_samples


@dataclass(frozen=True, eq=False)
class Tones:
    frame: Frame
    samples: Complexes  # on the frame's axis

    def clean(self, index: int) -> range:
        """The samples of a slot that its edges do not reach."""
        inset = inset_samples(self.frame.bench)
        return self.frame.timeline.slots[index].samples[inset:-inset]

    def sending(self, index: int) -> Bools:
        return self.frame.timeline.plan.slots[index].power_w > 0

    @cached_property
    def offsets(self) -> list[Floats]:
        """For each slot, (K,), in cycles a period. A stepped frame's slots are captures of their own."""
        frame, pilots = self.frame, self.frame.pilots
        blocks = [
            (pilots.by_period(self.samples, self.clean(index)) * self.sending(index))[None]
            for index in range(len(frame.timeline.slots))
        ]
        density = frame.problem.channel.noise_w / frame.problem.traffic.bandwidth_hz
        variance = density * frame.bench.sample_rate_hz / pilots.period
        if frame.stepped:
            return [refine_offsets([block], variance) for block in blocks]
        return [refine_offsets(blocks, variance)] * len(blocks)

    @cached_property
    def readings(self) -> list[Reading]:
        return [
            self.frame.pilots.read(self.samples, self.clean(index), self.sending(index), offsets)
            for index, offsets in enumerate(self.offsets)
        ]

    def by_period(self, index: int) -> Complexes:
        """Each tone's amplitude through a slot, (periods, K)."""
        return self.frame.pilots.by_period(self.samples, self.clean(index), self.offsets[index])

    def carrier(self, device: int, span: range) -> Complexes:
        """Sample by sample, where one device sends alone."""
        pilots = self.frame.pilots
        tone = pilots.tones(pilots.period)[device, np.arange(span.start, span.stop) % pilots.period]
        carrier = self.samples[span.start : span.stop] * tone.conj()
        if self.frame.stepped:
            return without_offset(carrier, find_offset([carrier[None]], 0.5 / pilots.period) or 0.0)
        return without_offset(carrier, self.offsets[0][device] / pilots.period)
