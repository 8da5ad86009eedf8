"""One primal-dual Newton step in durations, powers, patterns and multipliers at once, for fixed orders.

The symbols are those of `candidates` and `slots`. With barrier parameter beta, the step linearises

    each slot's powers and pattern maximise its f                            (stationarity)
    z_j c_j = beta                  for each of the m constraints            (complementarity)
    (t_i - t_min) rho_i = beta      where rho_i = 1 - z . y_i is slot i's reduced cost

Slots meet only in c, so block elimination leaves one small system. With `v = (dz, 1)`:

    1. powers      u = H_u^-1 (G_u v - H_a a)                                K unknowns a slot
    2. pattern     a = A v                            (`_PatternBlock`)      2K unknowns a slot
    3. durations   dt_i = e_i + D_i y_i . dz          (`_MultiplierBlock`)
    4. multipliers (S + sum_i D_i y_i y_i' + diag(c / z)) dz = beta / z - c - S0 - sum_i e_i y_i

Steps 1 and 2 give `sum_i t_i dy_i = S dz + S0`, and S is the Schur complement. In the code, `x_by_v` is the
matrix that gives x from v.

A frame with one pattern needs another order: steps 1, 3 and 4, and the pattern last (`_one_pattern_step`).
That pattern is the best for no single slot, so it changes the slots' reduced costs to first order.

The problem is not convex. Where a block of the Hessian is indefinite its negative eigenvalues change sign,
which leads away from saddle points, and changes nothing where the block is definite.

The barriers on a slot's powers are weighted by its duration. A slot that has shrunk to nothing therefore
goes on maximising f, and grows again as soon as its reduced cost is negative.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.lapack import dposv, dtrtrs

from .....common.arrays import Complexes, Floats
from ...problem import Pattern
from .candidates import Candidates, Demand
from .slots import Expansion, cap_step, diagonal, times
from .surfaces import Mixtures, Phases, SurfaceModel

# A step is cut to this size, in fractions of the payloads moved or of the multipliers changed.
_TRUST_RADIUS = 0.7
# After that, no variable gives up more than this fraction of its distance from a bound,
_TO_BOUNDARY = 0.9
# and no power grows by more than this many times itself.
_LARGEST_RISE = 4.0
# Levenberg damping. Without direct paths a common turn of all the phases changes nothing, which is singular.
_PATTERN_DAMPING = 1e-3
# Every gain's multiplier is raised by this fraction of beta, so that an unused slot's pattern has curvature.
_LEAST_GAIN_MULTIPLIER = 1e-3
# Fewer than 2K elements leave C singular. This fraction of its trace, or the floor, goes on its diagonal.
_RIDGE, _LEAST_RIDGE = 1e-9, 1e-30
# Floors on a slot's fraction of the frame above its minimum, and on an eigenvalue of an equilibrated block.
_LEAST_SLACK = 1e-13
_LEAST_EIGENVALUE = 1e-9


@dataclass(frozen=True, eq=False)
class Step:
    batch: Candidates
    cap_multipliers: Floats
    size: Floats  # (B,), before it was cut to the trust radius


def newton_step(
    demand: Demand,
    surface: SurfaceModel | None,
    batch: Candidates,
    channels: Complexes,
    slots: Expansion,
    cap_multipliers: Floats,
    beta: Floats,
) -> Step:
    """`slots` is the expansion at `batch`, and `beta` is (B, 1, 1). Without a surface, the patterns stay."""
    moving = surface if isinstance(surface, Phases | Mixtures) and surface.size else None
    count, z = demand.count, batch.multipliers
    frame_s = batch.durations_s.sum(axis=1, keepdims=True)
    t = batch.durations_s / frame_s

    # Eliminate the powers, then the patterns. `schur` contains S, with S0 as its last column.
    scale = slots.u_scale[..., None]
    right_side = np.concatenate([slots.g_u, slots.h_a], axis=-1) if moving else slots.g_u
    solved = scale * _solve_definite(slots.h_u * scale * scale.mT, scale * right_side)
    u_by_v, minus_u_by_a = solved[..., : z.shape[1] + 1], solved[..., z.shape[1] + 1 :]
    schur = _summed(slots.g_u, u_by_v, t)
    t_slack = np.maximum(t - demand.link.min_slot_s / frame_s, _LEAST_SLACK) * (t > 0)
    multipliers = _MultiplierBlock(z, t, t_slack, slots.y, beta[:, 0], count)
    patterns = None
    if moving is None:
        dz, dt = multipliers.solved(schur)
    else:
        h, g = slots.h_a - slots.h_a @ minus_u_by_a, slots.g_a - slots.h_a @ u_by_v
        block = partial(_PatternBlock, moving, batch.settings, channels, beta)
        if batch.settings.shape[1] == 1:
            w = t[:, None] @ slots.gain_multipliers
            patterns, dz, dt = _one_pattern_step(partial(block, w), multipliers, schur, h, g, t)
        else:
            patterns = block(slots.gain_multipliers, h, g)
            dz, dt = multipliers.solved(schur + _summed(g, patterns.a_by_v, t))

    # Substitute back.
    v = np.concatenate([dz, np.ones_like(frame_s)], axis=1)[:, None]
    u = d_log_snr = times(u_by_v, v)
    if patterns:
        # For one pattern dz is already eliminated, and only the last entry of v remains.
        pattern_v = v[..., -patterns.a_by_v.shape[-1] :]
        a = times(patterns.a_by_v, pattern_v)
        u = u - times(minus_u_by_a, a)
        d_log_snr = u + a
    dr = times(slots.jacobian, d_log_snr)

    payloads_moved = (np.abs(dt[:, None]) @ slots.rates + t[:, None] @ np.abs(dr))[:, 0]
    payloads_moved *= frame_s / demand.nats
    primal_size = np.sqrt(np.vecdot(payloads_moved * payloads_moved, z[:, :count]) / z[:, :count].sum(axis=1))
    dual_size = np.abs(dz).sum(axis=1) / np.maximum(z.sum(axis=1), 1)
    size = np.maximum(primal_size, dual_size)
    length = np.minimum(1, _TRUST_RADIUS / size)[:, None]
    if demand.cap_has_multipliers:
        offset, slope = cap_step(demand, slots.rates, cap_multipliers, beta)
        d_caps = length[..., None] * (offset + slope * dr)
        cap_multipliers = cap_multipliers + np.maximum(d_caps, -_TO_BOUNDARY * cap_multipliers)
    settings = patterns.moved(pattern_v * length[..., None]) if patterns else batch.settings
    highest_u = np.minimum(_TO_BOUNDARY * slots.headroom, _LARGEST_RISE)
    stepped = Candidates(
        batch.orders,
        frame_s * (t + np.maximum(length * dt, -_TO_BOUNDARY * t_slack)),
        batch.power_w * (1 + np.minimum(np.maximum(length[..., None] * u, -_TO_BOUNDARY), highest_u)),
        settings,
        z + np.maximum(length * dz, -_TO_BOUNDARY * z),
        batch.gain_multipliers,
        batch.cost_s,
    )
    return Step(stepped, cap_multipliers, size)


class _PatternBlock:
    """Step 2: the change of log gain as a function of v. `surfaces` defines d, C and g_0.

    With the powers eliminated, f depends on `a` through `a' G v - a' H a / 2`, where

        G = G_a - H_a H_u^-1 G_u,        H = H_a - H_a H_u^-1 H_a

    The surface moves h along a straight line, so `a = Re d + ((Im d)^2 - (Re d)^2) / 4` to second order, and
    the gains' multipliers w turn that into more curvature. Factor `C = L L'` and put `d = L q`. With `L_re`
    and `L_im` the rows of L that give Re d and Im d, the system for q is

        (I + L_re' (H + diag(w) / 2) L_re - L_im' diag(w) L_im / 2) q = L_re' G v - L' g_0
    """

    def __init__(
        self,
        surface: Phases | Mixtures,
        settings: Pattern,
        channels: Complexes,
        beta: Floats,
        w: Floats,
        h: Floats,
        g: Floats,
    ) -> None:
        count = channels.shape[-1]
        local = surface.linearised(settings, channels, w + _LEAST_GAIN_MULTIPLIER * beta)
        c_diagonal = diagonal(local.inverse_hessian)
        c_diagonal += _RIDGE * c_diagonal.sum(axis=-1, keepdims=True) + _LEAST_RIDGE
        factor = np.asarray(np.linalg.cholesky(local.inverse_hessian), dtype=float)
        # L is lower triangular, so Re d depends on the first K entries of q alone.
        l_re, l_im = factor[..., :count, :count], factor[..., count:, :]
        diagonal(h)[...] += w / 2
        system = l_im.mT @ (l_im * (w / -2)[..., None])
        system[..., :count, :count] += l_re.mT @ h @ l_re
        diagonal(system)[...] += 1 + _PATTERN_DAMPING
        right_side = np.zeros((*system.shape[:-1], g.shape[-1]))
        right_side[..., :count, :] = l_re.mT @ g
        right_side[..., -1] -= times(factor.mT, local.g_0)

        self._settings, self._factor = local.settings, factor
        self._q_by_v = _solve_definite(system, right_side)
        self.a_by_v = l_re @ self._q_by_v[..., :count, :]

    def moved(self, v: Floats) -> Pattern:
        """The settings after the step. `C^-1 d = L'^-1 q` is the gradient that moves them there."""
        q = times(self._q_by_v, v)
        blocks = zip(
            self._factor.reshape(-1, *self._factor.shape[-2:]).mT, q.reshape(-1, q.shape[-1]), strict=True
        )
        return self._settings(np.array([dtrtrs(upper, each)[0] for upper, each in blocks]).reshape(q.shape))


