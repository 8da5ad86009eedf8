"""An evolutionary search among frames with several shared slots.

A local search stops at the first good frame. A frame in which other devices share the slots may be better,
but it wins only after its order and its patterns have changed too. So this search keeps many unlike frames
as parents, and optimises their mutations in one batch.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....common.arrays import Bools, Floats
from ..clock import Clock
from .finish import carried_fractions
from .mutations import mutated
from .newton.candidates import Candidates, Demand, Structure
from .newton.interior_point import Barrier, optimise, step_work
from .newton.surfaces import FlatModel
from .pattern_pool import ALPHAS, PatternPool
from .starts import interior

# Each frame is optimised in full, since forecasts rank such different frames poorly.
_NEW = Barrier(3e-2, 1e-4, steps=20)
_CHILD = Barrier(3e-3, 1e-4, steps=14)
# Newton's method leaves real states alone. So it makes its last steps with patterns from the pool.
_AFTER_LOOKUP = Barrier(1e-3, 1e-4, steps=10)
# A child starts this far from its bounds, and a frame with patterns from the pool this far.
_SLACK, _SLACK_AFTER_LOOKUP = 0.03, 3e-3
# Only this fraction of the slots change their patterns at once, since each relies on the others.
_LOOKUP_FRACTION = 0.6
# The first generation has one parent for this many children, and the last has this many parents.
_CHILDREN_PER_PARENT, _LAST_PARENTS = 3, 2
# On a board, each parent has up to this many children that differ from it only in their patterns.
# Together they are at most this fraction of a generation.
_SWITCHED_PER_PARENT, _SWITCHED_FRACTION = 2, 0.25
# Their patterns suit weights with a random spread of up to this in their logarithm.
_LARGEST_SPREAD = 1.0
# Two frames are unlike if the overlap of some two devices differs by this much. Below that they are the same.
_UNLIKE, _SAME = 0.2, 0.01


@dataclass(frozen=True, eq=False)
class Evolution:
    """`patterns` is given if the surface is a board's real states."""

    demand: Demand
    structure: Structure
    surface: FlatModel
    patterns: PatternPool | None
    reorder: bool
    rng: np.random.Generator
    clock: Clock

    def from_starts(self, starts: Candidates, generations: int) -> Candidates:
        """Return the best unlike frames that new starts lead to, the best first.

        Each generation has fewer parents than the last, and as many children as there are starts.
        """
        frames = self._optimised(starts, _NEW)
        first = max(_LAST_PARENTS, len(starts) // _CHILDREN_PER_PARENT)
        for parents in np.geomspace(first, _LAST_PARENTS, generations):
            frames = self._generation(self._unlike(frames, round(parents)), len(starts))
        return self._unlike(frames, _LAST_PARENTS)

    def from_best(self, frames: Candidates, children: int, generations: int) -> Candidates:
        """Continue from the best of `frames`, as the last generation of `from_starts` does."""
        for _ in range(generations):
            frames = self._generation(self._unlike(frames, _LAST_PARENTS), children)
        return self._unlike(frames, _LAST_PARENTS)

    def _generation(self, parents: Candidates, count: int) -> Candidates:
        """Return the parents and `count` optimised children."""
        demand, structure, rng = self.demand, self.structure, self.rng
        if self.clock.expired() or not np.isfinite(parents.cost_s).all():
            return parents
        parts = []
        if self.patterns is not None:
            switched = min(_SWITCHED_PER_PARENT * len(parents), round(_SWITCHED_FRACTION * count))
            parts.append(self._with_other_patterns(parents.copies(switched), search=True))
            count -= switched
        parts.append(mutated(demand, structure, self.surface, parents.copies(count), self.reorder, rng))
        children = interior(demand, structure, Candidates.join(parts), _SLACK)
        return Candidates.join([parents, self._optimised(children, _CHILD)])

    def _optimised(self, frames: Candidates, barrier: Barrier) -> Candidates:
        demand, surface = self.demand, self.surface
        if self.patterns is None:
            return optimise(demand, surface, frames, barrier, self.clock)
        early = replace(barrier, steps=barrier.steps - _AFTER_LOOKUP.steps)
        frames = self._with_other_patterns(optimise(demand, surface, frames, early, self.clock), search=False)
        frames = interior(demand, self.structure, frames, _SLACK_AFTER_LOOKUP)
        return optimise(demand, surface, frames, _AFTER_LOOKUP, self.clock)

    def _with_other_patterns(self, frames: Candidates, search: bool) -> Candidates:
        """Give some slots the pool's best pattern for their multipliers. Each frame draws its own alpha.

        With `search`, the multipliers vary at random, and the pool first looks for new patterns.
        """
        assert self.patterns is not None
        rng, choose = self.rng, self.patterns.improved if search else self.patterns.best
        weights, planned = frames.pattern_weights(), self.surface.channels(frames.settings)
        if search:
            spreads = rng.uniform(0, _LARGEST_SPREAD, (len(frames), 1, 1))
            weights = weights * rng.lognormal(sigma=spreads, size=weights.shape)
        used = (frames.durations_s[:, : weights.shape[1]] > 0) & np.isfinite(weights).all(axis=2)
        changing: Bools = used & (rng.random(used.shape) < _LOOKUP_FRACTION)
        alphas, settings = rng.choice(ALPHAS, (len(frames), 1)), frames.settings.copy()
        for alpha in ALPHAS:
            if (slots := changing & (alphas == alpha)).any():
                settings[slots] = choose(weights[slots], planned[slots], alpha)
        return replace(frames, settings=settings)

    def _unlike(self, frames: Candidates, count: int) -> Candidates:
        """Return the best frame, then the best that is unlike it, and so on, up to `count` frames.

        Two devices overlap by 1 if they divide their bits among the slots alike, and by 0 if they share none.
        Frames are compared by these overlaps, because many orders give the same frame.
        """
        frames = frames.best(max(1, int(np.isfinite(frames.cost_s).sum())))
        roots = np.sqrt(carried_fractions(self.demand, self.surface, frames))
        overlaps = (roots.mT @ roots).reshape(len(frames), -1)
        rows = [0]
        distances: Floats = np.abs(overlaps - overlaps[0]).max(axis=1)
        while len(rows) < count and distances.max() > _SAME:
            rows.append(int(np.argmax(distances >= min(_UNLIKE, distances.max() / 2))))
            distances = np.minimum(distances, np.abs(overlaps - overlaps[rows[-1]]).max(axis=1))
        return frames[np.array(rows)]


def child_work(demand: Demand, structure: Structure, surface: FlatModel) -> float:
    """Return the work of optimising one child, as `Clock` counts it."""
    patterns = 1 if structure.static else structure.slots
    return _CHILD.steps * step_work(demand, surface, structure.slots, patterns)
