"""Level 3, in the frame itself: no device's gain may step while a slot is on the air.

The probe frame is a second play, so it cannot show a switch that was late only in the first. Here the mean
of each tone's amplitude over w periods is set against that over the next w, for w = 1, 2, 4 and so on.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Complexes
from ...common.decibels import db
from .findings import Finding, microseconds
from .tones import Tones

DETECTION = 22.0  # a step's squared size over its variance; noise alone gets there once in 10^8 tries
LEAST_LEVEL_STEP = 0.03  # of the amplitude
# Carriers wander in phase. A step must be this many times the median change in its slot: six sigma.
WANDER_MEDIANS = 9.0
ASSUMED_WANDER = 0.1  # radians over one period, at the most; for slots too short to show their own
LONGEST_MEAN_S = 5e-3  # over longer, wander would lower the magnitude of a mean
FEWEST_DIFFERENCES = 12  # for their median to say more of the noise than of the step


@dataclass(frozen=True)
class _Step:
    period: int  # the first one after it
    device: int
    before: float
    after: float


def verify_steady(tones: Tones, index: int) -> Finding | None:
    frame, timeline = tones.frame, tones.frame.timeline
    amplitudes, pilots = tones.by_period(index), frame.pilots
    variance = float(np.median(tones.readings[index].noise_w)) / (pilots.band * pilots.period)
    widest = min(len(amplitudes) / 2, max(LONGEST_MEAN_S * frame.bench.sample_rate_hz / pilots.period, 1))
    found = (
        _first_step(amplitudes[:, k], int(k), variance, widest) for k in np.flatnonzero(tones.sending(index))
    )
    step = min(filter(None, found), key=lambda step: step.period, default=None)
    if step is None:
        return None
    timed, slot = timeline.slots[index], timeline.plan.slots[index]
    at_ns = timeline.ns(tones.clean(index).start + step.period * pilots.period)
    name, into = frame.problem.traffic.names[step.device], microseconds(at_ns - timed.start_ns)
    planned = np.sqrt(slot.power_w[step.device]) * abs(frame.problem.channel.amplitudes(slot.pattern))
    miss_before, miss_after = (abs(level - planned[step.device]) for level in (step.before, step.after))
    if frame.probes.slots[index] and miss_after < miss_before + LEAST_LEVEL_STEP * step.after:
        text = (
            f"in the frame itself the pattern changed late: the gain of {name} stepped about {into} into it"
        )
        return Finding("air", "fail", text, index)
    change_db = 2 * db(step.after / step.before) if step.before else np.inf
    text = (
        f"the gain of {name} stepped by {change_db:+.1f} dB about {into} into it: something moved or switched"
    )
    return Finding("air", "unverified", text, index)


def _first_step(amplitudes: Complexes, device: int, variance: float, widest: float) -> _Step | None:
    if len(amplitudes) > FEWEST_DIFFERENCES:
        # A strong neighbour's phase noise, or a carrier leak, may lie in this tone's bin more than in others.
        variance = max(variance, np.median(abs(np.diff(amplitudes)) ** 2) / (2 * np.log(2)))
    sums, width = np.append(0, np.cumsum(amplitudes)), 1
    while width <= widest:
        means = (sums[width:] - sums[:-width]) / width
        before, after = means[:-width], means[width:]
        level, noise = np.maximum(abs(before), abs(after)), np.sqrt(DETECTION * 2 * variance / width)
        wander = ASSUMED_WANDER * np.sqrt(width) * level
        if len(amplitudes) > FEWEST_DIFFERENCES * width:
            wander = np.maximum(WANDER_MEDIANS * np.median(abs(after - before)), LEAST_LEVEL_STEP * level)
        size = np.maximum(
            abs(abs(after) - abs(before)) / np.maximum(noise, LEAST_LEVEL_STEP * level),
            abs(after - before) / np.maximum(noise, wander),
        )
        if len(hits := np.flatnonzero(size > 1)):
            at = hits[0] + int(np.argmax(size[hits[0] : hits[0] + width + 1]))
            # The window just after a step may still hold some of what came before.
            settled = means[min(at + width + 1, len(means) - 1)]
            return _Step(at + width, device, abs(means[max(at - 1, 0)]), abs(settled))
        if noise < LEAST_LEVEL_STEP * np.median(level):
            break  # longer means would show only more wander
        width *= 2
    return None
