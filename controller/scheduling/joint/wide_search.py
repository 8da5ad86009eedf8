"""The search beyond the nearest local optimum: how many evolutions run, and how large they are."""

from collections.abc import Callable

from .evolution import Evolution, child_work
from .local_search import LocalSearch
from .newton.candidates import Candidates
from .newton.surfaces import States
from .pattern_pool import PatternPool
from .stages import AGREEMENT, Stage

# A short evolution has this many generations for each device, and for one more. A long one has twice as many.
_GENERATIONS_PER_DEVICE = 2
# A short evolution may take this fraction of the stage's work. It needs this many children in a generation.
_SHORT_WORK_FRACTION, _FEWEST_CHILDREN = 0.3, 12
# Newton's method moves a relaxed pattern by itself, so this fraction of the children is enough.
_RELAXED_FRACTION = 0.5
# Among real states, two short searches often end on the same false optimum.
# So there a short evolution is not trusted if the cost is this factor above a cost that is good enough.
_DOUBTFUL = 1.02


def searched_widely(
    local: LocalSearch,
    stage: Stage,
    leader: Candidates,
    good_enough_s: float,
    starts: Callable[[int], Candidates],
) -> Candidates:
    """Return the best frames found, which are no worse than `leader`. `starts` gives so many new frames."""
    demand, structure, surface, clock = local.demand, local.structure, local.surface, local.clock
    last_work, work = clock.work + stage.wide_work, child_work(demand, structure, surface)
    real, short = isinstance(surface, States), _GENERATIONS_PER_DEVICE * (demand.count + 1)
    wanted = round(stage.children * demand.count * (1 if real else _RELAXED_FRACTION))
    children = min(wanted, int(_SHORT_WORK_FRACTION * stage.wide_work / (short * work)))
    patterns = (
        PatternPool(surface, demand.best_gains, local.rng, clock) if isinstance(surface, States) else None
    )
    if patterns is not None:
        patterns.add(leader.settings)
    evolution = Evolution(demand, structure, surface, patterns, local.reorder, local.rng, clock)
    if children < min(wanted, _FEWEST_CHILDREN):
        # The problem is too large for new starts to catch up with the leader.
        pool = local.improved(leader, stage.wide, stage.wide_work)
        affordable = int((last_work - clock.work) / (_FEWEST_CHILDREN * work))
        return evolution.from_best(pool, _FEWEST_CHILDREN, min(affordable, short))

    pool, agreeing, generations = leader, 0, short
    while agreeing < stage.agreeing and clock.work < last_work and not clock.expired():
        found, best_s = evolution.from_starts(starts(children), generations), pool.cost_s.min()
        pool = Candidates.join([pool, found])
        if pool.cost_s.min() < good_enough_s:
            break
        trusted = generations > short or not real or best_s < _DOUBTFUL * good_enough_s
        if found.cost_s[0] < best_s * (1 - AGREEMENT):
            agreeing = 0
        elif found.cost_s[0] < best_s * (1 + AGREEMENT) and trusted:
            agreeing += 1
        generations = 2 * short
    return evolution.from_best(pool, children, demand.count)
