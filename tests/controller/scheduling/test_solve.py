import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from paper_problems import BANDWIDTH_HZ, awkward_problem, gaussian, random_channel, traffic_of

from irsctl.common.errors import InfeasibleError, InputError, IrsctlError
from irsctl.controller.scheduling.evaluate import planned_bits, violations
from irsctl.controller.scheduling.fixed_elements import problem_for
from irsctl.controller.scheduling.problem import Channel, Options, Plan, Problem
from irsctl.controller.scheduling.solve import solve


def three_devices(surface="continuous", payloads_bits=(2e5, 3e5, 1e5), **link):
    """Energy is short, which makes several slots clearly better than one."""
    channel = random_channel(np.random.default_rng(2), 3, 24, surface, snr_db=25)
    return Problem(channel, traffic_of(payloads_bits, 1.0, 0.03, **link))


def fast(problem, **options):
    return solve(problem, Options(effort="fast", **options)).plan


def cost_s(problem, plan):
    return plan.delay_s + len(plan.slots) * problem.traffic.link.slot_overhead_s


def assert_exactly_feasible(problem, plan):
    """With none of the evaluator's tolerance."""
    assert violations(problem, plan) == []
    for k, (device, bits) in enumerate(
        zip(problem.traffic.devices, planned_bits(problem, plan), strict=True)
    ):
        assert bits >= device.payload_bits
        assert sum(slot.duration_s * slot.power_w[k] for slot in plan.slots) <= device.energy_j
        assert all(slot.power_w[k] <= device.max_power_w for slot in plan.slots)
    assert all(slot.duration_s >= problem.traffic.link.min_slot_s for slot in plan.slots)
    assert all(slot.power_w.any() for slot in plan.slots)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [*range(60), 386, 406])
def test_every_plan_is_feasible_above_its_bound_and_no_worse_than_tdma_or_noma(seed):
    problem = awkward_problem(seed)
    options = Options(effort="fast" if seed % 6 else "normal", surface="dynamic" if seed % 5 else "static")
    costs_s = {}
    for protocol in ("hma", "tdma", "noma"):
        try:
            solution = solve(problem, replace(options, protocol=protocol))
        except InfeasibleError:
            assert protocol == "noma" or options.surface == "static"
            continue
        assert_exactly_feasible(problem, solution.plan)
        assert solution.lower_bound_s <= solution.plan.delay_s
        costs_s[protocol] = cost_s(problem, solution.plan)
    assert costs_s["hma"] == min(costs_s.values())


@pytest.mark.parametrize("snr_db", [-20, 0, 60])
@pytest.mark.parametrize("surface", ["continuous", "2-bit"])
def test_identical_devices_with_no_direct_path_reach_the_sum_capacity(snr_db, surface):
    one = random_channel(np.random.default_rng(0), 1, 8, surface, snr_db)
    channel = replace(one, direct=np.zeros(2, dtype=complex), cascaded=one.cascaded[[0, 0]])
    problem = Problem(channel, traffic_of([BANDWIDTH_HZ] * 2, energies_j=10 ** max(1, 2 - snr_db / 10)))
    # Together they are one device with both payloads and both budgets.
    together = Problem(
        replace(one, direct=channel.direct[:1]),
        traffic_of([2 * BANDWIDTH_HZ], energies_j=2 * problem.traffic.devices[0].energy_j),
    )
    assert fast(problem).delay_s == pytest.approx(fast(together).delay_s, rel=1e-5)


def test_a_device_with_nothing_to_send_changes_nothing_and_no_payload_gives_no_slot():
    problem = three_devices(payloads_bits=(2e5, 0, 1e5))
    channel = replace(
        problem.channel, direct=problem.channel.direct[::2], cascaded=problem.channel.cascaded[::2]
    )
    plan = fast(problem)
    assert plan.delay_s == pytest.approx(fast(Problem(channel, traffic_of([2e5, 1e5], 1.0, 0.03))).delay_s)
    assert not any(slot.power_w[1] for slot in plan.slots)
    empty = solve(three_devices(payloads_bits=(0, 0, 0)))
    assert (empty.plan.slots, empty.lower_bound_s) == ((), 0)


