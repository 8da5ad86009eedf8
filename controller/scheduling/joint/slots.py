"""Each slot's own problem at given prices, expanded to second order.

At prices `lam` per nat and `mu` per joule, a second of a slot earns `sum_k lam_k r_k - mu_k p_k`. With
received SNR `x_k = p_k gain_k` and interference shares W, the rate is a difference of two logarithms:

    r_k = log(I_k + x_k / gap) - log(I_k),        I_k = 1 + sum_j W_kj x_j

If row k of `q1` and of `q0` holds each device's share of those two sums, then in terms of `s = log x`

    dr/ds = q1 - q0,        -d2(lam . r)/ds2 = q1' diag(lam) q1 - q0' diag(lam) q0 - diag(lam . dr/ds)

The unknowns are relative changes of power, `u = dp / p`, and of gain, `a`, so no step depends on units or
on the SNR. Logarithmic barriers keep `0 < p < max_power`. Their multipliers are not stored: each is read off
the gradient that pushes against its bound, so a power that belongs there arrives in one step.
"""

from dataclasses import dataclass

import numpy as np

from ....drivers.arrays import Floats
from .frames import Demand, Frames


@dataclass(frozen=True, eq=False)
class Expansion:
    """Of m priced constraints. A force has one column per price change, and a last at the present prices."""

    rates: Floats  # (B, n, K), not capped
    slopes: Floats  # (B, n, K, K): dr/ds
    yields: Floats  # (B, n, m): shares of each payload, and minus those of each budget, if the slot were all
    power_force: Floats  # (B, n, K, m + 1)
    gain_force: Floats  # (B, n, K, m + 1)
    power_curvature: Floats  # (B, n, K, K): minus the Hessian in u, u
    power_scale: Floats  # (B, n, K): the size of u at which that curvature is of order 1
    gain_curvature: Floats  # (B, n, K, K): minus the Hessian in u, a and in a, a
    gain_prices: Floats  # (B, n, K)
    headroom: Floats  # (B, n, K): the u that reaches the power limit


def diagonal(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)  # type: ignore[no-any-return]


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def cap_response(demand: Demand, rates: Floats, cap_prices: Floats, barrier: Floats) -> tuple[Floats, Floats]:
    """The price of `rate <= cap` changes by `first + second * (change of rate)`."""
    spare = demand.max_rate - rates
    stiffness = cap_prices / np.maximum(spare, barrier / cap_prices)
    return stiffness * (barrier / cap_prices - spare), stiffness


def expand(demand: Demand, frames: Frames, gains: Floats, cap_prices: Floats, barrier: Floats) -> Expansion:
    """`barrier` is (B, 1, 1); `cap_prices`, (B, n, K), is ignored unless the link caps the rate."""
    count, power_w = demand.count, frames.power_w
    frame_s = frames.durations_s.sum(axis=1)[:, None, None]
    sending = power_w > 0
    snr = power_w * gains
    heard = demand.interference(frames.orders)[:, None] * snr[:, :, None, :]
    floor = 1 + times(heard, np.ones(count))
    signal = snr / demand.link.snr_gap
    q0 = heard / floor[..., None]
    diagonal(heard)[...] = signal
    q1 = heard / (floor + signal)[..., None]
    rates, slopes = np.log1p(signal / floor), q1 - q0

    per_nat = frame_s / demand.nats
    lam = frames.prices[:, None, :count] * per_nat * sending
    capped = demand.max_rate < np.inf
    if capped:
        lam = lam - cap_prices
    curvature = (q1.mT * lam[..., None, :]) @ q1 - (q0.mT * lam[..., None, :]) @ q0
    if capped:
        change, stiffness = cap_response(demand, rates, cap_prices, barrier)
        curvature += (slopes.mT * stiffness[..., None, :]) @ slopes

    gain_force = np.zeros((*power_w.shape, frames.prices.shape[1] + 1))
    gain_force[..., :count] = slopes.mT * per_nat[..., None, :]
    barrier = barrier * sending
    gain_force[..., -1] = times(slopes.mT, lam) + barrier
    power_force = gain_force.copy()
    yields, spending = rates * per_nat, np.zeros(1)
    if demand.energy_limited:
        budget_shares = power_w * frame_s / demand.energy_j
        yields = np.concatenate([yields, -budget_shares], axis=-1)
        spending = budget_shares * frames.prices[:, None, count:]
        diagonal(power_force[..., count:-1])[...] = -budget_shares
    headroom = np.maximum(demand.max_power_w / np.where(sending, power_w, 1e-100) - 1, 1e-13)
    power_force[..., -1] -= spending + barrier / headroom

    push = power_force[..., -1]
    at_zero = barrier + np.maximum(-push, 0)
    at_limit = barrier / headroom + np.maximum(push, 0) * (headroom < np.inf)
    gain_prices = spending + at_limit
    power_curvature = curvature.copy()
    walls = at_zero + at_limit / headroom + ~sending
    scale = (walls + np.abs(diagonal(curvature))) ** -0.5
    diagonal(power_curvature)[...] += walls
    diagonal(curvature)[...] += at_zero - gain_prices
    if capped:
        for force in (power_force, gain_force):
            force[..., -1] -= times(slopes.mT, change)
    return Expansion(
        rates,
        slopes,
        yields,
        power_force,
        gain_force,
        power_curvature,
        scale,
        curvature,
        gain_prices,
        headroom,
    )
