"""From mixtures to a board's real states, and from there to better ones.

`combinations` proposes patterns, and Newton's method finds what each is really worth by choosing the
durations and powers afresh.
"""

import time
from dataclasses import replace

import numpy as np

from ....common.arrays import Complexes, Ints
from .candidates import Candidates, Demand, Structure
from .combinations import proposals
from .finish import up_to_last_busy
from .interior_point import Barrier, optimise
from .starts import interior
from .surfaces import Mixtures, States

_SHARPENING = 3.0
_RESETTLE = Barrier(1e-3, 1e-4, steps=8)
_REALLOCATE = Barrier(1e-3, 1e-5, steps=10)
_SLACK = 1e-3
_MOST_DRAWS = 5
# Each gain is worked out for 1,500 combinations and alphas, so only this many are taken at a time.
_GROUP_GAINS = 200
# Mixtures further behind the best than this factor are not worth rounding.
_HOPELESS = 1.03
# Costs closer than this share are taken for the same frame.
_SAME = 3e-5


class Switcher:
    """Works on up to `breadth` frames at a time, and never tries the same patterns twice."""

    def __init__(self, demand: Demand, structure: Structure, breadth: int, deadline: float) -> None:
        self.states = States(demand.controls)
        self._demand, self._structure, self._breadth, self._deadline = demand, structure, breadth, deadline
        self._tried: set[bytes] = set()

    def rounded(self, mixtures: Mixtures, pool: Candidates, seed: int) -> Candidates:
        """Real patterns near the best distinct frames of a pool of mixtures, once those are sharpened."""
        pool = pool.best(len(pool))
        wanted = (pool.cost_s[1:] > pool.cost_s[:-1] * (1 + _SAME)) & (
            pool.cost_s[1:] < pool.cost_s[0] * _HOPELESS
        )
        pool = pool[np.append(True, wanted)][: self._breadth]
        # Rounding may leave a device short, and one idle slot lets it catch up.
        kept = np.roll(up_to_last_busy(self._demand, mixtures, pool), 1, axis=1)
        kept[:, 0] = True
        pool = pool.keeping(kept, self._structure)
        mixtures = mixtures.sharpened(_SHARPENING)
        pool = replace(pool, settings=pool.settings * _SHARPENING**0.5)
        pool = interior(self._demand, self._structure, pool, _SLACK)
        pool = optimise(self._demand, mixtures, pool, _RESETTLE, self._deadline)
        draws = mixtures.drawn(pool.settings, min(self._breadth, _MOST_DRAWS), np.random.default_rng(seed))
        return self._reallocated(pool, draws, mixtures.channels(pool.settings))

    def improved(self, pool: Candidates, rounds: int) -> Candidates:
        """The best frame that switching reaches from a pool of real patterns."""
        for _ in range(rounds):
            if time.perf_counter() > self._deadline:
                break
            leaders = pool.best(max(1, self._breadth // 2))
            self._tried.update(_keys(leaders))
            found = self._reallocated(leaders, leaders.settings[None], self.states.channels(leaders.settings))
            if not (found.cost_s < leaders.cost_s[0] * (1 - _SAME)).any():
                break
            pool = Candidates.join([leaders, found])
        return pool.best()

    def _reallocated(self, batch: Candidates, starts: Ints, planned: Complexes) -> Candidates:
        weights = batch.pattern_weights()
        size = max(1, _GROUP_GAINS // (len(starts) * planned[0].size))
        groups = [slice(first, first + size) for first in range(0, len(batch), size)]
        found = [proposals(self.states, starts[:, rows], weights[rows], planned[rows]) for rows in groups]
        settings = np.concatenate(found, axis=1).reshape(-1, *starts.shape[2:])
        batch = replace(batch.copies(len(settings)), settings=settings)
        new = {key: row for row, key in enumerate(_keys(batch)) if key not in self._tried}
        self._tried.update(new)
        if not new:
            return batch[:0]
        batch = interior(self._demand, self._structure, batch[np.array(list(new.values()))], _SLACK)
        return optimise(self._demand, self.states, batch, _REALLOCATE, self._deadline)


def _keys(batch: Candidates) -> list[bytes]:
    parts = zip(batch.orders, batch.settings, batch.durations_s > 0, strict=True)
    return [b"".join(array.tobytes() for array in part) for part in parts]