class _MultiplierBlock:
    """Steps 3 and 4: dz, (B, m), and dt, (B, n). `t_slack` is `t - t_min`.

    Linearising `t_slack rho = beta` gives `e = (beta - t_slack rho) / rho` and `D = t_slack / rho`, here
    `weight`. Iterates need not be feasible, so a `rho` or a `c` that is below its value on the central path,
    `beta / t_slack` or `beta / z`, is replaced by that value in the matrix. This keeps it positive definite.
    """

    def __init__(self, z: Floats, t: Floats, t_slack: Floats, y: Floats, beta: Floats, count: int) -> None:
        c = (t[:, None] @ y)[:, 0]
        c[:, :count] -= 1
        c[:, count:] += 1
        complementarity = (1 - times(y, z)) * t_slack
        rho_inverse = t_slack / np.maximum(complementarity, beta)
        self.y, self.e, self.weight = y, (beta - complementarity) * rho_inverse, rho_inverse * t_slack
        central_c = beta / z
        self._system = y.mT @ (y * self.weight[..., None])
        diagonal(self._system)[...] += np.maximum(c, central_c) / z
        self._right_side = central_c - c - times(y.mT, self.e)

    def dz(self, schur: Floats, more_sides: Floats | None = None) -> Floats:
        """Return dz as a last column, after a column for each of `more_sides`."""
        sides = (self._right_side - schur[:, :-1, -1])[..., None]
        if more_sides is not None:
            sides = np.concatenate([more_sides, sides], axis=-1)
        return np.asarray(np.linalg.solve(self._system + schur[:, :-1, :-1], sides), dtype=float)

    def solved(self, schur: Floats) -> tuple[Floats, Floats]:
        dz = self.dz(schur)[..., 0]
        return dz, self.e + self.weight * times(self.y, dz)


