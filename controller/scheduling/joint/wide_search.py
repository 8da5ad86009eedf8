"""The search beyond the nearest local optimum: how many evolutions run, and how large they are."""

from collections.abc import Callable

from .evolution import Evolution, child_work
from .local_search import LocalSearch
from .newton.candidates import Candidates
from .newton.surfaces import States
from .pattern_pool import PatternPool
from .stages import AGREEMENT, Stage

# The first evolution is short: it has this many times K + 1 generations. The others are twice as long.
_GENERATIONS_PER_DEVICE = 2
# A short evolution may take this fraction of the stage's work. It needs this many children in a generation.
_SHORT_WORK_FRACTION, _FEWEST_CHILDREN = 0.3, 12
# Newton's method moves a relaxed pattern by itself, so this fraction of the children is enough.
_RELAXED_FRACTION = 0.5
# Among real states, searches often end on the same false optimum. A wide gap leaves room for many of those.
# So for each of these factors that the cost is above a good enough one, one more search must agree.
_DOUBTFUL = (1.02, 1.12)
# A long search among real states has at least this many children, because fewer save little time.
_FEWEST_IN_LONG = 80


def is_affordable(local: LocalSearch, stage: Stage) -> bool:
    """Tell whether the problem is small enough for an evolution of the full size."""
    wanted, affordable = _children(local, stage)
    return wanted <= affordable


def searched_widely(
    local: LocalSearch,
    stage: Stage,
    leader: Candidates,
    good_enough_s: float,
    starts: Callable[[int], Candidates],
) -> Candidates:
    """Return the best frames found, which are no worse than `leader`. `starts` gives so many new frames."""
    demand, structure, surface, clock = local.demand, local.structure, local.surface, local.clock
    last_work, short = clock.work + stage.wide_work, _short_generations(local)
    patterns = None
    if isinstance(surface, States):
        patterns = PatternPool(surface, demand.best_gains, local.rng, clock)
        patterns.add(leader.settings)
    evolution = Evolution(demand, structure, surface, patterns, local.reorder, local.rng, clock)
    wanted, affordable = _children(local, stage)
    if affordable < min(wanted, _FEWEST_CHILDREN):
        # The problem is too large for new starts to catch up with the leader.
        pool = local.improved(leader, stage.wide, stage.wide_work)
        generations = (last_work - clock.work) / (_FEWEST_CHILDREN * child_work(demand, structure, surface))
        return evolution.from_best(pool, _FEWEST_CHILDREN, min(int(generations), short))

    pool, agreeing, children, generations = leader, 0, min(wanted, affordable), short
    while clock.work < last_work and not clock.expired():
        found, before_s = evolution.from_starts(starts(children), generations), pool.cost_s.min()
        pool = Candidates.join([pool, found])
        if found.cost_s[0] < before_s * (1 - AGREEMENT):
            agreeing = 0
        elif found.cost_s[0] < before_s * (1 + AGREEMENT):
            agreeing += 1
        excess = pool.cost_s.min() / good_enough_s
        doubts = sum(excess > factor for factor in _DOUBTFUL) if patterns else 0
        if excess < 1 or agreeing >= stage.agreeing + doubts:
            break
        generations = 2 * short
        if patterns:
            children = min(max(wanted, _FEWEST_IN_LONG), affordable)
    return evolution.from_best(pool, children, demand.count)


def _short_generations(local: LocalSearch) -> int:
    return _GENERATIONS_PER_DEVICE * (local.demand.count + 1)


def _children(local: LocalSearch, stage: Stage) -> tuple[int, int]:
    """Return the children that a generation should have, and those that the stage's work allows."""
    fraction = 1 if isinstance(local.surface, States) else _RELAXED_FRACTION
    work = _short_generations(local) * child_work(local.demand, local.structure, local.surface)
    wanted = round(fraction * stage.children * local.demand.count)
    return wanted, int(_SHORT_WORK_FRACTION * stage.wide_work / work)
