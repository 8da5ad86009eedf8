"""A primal-dual Newton method that moves durations, powers, patterns and prices at once, for fixed orders.

Slots meet only in the m = K or 2K payload and energy constraints. So each step eliminates every slot's powers
(K unknowns), then its pattern (2K unknowns, see `surfaces`), and solves one m x m system for the prices.
The problem is not convex: where a block curves the wrong way its eigenvalues are reflected, which leads away
from saddles and leaves the convergence near a proper minimum quadratic.

A slot's barriers are weighted by its duration. One that has shrunk to nothing therefore goes on looking for
its best use, and grows again as soon as it earns more than the time it takes.
"""

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf

from ....drivers.arrays import Floats
from .frames import Demand, Frames
from .slots import Expansion, cap_response, diagonal, expand, times
from .surfaces import P, States, Surface

# No positive quantity loses more than this share of its distance from a bound in one step.
_REACH = 0.9
# Candidates are stepped in groups whose largest array has about this many numbers.
_GROUP_NUMBERS = 1 << 20


@dataclass(frozen=True)
class Descent:
    """The barrier falls from `first` to `last`, roughly the share of the delay that it costs."""

    first: float
    last: float
    steps: int
    listen: int = (
        0  # steps at the start that move only the prices, so that poor ones do not spoil a good plan
    )


