import itertools
from dataclasses import replace

import numpy as np
import pytest
from paper_problems import awkward_problem, random_channel, traffic_of

from irsctl.common.errors import InfeasibleError
from irsctl.controller.scheduling.evaluate import violations
from irsctl.controller.scheduling.paper.algorithm import solve_paper
from irsctl.controller.scheduling.paper.iterate import Formulation, Iterate, gains_under
from irsctl.controller.scheduling.paper.steps import PatternStep
from irsctl.controller.scheduling.problem import Channel, Options, Problem
from irsctl.controller.scheduling.solve import solve


def planned(problem, protocol="hma", **options):
    plan = solve_paper(problem, Options(protocol, "paper", **options))
    assert violations(problem, plan) == []
    return plan


def three_devices(surface="continuous", **link):
    channel = random_channel(np.random.default_rng(3), 3, 12, surface, snr_db=25)
    return Problem(channel, traffic_of([3e4, 2e4, 4e4], 1.0, **link))


@pytest.mark.parametrize("seed", range(36))
def test_every_plan_is_feasible_and_of_the_kind_asked_for(seed):
    problem = awkward_problem(seed)
    protocol, surface = ("hma", "hma", "noma", "tdma")[seed % 4], ("dynamic", "dynamic", "static")[seed % 3]
    plan = planned(problem, protocol, surface=surface)
    if protocol == "noma":
        assert len(plan.slots) <= 1
    if protocol == "tdma":
        assert all(np.count_nonzero(slot.power_w) == 1 for slot in plan.slots)
    if surface == "static":
        assert all(np.array_equal(slot.pattern, plan.slots[0].pattern) for slot in plan.slots)


@pytest.mark.parametrize("surface", ["continuous", "1-bit", "learnt"])
def test_hma_is_no_longer_than_tdma_or_noma(surface):
    problem = three_devices(surface)
    assert planned(problem).delay_s <= min(planned(problem, other).delay_s for other in ("tdma", "noma"))


def test_a_fine_state_table_comes_close_to_continuous_phases():
    problem = three_devices()
    fine = replace(problem, channel=replace(problem.channel, states=np.exp(2j * np.pi * np.arange(64) / 64)))
    assert planned(fine).delay_s == pytest.approx(planned(problem).delay_s, rel=0.01)


def test_the_pattern_step_climbs_to_one_devices_best_pattern():
    controls = random_channel(np.random.default_rng(0), 1, 10, snr_db=0).controls
    settings = np.zeros((1, 10))
    frame = Iterate(np.ones(1), np.ones((1, 1)), settings, gains_under(controls, settings))
    step = PatternStep(Formulation(traffic_of([1e3], 1.0), "hma", static=False), controls)
    turned = frame
    for _ in range(5):
        turned = step(turned, np.inf)
    best_gain = (np.abs(controls.fixed) + np.abs(controls.terms).sum()) ** 2
    assert frame.gains[0] < 0.5 * best_gain
    assert turned.gains[0] == pytest.approx(best_gain, rel=0.02)


def test_order_rules():
    problem = three_devices()
    channel = problem.channel
    ascending = tuple(np.argsort(np.abs(channel.direct) + np.abs(channel.cascaded).sum(axis=1)))

    def order(rule, seed=0):
        return planned(problem, "tdma", order=rule, seed=seed).order

    assert order(None) == order("snr") == ascending
    assert order("descending") == ascending[::-1]
    assert order((1, 2, 0)) == (1, 2, 0)
    assert order("random", 4) == order("random", 4)
    assert len({order("random", seed) for seed in range(8)}) > 2


def test_the_exhaustive_order_is_the_best_of_all():
    problem = Problem(random_channel(np.random.default_rng(5), 2, 6), traffic_of([5e4, 1e4], 1.0))
    delays_s = [planned(problem, order=order).delay_s for order in itertools.permutations(range(2))]
    assert planned(problem, order="exhaustive").delay_s == min(delays_s) < max(delays_s)


def test_a_costly_switch_leaves_fewer_slots():
    channel = random_channel(np.random.default_rng(0), 4, 30, snr_db=10)
    problems = [Problem(channel, traffic_of([3e4] * 4, 1.0, slot_overhead_s=cost_s)) for cost_s in (0, 1)]
    free, costly = map(planned, problems)
    assert len(costly.slots) == 1 < len(free.slots)
    assert free.delay_s < costly.delay_s


def test_with_no_time_the_plan_is_a_start_and_is_feasible():
    problem = three_devices()
    solution = solve(problem, Options(method="paper", time_limit_s=0))
    assert solution.timed_out
    assert planned(problem).delay_s < solution.plan.delay_s <= planned(problem, "tdma").delay_s


def test_too_little_energy_names_the_device_and_the_least_that_would_do():
    problem = Problem(
        Channel(np.ones(1, complex), np.ones((1, 1), complex), 1.0), traffic_of([2e6], energies_j=0.5)
    )
    with pytest.raises(InfeasibleError, match=r"d0 .* 0\.693147 J"):
        planned(problem)


def test_one_pattern_is_found_where_neither_devices_own_will_do_and_refused_where_none_will():
    # The gains are 2 + 2 cos(phase) and 2 - 2 cos(phase), and a payload costs ln 2 / gain joules at least.
    channel = Channel(np.ones(2, complex), np.array([[1], [-1 + 0j]]) * np.exp(0.3j), 1.0)
    enough = Problem(channel, traffic_of([5e5, 5e5], energies_j=np.log(2) / np.array([0.9, 2.9])))
    assert len(planned(enough, "noma").slots) == 1
    short = Problem(channel, traffic_of([5e5, 5e5], energies_j=np.log(2) / 2.1))
    with pytest.raises(InfeasibleError, match="no single pattern"):
        planned(short, "noma")
    assert len(planned(short).slots) == 2
