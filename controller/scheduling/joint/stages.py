"""How much each effort searches, after the first stage that all efforts share."""

from dataclasses import dataclass

from ..problem import Effort
from .local_search import Reach

# Two searches that end within this fraction of each other are taken to have found the same optimum.
AGREEMENT = 3e-3


@dataclass(frozen=True)
class Stage:
    """A local search from the best frame so far. Then a wide search, while the gap to the bound is open."""

    near: Reach
    near_work: float
    wide: Reach  # for a problem that is too large for an evolution
    wide_work: float
    open_gap: float  # a wide search needs the cost to be this fraction above the lower bound
    agreeing: int  # and ends when this many searches from new starts have reached the best cost
    children: int  # in a generation, for each device
    patterns: int  # for a frame with one pattern, this many of the best patterns are optimised


# The limits on work keep the default to a few seconds on hard problems, and thorough to a few times that.
STAGES: dict[Effort, Stage] = {
    "normal": Stage(
        near=Reach(neighbours=18, step_work=6e3, patience=2, worthwhile=3e-4),
        near_work=2e5,
        wide=Reach(neighbours=44, step_work=25e3, patience=2, worthwhile=1e-3),
        wide_work=4e6,
        open_gap=0.01,
        agreeing=1,
        children=16,
        patterns=8,
    ),
    "thorough": Stage(
        near=Reach(neighbours=96, step_work=6e4, patience=3, worthwhile=1e-4),
        near_work=2e6,
        wide=Reach(neighbours=64, step_work=4e4, patience=3, worthwhile=5e-4),
        wide_work=8e6,
        open_gap=1e-3,
        agreeing=2,
        children=32,
        patterns=32,
    ),
}
