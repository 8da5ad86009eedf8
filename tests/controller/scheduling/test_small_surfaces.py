"""Surfaces whose settings can all be tried, and frames with one pattern, against brute force."""

import itertools
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from paper_problems import BANDWIDTH_HZ, coupled, mixed_limits_problem, random_channel, traffic_of
from scipy.optimize import brentq

from irsctl.calibration.patterns.controls import Controls
from irsctl.controller.scheduling.joint.closed_forms import Shortfall
from irsctl.controller.scheduling.joint.newton.candidates import Demand, Structure
from irsctl.controller.scheduling.problem import Options, Problem
from irsctl.controller.scheduling.solve import solve


def all_gains(channel):
    return channel.gains(
        np.array(list(itertools.product(range(channel.state_count), repeat=channel.elements)))
    )


@pytest.mark.parametrize(("surface", "elements"), [("1-bit", 8), ("uneven", 6), ("learnt", 4)])
@pytest.mark.parametrize("with_coupling", [False, True])
def test_the_listing_has_a_setting_as_good_as_any_for_every_device(surface, elements, with_coupling):
    rng = np.random.default_rng(0)
    channel = random_channel(rng, 3, elements, surface)
    if with_coupling:
        channel = coupled(
            rng, replace(channel, states=1j ** np.arange(4)) if surface == "learnt" else channel, 2
        )
    listing, gains = channel.controls.listing, all_gains(channel)
    assert len(listing.gains) < len(gains) / 2
    assert listing.gains == pytest.approx(channel.gains(listing.settings(np.arange(len(listing.gains)))))
    assert (listing.gains * (1 + 1e-9) >= gains[:, None]).all(axis=2).any(axis=1).all()


def one_slot_delay_s(gains, traffic, order):
    """Each device gets the least power that it needs, given those that are decoded after it."""

    def excess(delay_s):
        floor, worst = 1, 0
        for k in order:
            device = traffic.devices[k]
            snr = floor * (2 ** (device.payload_bits / BANDWIDTH_HZ / delay_s) - 1)
            worst = max(worst, snr / gains[k] / min(device.max_power_w, device.energy_j / delay_s))
            floor += snr
        return np.log(worst)

    return brentq(excess, 1e-3, 1e3) if excess(1e3) < 0 else np.inf


@pytest.mark.parametrize("seed", range(4))
def test_one_slot_gets_the_best_of_all_patterns_and_orders(seed):
    problem = mixed_limits_problem(seed, 3, 6, "1-bit")
    cases = itertools.product(all_gains(problem.channel), itertools.permutations(range(3)))
    best_s = min(one_slot_delay_s(gains, problem.traffic, order) for gains, order in cases)
    assert solve(problem, Options(protocol="noma", effort="fast")).plan.delay_s == pytest.approx(
        best_s, rel=2e-3
    )


@pytest.mark.parametrize("seed", range(4))
def test_static_tdma_gets_the_best_of_all_patterns(seed):
    channel, bits = random_channel(np.random.default_rng(seed), 5, 10, "1-bit"), 1e3 * np.arange(1, 6)
    best_s = (bits / BANDWIDTH_HZ / np.log2(1 + all_gains(channel))).sum(axis=1).min()
    solution = solve(Problem(channel, traffic_of(bits, 1.0)), Options(protocol="tdma", surface="static"))
    assert solution.plan.delay_s == pytest.approx(best_s, rel=1e-4)


def test_trying_every_pattern_tightens_the_bound(mocker):
    def solved():
        channel = random_channel(np.random.default_rng(1), 4, 10, "1-bit", snr_db=5)
        return solve(Problem(channel, traffic_of([1e4] * 4, 1.0)), Options(order="snr"))

    exact = solved()
    mocker.patch.object(Controls, "listing", None)
    assert 1.005 * solved().lower_bound_s < exact.lower_bound_s <= exact.plan.delay_s


@pytest.mark.parametrize(("seed", "released_s"), [(1002, 0.0628432), (1141, 0.0475741)])
def test_one_slot_under_energy_limits_is_not_left_on_a_poor_peak(seed, released_s):
    """The weakest device decides these delays, and most peaks are infeasible. The figures are a release's."""
    cost_s = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "solver_quality.py"))["cost_s"]
    assert cost_s(seed, "fast") < 1.01 * released_s


@pytest.mark.parametrize("protocol", ["noma", "tdma"])
@pytest.mark.parametrize(("seed", "with_coupling"), [(0, False), (1, False), (2, True), (3, True)])
def test_without_the_listing_one_pattern_is_still_the_best_of_all(protocol, seed, with_coupling, mocker):
    def cost_s():
        problem = mixed_limits_problem(seed, 4, 16, "1-bit")
        if with_coupling:
            problem = replace(problem, channel=coupled(np.random.default_rng(0), problem.channel, 4))
        return solve(problem, Options(protocol=protocol, surface="static")).plan.delay_s

    exact_s = cost_s()
    mocker.patch.object(Controls, "listing", None)
    assert cost_s() == pytest.approx(exact_s, rel=2e-3)


@pytest.mark.parametrize("order", [None, (2, 0, 1)])
def test_the_shortfall_is_zero_at_a_patterns_own_delay(order):
    problem = mixed_limits_problem(0, 3, 6, "1-bit")
    demand, orders = Demand.of(problem), [order] if order else list(itertools.permutations(range(3)))
    gains = 0.6 * demand.best_gains
    delay_s = min(one_slot_delay_s(gains, problem.traffic, each) for each in orders)
    shortfall = Shortfall(demand, Structure(1, static=True), delay_s, order and np.array(order))
    assert shortfall.terms(np.tile([0.6, 0.3], (3, 1))).max(axis=0) == pytest.approx([0, np.log(2)], abs=1e-6)
