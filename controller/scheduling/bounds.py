"""A lower bound on the delay of every plan, whatever its order, patterns and powers.

In a frame of length T let `s_k` be device k's received SNR averaged over time, and `l_k` its payload in
nats per hertz. By the capacity region of the multiple-access channel and Jensen's inequality,

    sum_{k in A} s_k  >=  exp(sum_{k in A} l_k / T) - 1        for every subset A of the devices.   (need)

Two things limit `s`. Alone, `s_k <= min(P_k, E_k / T) g_k`, where `g_k` is the device's best gain. Together,
`sum_k w_k s_k / P_k` is at most the ceiling of `joint_gain`. A non-negative mix of the needs that exceeds the
same mix of the limits proves that T is too short, and with it every shorter frame, since a plan may idle.
The search only chooses the mix; the bound is always a T at which such a proof has been evaluated.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize

from ...common.arrays import Floats
from .evaluate import TOLERANCE
from .joint_gain import JointGain
from .patterns.controls import Controls
from .problem import Effort, Plan, Problem
from .single import payload_nats

# Payloads shrink by this much, which covers the evaluator's tolerance and our own rounding.
_SLACK = 4 * TOLERANCE
_CLOSED_GAP = 1e-6
# Roots are sought beyond the plan's delay, so that a wrong bound would show and not be clipped to it.
_HEADROOM = 2


@dataclass(frozen=True, eq=False)
class _Demand:
    """The devices that have something to send, with the link's SNR gap folded in. All (K,)."""

    controls: Controls
    nats: Floats
    best_gain: Floats
    peak_snr: Floats  # P_k g_k
    snr_seconds: Floats  # E_k g_k

    def caps(self, delay_s: float) -> Floats:
        return np.minimum(self.peak_snr, self.snr_seconds / delay_s)

    def needs(self, subsets: Floats, delay_s: float) -> Floats:
        return np.asarray(np.expm1(subsets @ self.nats / delay_s))

    def chain(self, snr: Floats) -> Floats:
        """Rows of 0 and 1, (K, K), among which is the subset whose need these SNRs miss by the most.

        The logarithm is concave, so that subset is a prefix of the devices sorted by SNR per nat.
        """
        return np.tri(len(snr))[:, np.argsort(np.argsort(snr / self.nats))]


def lower_bound(
    problem: Problem, effort: Effort, plan: Plan, deadline: float | None = None, *, warm: bool = False
) -> float:
    """A delay, in seconds, that no feasible plan is below.

    `plan` is any feasible plan; the search ends once the bound meets it. `deadline`, a `time.perf_counter()`
    value, cuts the thorough search short and leaves the bound valid. The joint limit would be a quarter
    of a `warm` solve's time, so there only thorough effort uses it.
    """
    demand = _demand(problem)
    if not demand.nats.size:
        return 0.0
    traffic = problem.traffic
    largest_bits = max(device.payload_bits for device in traffic.devices)
    capped_s = largest_bits / traffic.bandwidth_hz / traffic.link.max_spectral_efficiency
    feasible_s = _HEADROOM * plan.delay_s
    bound_s = max(_subset_bound(demand, feasible_s), max(capped_s, traffic.link.min_slot_s) * (1 - _SLACK))
    joint_matters = demand.controls.terms.size and np.isfinite(demand.peak_snr).sum() > 1
    if not joint_matters or (warm and effort != "thorough") or bound_s >= plan.delay_s * (1 - _CLOSED_GAP):
        return bound_s
    search = _Search(demand, bound_s, feasible_s)
    search.glance()
    if effort == "thorough":
        search.tighten(math.inf if deadline is None else deadline)
    return search.bound_s


def subset_bound(problem: Problem, plan: Plan) -> float:
    """The weaker bound that grants every device its best gain at once, to measure `lower_bound` against."""
    return _subset_bound(_demand(problem), _HEADROOM * plan.delay_s)


def _demand(problem: Problem) -> _Demand:
    traffic, controls = problem.traffic, problem.channel.controls
    active = [k for k, device in enumerate(traffic.devices) if device.payload_bits > 0]
    devices = [traffic.devices[k] for k in active]
    best_gain = controls.best.ceilings[active]
    controls = controls.of_devices(np.array(active, dtype=int))
    # The SNR gap does at least the harm of that much more noise.
    gap = traffic.link.snr_gap
    return _Demand(
        controls,
        nats=(1 - _SLACK) * np.array([payload_nats(device, traffic) for device in devices]),
        best_gain=best_gain,
        peak_snr=best_gain / gap * np.array([device.max_power_w for device in devices]),
        snr_seconds=best_gain / gap * np.array([device.energy_j for device in devices]),
    )


def _longest_refuted(excess: Callable[[float], float], refuted_s: float, feasible_s: float) -> float:
    """The longest delay up to `feasible_s` found to have `excess > 0`, and no less than `refuted_s`."""
    if not excess(refuted_s) > 0:
        return refuted_s
    if excess(feasible_s) > 0:
        return feasible_s
    root_s = float(brentq(excess, refuted_s, feasible_s, xtol=1e-13 * refuted_s, disp=False))
    for backoff in (1e-12, 1e-9, 1e-6, 1e-3):
        if excess(root_s * (1 - backoff)) > 0:
            return max(refuted_s, root_s * (1 - backoff))
    return refuted_s


