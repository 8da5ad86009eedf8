"""The search for one kind of frame, in stages. Each effort runs those of the last, and then its own.

Newton's method finds a local optimum for given orders and slots. The search chooses those, and the starts.
On a board it works with mixtures of states, and each stage ends by rounding what it found.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....common.arrays import Ints
from ..clock import Clock
from ..problem import Effort
from .local_search import LocalSearch, Reach
from .newton.candidates import Candidates, Demand, Structure
from .newton.interior_point import CALLS_WORK, Barrier, optimise, race, step_work
from .newton.surfaces import Mixtures, Phases, States
from .one_pattern import OnePattern
from .stages import STAGES, Stage
from .starts import scattered
from .switching import rounded
from .wide_search import is_affordable, searched_widely

# Up to this many devices, the first starts cover every order.
ALL_ORDERS_UP_TO = 3

# The first stage's starts are raced, unless each of them is wanted.
_FIRST = Barrier(3e-2, 4e-4, steps=12, cuts=(4, 8))
_IN_FULL = Barrier(3e-2, 1e-4, steps=22)
# A large problem has only one start. Its last steps serve mainly to make the frame feasible.
_ONLY_START = Barrier(1e-2, 4e-4, steps=12, settled_size=0.2)
_FIRST_REACH = Reach(neighbours=8, step_work=100, patience=0, worthwhile=0)
_FINALISTS = 2
# Mixtures ignore the pair terms, so with coupling even the first stage searches among the real states.
_COUPLED_REACH = Reach(neighbours=12, step_work=3e3, patience=1, worthwhile=3e-3)
# This is the default effort's local search where the first starts have covered every order.
_AFTER_EVERY_ORDER = Reach(neighbours=12, step_work=6e3, patience=1, worthwhile=5e-4, one_round=True)
# After a wide search, or with coupling, the real states are searched with this fraction of its work.
_SWITCHING_FRACTION = 0.16
# A frame that must be stretched by this factor to carry its payloads is far from an optimum.
_UNFINISHED = 1.05
# Up to this many groups, mixtures can be a poor guide, and the wide search uses the real states.
_FEW_GROUPS = 64
# With relaxed patterns, a wide search seldom gains unless there are both energy and power limits.
# Otherwise it needs a gap this many times larger. A small problem with energy limits is searched anyway.
_WHEN_EASY = 6


class Search:
    """`relaxed` is the best frame before any rounding, and `best` the best that the surface can take."""

    def __init__(
        self,
        demand: Demand,
        structure: Structure,
        surface: Phases | Mixtures,
        orders: Ints,
        reorder: bool,
        seed: int,
        clock: Clock,
    ) -> None:
        """Runs the first stage. Each of `orders` is tried, and others too if `reorder`."""
        self._demand, self._structure, self._surface = demand, structure, surface
        self._clock, self._listing = clock, demand.controls.listing
        self._rng = rng = np.random.default_rng(seed)
        self._one_pattern = OnePattern(demand, structure, None if reorder else orders, rng, clock)
        self._local = LocalSearch(demand, structure, surface, reorder, rng, clock)
        self._few_devices = demand.count <= ALL_ORDERS_UP_TO
        self._starts = partial(scattered, demand, structure, orders, reorder and not self._few_devices, rng)
        self._states = States(demand.controls) if demand.discrete else None
        starts = self._starts(surface, self._local.breadth(_FIRST_REACH, structure.slots), plain=True)
        if structure.one_pattern and (reorder or len(orders) == 1):
            kept = len(starts) if self._few_devices else 1
            self.best = self._one_pattern.best_peak(surface, starts, _FIRST, kept)
            if not self.best.cost_s[0] < _UNFINISHED * self.best.length_s(demand.link)[0]:
                self.best = self._one_pattern.improved(surface, self.best, self._patterns(STAGES["normal"]))
        elif len(orders) > 1 and not reorder:
            self.best = optimise(demand, surface, starts, _IN_FULL, clock).best()
        elif len(starts) == 1:
            self.best = optimise(demand, surface, starts, _ONLY_START, clock)
        else:
            self.best = race(demand, surface, starts, _FIRST, clock, _FINALISTS)[0].best()
        self.relaxed = self.best
        if self._states is not None:
            self.best = self._rounded(self.relaxed, 1).best()
            if structure.one_pattern and self._listing is not None:
                self._keep(self._one_pattern.best_listed(self._states, self._listing, _FINALISTS))
            elif structure.one_pattern and demand.energy_limited and self._coarse:
                # Near an energy limit, rounding one pattern can make the frame many times as long.
                self.best = self._one_pattern.improved(self._states, self.best, 1)
            if self._states.pairs is not None:
                self._switch(_COUPLED_REACH, math.inf)

    @staticmethod
    def first_work(demand: Demand, surface: Phases | Mixtures, slots: int) -> float:
        return _FIRST.steps * (CALLS_WORK + step_work(demand, surface, slots, slots))

    @property
    def _coarse(self) -> bool:
        return self._states is not None and self._states.coarse

    def deepen(self, effort: Effort, one_slot: Candidates | None, floor_s: Callable[[], float]) -> None:
        """Run this effort's stage. `one_slot` is an I-NOMA frame to build on. No cost is below `floor_s`."""
        stage, leader, structure = STAGES[effort], self.relaxed, self._structure
        shared_slots = structure.slots > 1 and not structure.exclusive
        if structure.one_pattern and self._demand.controls.terms.size:
            self._try_real_patterns(stage)
            if self._listing is not None and not shared_slots:
                return
            if self._demand.energy_limited or not self._is_covered(effort):
                leader = self._one_pattern.improved(self._surface, leader, self._patterns(stage))
        if one_slot is not None and one_slot.cost_s[0] < leader.cost_s[0]:
            leader = one_slot
        self._search_near(effort, leader)
        if shared_slots and not self._clock.expired():
            self._search_widely(effort, floor_s)

    def _patterns(self, stage: Stage) -> int:
        """Return the number of relaxed patterns to optimise together. A large problem has fewer."""
        return min(stage.patterns, self._local.breadth(stage.near, self._structure.slots))

    def _is_covered(self, effort: Effort) -> bool:
        """Tell whether the first stage has done most of this effort's work, by trying every order."""
        return effort == "normal" and self._few_devices and not self._coarse

    def _try_real_patterns(self, stage: Stage) -> None:
        """Bring `best` up to date from single patterns of a coarse board. Mixtures rank those poorly."""
        if self._states is None:
            return
        if self._listing is not None:
            self._keep(self._one_pattern.best_listed(self._states, self._listing, stage.patterns))
            self._switch(stage.near, stage.near_work)
        elif self._coarse:
            self.best = self._one_pattern.improved(self._states, self.best, stage.patterns)

    def _search_near(self, effort: Effort, leader: Candidates) -> None:
        """Bring `relaxed` and `best` up to date by a local search from `leader`."""
        stage, before_s = STAGES[effort], self.relaxed.cost_s[0]
        reach, work = _AFTER_EVERY_ORDER if self._is_covered(effort) else stage.near, stage.near_work
        pool = self._local.improved(leader, reach, work)
        if self._demand.controls.pairs is not None:
            reach, work = replace(reach, patience=reach.patience + 1), _SWITCHING_FRACTION * stage.wide_work
        self.relaxed = pool.best()
        gained = self.relaxed.cost_s[0] < before_s * (1 - reach.worthwhile)
        if self._states is None or self._coarse or effort == "thorough" or gained:
            self._round(pool, reach, work)

    def _search_widely(self, effort: Effort, floor_s: Callable[[], float]) -> None:
        """Bring `relaxed` and `best` up to date from new starts, if the gap to the bound is open."""
        demand, stage, states = self._demand, STAGES[effort], self._states
        real = states if states is not None and states.coarse and len(states.terms) <= _FEW_GROUPS else None
        if self._few_devices and not (real or self._structure.static or effort == "thorough"):
            return
        surface, leader = (real, self.best) if real else (self._surface, self.relaxed)
        local = replace(self._local, surface=surface)
        has_power_limits = np.isfinite(demand.max_power_w).any()
        hard = real or (demand.energy_limited and (has_power_limits or is_affordable(local, stage)))
        good_enough_s = floor_s() * (1 + stage.open_gap * (1 if hard else _WHEN_EASY))
        if leader.cost_s[0] < good_enough_s:
            return
        pool = searched_widely(local, stage, leader, good_enough_s, partial(self._starts, surface))
        if real:
            self._keep(pool)
            self._switch(stage.near, stage.near_work)
        else:
            self.relaxed = pool.best()
            self._round(pool, stage.wide, _SWITCHING_FRACTION * stage.wide_work)

    def _round(self, pool: Candidates, reach: Reach, work: float) -> None:
        """Bring `best` up to date from a pool of relaxed frames."""
        if self._states is None:
            self._keep(pool)
            return
        self._keep(self._rounded(pool, self._local.breadth(reach, self._structure.slots)))
        if self._coarse:
            self._switch(reach, work)

    def _keep(self, found: Candidates) -> None:
        self.best = Candidates.join([self.best, found]).best()

    def _rounded(self, pool: Candidates, breadth: int) -> Candidates:
        assert isinstance(self._surface, Mixtures)
        assert self._states is not None
        models = (self._surface, self._states)
        return rounded(self._demand, self._structure, *models, pool, breadth, self._rng, self._clock)

    def _switch(self, reach: Reach, work: float) -> None:
        """Improve `best` by a local search among the real states."""
        assert self._states is not None
        self.best = replace(self._local, surface=self._states).improved(self.best, reach, work).best()
