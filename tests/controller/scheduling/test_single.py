import math

import numpy as np
import pytest
from paper_problems import BANDWIDTH_HZ, all_gains, gaussian, random_channel, traffic_of
from scipy.special import lambertw

from irsctl.common.errors import InfeasibleError
from irsctl.controller.scheduling.problem import Channel, Problem
from irsctl.controller.scheduling.single import require_feasible, tdma_duration

AWKWARD_TABLES = {
    "one state": [0.7j],
    "on and off": [0, 1],
    "repeated": [1, 1, -1, 1j],
    "in a line": [-1, 0, 0.3, 1],
    "one inside": [1, 0.1j, -0.5 + 0.8j, -0.5 - 0.8j],
    "one at the centre": [0, 1, 1j, -1, -1j],
}


def assert_exact(channel):
    best = all_gains(channel).max(axis=0)
    for k in range(len(best)):
        setting, gain = channel.controls.best.settings[k], channel.controls.best.gains[k]
        assert gain == pytest.approx(best[k], rel=1e-12)
        assert channel.gains(channel.expand(setting))[k] == pytest.approx(gain, rel=1e-12)


@pytest.mark.parametrize("surface", ["1-bit", "2-bit", "uneven", "learnt"])
def test_the_sweep_agrees_with_brute_force(surface):
    for seed in range(5):
        assert_exact(random_channel(np.random.default_rng(seed), 4, 4, surface))


@pytest.mark.parametrize("states", AWKWARD_TABLES.values(), ids=AWKWARD_TABLES)
def test_the_sweep_is_exact_for_degenerate_tables_and_channels(states):
    rng = np.random.default_rng(0)
    direct, cascaded = gaussian(rng, 8), gaussian(rng, 8, 4)
    direct[0], cascaded[1, 2], cascaded[2], cascaded[3] = 0, 0, 1, [1, 1j, -1, -1j]
    assert_exact(Channel(direct, cascaded, 1.0, np.array(states, dtype=complex)))


def test_continuous_phases_add_every_path_in_phase():
    channel = random_channel(np.random.default_rng(1), 1, 9)
    setting, gain = channel.controls.best.settings[0], channel.controls.best.gains[0]
    assert gain == pytest.approx((abs(channel.direct[0]) + np.abs(channel.cascaded).sum()) ** 2)
    assert channel.gains(channel.expand(setting))[0] == pytest.approx(gain)


def duration(gain, powers_w=math.inf, energies_j=math.inf, **link):
    """Of a payload of 1 bit per hertz."""
    traffic = traffic_of([BANDWIDTH_HZ], powers_w, energies_j, **link)
    return tdma_duration(traffic.devices[0], gain, traffic)


@pytest.mark.parametrize("gain", [0.6932, 0.7, 1, 30, 1e6])
def test_the_energy_limited_slot_is_the_lambert_w_form(gain):
    x = -math.log(2) / gain
    expected = -math.log(2) / (lambertw(x * math.exp(x), -1, tol=1e-15).real - x)
    assert duration(gain, energies_j=1.0) == pytest.approx(expected, rel=1e-6)


def test_the_tightest_limit_sets_the_slot():
    assert duration(15, 1.0) == pytest.approx(1 / 4)
    assert duration(15, 1.0, energies_j=0.1) == pytest.approx(1 / 2)
    assert duration(15, 1.0, snr_gap=15.0) == pytest.approx(1)
    assert duration(15, 1.0, max_spectral_efficiency=3.0) == pytest.approx(1 / 3)
    assert duration(15, 1.0, min_slot_s=2.0) == 2
    assert duration(0.69, energies_j=1.0) == duration(0, 1.0) == math.inf


def test_an_infeasible_problem_names_each_device_and_the_energy_that_would_do():
    channel = Channel(np.array([2, 0, 2 + 0j]), np.zeros((3, 2), dtype=complex), 1.0)
    with pytest.raises(InfeasibleError) as caught:
        require_feasible(Problem(channel, traffic_of([BANDWIDTH_HZ] * 3, energies_j=[0.17, 1, 0.18])))
    message = str(caught.value)
    assert "d0" in message
    assert f"more than {math.log(2) / 4:.6g} J" in message
    assert "d1 has no channel at all" in message
    assert "d2" not in message
