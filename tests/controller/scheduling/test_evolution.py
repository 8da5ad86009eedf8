"""The search beyond the nearest local optimum, and the parts that it is made of."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from paper_problems import all_gains, coupled, mixed_limits_problem, random_channel

from irsctl.controller.scheduling.clock import Clock
from irsctl.controller.scheduling.joint import search
from irsctl.controller.scheduling.joint.mutations import mutated
from irsctl.controller.scheduling.joint.newton.candidates import Demand, Structure
from irsctl.controller.scheduling.joint.newton.interior_point import Barrier, optimise
from irsctl.controller.scheduling.joint.newton.surfaces import Phases, States
from irsctl.controller.scheduling.joint.pattern_pool import PatternPool
from irsctl.controller.scheduling.joint.starts import scattered
from irsctl.controller.scheduling.problem import Options
from irsctl.controller.scheduling.solve import solve


@pytest.mark.parametrize(("seed", "released_s"), [(1175, 0.164871), (1194, 0.0163718)])
def test_a_frame_that_needs_another_order_and_other_patterns_is_found(seed, released_s, mocker):
    """The figures are the best of the releases' `thorough` searches."""
    cost_s = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "solver_quality.py"))["cost_s"]
    assert cost_s(seed, "normal") < 1.003 * released_s
    mocker.patch.object(search.Search, "_search_widely")
    assert cost_s(seed, "normal") > 1.01 * released_s


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("reorder", [False, True])
def test_mutations_are_valid_frames_and_leave_their_parent_alone(static, reorder):
    demand, rng = Demand.of(mixed_limits_problem(2, 5, 8)), np.random.default_rng(0)
    structure, surface = Structure(5, static), Phases(demand.controls)
    start = scattered(demand, structure, np.arange(5)[None], False, rng, surface, 1)
    parents = optimise(demand, surface, start, Barrier(3e-2, 1e-4, steps=20), Clock(Options())).copies(200)
    before = [values.copy() for values in vars(parents).values()]
    children = mutated(demand, structure, surface, parents, reorder, rng)
    assert all(map(np.array_equal, before, vars(parents).values()))
    assert (np.sort(children.orders) == np.arange(5)).all()
    assert (
        (len(np.unique(children.orders, axis=0)) > 10) if reorder else (children.orders == np.arange(5)).all()
    )
    used = children.durations_s > 0
    assert (np.sort(~used) == ~used).all()
    assert children.durations_s.sum(axis=1) == pytest.approx(parents.durations_s.sum(axis=1), rel=0.02)
    assert (children.settings == parents.settings[:, :1]).all() == static


@pytest.mark.parametrize("listed", [True, False])
def test_the_pool_gives_the_pattern_of_least_loss(listed, mocker):
    rng = np.random.default_rng(0)
    channel = coupled(rng, random_channel(rng, 3, 10, "1-bit"), 2)
    if not listed:
        mocker.patch.object(type(channel.controls), "listing", None)
    pool = PatternPool(States(channel.controls), channel.best_gains, rng, Clock(Options()))
    weights = rng.dirichlet(np.ones(3), 20)
    planned = weights * channel.best_gains
    chosen = channel.gains(pool.improved(weights, np.sqrt(planned), 3.0))
    least = ((weights * planned**3) @ all_gains(channel).T ** -3.0).min(axis=1)
    assert (weights * (planned / chosen) ** 3).sum(axis=1) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("surface", ["continuous", "1-bit"])
def test_an_order_that_is_asked_for_survives_the_wide_search(surface, mocker):
    wide = mocker.spy(search, "searched_widely")
    problem = mixed_limits_problem(2, 4, 8, surface)
    plan = solve(problem, Options(order=(3, 0, 2, 1))).plan
    assert wide.call_count == 1
    assert plan.order == (3, 0, 2, 1)