def _one_pattern_step(
    block: Callable[[Floats, Floats], _PatternBlock],
    multipliers: _MultiplierBlock,
    schur: Floats,
    h: Floats,
    g: Floats,
    t: Floats,
) -> tuple[_PatternBlock, Floats, Floats]:
    """Return the pattern's block, dz and dt. `h` and `g` are each slot's H and G of `_PatternBlock`.

    Let `gamma_i` be the gradient of slot i's f in `a`, which is the last column of its G. Then

        dt_i = e_i + D_i (y_i . dz + gamma_i . a)

    and the pattern sees `sum_i (t_i + dt_i) f_i`. With M the matrix of step 4, eliminating dt and dz leaves

        H = sum_i (t_i H_i - D_i gamma_i gamma_i') + X M^-1 X',        X = sum_i (t_i G_i + D_i gamma_i y_i')
    """
    gamma, y = g[..., -1], multipliers.y
    weighted = (gamma * multipliers.weight[..., None]).mT
    mean_h, mean_g = (np.einsum("bn,bnij->bij", t, each) for each in (h, g))
    cross = mean_g[..., :-1] + weighted @ y
    solved = multipliers.dz(schur, cross.mT)
    minus_dz_by_a, dz_at_rest = solved[..., :-1], solved[..., -1]
    gradient = mean_g[..., -1] + times(gamma.mT, multipliers.e) + times(cross, dz_at_rest)
    patterns = block((mean_h - weighted @ gamma + cross @ minus_dz_by_a)[:, None], gradient[:, None, :, None])
    a = patterns.a_by_v[:, 0, :, 0]
    dz = dz_at_rest - times(minus_dz_by_a, a)
    return patterns, dz, multipliers.e + multipliers.weight * (times(y, dz) + times(gamma, a))


def _summed(g: Floats, x_by_v: Floats, t: Floats) -> Floats:
    """`sum_i t_i G_i' X_i`: what unknowns `X_i v`, of gradient `G_i v`, add to the Schur complement."""
    shape = (len(g), -1, g.shape[-1])
    return (g * t[..., None, None]).reshape(shape).mT @ x_by_v.reshape(shape)


def _solve_definite(matrices: Floats, right_sides: Floats) -> Floats:
    """Solve symmetric systems, after making any negative eigenvalue positive."""
    blocks = matrices.reshape(-1, *matrices.shape[-2:])
    sides = right_sides.reshape(-1, *right_sides.shape[-2:])
    solutions, indefinite = np.empty(sides.shape), []
    # A Cholesky factorisation solves most, and finds the few that need their eigenvalues.
    for index, (block, side) in enumerate(zip(blocks.mT, sides, strict=True)):
        _, solutions[index], failed = dposv(block, side)
        if failed:
            indefinite.append(index)
    if indefinite:
        values, vectors = np.linalg.eigh(blocks[indefinite])
        values = np.maximum(np.abs(values), _LEAST_EIGENVALUE)
        solutions[indefinite] = vectors @ (vectors.mT @ sides[indefinite] / values[..., None])
    return solutions.reshape(right_sides.shape)