def descend(demand: Demand, surface: Surface, frames: Frames, descent: Descent, deadline: float) -> Frames:
    """The cheapest point that each candidate passes. There is no line search, so the last may be worse."""
    size = max(1, _GROUP_NUMBERS // (frames.power_w[0].size * (surface.width + 4 * demand.count)))
    groups = [frames[start : start + size] for start in range(0, len(frames), size)]
    with np.errstate(all="ignore"):
        return Frames.join([_descend(demand, surface, group, descent, deadline) for group in groups])


def _descend(demand: Demand, surface: Surface, frames: Frames, descent: Descent, deadline: float) -> Frames:
    best = replace(frames.copies(len(frames)), cost_s=np.full(len(frames), np.inf))
    rows = np.arange(len(frames))
    barrier, last = np.full(len(frames), descent.first / demand.count), descent.last / demand.count
    cap_prices = np.full(frames.power_w.shape, descent.first)
    done = np.zeros(len(frames), dtype=bool)
    for step in range(descent.steps + 1):
        channels = surface.channels(frames.settings)
        slots = expand(demand, frames, np.abs(channels) ** 2, cap_prices, barrier[:, None, None])
        frames = replace(frames, gain_prices=slots.gain_prices, cost_s=_cost_s(demand, frames, slots))
        better = frames.cost_s < best.cost_s[rows] * (1 + P["tie"] * barrier * demand.count)
        best.put(rows[better], frames[better])
        P["count"] = P.get("count", 0) + len(frames)
        P["calls"] = P.get("calls", 0) + 1
        if done.all() or step == descent.steps or time.perf_counter() > deadline:
            break
        try:
            moved, cap_prices, size = _step(demand, surface, frames, channels, slots, cap_prices, barrier)
        except np.linalg.LinAlgError:
            P["linalg"] = P.get("linalg", 0) + 1
            break
        if P.get("v"):
            print(
                step,
                f"{barrier[0]:.1e} size {size[0]:.1e} cost {frames.cost_s[0]:.7g} T {frames.durations_s[0].sum():.7g}",
                frames.prices[0].sum(),
            )
        if step < descent.listen:
            frames = replace(frames, prices=moved.prices)
            continue
        frames, kept = moved, ~done & np.isfinite(size)
        done = (barrier <= last) & (size < P["done"] * np.sqrt(descent.last))
        barrier = np.maximum(last, barrier * np.clip(size / P["go"], P["shrink"], P["slow"]))
        if not kept.any():
            break
        if not kept.all():
            frames = frames[kept]
            rows, barrier, cap_prices, done = (array[kept] for array in (rows, barrier, cap_prices, done))
    return best


def _cost_s(demand: Demand, frames: Frames, slots: Expansion) -> Floats:
    """About what each frame will cost once it is stretched to be feasible."""
    count, durations_s = demand.count, frames.durations_s
    frame_s = durations_s.sum(axis=1)
    carried = (times(np.minimum(slots.rates, demand.max_rate).mT, durations_s) / demand.nats).min(axis=1)
    # The payload prices sum to the frame's elasticity, which is 1 unless energy runs short.
    elasticity = np.maximum(frames.prices[:, :count].sum(axis=1), 1)
    stretch = elasticity * np.maximum(1 / carried - 1, 0)
    if demand.energy_limited:
        spent = (times(frames.power_w.mT, durations_s) / demand.energy_j).max(axis=1)
        stretch += elasticity * np.maximum(spent - 1, 0)
    return np.asarray(frame_s * (1 + stretch) + demand.link.slot_overhead_s * (durations_s > 0).sum(axis=1))


def _step(demand, surface, frames, channels, slots, cap_prices, barrier):
    count = demand.count
    frame_s = frames.durations_s.sum(axis=1, keepdims=True)
    shares = frames.durations_s / frame_s
    scale = slots.power_scale[..., None] * slots.power_scale[..., None, :]
    flexibility = _convex_inverse(slots.power_curvature * scale) * scale
    power_response = flexibility @ slots.power_force
    response = _pooled(slots.power_force, power_response, shares)
    moving = not isinstance(surface, States) and surface.width > 0
    if moving:
        follow = flexibility @ slots.gain_curvature
        curvature = slots.gain_curvature - slots.gain_curvature @ follow
        force = slots.gain_force - slots.gain_curvature @ power_response
        worth, weights = slots.gain_prices, shares
        if frames.settings.shape[1] < shares.shape[1]:
            curvature, force = (
                (z * shares[..., None, None]).sum(1, keepdims=True) for z in (curvature, force)
            )
            worth, weights = (worth * shares[..., None]).sum(1, keepdims=True), np.ones_like(frame_s)
        spring = surface.spring(frames.settings, channels, worth + 1e-3 * barrier[:, None, None])
        root, modes = _pattern_modes(spring, curvature, force, worth)
        gain_response = root[..., :count, :count] @ modes[..., :count, :]
        response += _pooled(force, gain_response, weights)
    free = np.where(shares > 0, np.maximum(shares - demand.link.min_slot_s / frame_s, 1e-13), 0)
    d_prices, d_shares = _market(frames.prices, shares, free, slots.yields, response, barrier[:, None], count)
    columns = np.concatenate([d_prices, np.ones_like(frame_s)], axis=1)[:, None]
    d_power = times(power_response, columns)
    d_snr = d_power
    if moving:
        d_gain = times(gain_response, columns)
        d_power = d_power - times(follow, d_gain)
        d_snr = d_power + d_gain
    d_rates = times(slots.slopes, d_snr)
    moved = np.abs(d_shares[..., None] * slots.rates) + np.abs(shares[..., None] * d_rates)
    moved = moved.sum(axis=1) * frame_s / demand.nats
    prices = frames.prices
    size = np.maximum(
        np.sqrt((moved**2 * prices[:, :count]).sum(1) / prices[:, :count].sum(1)),
        np.abs(d_prices).sum(1) / np.maximum(prices.sum(1), 1),
    )
    length = 1 / np.maximum(1, size / P["trust"])[:, None]
    settings = frames.settings
    if moving:
        settings = spring.move(
            np.linalg.solve(root.mT, times(modes, columns)[..., None])[..., 0] * length[..., None]
        )
    if demand.max_rate < np.inf:
        change, stiffness = cap_response(demand, slots.rates, cap_prices, barrier[:, None, None])
        cap_prices = np.maximum(
            cap_prices + length[..., None] * (change + stiffness * d_rates), (1 - _REACH) * cap_prices
        )
    d_power = np.clip(length[..., None] * d_power, -_REACH, np.minimum(_REACH * slots.headroom, P["up"]))
    return (
        replace(
            frames,
            durations_s=(shares + np.maximum(length * d_shares, -_REACH * free)) * frame_s,
            power_w=frames.power_w * (1 + d_power),
            settings=settings,
            prices=np.maximum(prices + length * d_prices, (1 - _REACH) * prices),
        ),
        cap_prices,
        size,
    )


def _pattern_modes(spring, curvature, force, worth):
    count = worth.shape[-1]
    compliance = spring.compliance
    diagonal(compliance)[...] += 1e-9 * diagonal(compliance).sum(axis=-1, keepdims=True) + 1e-30
    root = np.linalg.cholesky(compliance)
    radial, turning = root[..., :count, :count], root[..., count:, :]
    diagonal(curvature)[...] += worth / 2
    stiffness = turning.mT @ (turning * (-worth / 2)[..., None])
    stiffness[..., :count, :count] += radial.mT @ curvature @ radial
    diagonal(stiffness)[...] += 1 + P["damp"]
    load = np.zeros((*stiffness.shape[:-1], force.shape[-1]))
    load[..., :count, :] = radial.mT @ force
    load[..., -1] -= times(root.mT, spring.tension)
    return root, _convex_inverse(stiffness) @ load


def _market(prices, shares, free, yields, response, barrier, count):
    surplus = times(yields.mT, shares)
    surplus[:, :count] -= 1
    surplus[:, count:] += 1
    loss = (1 - times(yields, prices)) * free
    give = free / np.maximum(loss, barrier)
    drift, give = (barrier - loss) * give, give * free
    system = response[:, :-1, :-1] + yields.mT @ (yields * give[..., None])
    diagonal(system)[...] += np.maximum(surplus, barrier / prices) / prices
    shortfall = barrier / prices - surplus - response[:, :-1, -1] - times(yields.mT, drift)
    d_prices = np.linalg.solve(system, shortfall[..., None])[..., 0]
    return d_prices, drift + give * times(yields, d_prices)


def _pooled(force: Floats, response: Floats, shares: Floats) -> Floats:
    """`sum_i shares_i force_i' response_i`: how the constraints answer the prices, over all slots."""
    shape = (len(force), -1, force.shape[-1])
    return np.asarray((force * shares[..., None, None]).reshape(shape).mT @ response.reshape(shape))


def _convex_inverse(matrices: Floats) -> Floats:
    """Invert symmetric matrices after making any negative eigenvalue positive."""
    blocks = matrices.reshape(-1, *matrices.shape[-2:])
    # A Cholesky factorisation finds the few that need eigenvalues, at a tenth of their cost.
    bent = [index for index, block in enumerate(blocks) if dpotrf(block.T, clean=0)[1]]
    if bent:
        values, vectors = np.linalg.eigh(blocks[bent])
        blocks[bent] = (vectors * np.maximum(np.abs(values), 1e-9)[:, None, :]) @ vectors.mT
    return np.asarray(np.linalg.inv(blocks).reshape(matrices.shape))