def _subset_bound(demand: _Demand, feasible_s: float) -> float:
    """Covers all 2^K subsets in O(K log K) a trial, for the reason given at `_Demand.chain`."""

    def excess(delay_s: float) -> float:
        caps = demand.caps(delay_s)
        order = np.argsort(caps / demand.nats)
        return float((demand.nats[order].cumsum() / np.log1p(caps[order].cumsum())).max()) - delay_s

    short_s = feasible_s
    while excess(short_s) <= 0:
        short_s /= 4
    return _longest_refuted(excess, short_s, feasible_s)


class _Search:
    """Looks for the mix of subsets that refutes the longest frame.

    Subset A's need is weighted by `shares[A] / need[A]`, which puts a weight on each `s_k`. The part
    `joint[k]` of that weight is charged to the joint ceiling, and the rest to the device's own cap.
    """

    def __init__(self, demand: _Demand, bound_s: float, feasible_s: float) -> None:
        self.bound_s = bound_s
        self._feasible_s = feasible_s
        self._demand = demand
        self._limited = np.isfinite(demand.peak_snr)
        self._peak_snr = np.where(self._limited, demand.peak_snr, 0.0)
        self._relaxation = JointGain(demand.controls, 1 / demand.best_gain)
        self._snr = demand.caps(bound_s)

    def glance(self) -> None:
        """Charge a few single subsets to the joint ceiling, each the one that the last served worst."""
        for _ in range(3):
            chain = self._demand.chain(self._snr)
            worst = np.argmax(chain @ self._demand.nats / np.log1p(chain @ self._snr))
            at_peak = self._demand.caps(self.bound_s) == self._peak_snr
            self._certify(chain[[worst]], np.ones(1), at_peak.astype(float), steps=4)

    def tighten(self, deadline: float) -> None:
        """Optimise the mix, add the subsets that it leaves short, and repeat until the bound stalls."""
        subsets = np.eye(len(self._snr))
        shares = np.zeros(len(subsets))
        joint = (self._demand.caps(self.bound_s) == self._peak_snr).astype(float)
        stalls = 0
        for _ in range(40):
            if stalls == 3 or time.perf_counter() > deadline:
                return
            kept, before_s = shares > 0, self.bound_s
            pool = np.vstack([subsets[kept], self._demand.chain(self._snr)])
            subsets, first = np.unique(pool, axis=0, return_index=True)
            fresh = np.full(len(self._snr), 0.0 if kept.any() else 1.0)
            shares, joint = self._best_mix(subsets, np.r_[shares[kept], fresh][first], joint, deadline)
            self._certify(subsets, shares, joint, steps=60)
            stalls = stalls + 1 if self.bound_s < before_s * (1 + 1e-4) else 0

    def _best_mix(
        self, subsets: Floats, shares: Floats, joint: Floats, deadline: float
    ) -> tuple[Floats, Floats]:
        """Minimise the mixed limits over the mixed needs, at the present bound."""
        rows = subsets / self._demand.needs(subsets, self.bound_s)[:, None]
        caps = self._demand.caps(self.bound_s)

        def log_ratio(point: Floats) -> tuple[float, Floats]:
            shares, joint = np.split(point, [len(rows)])
            shares = shares + 1e-12
            weights = shares @ rows
            relaxed = self._peak_snr * self._relaxation.gains(joint * weights * self._peak_snr, 10)
            snr = joint * relaxed + (1 - joint) * caps
            limit = weights @ snr
            slope = np.r_[rows @ snr / limit - 1 / shares.sum(), weights * (relaxed - caps) / limit]
            return math.log(limit / shares.sum()), slope

        def watch_clock(_: Floats) -> None:
            if time.perf_counter() > deadline:
                raise StopIteration

        found = minimize(
            log_ratio,
            np.r_[shares / shares.sum(), joint],
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None)] * len(rows) + [(0, float(limited)) for limited in self._limited],
            callback=watch_clock,
            options={"maxfun": 30, "ftol": 1e-7},
        )
        return found.x[: len(rows)], found.x[len(rows) :]

    def _certify(self, subsets: Floats, shares: Floats, joint: Floats, steps: int) -> None:
        """Raise the bound as far as this mix proves."""
        demand = self._demand
        mix = shares / demand.needs(subsets, self.bound_s)
        weights = mix @ subsets
        charged = joint * weights * self._peak_snr
        relaxed = self._peak_snr * self._relaxation.gains(charged, steps)
        ceiling = self._relaxation.ceiling(charged)
        own = (1 - joint) * weights

        def excess(delay_s: float) -> float:
            return float(mix @ demand.needs(subsets, delay_s) - own @ demand.caps(delay_s)) - ceiling

        self.bound_s = _longest_refuted(excess, self.bound_s, self._feasible_s)
        self._snr = np.minimum(np.where(self._limited, relaxed, np.inf), demand.caps(self.bound_s))