def test_protocols_and_surfaces_have_their_shapes():
    problem = three_devices("2-bit")
    assert [np.count_nonzero(slot.power_w) for slot in fast(problem, protocol="tdma").slots] == [1, 1, 1]
    assert len(fast(problem, protocol="noma").slots) == 1
    static = fast(problem, protocol="tdma", surface="static")
    assert [np.count_nonzero(slot.power_w) for slot in static.slots] == [1, 1, 1]
    assert len({slot.pattern.tobytes() for slot in static.slots}) == 1
    assert fast(problem).delay_s < fast(problem, surface="static").delay_s <= static.delay_s
    problem = replace(problem, traffic=traffic_of([2e5, 3e5, 1e5], 1.0))
    bare = fast(problem, surface="none")
    assert_exactly_feasible(problem_for(problem, Options(surface="none")), bare)
    assert bare.slots[0].pattern.size == 0
    assert fast(problem).delay_s < bare.delay_s


def test_orders():
    problem = three_devices()
    by_snr = fast(problem, order="snr")
    alone = fast(problem, protocol="tdma")
    snr = [(slot.power_w * problem.channel.gains(slot.pattern)).sum() for slot in alone.slots]
    assert snr == sorted(snr)
    assert by_snr.order == alone.order == fast(problem, order="descending").order[::-1]
    assert fast(problem, order=(1, 2, 0)).order == (1, 2, 0)
    assert len({fast(problem, protocol="tdma", order="random", seed=seed).order for seed in range(8)}) > 2
    assert fast(problem, order="exhaustive").delay_s <= by_snr.delay_s * (1 + 1e-6)


def test_a_slow_board_gets_fewer_slots():
    free = fast(three_devices())
    assert free.delay_s < 0.97 * fast(three_devices(), protocol="noma").delay_s
    for link in ({"slot_overhead_s": free.delay_s / 2}, {"min_slot_s": free.delay_s * 0.9}):
        assert len(fast(three_devices(**link)).slots) == 1


def test_one_pattern_may_be_infeasible_where_two_are_not():
    channel = Channel(np.ones(2, dtype=complex), np.array([[1], [-1 + 0j]]), 1.0, np.array([1, -1 + 0j]))
    problem = Problem(channel, traffic_of([BANDWIDTH_HZ] * 2, energies_j=1.0))
    assert len(solve(problem).plan.slots) == 2
    with pytest.raises(InfeasibleError, match=r"single pattern.*d0, d1"):
        solve(problem, Options(protocol="noma"))


@pytest.mark.parametrize("surface", ["continuous", "uneven"])
def test_the_same_input_gives_the_same_plan(surface):
    first, second = (solve(three_devices(surface)).plan for _ in range(2))
    assert first.order == second.order
    for one, other in zip(first.slots, second.slots, strict=True):
        np.testing.assert_equal(vars(one), vars(other))


@pytest.mark.parametrize("protocol", ["hma", "noma"])
@pytest.mark.parametrize("surface", ["continuous", "1-bit"])
def test_no_time_at_all_still_gives_a_plan(protocol, surface, mocker):
    mocker.patch(
        "irsctl.controller.scheduling.joint.newton.interior_point.newton_step", side_effect=AssertionError
    )
    problem = three_devices(surface)
    solution = solve(problem, Options(protocol=protocol, effort="thorough", time_limit_s=0))
    assert solution.timed_out
    assert_exactly_feasible(problem, solution.plan)


