"""The guarantees of each stage of the search, on problems whose order is hard to choose."""

import math
from dataclasses import replace

import numpy as np
import pytest
from paper_problems import awkward_problem, mixed_limits_problem, traffic_of

from irsctl.controller.scheduling.clock import Clock
from irsctl.controller.scheduling.joint import search
from irsctl.controller.scheduling.joint.newton import surfaces
from irsctl.controller.scheduling.joint.newton.candidates import Demand, Structure
from irsctl.controller.scheduling.joint.newton.interior_point import Barrier, optimise, race
from irsctl.controller.scheduling.joint.starts import fresh
from irsctl.controller.scheduling.problem import Options, Problem
from irsctl.controller.scheduling.scenario import Scenario, draw_channel
from irsctl.controller.scheduling.solve import solve
from irsctl.controller.scheduling.traffic import Device, Traffic


@pytest.fixture
def small_budgets(mocker):
    """The promises hold whatever the budgets, and a starved search is the likelier to break them."""
    stages = {name: replace(stage, near_work=1, wide_work=1) for name, stage in search.STAGES.items()}
    mocker.patch.dict(search.STAGES, stages)


@pytest.mark.parametrize("seed", range(6))
def test_under_energy_limits_one_slot_gets_its_best_order(seed):
    """In a poor order the frame is many times as long, but the first Newton steps do not show that."""
    rng = np.random.default_rng(seed)
    places = tuple((rng.uniform(15, 45), 0, 0) for _ in range(3))
    devices = (
        Device(f"d{k}", rng.uniform(50e3, 300e3), energy_j=10 ** rng.uniform(-2, 0.7)) for k in range(3)
    )
    problem = Problem(draw_channel(Scenario(places, 16), seed), Traffic(500e3, tuple(devices)))
    searched, exhaustive = (
        solve(problem, Options(protocol="noma", effort="fast", order=order)) for order in (None, "exhaustive")
    )
    assert searched.plan.delay_s == pytest.approx(exhaustive.plan.delay_s, rel=5e-3)


@pytest.mark.usefixtures("small_budgets")
@pytest.mark.parametrize("surface", ["continuous", "1-bit"])
@pytest.mark.parametrize("warm", [False, True])
def test_more_effort_never_lengthens_the_frame_or_loosens_the_bound(surface, warm):
    problem = mixed_limits_problem(1, 5, 8, surface)
    start = solve(problem, Options(effort="fast", order="descending")).plan if warm else None
    solutions = [
        solve(problem, Options(effort=each, warm_start=start)) for each in ("fast", "normal", "thorough")
    ]
    delays_s, bounds_s = zip(*((each.plan.delay_s, each.lower_bound_s) for each in solutions), strict=True)
    assert list(delays_s) == sorted(delays_s, reverse=True)
    assert list(bounds_s) == sorted(bounds_s)
    assert bounds_s[-1] <= delays_s[-1] < delays_s[0]


def test_the_default_finds_the_best_of_all_orders():
    problem = mixed_limits_problem(2, 5, 8)
    every_order_s = solve(problem, Options(order="exhaustive")).plan.delay_s
    assert solve(problem).plan.delay_s < 1.003 * every_order_s
    assert solve(problem, Options(order="snr")).plan.delay_s > 1.03 * every_order_s


@pytest.mark.parametrize("surface", ["dynamic", "static"])
def test_the_rivals_are_what_their_own_solves_give(surface):
    problem, options = mixed_limits_problem(0, 3, 8, "2-bit"), Options(surface=surface)
    rivals = solve(problem, options).rivals
    assert sorted(rivals) == ["noma", "tdma"]
    for protocol, plan in rivals.items():
        assert plan.delay_s == solve(problem, replace(options, protocol=protocol)).plan.delay_s


def test_a_race_keeps_the_winner_for_a_fraction_of_the_work():
    demand, rng = Demand.of(mixed_limits_problem(4, 5, 8)), np.random.default_rng(0)
    surface, orders = surfaces.Phases(demand.controls), np.array([rng.permutation(5) for _ in range(40)])
    starts = fresh(demand, Structure(5, False), surface, orders, np.full(40, 5), np.ones((40, 5, 5)))
    barrier, full, raced = Barrier(3e-2, 1e-4, steps=22, cuts=(5, 8)), Clock(Options()), Clock(Options())
    best_s = optimise(demand, surface, starts, barrier, full).cost_s.min()
    finalists, _ = race(demand, surface, starts, barrier, raced, 3)
    assert len(finalists) == 3
    assert finalists.cost_s.min() < 1.003 * best_s
    assert raced.work < 0.8 * full.work
    assert not len(race(demand, surface, starts, barrier, raced, 3, to_beat_s=0.8 * best_s)[0])


@pytest.mark.parametrize("surface", ["continuous", "2-bit"])
def test_a_large_surface_taken_in_pieces_gives_the_same_plan(surface, mocker):
    problem, options = mixed_limits_problem(2, 3, 12, surface), Options(effort="fast")
    whole_s = solve(problem, options).plan.delay_s
    mocker.patch.object(surfaces, "_NUMBERS_AT_ONCE", 1)
    mocker.patch("irsctl.controller.scheduling.joint.newton.interior_point._GROUP_NUMBERS", 1)
    assert solve(problem, options).plan.delay_s == pytest.approx(whole_s, rel=1e-4)


def test_only_a_long_solve_shows_progress_and_it_rises_to_the_end(mocker):
    calls = []
    problem = mixed_limits_problem(0, 3, 8)
    options = Options(effort="fast", progress=lambda *call: calls.append(call))
    mocker.patch("irsctl.controller.scheduling.clock._QUIET_S", math.inf)
    solve(problem, options)
    assert calls == []
    mocker.patch("irsctl.controller.scheduling.clock._QUIET_S", -1)
    solve(problem, options)
    assert calls == sorted(calls)
    assert len(set(calls)) > 2
    assert calls[-1] == (100, 100) != calls[-2]


def test_a_tdma_start_stands_in_for_a_search_only_if_it_won_one(mocker):
    problem = replace(mixed_limits_problem(0, 3, 8), traffic=traffic_of([1e4] * 3, energies_j=1e-2))
    start = solve(problem, Options(protocol="tdma")).plan
    searches = mocker.spy(search.Search, "__init__")
    assert solve(problem, Options(warm_start=start, warm_protocol="hma")).plan.delay_s <= start.delay_s
    assert searches.call_count == 0
    solve(problem, Options(effort="fast", warm_start=start, warm_protocol="tdma"))
    assert searches.call_count > 0


def test_without_a_bound_the_plan_is_the_same():
    with_bound, without = (solve(awkward_problem(3), Options(bound=wanted)) for wanted in (True, False))
    assert without.plan.delay_s == with_bound.plan.delay_s
    assert without.lower_bound_s == 0 < with_bound.lower_bound_s
