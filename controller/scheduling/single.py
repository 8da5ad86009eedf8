"""One device alone: its exact best pattern, the shortest slot that carries its payload, and I-TDMA."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...common.arrays import Complexes, Floats, Ints
from ...common.errors import InfeasibleError
from .problem import Controls, Pattern, Plan, Problem, Slot
from .traffic import Device, Traffic

# Plans keep this far inside every payload and energy limit, so that any order of summation agrees.
ROUNDING_MARGIN = 1e-12


def best_pattern(controls: Controls, k: int) -> tuple[Pattern, float]:
    """The setting, (G,), that maximises device k's SNR per watt, and that gain. Both are exact."""
    fixed, terms = controls.fixed[k], controls.terms[k]
    if terms.ndim == 1:
        phases = np.angle(fixed) - np.angle(terms)
        return phases, float((abs(fixed) + np.abs(terms).sum()) ** 2)
    setting = _sweep(fixed, terms) if len(terms) else np.zeros(0, dtype=np.int64)
    return setting, float(abs(fixed + terms[np.arange(len(terms)), setting].sum()) ** 2)


def _sweep(fixed: complex, terms: Complexes) -> Ints:
    """Maximise `|fixed + sum_g terms[g, state[g]]|`.

    At the optimum every group takes the state that reaches furthest in the direction of the sum. Turning
    that direction once round the circle meets each corner of each group's convex hull once, which leaves
    G * S settings to compare, each one switch away from the last.
    """
    begins, states = _corners(terms)
    values = np.take_along_axis(terms, states, axis=1)
    switches = np.argsort(begins, axis=None, kind="stable")
    steps = (values - np.roll(values, 1, axis=1)).ravel()[switches]
    best = np.argmax(np.abs(fixed + values[:, -1].sum() + np.cumsum(steps)))
    made = np.bincount(switches[: best + 1] // terms.shape[1], minlength=len(terms))
    return np.asarray(states[np.arange(len(terms)), made - 1])


def _corners(terms: Complexes) -> tuple[Floats, Ints]:
    """Per group, in ascending order, the directions at which a state takes the lead, and that state."""
    outward = terms - terms.mean(axis=1, keepdims=True)
    # Adding zero clears the negative zeros that would give equal states an angle of pi.
    turn = np.angle((terms[:, :, None] - terms[:, None, :]) * outward.conj()[:, :, None] + 0j)
    lead = np.pi - np.ptp(turn, axis=2)
    lead[outward == 0] = 0
    begins = (np.angle(outward) + turn.max(axis=2) - np.pi / 2) % (2 * np.pi)
    # A state inside the hull never leads: a copy of a corner stands in for it.
    states = np.where(lead > 1e-9, np.arange(terms.shape[1]), lead.argmax(axis=1, keepdims=True))
    begins = np.take_along_axis(begins, states, axis=1)
    ascending = np.argsort(begins, axis=1, kind="stable")
    return np.take_along_axis(begins, ascending, axis=1), np.take_along_axis(states, ascending, axis=1)


def payload_nats(device: Device, traffic: Traffic) -> float:
    """The payload per hertz, in nats: a rate `log(1 + SINR)` times a duration."""
    return device.payload_bits * math.log(2) / traffic.bandwidth_hz


def least_energy_j(device: Device, gain: float, traffic: Traffic) -> float:
    """What the payload costs in an endless slot, at this SNR per watt. Any more will do."""
    return traffic.link.snr_gap * payload_nats(device, traffic) / gain if gain > 0 else math.inf


def tdma_duration(device: Device, gain: float, traffic: Traffic) -> float:
    """The shortest slot, in seconds, for a device alone at this SNR per watt. Infinite if none will do.

    Each limit caps the rate `y = nats / duration`: power at `log(1 + P gain / gap)`, and energy at the root
    of `(e^y - 1) / y = E / least energy`, which is the paper's Lambert W form (29).
    """
    if device.payload_bits == 0:
        return 0.0
    link = traffic.link
    least_j = least_energy_j(device, gain, traffic)
    if device.energy_j <= least_j:
        return math.inf
    rate = min(
        math.log1p(device.max_power_w * gain / link.snr_gap),
        _affordable_rate(device.energy_j / least_j),
        link.max_spectral_efficiency * math.log(2),
    )
    return max(payload_nats(device, traffic) / rate, link.min_slot_s)


def _affordable_rate(surplus: float) -> float:
    """The root of `(e^y - 1) / y = surplus`, by Newton's method: Lambert W loses digits near surplus 1."""
    target = math.log(surplus)
    if target == math.inf:
        return target
    if target < 1e-4:
        return 2 * target - target**2 / 3 + target**3 / 9
    rate = 2 * target
    for _ in range(8):
        kept = -math.expm1(-rate)
        rate -= (rate + math.log(kept / rate) - target) / (1 / kept - 1 / rate)
    return rate


def require_feasible(problem: Problem) -> None:
    """Raise `InfeasibleError` unless every device could deliver its payload alone, under its best pattern."""
    reasons = []
    for k, device in enumerate(problem.traffic.devices):
        if device.payload_bits == 0:
            continue
        gain = best_pattern(problem.channel.controls, k)[1]
        least_j = least_energy_j(device, gain, problem.traffic)
        if gain == 0:
            reasons.append(f"device {device.name} has no channel at all, direct or through the surface")
        elif device.energy_j <= least_j * (1 + 1e3 * ROUNDING_MARGIN):
            reasons.append(
                f"device {device.name} has {device.energy_j:.6g} J, and its {device.payload_bits:.9g} bits "
                f"need more than {least_j:.6g} J however long the frame"
            )
    if reasons:
        raise InfeasibleError("No schedule exists: " + "; ".join(reasons) + ".")


def tdma_plan(problem: Problem, order: Sequence[int], settings: Mapping[int, Pattern]) -> Plan:
    """One slot for each device with a payload, under `settings[k]`, at the least power that fills it."""
    traffic, slots = problem.traffic, []
    for k in order:
        device = traffic.devices[k]
        if device.payload_bits == 0:
            continue
        pattern = problem.channel.expand(settings[k])
        gain = float(problem.channel.gains(pattern)[k]) * (1 - 4 * ROUNDING_MARGIN)
        duration_s = tdma_duration(device, gain, traffic) * (1 + ROUNDING_MARGIN)
        needed_w = traffic.link.snr_gap * math.expm1(payload_nats(device, traffic) / duration_s) / gain
        power_w = np.zeros(len(traffic.devices))
        power_w[k] = min(needed_w * (1 - 2 * ROUNDING_MARGIN), device.max_power_w)
        slots.append(Slot(duration_s, power_w, pattern))
    return Plan(tuple(order), tuple(slots))


def tdma_snr(device: Device, gain: float, traffic: Traffic) -> float:
    """The SNR in the device's own slot at the most power that its limits allow: the key of order (15)."""
    duration_s = tdma_duration(device, gain, traffic)
    return min(device.max_power_w, device.energy_j / duration_s) * gain if duration_s else math.inf
