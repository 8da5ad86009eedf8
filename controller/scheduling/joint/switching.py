"""From blends to a board's real states, and from there to better ones.

Switching one group at a time stalls, because it helps one device at another's expense. So each slot takes the
few switches that cost least and tries them in combination. A combination is judged by

    sum_k price_k * (gain_k / anchor_k) ** -caution

where the anchors are the gains that the durations and powers were chosen for. Little caution trusts the
prices; much protects the worst-served device. Which is right depends on how freely time and power can make
up a loss, so each caution makes a proposal, and Newton's method prices them all exactly.
"""

import time
from dataclasses import replace
from functools import cache

import numpy as np

from ....drivers.arrays import Complexes, Floats, Ints
from .descent import Descent, descend
from .frames import Demand, Frames, Layout
from .starts import loosened
from .surfaces import Blends, States

_CAUTIONS = (0.3, 2.0, 10.0, 50.0)
_LOOSE_GROUPS = 10
_MOST_SWITCHES = 4
_PASSES = 3
_DRAWS = 1
_SHARPENING = 3.0
_RESETTLE = Descent(1e-3, 1e-4, steps=8)
_REALLOCATE = Descent(1e-3, 1e-5, steps=10)
_SLACK = 1e-3
# Rounding costs at most a few percent more for one candidate than for another.
_HOPELESS = 1.03
_SAME = 3e-5


class Switcher:
    """Works on `breadth` candidates at a time, and never prices the same patterns twice."""

    def __init__(self, demand: Demand, layout: Layout, breadth: int, seed: int, deadline: float) -> None:
        self._rng = np.random.default_rng(seed)
        self.states = States(demand.controls)
        self._demand, self._layout, self._breadth, self._deadline = demand, layout, breadth, deadline
        self._tried: set[bytes] = set()

    def rounded(self, blends: Blends, pool: Frames) -> Frames:
        """Real patterns near the best few distinct frames of a pool of blends."""
        pool = pool.best(len(pool))
        distinct = np.append(True, pool.cost_s[1:] > pool.cost_s[:-1] * (1 + _SAME))
        pool = pool[distinct & ~(pool.cost_s > pool.cost_s[0] * _HOPELESS)][: self._breadth]
        pool = pool.keeping(pool.durations_s > 0, self._layout)
        blends = Blends(self._demand.controls, blends.sharpness * _SHARPENING)
        pool = loosened(
            self._demand, self._layout, replace(pool, settings=pool.settings * _SHARPENING**0.5), _SLACK
        )
        pool = descend(self._demand, blends, pool, _RESETTLE, self._deadline)
        draws = blends.drawn(pool.settings, 1 + _DRAWS * (self._breadth - 1), self._rng)
        return self._priced(pool, draws, blends.channels(pool.settings))

    def improved(self, pool: Frames, rounds: int) -> Frames:
        """The best frame that switching reaches from a pool of real patterns."""
        for _ in range(rounds):
            if time.perf_counter() > self._deadline:
                break
            leaders = pool.best(max(1, self._breadth // 2))
            self._tried.update(self._keys(leaders))
            anchors = self.states.channels(leaders.settings)
            pool = Frames.join([leaders, self._priced(leaders, leaders.settings[None], anchors)])
            if not pool.cost_s.min() < leaders.cost_s[0] * (1 - _SAME):
                break
        return pool.best()

    def _priced(self, frames: Frames, starts: Ints, anchors: Complexes) -> Frames:
        """Each new proposal for each frame, with its durations and powers chosen afresh."""
        settings = proposals(self.states, starts, frames.pattern_prices(), anchors)
        frames = replace(frames.copies(len(settings)), settings=settings)
        new = {key: row for row, key in enumerate(self._keys(frames)) if key not in self._tried}
        self._tried.update(new)
        if not new:
            return frames[:0]
        frames = loosened(self._demand, self._layout, frames[np.array(list(new.values()))], _SLACK)
        return descend(self._demand, self.states, frames, _REALLOCATE, self._deadline)

    @staticmethod
    def _keys(frames: Frames) -> list[bytes]:
        parts = zip(frames.orders, frames.settings, frames.durations_s > 0, strict=True)
        return [b"".join(array.tobytes() for array in part) for part in parts]


def proposals(states: States, starts: Ints, prices: Floats, anchors: Complexes) -> Ints:
    """The best setting reached in each slot from `starts`, (tries, B, n, G): B at each caution in turn."""
    settings = np.stack([starts] * len(_CAUTIONS))
    cautions = np.reshape(_CAUTIONS, (-1, 1, 1, 1, 1, 1))
    pull = prices
    for _ in range(_PASSES):
        channels = states.channels(settings)
        loose, others = _cheapest_switches(states, settings, channels, pull)
        present = np.take_along_axis(settings, loose, axis=-1)
        changes = (states.terms[loose, others] - states.terms[loose, present]).mT / anchors[..., None]
        combinations = _combinations(loose.shape[-1])
        ratios = (channels / anchors)[..., None]
        real = ratios.real + changes.real @ combinations.T
        imag = ratios.imag + changes.imag @ combinations.T
        penalties = np.exp((-cautions * np.log(real * real + imag * imag + 1e-30)).clip(-200, 200))
        losses = (prices[..., None, :] @ penalties)[..., 0, :]
        chosen = losses.argmin(axis=-1)
        np.put_along_axis(settings, loose, np.where(combinations[chosen], others, present), axis=-1)
        if _ and not chosen.any():
            break
        pull = prices * np.take_along_axis(penalties, chosen[..., None, None], axis=-1)[..., 0] ** _PULL
    best = losses.min(axis=-1).argmin(axis=1)[:, None, ..., None]
    return np.take_along_axis(settings, best, axis=1).reshape(-1, *starts.shape[2:])


_PULL = 1


def _cheapest_switches(
    states: States, settings: Ints, channels: Complexes, prices: Floats
) -> tuple[Ints, Ints]:
    """The groups, (B, n, L), whose best other state adds most to the priced gains, and those states."""
    terms = states.terms
    weights = prices / np.abs(channels) ** 2
    # sum_k weight_k |rest_k + term_k|^2, expanded so that no array has both a K and an S axis for each slot.
    rest = (channels[..., None, :] - terms[np.arange(len(terms)), settings]).conj() * weights[..., None, :]
    worth = 2 * np.einsum("...gk,gsk->...gs", rest, terms).real
    worth += np.tensordot(weights, np.abs(terms) ** 2, axes=(-1, -1))
    worth -= np.take_along_axis(worth, settings[..., None], axis=-1)
    np.put_along_axis(worth, settings[..., None], -np.inf, axis=-1)
    loose = (-worth.max(axis=-1)).argsort(axis=-1, kind="stable")[..., :_LOOSE_GROUPS]
    return loose, np.take_along_axis(worth.argmax(axis=-1), loose, axis=-1)


@cache
def _combinations(width: int) -> Ints:
    """Rows of 0 and 1 with few ones, the empty one first."""
    rows = (np.arange(1 << width)[:, None] >> np.arange(width)) & 1
    return np.asarray(rows[rows.sum(axis=1) <= _MOST_SWITCHES], dtype=float)
