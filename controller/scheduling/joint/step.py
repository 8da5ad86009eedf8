"""One primal-dual Newton step in durations, powers, patterns and prices at once, for fixed orders.

Slots meet only in the m = K or 2K payload and energy constraints. So the step eliminates every slot's powers
(K unknowns), then its pattern (2K unknowns, see `surfaces`), and solves one m x m system for the prices.
The problem is not convex. Where a block curves the wrong way its eigenvalues are reflected, which leads away
from saddles, and changes nothing where the block is sound.

A slot's barriers are weighted by its duration. One that has shrunk to nothing therefore goes on looking for
its best use, and grows again as soon as it earns more than the time it takes.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf

from ....common.arrays import Complexes, Floats
from ..problem import Pattern
from .frames import Demand, Frames
from .slots import Expansion, cap_response, diagonal, times
from .surfaces import Blends, Phases, States, Surface

# A step is cut to this size, in shares of the payloads moved or of the prices changed.
_TRUSTED_SIZE = 0.7
# Beyond that, nothing gives up more than this share of its distance from a bound,
_REACH = 0.9
# and no power grows by more than this many times itself.
_LARGEST_RISE = 4.0
# A common turn of all the phases costs nothing when the direct paths are blocked.
_PATTERN_DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class Step:
    frames: Frames
    cap_prices: Floats
    size: Floats  # (B,), before it was cut


def newton_step(
    demand: Demand,
    surface: Surface,
    frames: Frames,
    channels: Complexes,
    slots: Expansion,
    cap_prices: Floats,
    barrier: Floats,
) -> Step:
    """`slots` is the expansion at `frames`, and `barrier` is (B, 1, 1)."""
    count, prices = demand.count, frames.prices
    frame_s = frames.durations_s.sum(axis=1, keepdims=True)
    shares = frames.durations_s / frame_s
    scale = slots.power_scale[..., None] * slots.power_scale[..., None, :]
    flexibility = _convex_inverse(slots.power_curvature * scale) * scale
    power_response = flexibility @ slots.power_force
    response = _pooled(slots.power_force, power_response, shares)
    patterns = None
    if surface.size and not isinstance(surface, States):
        patterns = _Patterns(surface, frames, channels, slots, flexibility, power_response, shares, barrier)
        response += patterns.response

    spare = np.maximum(shares - demand.link.min_slot_s / frame_s, 1e-13) * (shares > 0)
    d_prices, d_shares = _market(prices, shares, spare, slots.yields, response, barrier[:, 0], count)
    columns = np.concatenate([d_prices, np.ones_like(frame_s)], axis=1)[:, None]
    d_power = d_snr = times(power_response, columns)
    if patterns:
        d_gain = times(patterns.gain_response, columns)
        d_power = d_power - times(patterns.power_relief, d_gain)
        d_snr = d_power + d_gain
    d_rates = times(slots.slopes, d_snr)

    moved = (np.abs(d_shares[:, None]) @ slots.rates + shares[:, None] @ np.abs(d_rates))[:, 0]
    moved *= frame_s / demand.nats
    size = np.maximum(
        np.sqrt(np.vecdot(moved * moved, prices[:, :count]) / prices[:, :count].sum(axis=1)),
        np.abs(d_prices).sum(axis=1) / np.maximum(prices.sum(axis=1), 1),
    )
    length = np.minimum(1, _TRUSTED_SIZE / size)[:, None]
    if demand.max_rate < math.inf:
        change, stiffness = cap_response(demand, slots.rates, cap_prices, barrier)
        d_caps = length[..., None] * (change + stiffness * d_rates)
        cap_prices = cap_prices + np.maximum(d_caps, -_REACH * cap_prices)
    highest = np.minimum(_REACH * slots.headroom, _LARGEST_RISE)
    stepped = Frames(
        frames.orders,
        frame_s * (shares + np.maximum(length * d_shares, -_REACH * spare)),
        frames.power_w * (1 + np.minimum(np.maximum(length[..., None] * d_power, -_REACH), highest)),
        patterns.moved(columns * length[..., None]) if patterns else frames.settings,
        prices + np.maximum(length * d_prices, -_REACH * prices),
        frames.gain_prices,
        frames.cost_s,
    )
    return Step(stepped, cap_prices, size)


class _Patterns:
    """How the patterns answer the prices once the powers are eliminated.

    With `compliance = L L'` and `d = L y`, the surface's own stiffness is the identity in y. The gains add
    theirs, and `log |h|^2` bends by `(turn^2 - a^2) / 4` as h moves along a straight line.
    """

    def __init__(
        self,
        surface: Phases | Blends,
        frames: Frames,
        channels: Complexes,
        slots: Expansion,
        flexibility: Floats,
        power_response: Floats,
        shares: Floats,
        barrier: Floats,
    ) -> None:
        count = channels.shape[-1]
        self.power_relief = flexibility @ slots.gain_curvature  # -du/da
        curvature = slots.gain_curvature - slots.gain_curvature @ self.power_relief
        force = slots.gain_force - slots.gain_curvature @ power_response
        prices = slots.gain_prices
        if frames.settings.shape[1] < shares.shape[1]:
            curvature, force = (
                np.einsum("bn,bnij->bij", shares, each)[:, None] for each in (curvature, force)
            )
            prices, shares = shares[:, None] @ prices, np.ones((len(shares), 1))

        spring = surface.spring(frames.settings, channels, prices + 1e-3 * barrier)
        # Fewer than 2K elements leave the compliance singular.
        ridge = diagonal(spring.compliance)
        ridge += 1e-9 * ridge.sum(axis=-1, keepdims=True) + 1e-30
        root = np.asarray(np.linalg.cholesky(spring.compliance), dtype=float)
        radial, turning = root[..., :count, :count], root[..., count:, :]
        diagonal(curvature)[...] += prices / 2
        stiffness = turning.mT @ (turning * (prices / -2)[..., None])
        stiffness[..., :count, :count] += radial.mT @ curvature @ radial
        diagonal(stiffness)[...] += 1 + _PATTERN_DAMPING
        load = np.zeros((*stiffness.shape[:-1], force.shape[-1]))
        load[..., :count, :] = radial.mT @ force
        load[..., -1] -= times(root.mT, spring.tension)

        self._move, self._root, self._modes = spring.move, root, _convex_inverse(stiffness) @ load
        self.gain_response = radial @ self._modes[..., :count, :]
        self.response = _pooled(force, self.gain_response, shares)

    def moved(self, columns: Floats) -> Pattern:
        return self._move(np.linalg.solve(self._root.mT, self._modes @ columns[..., None])[..., 0])


def _market(
    prices: Floats,
    shares: Floats,
    spare: Floats,
    yields: Floats,
    response: Floats,
    barrier: Floats,
    count: int,
) -> tuple[Floats, Floats]:
    """The changes of prices, (B, m), and of the slots' shares of the frame, (B, n).

    They make each price times its constraint's surplus, and each slot's `spare` time above the minimum times
    its loss per second, equal to the barrier.
    """
    surplus = (shares[:, None] @ yields)[:, 0]
    surplus[:, :count] -= 1
    surplus[:, count:] += 1
    loss = (1 - times(yields, prices)) * spare
    rate = spare / np.maximum(loss, barrier)
    drift, give = (barrier - loss) * rate, rate * spare
    wanted = barrier / prices
    system = response[:, :-1, :-1] + yields.mT @ (yields * give[..., None])
    diagonal(system)[...] += np.maximum(surplus, wanted) / prices
    shortfall = wanted - surplus - response[:, :-1, -1] - times(yields.mT, drift)
    d_prices = np.asarray(np.linalg.solve(system, shortfall[..., None])[..., 0], dtype=float)
    return d_prices, drift + give * times(yields, d_prices)


def _pooled(force: Floats, response: Floats, shares: Floats) -> Floats:
    """`sum_i shares_i force_i' response_i`: how the constraints answer the prices, over all the slots."""
    shape = (len(force), -1, force.shape[-1])
    return (force * shares[..., None, None]).reshape(shape).mT @ response.reshape(shape)


def _convex_inverse(matrices: Floats) -> Floats:
    """Invert symmetric matrices, after making any negative eigenvalue positive."""
    blocks = matrices.reshape(-1, *matrices.shape[-2:])
    # A Cholesky factorisation finds those that need their eigenvalues, at a tenth of the cost.
    bent = [index for index, block in enumerate(blocks.mT) if dpotrf(block)[1]]
    if bent:
        values, vectors = np.linalg.eigh(blocks[bent])
        blocks[bent] = (vectors * np.maximum(np.abs(values), 1e-9)[:, None, :]) @ vectors.mT
    return np.asarray(np.linalg.inv(blocks), dtype=float).reshape(matrices.shape)
