"""Deciding, from a played frame, that the room has moved."""

import numpy as np

from ..scheduling.evaluate import planned_bits, supported_bits
from ..verify.outcome import Outcome

# A tracked plan carries this much more than each payload. Half of it may be lost before a new calibration,
# and the other half covers the frames in which that is being noticed.
HEADROOM = 0.04


def room_has_moved(outcome: Outcome) -> bool:
    """Compare measured with predicted gains by what the difference costs each device in bits.

    The calibration's noise power stands in for the frame's, whose scatter says nothing about the room.
    """
    if delivery := outcome.delivery:
        payloads = np.array([device.payload_bits for device in delivery.coding.traffic.devices])
        carried = delivery.carried_bits(outcome.link.received_w / outcome.frame.problem.channel.noise_w)
        return bool(np.any(carried < (payloads + delivery.planned_bits) / 2)) or not all(delivery.intact)
    problem, plan = outcome.frame.problem, outcome.frame.timeline.plan
    durations_s = np.array([slot.duration_s for slot in plan.slots])
    snr = outcome.link.received_w / problem.channel.noise_w
    bits = supported_bits(snr, durations_s, plan.order, problem.traffic)
    payloads = np.array([device.payload_bits for device in problem.traffic.devices])
    spare = planned_bits(problem, plan) - payloads
    return bool(np.any(bits < payloads + spare / 2) or np.any(outcome.link.supported_bits < payloads))
