"""Each slot's own problem at given prices, expanded to second order.

At prices `lam` per nat and `mu` per joule, a second of a slot earns `sum_k lam_k r_k - mu_k p_k`. With
received SNR `x_k = p_k gain_k` and interference shares W, a rate is a difference of two logarithms:

    r_k = log(I_k + x_k / gap) - log(I_k),        I_k = 1 + sum_j W_kj x_j

If row k of `q1` and of `q0` holds each device's share of those two sums, then in terms of `s = log x`

    dr/ds = q1 - q0,        -d2(lam . r)/ds2 = q1' diag(lam) q1 - q0' diag(lam) q0 - diag(lam . dr/ds)

The unknowns are the relative change of power, `u = dp / p`, and the change of log gain, `a`, so no step
depends on units or on the SNR. Logarithmic barriers keep `0 < p < max_power`. Their multipliers are not
stored: each is read off the gradient that pushes against its bound, so a power that belongs there arrives
in one step. A cap on the rate has stored multipliers, because a step may overshoot it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....common.arrays import Floats
from .frames import Demand, Frames


@dataclass(frozen=True, eq=False)
class Expansion:
    """A force has one column for the change of each of the m prices, and a last at the present prices."""

    rates: Floats  # (B, n, K), not capped
    slopes: Floats  # (B, n, K, K): dr/ds
    yields: Floats  # (B, n, m): payloads carried, and minus budgets spent, if the slot filled the frame
    power_force: Floats  # (B, n, K, m + 1): the gradient in u
    gain_force: Floats  # (B, n, K, m + 1): the gradient in a
    power_curvature: Floats  # (B, n, K, K): minus the Hessian in u, u
    gain_curvature: Floats  # (B, n, K, K): minus the Hessian in u, a and in a, a
    power_scale: Floats  # (B, n, K): the u over which the power curvature tells
    gain_prices: Floats  # (B, n, K)
    headroom: Floats  # (B, n, K): the u that reaches the power limit


def diagonal(matrices: Floats) -> Floats:
    """A view that can be written to."""
    view = matrices.diagonal(axis1=-2, axis2=-1)
    view.flags.writeable = True
    return view


def times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def cap_response(demand: Demand, rates: Floats, cap_prices: Floats, barrier: Floats) -> tuple[Floats, Floats]:
    """The price of `rate <= cap` changes by `first + second * (change of rate)`."""
    spare, wanted = demand.max_rate - rates, barrier / cap_prices
    stiffness = cap_prices / np.maximum(spare, wanted)
    return stiffness * (wanted - spare), stiffness


def expand(demand: Demand, frames: Frames, gains: Floats, cap_prices: Floats, barrier: Floats) -> Expansion:
    """`barrier` is (B, 1, 1). `cap_prices`, (B, n, K), count only if the link caps the rate."""
    count, power_w = demand.count, frames.power_w
    sending = power_w > 0
    rates, q1, q0 = _shares(demand.interference(frames.orders), power_w * gains, demand.link.snr_gap)
    slopes = q1 - q0
    frame_s = frames.durations_s.sum(axis=1)[:, None, None]
    per_nat = frame_s / demand.nats
    capped = demand.max_rate < math.inf
    lam = (frames.prices[:, None, :count] * per_nat - (cap_prices if capped else 0)) * sending
    curvature = q1.mT @ (q1 * lam[..., None]) - q0.mT @ (q0 * lam[..., None])

    gain_force = np.zeros((*power_w.shape, frames.prices.shape[1] + 1))
    gain_force[..., :count] = slopes.mT * per_nat[..., None, :]
    gain_force[..., -1] = times(slopes.mT, lam) + barrier * sending
    power_force = gain_force.copy()
    headroom = np.maximum(demand.max_power_w / np.maximum(power_w, 1e-100) - 1, 1e-13)
    at_limit = barrier / headroom
    yields, spending = rates * per_nat, np.zeros(1)
    if demand.energy_limited:
        budget_shares = power_w * (frame_s / demand.energy_j)
        yields = np.concatenate([yields, -budget_shares], axis=-1)
        spending = budget_shares * frames.prices[:, None, count:]
        diagonal(power_force[..., count:-1])[...] = -budget_shares
    push = power_force[..., -1]
    push -= (spending + at_limit) * sending

    at_zero = barrier - np.minimum(push, 0)
    at_limit += np.maximum(push, 0) * (headroom < math.inf)
    gain_prices = spending + at_limit
    if capped:
        change, stiffness = cap_response(demand, rates, cap_prices, barrier)
        curvature += slopes.mT @ (slopes * stiffness[..., None])
        restraint = times(slopes.mT, change)
        power_force[..., -1] -= restraint
        gain_force[..., -1] -= restraint
    walls = at_zero + at_limit / headroom
    scale = (walls + np.abs(diagonal(curvature))) ** -0.5
    power_curvature = curvature.copy()
    diagonal(power_curvature)[...] += walls
    diagonal(curvature)[...] += at_zero * sending - gain_prices
    return Expansion(
        rates,
        slopes,
        yields,
        power_force,
        gain_force,
        power_curvature,
        curvature,
        scale,
        gain_prices,
        headroom,
    )


def _shares(interference: Floats, snr: Floats, gap: float) -> tuple[Floats, Floats, Floats]:
    """The rates, q1 and q0."""
    heard = interference[:, None] * snr[:, :, None, :]
    floor, signal = 1 + snr @ interference.mT, snr / gap
    q0 = heard / floor[..., None]
    diagonal(heard)[...] = signal
    return np.log1p(signal / floor), heard / (floor + signal)[..., None], q0
