"""From blends to a board's real states, and from there to better ones.

`combinations` proposes patterns, and Newton's method finds what each is really worth by choosing the
durations and powers afresh.
"""

import time
from dataclasses import replace

import numpy as np

from ....common.arrays import Complexes, Ints
from .combinations import proposals
from .descent import Descent, descend
from .finish import up_to_last_busy
from .frames import Demand, Frames, Layout
from .starts import loosened
from .surfaces import Blends, States

_SHARPENING = 3.0
_RESETTLE = Descent(1e-3, 1e-4, steps=8)
_REALLOCATE = Descent(1e-3, 1e-5, steps=10)
_SLACK = 1e-3
_MOST_DRAWS = 5
# Each gain is worked out for 1,500 combinations and cautions, so only this many are taken at a time.
_GROUP_GAINS = 200
# Blends further behind the best than this factor are not worth rounding.
_HOPELESS = 1.03
# Costs closer than this share are taken for the same frame.
_SAME = 3e-5


class Switcher:
    """Works on up to `breadth` frames at a time, and never prices the same patterns twice."""

    def __init__(self, demand: Demand, layout: Layout, breadth: int, deadline: float) -> None:
        self.states = States(demand.controls)
        self._demand, self._layout, self._breadth, self._deadline = demand, layout, breadth, deadline
        self._tried: set[bytes] = set()

    def rounded(self, blends: Blends, pool: Frames, seed: int) -> Frames:
        """Real patterns near the best distinct frames of a pool of blends, once those are sharpened."""
        pool = pool.best(len(pool))
        wanted = (pool.cost_s[1:] > pool.cost_s[:-1] * (1 + _SAME)) & (
            pool.cost_s[1:] < pool.cost_s[0] * _HOPELESS
        )
        pool = pool[np.append(True, wanted)][: self._breadth]
        # Rounding may leave a device short, and one idle slot lets it catch up.
        kept = np.roll(up_to_last_busy(self._demand, blends, pool), 1, axis=1)
        kept[:, 0] = True
        pool = pool.keeping(kept, self._layout)
        blends = blends.sharpened(_SHARPENING)
        pool = replace(pool, settings=pool.settings * _SHARPENING**0.5)
        pool = loosened(self._demand, self._layout, pool, _SLACK)
        pool = descend(self._demand, blends, pool, _RESETTLE, self._deadline)
        draws = blends.drawn(pool.settings, min(self._breadth, _MOST_DRAWS), np.random.default_rng(seed))
        return self._priced(pool, draws, blends.channels(pool.settings))

    def improved(self, pool: Frames, rounds: int) -> Frames:
        """The best frame that switching reaches from a pool of real patterns."""
        for _ in range(rounds):
            if time.perf_counter() > self._deadline:
                break
            leaders = pool.best(max(1, self._breadth // 2))
            self._tried.update(_keys(leaders))
            found = self._priced(leaders, leaders.settings[None], self.states.channels(leaders.settings))
            if not (found.cost_s < leaders.cost_s[0] * (1 - _SAME)).any():
                break
            pool = Frames.join([leaders, found])
        return pool.best()

    def _priced(self, frames: Frames, starts: Ints, anchors: Complexes) -> Frames:
        prices = frames.pattern_prices()
        size = max(1, _GROUP_GAINS // (len(starts) * anchors[0].size))
        groups = [slice(first, first + size) for first in range(0, len(frames), size)]
        found = [proposals(self.states, starts[:, rows], prices[rows], anchors[rows]) for rows in groups]
        settings = np.concatenate(found, axis=1).reshape(-1, *starts.shape[2:])
        frames = replace(frames.copies(len(settings)), settings=settings)
        new = {key: row for row, key in enumerate(_keys(frames)) if key not in self._tried}
        self._tried.update(new)
        if not new:
            return frames[:0]
        frames = loosened(self._demand, self._layout, frames[np.array(list(new.values()))], _SLACK)
        return descend(self._demand, self.states, frames, _REALLOCATE, self._deadline)


def _keys(frames: Frames) -> list[bytes]:
    parts = zip(frames.orders, frames.settings, frames.durations_s > 0, strict=True)
    return [b"".join(array.tobytes() for array in part) for part in parts]