@pytest.mark.parametrize("surface", ["continuous", "2-bit"])
def test_a_warm_start_follows_a_small_change_without_a_search(surface, mocker):
    problem = three_devices(surface, min_slot_s=1e-3, slot_overhead_s=1e-4)
    earlier = solve(problem).plan
    cascaded = problem.channel.cascaded * (1 + 0.01 * gaussian(np.random.default_rng(0), 3, 24))
    heavier = three_devices(surface, (2.02e5, 3.05e5, 1e5), min_slot_s=1e-3, slot_overhead_s=1e-4)
    moved = Problem(replace(problem.channel, cascaded=cascaded), heavier.traffic)
    assert violations(moved, earlier)
    cold = solve(moved).plan
    mocker.patch("irsctl.controller.scheduling.joint.solver.Search", side_effect=AssertionError)
    warm = solve(moved, Options(warm_start=earlier)).plan
    assert_exactly_feasible(moved, warm)
    assert warm.delay_s < cold.delay_s * 1.002
    assert solve(problem, Options(warm_start=earlier)).plan.delay_s <= earlier.delay_s * (1 + 1e-9)


def test_a_poor_warm_start_does_no_harm():
    problem = three_devices("1-bit")
    elsewhere = replace(problem, channel=random_channel(np.random.default_rng(9), 3, 24, "1-bit", snr_db=25))
    for start in (fast(elsewhere), fast(problem, protocol="tdma", order="descending"), Plan((0, 1, 2), ())):
        assert fast(problem, warm_start=start).delay_s <= fast(problem).delay_s
    shared = fast(problem)
    assert len(fast(problem, protocol="noma", warm_start=shared).slots) == 1
    assert fast(problem, order=shared.order[::-1], warm_start=shared).order == shared.order[::-1]


@pytest.mark.parametrize(
    ("devices", "elements", "surface", "message"),
    [
        (2, 24, "1-bit", "not a plan for 3 devices"),
        (3, 8, "1-bit", "has 8 elements, and the surface has 24"),
        (3, 24, "continuous", "must contain states"),
        (3, 24, "2-bit", "must contain states 0 to 1"),
    ],
)
def test_a_warm_start_for_another_bench_is_refused(devices, elements, surface, message):
    other = Problem(
        random_channel(np.random.default_rng(0), devices, elements, surface), traffic_of([1e5] * devices, 1.0)
    )
    with pytest.raises(InputError, match=message):
        fast(three_devices("1-bit"), warm_start=fast(other, protocol="tdma"))


def test_every_fault_in_the_input_is_listed_at_once():
    channel = replace(three_devices("1-bit").channel, direct=np.full(3, 1e60 + 0j))
    traffic = traffic_of([1e-200, 1, 1], [1, math.inf, 1])
    with pytest.raises(InputError) as caught:
        solve(Problem(channel, traffic), Options(order=(0, 0, 1)))
    faults = ["`direct` is too far above the noise", "`payload_bits` of device d0", "d1 needs a power"]
    for fault in [*faults, "exactly once"]:
        assert fault in str(caught.value)


@pytest.mark.parametrize("wrong", [{"effort": "best"}, {"time_limit_s": -1}, {"seed": -1}, {"order": "up"}])
def test_options_refuse_a_wrong_value(wrong):
    with pytest.raises(InputError, match=f"`{next(iter(wrong))}` must be"):
        Options(**wrong)


def test_a_channel_for_other_devices_and_a_hopeless_exhaustive_search_are_refused():
    with pytest.raises(InputError, match=r"7 devices need.*at most 6 devices"):
        solve(Problem(three_devices().channel, traffic_of([1] * 7, 1.0)), Options(order="exhaustive"))


def test_a_plan_that_falls_short_never_leaves_the_solver(mocker):
    problem = three_devices()
    plan = fast(problem, protocol="tdma")
    mocker.patch(
        "irsctl.controller.scheduling.solve.solve_joint",
        return_value=(replace(plan, slots=plan.slots[:2]), {}),
    )
    with pytest.raises(IrsctlError, match="failed its check"):
        solve(problem)


def test_the_joint_solver_does_not_load_cvxpy():
    code = "import sys, irsctl.controller.scheduling.solve; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=120, check=False).returncode == 0
